"""`tmr run`: take the lock, see what is stale, call Snakemake, and sum the run up."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tmr.cluster.cpus import usable_cpus
from tmr.config.cluster import BATCH_SYSTEMS
from tmr.config.study import Study
from tmr.errors import RunError
from tmr.files import exclusive
from tmr.pipeline import interrupts, job_processes
from tmr.pipeline.layout import Results
from tmr.pipeline.process_setup import check_results_folder, do_without_a_home, why_unwritable
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.snakemake_call import SnakemakeCall
from tmr.pipeline.summary import summary

_MOST_STARTED_AHEAD = 8
# The time that a stopped job gets. Batch jobs must be cancelled, and all else is safe to kill.
_CANCELLING_SECONDS = 60
_CLOSING_SECONDS = 0.5
# How far the clock of a file server may be ahead of this machine's.
_CLOCK_SKEW_SECONDS = 60


def run_study(study: Study, cores: int | None, options: Sequence[str]) -> str:
    """Bring a study's results up to date, with these options for Snakemake.

    Return the summary, which is empty if Snakemake was asked for less than a whole run.
    """
    do_without_a_home()
    call = SnakemakeCall(cores, options)
    check_results_folder(Path(study.results))
    if not _snakemake_can_work_here():
        study = study.model_copy(update={"results": str(Path(study.results).absolute())})
        call.directory = Results(Path(study.results)).state

    results = Results(Path(study.results))
    with exclusive(results.lock, results.folder):
        before = Staleness(study)
        if not options and not before.stale:
            return f"Nothing to be done.\n{summary(before)}"
        began = time.time()
        if not _run_jobs(call, before):
            raise RunError(_cause_of_failure(results, began))
        if call.is_dry or Staleness(study).stale:
            return ""
        return summary(before)


def _snakemake_can_work_here() -> bool:
    """Return whether Snakemake can write its records in the working folder."""
    records = Path(".snakemake")
    folder = records if records.exists() else Path()
    return not why_unwritable(folder)


def _run_jobs(call: SnakemakeCall, state: Staleness) -> bool:
    """Call Snakemake, and return whether it succeeded. No job process outlives this."""
    has_batch_jobs = state.study.cluster.kind in BATCH_SYSTEMS
    grace_seconds = _CANCELLING_SECONDS if has_batch_jobs else _CLOSING_SECONDS
    interrupts.ending.at_first = _interrupt_jobs
    interrupts.ending.at_last = lambda: job_processes.stop_all(grace_seconds)
    try:
        if call.is_local and not call.is_dry:
            _start_job_processes(state, call.cores or usable_cpus())
        return call.run(state)
    finally:
        if interrupts.ending.has_begun:
            interrupts.end()
        job_processes.stop_all(grace_seconds)


def _interrupt_jobs() -> None:
    logging.disable()  # Snakemake would report each stopped job as an exception
    job_processes.interrupt_all()


def _start_job_processes(state: Staleness, cores: int) -> None:
    """Start as many processes as the stale jobs can use, to import while Snakemake loads."""
    most = min(cores, _MOST_STARTED_AHEAD)
    if state.must_simulate:
        job_processes.start_ahead(["simulate"], min(most, state.study.shards))
    jobs_by_rule = Counter(job.rule for job in state.stale)
    if jobs_by_rule:
        job_processes.start_ahead(list(jobs_by_rule), min(most, max(jobs_by_rule.values())))


def _cause_of_failure(results: Results, began: float) -> str:
    """Return the errors in this run's logs, which Snakemake's report has pushed up the screen."""
    causes = set()
    for log in results.logs.glob("*.log"):
        is_of_this_run = began <= log.stat().st_mtime <= time.time() + _CLOCK_SKEW_SECONDS
        if not is_of_this_run:
            continue
        cause = log.read_text(errors="replace").partition("Error: ")[2].strip()
        if cause:
            causes.add(cause)
    if not causes:
        return f"the run did not finish. Its logs are in {results.logs}."
    return "\n".join(sorted(causes))
