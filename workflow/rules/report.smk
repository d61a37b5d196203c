rule figure:
    input:
        spec=lambda wildcards: TARGETS.figure_spec(wildcards.figure),
        stores=lambda wildcards: TARGETS.stores_of(wildcards.figure),
    output:
        png=report(
            str(RESULTS.figure("{figure}", "png")),
            caption="../report/caption.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        pdf=RESULTS.figure("{figure}", "pdf"),
    log:
        RESULTS.log("figure-{figure}"),
    benchmark:
        RESULTS.benchmark("figure-{figure}")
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
        spec=lambda wildcards: TARGETS.claims_spec(),
        stores=TARGETS.all_stores(),
    output:
        csv=report(
            str(RESULTS.table("claims", "csv")),
            caption="../report/claims.rst",
            category="Checks",
        ),
        markdown=RESULTS.table("claims", "md"),
    log:
        RESULTS.log("claims"),
    benchmark:
        RESULTS.benchmark("claims")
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
        spec=lambda wildcards: TARGETS.report_spec(),
        results=TARGETS.report_inputs(),
    output:
        page=RESULTS.report,
        self_check=report(
            str(RESULTS.table("self-check", "csv")),
            caption="../report/self-check.rst",
            category="Checks",
        ),
    log:
        RESULTS.log("page"),
    benchmark:
        RESULTS.benchmark("page")
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        results=lambda wildcards: TARGETS.study.results,
    shell:
        TARGETS.command("report")
