# Lets plain `snakemake` run at the top of a checkout. The workflow itself is in workflow/.
include: "workflow/Snakefile"


# An included rule is never the default target, so this one stands for `all`.
rule default:
    default_target: True
    input:
        rules.all.input,
