rule figure:
    """Draw one figure from the stores of its sweeps."""
    input:
        lambda wildcards: JOBS.inputs("figure", wildcards.figure),
    output:
        receipt=local(RESULTS.receipt("figure-{figure}")),
        png=report(
            local(RESULTS.figure("{figure}", "png")),
            caption="../report/caption.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        pdf=local(RESULTS.figure("{figure}", "pdf")),
    log:
        local(RESULTS.log("figure-{figure}")),
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: JOBS.output_mb(
            "figure", attempt, wildcards.figure
        ),
        runtime=lambda wildcards, attempt: attempt * 10,
    params:
        config=lambda wildcards: JOBS.params("figure", wildcards.figure),
        caption=lambda wildcards: JOBS.figure_caption(wildcards.figure),
    run:
        JOBS.run("figure", params.config, wildcards.figure)


rule claims:
    """Give each of the paper's claims a verdict."""
    input:
        lambda wildcards: JOBS.inputs("claims"),
    output:
        receipt=local(RESULTS.receipt("claims")),
        csv=report(
            local(RESULTS.table("claims", "csv")),
            caption="../report/claims.rst",
            category="Checks",
        ),
        markdown=local(RESULTS.table("claims", "md")),
    log:
        local(RESULTS.log("claims")),
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: JOBS.output_mb("claims", attempt),
        runtime=lambda wildcards, attempt: attempt * 10,
    params:
        config=lambda wildcards: JOBS.params("claims"),
    run:
        JOBS.run("claims", params.config)


rule page:
    """Hold the simulation against the exact values, and put everything on one page."""
    input:
        lambda wildcards: JOBS.inputs("page"),
    output:
        receipt=local(RESULTS.receipt("page")),
        page=local(RESULTS.report),
        self_check=report(
            local(RESULTS.table("self-check", "csv")),
            caption="../report/self-check.rst",
            category="Checks",
        ),
    log:
        local(RESULTS.log("page")),
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: JOBS.output_mb("page", attempt),
        runtime=lambda wildcards, attempt: attempt * 10,
    params:
        config=lambda wildcards: JOBS.params("page"),
    run:
        JOBS.run("page", params.config)
