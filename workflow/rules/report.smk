rule figure:
    input:
        unpack(lambda wildcards: TARGETS.inputs("figure", wildcards.figure)),
    output:
        receipt=TARGETS.receipt("figure", "{figure}"),
        png=report(
            str(RESULTS.figure("{figure}", "png")),
            caption="../report/caption.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        pdf=RESULTS.figure("{figure}", "pdf"),
    log:
        RESULTS.log("figure-{figure}"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        results=lambda wildcards: TARGETS.study.results,
        caption=lambda wildcards: TARGETS.figure_caption(wildcards.figure),
    shell:
        TARGETS.command("figure")


rule claims:
    """Give each of the paper's claims a verdict."""
    input:
        unpack(lambda wildcards: TARGETS.inputs("claims")),
    output:
        receipt=TARGETS.receipt("claims"),
        csv=report(
            str(RESULTS.table("claims", "csv")),
            caption="../report/claims.rst",
            category="Checks",
        ),
        markdown=RESULTS.table("claims", "md"),
    log:
        RESULTS.log("claims"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        results=lambda wildcards: TARGETS.study.results,
    shell:
        TARGETS.command("claims")


rule page:
    """Hold the simulation against the exact values, and put everything on one page."""
    input:
        unpack(lambda wildcards: TARGETS.inputs("page")),
    output:
        receipt=TARGETS.receipt("page"),
        page=RESULTS.report,
        self_check=report(
            str(RESULTS.table("self-check", "csv")),
            caption="../report/self-check.rst",
            category="Checks",
        ),
    log:
        RESULTS.log("page"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        results=lambda wildcards: TARGETS.study.results,
    shell:
        TARGETS.command("page")
