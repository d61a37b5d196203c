"""From a config to datasets: grids, batches, the ledger and the cluster."""
