"""From a config to datasets: grids, batches, the ledger and the cluster.

Where the terms are defined, besides docs/glossary.md:

- `planning.grid`: a *place* of the grid.
- `planning.missing_runs`: a *range* of runs, and a stored *row*.
- `planning.precision`: a *checked* batch.
- `running.work_source`: an *open* point.
- `tmr.storage.sums`: the *sums* of some runs.
"""
