"""What is kept on disk: the ledger, its migrations, and the zarr stores."""
