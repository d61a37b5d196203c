from snakemake.utils import min_version

min_version("9.27")

from tmr.pipeline.targets import Targets

# There is no `configfile:`, because Snakemake would merge a user's sweeps into the paper's.
TARGETS = Targets(workflow, config)
RESULTS = TARGETS.results


report: "../report/workflow.rst"


wildcard_constraints:
    sweep=TARGETS.names("store"),
    search=TARGETS.names("winners"),
    figure=TARGETS.names("figure"),


onstart:
    TARGETS.lock_until_exit()


onsuccess:
    TARGETS.remark()
