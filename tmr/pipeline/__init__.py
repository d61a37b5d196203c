"""The work behind the commands that take a config, and the glue between Snakemake and tmr."""
