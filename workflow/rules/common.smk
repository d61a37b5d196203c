from snakemake.utils import min_version

min_version("9.27")

from tmr.pipeline.snakefile_helpers import StudyJobs

# There is no `configfile:`, because Snakemake would merge a user's sweeps into the paper's.
JOBS = StudyJobs(workflow, config, ancient, local)
# Every file is `local`, since the jobs would miss one that a default storage provider had moved.
RESULTS = JOBS.results


report: "../report/workflow.rst"


wildcard_constraints:
    sweep=JOBS.names("store"),
    search=JOBS.names("winners"),
    figure=JOBS.names("figure"),


onstart:
    JOBS.lock_until_exit()


onsuccess:
    JOBS.print_remarks()
