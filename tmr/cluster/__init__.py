"""Where tasks run: Dask, and the batch systems that supply its workers."""
