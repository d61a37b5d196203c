# Each Snakemake job becomes a Slurm job, and the simulation runs on the cores of one node.
# To spread it over many nodes, set `cluster: {kind: slurm}` in the config instead.
executor: slurm
jobs: 20
cores: 16
latency-wait: 60
rerun-incomplete: true
# A simulation that reaches its walltime goes on from the ledger.
retries: 2
set-resources:
  simulate:
    runtime: 240
