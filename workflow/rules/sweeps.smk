if TARGETS.ready():

    rule simulate:
        """Run what sweeps and searches lack. The ledger is no output, so it is never deleted."""
        input:
            unpack(lambda wildcards: TARGETS.simulation_inputs()),
        output:
            TARGETS.ready(),
        log:
            RESULTS.log("simulate"),
        conda:
            "../../environment.yml"
        threads: TARGETS.simulation_threads()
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
        unpack(lambda wildcards: TARGETS.inputs("store", wildcards.sweep)),
    output:
        receipt=TARGETS.receipt("store", "{sweep}"),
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
