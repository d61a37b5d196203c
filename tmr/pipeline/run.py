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
# Batch jobs are cancelled however long that takes. All else is safe to kill.
_CANCELLING_SECONDS, _CLOSING_SECONDS = 60, 0.5


def run_study(study: Study, cores: int | None, options: Sequence[str]) -> str:
    """Returns the summary, which is empty if Snakemake was asked for less than a whole run."""
    do_without_a_home()
    call = SnakemakeCall(cores, options)
    check_results_folder(Path(study.results))
    records = Path(".snakemake")
    if why_unwritable(records if records.exists() else Path()):  # Snakemake must work elsewhere
        study = study.model_copy(update={"results": str(Path(study.results).absolute())})
        call.directory = Results(Path(study.results)).state
    results = Results(Path(study.results))
    with exclusive(results.lock, results.folder):
        before = Staleness(study)
        if not options and not before.stale:
            return f"Nothing to be done.\n{summary(before)}"
        grace = _CANCELLING_SECONDS if study.cluster.kind in BATCH_SYSTEMS else _CLOSING_SECONDS

        def interrupt() -> None:
            logging.disable()  # Snakemake would report each stopped job as an exception
            job_processes.interrupt_all()

        interrupts.ending.at_first = interrupt
        interrupts.ending.at_last = lambda: job_processes.stop_all(grace)
        began = time.time()
        try:
            if call.is_local and not call.is_dry:
                _start_ahead(before, call.cores or usable_cpus())
            has_succeeded = call.run(before)
        finally:
            if interrupts.ending.has_begun:
                interrupts.end()
            job_processes.stop_all(grace)
        if not has_succeeded:
            raise RunError(_failure(results, began))
        return "" if call.is_dry or Staleness(study).stale else summary(before)


def _start_ahead(state: Staleness, cores: int) -> None:
    most = min(cores, _MOST_STARTED_AHEAD)
    if state.must_simulate:
        job_processes.start_ahead(["simulate"], min(most, state.study.shards))
    if counts := Counter(job.rule for job in state.stale):
        job_processes.start_ahead([*counts], min(most, max(counts.values())))


def _failure(results: Results, began: float) -> str:
    """Repeat the cause, which Snakemake's own report has pushed up the screen."""
    folder = results.log("*").parent
    logs = [log for log in folder.glob("*.log") if began <= log.stat().st_mtime <= time.time() + 60]
    causes = {log.read_text(errors="replace").partition("Error: ")[2].strip() for log in logs}
    return "\n".join(sorted(causes - {""})) or f"the run did not finish. Its logs are in {folder}."
