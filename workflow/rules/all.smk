# The rule `all` for when it must not be the default target. The Snakefile says why.
rule all:
    input:
        local(JOBS.all_outputs()),
