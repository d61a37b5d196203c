rule winners:
    """Gather a search from the ledger into its zarr store, its tables and its figures."""
    input:
        lambda wildcards: JOBS.inputs("winners", wildcards.search),
    output:
        receipt=local(RESULTS.receipt("winners-{search}")),
        csv=report(
            local(RESULTS.table("{search}", "csv")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "winners"},
        ),
        markdown=local(RESULTS.table("{search}", "md")),
        latex=local(RESULTS.table("{search}", "tex")),
        progress=report(
            local(RESULTS.figure("{search}", "png")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "progress"},
        ),
        progress_pdf=local(RESULTS.figure("{search}", "pdf")),
        runs=report(
            local(RESULTS.figure("{search}-runs", "png")),
            caption="../report/caption.rst",
            category="Searches",
            labels={"search": "{search}", "shows": "runs of the best"},
        ),
        runs_pdf=local(RESULTS.figure("{search}-runs", "pdf")),
    log:
        local(RESULTS.log("winners-{search}")),
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: JOBS.output_mb(
            "winners", attempt, wildcards.search
        ),
        runtime=lambda wildcards, attempt: attempt * 30,
    params:
        config=lambda wildcards: JOBS.params("winners", wildcards.search),
        caption=lambda wildcards: JOBS.search_caption(wildcards.search),
    run:
        JOBS.run("winners", params.config, wildcards.search)
