from snakemake.utils import min_version

min_version("9.27")

from tmr.pipeline.targets import Targets, any_of

# There is no `configfile:`, because Snakemake would merge a user's sweeps into the paper's.
TARGETS = Targets.of_workflow(workflow, config)
RESULTS = TARGETS.results


report: "../report/workflow.rst"


wildcard_constraints:
    sweep=any_of(TARGETS.study.sweeps),
    figure=any_of(TARGETS.figures),


onstart:
    TARGETS.lock_until_exit()
