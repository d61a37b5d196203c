rule winners:
    """Gather a search from the ledger into its zarr store, its tables and its figures."""
    input:
        unpack(lambda wildcards: TARGETS.inputs("winners", wildcards.search)),
    output:
        receipt=TARGETS.receipt("winners", "{search}"),
        csv=report(
            str(RESULTS.table("{search}", "csv")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "winners"},
        ),
        markdown=RESULTS.table("{search}", "md"),
        latex=RESULTS.table("{search}", "tex"),
        progress=report(
            str(RESULTS.figure("{search}", "png")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "progress"},
        ),
        progress_pdf=RESULTS.figure("{search}", "pdf"),
        runs=report(
            str(RESULTS.figure("{search}-runs", "png")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "runs of the best"},
        ),
        runs_pdf=RESULTS.figure("{search}-runs", "pdf"),
    log:
        RESULTS.log("winners-{search}"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        results=lambda wildcards: TARGETS.study.results,
        caption=lambda wildcards: TARGETS.search_caption(wildcards.search),
    shell:
        TARGETS.command("winners")
