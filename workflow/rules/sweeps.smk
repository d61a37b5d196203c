rule shard:
    """With `shards: k`, compute one of k shares of the work, into a file beside the ledger."""
    input:
        lambda wildcards: JOBS.simulation_inputs("shard"),
    output:
        local(RESULTS.shard_done("{shard}")),
    log:
        local(RESULTS.log("shard-{shard}")),
    wildcard_constraints:
        shard=r"\d+",
    threads: JOBS.simulation_threads("shard")
    resources:
        mem_mb=lambda wildcards, threads, attempt: JOBS.simulation_mb(
            "shard", attempt, threads
        ),
        runtime=240,
    params:
        config=lambda wildcards: JOBS.simulation_params,
    run:
        JOBS.run("shard", params.config, wildcards.shard, threads)


rule simulate:
    """Take shards in, and run what is missing. The ledger is no output, so it is never deleted."""
    input:
        lambda wildcards: JOBS.simulation_inputs("simulate"),
    output:
        # `update` keeps the file if the job fails, or every store would seem to need this job.
        update(local(RESULTS.simulated)),
    log:
        local(RESULTS.log("simulate")),
    threads: JOBS.simulation_threads("simulate")
    resources:
        mem_mb=lambda wildcards, threads, attempt: JOBS.simulation_mb(
            "simulate", attempt, threads
        ),
        runtime=240,
    params:
        config=lambda wildcards: JOBS.simulation_params,
    run:
        JOBS.run("simulate", params.config, threads=threads)


rule store:
    """Gather a sweep from the ledger into its zarr store and its tables."""
    input:
        lambda wildcards: JOBS.inputs("store", wildcards.sweep),
    output:
        receipt=local(RESULTS.receipt("store-{sweep}")),
        csv=report(
            local(RESULTS.table("{sweep}", "csv")),
            caption="../report/caption.rst",
            category="Tables",
            labels={"sweep": "{sweep}"},
        ),
        markdown=local(RESULTS.table("{sweep}", "md")),
        latex=local(RESULTS.table("{sweep}", "tex")),
    log:
        local(RESULTS.log("store-{sweep}")),
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: JOBS.output_mb(
            "store", attempt, wildcards.sweep
        ),
        runtime=lambda wildcards, attempt: attempt * 30,
    params:
        config=lambda wildcards: JOBS.params("store", wildcards.sweep),
        caption=lambda wildcards: JOBS.table_caption(wildcards.sweep),
    run:
        JOBS.run("store", params.config, wildcards.sweep)
