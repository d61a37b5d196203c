"""The glue between Snakemake and tmr: files, jobs, and starting a run."""
