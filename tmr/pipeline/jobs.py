"""Do one job of any rule inside a job process, with its log file and its report of errors.

The work itself is in `simulation.py` and `output_jobs.py`.
"""

import json
import logging
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module

from tmr.config.study import Study
from tmr.errors import InputError, RunError
from tmr.files import write_text
from tmr.notes import notes_to
from tmr.pipeline import interrupts
from tmr.pipeline.job_specs import JobSpec
from tmr.pipeline.layout import SIMULATING_RULES, Results
from tmr.pipeline.output_jobs import make_outputs
from tmr.pipeline.process_setup import load_plain_matplotlib
from tmr.pipeline.terminal import hide_note, show_log
from tmr.storage.ledger_marks import read_marks
from tmr.storage.store_names import refuse_shared_folders

log = logging.getLogger("tmr")

_SIMULATING_MODULES = ["tmr.pipeline.simulation", "tmr.kernels.dispatch"]
_DRAWING_MODULES = [
    "tmr.report.figures",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
]
_SEARCH_MODULES = ["tmr.report.search_figures", "tmr.report.search_tables", "tmr.searches.winners"]
# The modules that each rule's job needs and that are slow to load.
_SLOW_MODULES = {
    "simulate": _SIMULATING_MODULES,
    "shard": _SIMULATING_MODULES,
    "store": ["zarr", "tmr.sweeps.estimating.dataset", "tmr.storage.store", "tmr.report.tables"],
    "winners": ["zarr", *_DRAWING_MODULES, *_SEARCH_MODULES, "tmr.storage.store"],
    "figure": ["zarr", *_DRAWING_MODULES],
    "claims": ["zarr", "tmr.report.claims"],
    "page": ["zarr", "tmr.report.page"],
}


def import_for(rules: Sequence[str]) -> None:
    """Import ahead of time what these rules need. They all simulate, or none of them does."""
    if rules[0] not in SIMULATING_RULES:
        load_plain_matplotlib()
    for rule in rules:
        for module in _SLOW_MODULES[rule]:
            with suppress(Exception):  # the job that needs the module will report the error
                import_module(module)


def perform(job: JobSpec, results: Results, threads: int) -> bool:
    """Do a job, and return whether it succeeded. Its log and standard error tell the rest."""
    logging.raiseExceptions = False  # a full disk is reported once, below
    to_terminal = show_log()
    try:
        log.addHandler(logging.FileHandler(results.log(job.label), "w", encoding="utf-8"))
        with notes_to(hide_note):  # they were shown when the config was read
            if job.rule == "simulate":
                _simulate(job, results, threads)
            elif job.rule == "shard":
                _shard(job, results, threads)
            else:
                make_outputs(job, results)
        return True
    except (InputError, RunError, OSError) as error:
        log.error("Error: %s", error)
    except KeyboardInterrupt:
        log.removeHandler(to_terminal)  # whoever started the run tells the user
        log.error("Error: %s", interrupts.RESUMABLE)
        raise
    except Exception:
        log.error(traceback.format_exc())
    finally:
        for handler in log.handlers:
            with suppress(OSError):
                handler.close()
    return False


def _simulate(job: JobSpec, results: Results, threads: int) -> None:
    """Complete the sweeps and searches that the ledger does not mark as complete."""
    from tmr.pipeline.simulation import simulate_study

    study = Study.parse(job.config["study"])
    stored_marks = read_marks(results.ledger, thoroughly=True)
    for name, sweep in study.sweeps.items():  # before the work, as far as the names are known
        refuse_shared_folders(sweep.space.names, results.store(name))

    missing_marks = {
        name: mark for name, mark in job.config["marks"].items() if mark not in stored_marks
    }
    sweeps = {name: sweep for name, sweep in study.sweeps.items() if name in missing_marks}
    searches = {name: search for name, search in study.searches.items() if name in missing_marks}
    incomplete = study.model_copy(update={"sweeps": sweeps, "searches": searches})
    simulate_study(incomplete, missing_marks, results, threads)


def _shard(job: JobSpec, results: Results, threads: int) -> None:
    """Compute one shard's share, and record how much that was. The job's name is its number."""
    from tmr.pipeline.simulation import simulate_shard

    study = Study.parse(job.config["study"])
    stats = simulate_shard(study, int(job.name), study.shards, results, threads)
    write_text(results.shard_done(job.name), json.dumps(asdict(stats)))
