if TARGETS.pending():

    rule simulate:
        """Run all missing batches on one Dask cluster. The ledger is no output, so it is never deleted."""
        input:
            spec=lambda wildcards: TARGETS.simulation_spec(),
        output:
            list(TARGETS.pending().values()),
        log:
            RESULTS.log("simulate"),
        benchmark:
            RESULTS.benchmark("simulate")
        conda:
            "../../environment.yml"
        threads: TARGETS.simulation_threads(workflow)
        resources:
            mem_mb=lambda wildcards, threads: 1000 + 500 * threads,
            runtime=240,
        params:
            results=lambda wildcards: TARGETS.study.results,
        shell:
            TARGETS.command("simulate --cores={threads}")


rule store:
    """Gather a sweep from the ledger into its zarr store and its tables."""
    input:
        spec=lambda wildcards: TARGETS.store_spec(wildcards.sweep),
        sampled=lambda wildcards: TARGETS.sampled(wildcards.sweep),
    output:
        stamp=RESULTS.stored("{sweep}"),
        csv=report(
            str(RESULTS.table("{sweep}", "csv")),
            caption="../report/caption.rst",
            category="Tables",
            labels={"sweep": "{sweep}"},
        ),
        markdown=RESULTS.table("{sweep}", "md"),
        latex=RESULTS.table("{sweep}", "tex"),
    log:
        RESULTS.log("store-{sweep}"),
    benchmark:
        RESULTS.benchmark("store-{sweep}")
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        results=lambda wildcards: TARGETS.study.results,
        caption=lambda wildcards: TARGETS.table_caption(wildcards.sweep),
    shell:
        TARGETS.command("store")
