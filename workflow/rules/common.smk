# What all rules share. They hold no logic, and ask JOBS for whatever depends on the config.
from snakemake.utils import min_version

min_version("9.27")

from tmr.pipeline.snakefile_helpers import StudyJobs

# There is no `configfile:`, because Snakemake would merge a user's sweeps into the paper's.
JOBS = StudyJobs(workflow, config, ancient, local)
# The paths of the results folder. The rules mark each as `local`, since the jobs would miss a file
# that a default storage provider had moved.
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
