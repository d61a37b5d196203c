"""The jobs that compute: `simulate`, which writes to the ledger, and a shard, which does not."""

import json
import logging
import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import asdict
from functools import cache
from pathlib import Path
from time import monotonic

from tmr.cluster import connect
from tmr.cluster.systems.walltime import HAND_INS_A_WALLTIME
from tmr.config.cluster import Cluster
from tmr.config.study import Study
from tmr.files import write_text
from tmr.pipeline.layout import Results
from tmr.pipeline.lazy_cluster import dask_unless_short
from tmr.pipeline.shard_work import open_share
from tmr.searches.plan import plan_search
from tmr.searches.winners import complete
from tmr.storage.layout import progress_folder, progress_of_run, progress_of_shard
from tmr.storage.ledger import Ledger
from tmr.storage.ledger_marks import add_marks
from tmr.storage.opening import open_ledger
from tmr.sweeps.planning.plan import plan
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.running.engine import RunStats, run_missing
from tmr.sweeps.running.progress import duration
from tmr.sweeps.running.tasks import InProcess, Runner

log = logging.getLogger("tmr")


def simulate_study(study: Study, marks: Mapping[str, str], results: Results, cores: int) -> None:
    """Add all that a study lacks to the ledger, and mark it as complete there.

    `marks` has the name of the mark for each sweep and search.
    """
    began = monotonic()
    with open_ledger(results.ledger, write=True) as ledger:
        stats = _compute(ledger, study, results, cores, progress_of_run(results.folder))
        add_marks(ledger, marks.values())
    # What stopped shards have reported is out of date now.
    shutil.rmtree(progress_folder(results.folder), ignore_errors=True)
    record = asdict(stats) | {"seconds": monotonic() - began}
    write_text(results.simulated, json.dumps(record))


def simulate_shard(study: Study, number: int, count: int, results: Results, cores: int) -> RunStats:
    """Compute what is missing of the share of shard `number` of `count`, into a shard file.

    It uses this machine's cores, wherever the config would have the whole study run.
    """
    with open_share(study, number, count, results.ledger) as (ledger, share):
        searches = {
            name: search for name, search in study.searches.items() if name in share.searches
        }
        own_study = study.model_copy(update={"cluster": Cluster(), "searches": searches})
        progress_file = progress_of_shard(results.folder, number, count)
        return _compute(ledger, own_study, results, cores, progress_file, share, count)


def _compute(
    ledger: Ledger,
    study: Study,
    results: Results,
    cores: int,
    progress_file: Path,
    share: Share | None = None,
    shard_count: int = 1,
) -> RunStats:
    """Compute the study's searches, and its sweeps or a share of them, and log how much it was."""
    began = monotonic()
    ledger.checkpoints.every = _seconds_between_checkpoints(study)
    with ExitStack() as stack:

        @cache
        def runner() -> Runner:
            """Return the one runner of all sweeps and searches. It opens only if there is work."""
            opening = _open_runner(ledger, study, results, cores, share, shard_count)
            return stack.enter_context(opening)

        sweeps = list(study.sweeps.values())
        stats = run_missing(
            ledger, sweeps, study.seed, lambda: nullcontext(runner()), share, progress_file
        )
        for name, search in study.searches.items():
            runs, batches = complete(ledger, search, study.seed, runner, f"Searching {name}")
            stats.runs += runs
            stats.batches += batches

    seconds = monotonic() - began
    log.info(
        f"Computed {stats.runs:,} runs in {stats.batches:,} batches, "
        f"and {stats.solves:,} exact solutions, in {duration(seconds)} "
        f"({stats.runs / seconds:,.0f} runs/s)"
    )
    return stats


def _seconds_between_checkpoints(study: Study) -> float:
    """Return `checkpoint_every`, or less if the workers' jobs are too short for it."""
    walltime = connect.job_walltime(study.cluster)
    return min(study.checkpoint_every, walltime / HAND_INS_A_WALLTIME)


def _open_runner(
    ledger: Ledger,
    study: Study,
    results: Results,
    cores: int,
    share: Share | None,
    shard_count: int,
) -> AbstractContextManager[Runner]:
    """Return the place to do the tasks: Dask, unless this process is enough."""

    def open_dask() -> AbstractContextManager[Runner]:
        return connect.open_cluster(study.cluster, cores, results.state)

    if study.cluster.kind != "local" or study.cluster.dashboard:
        return open_dask()
    if share and cores == 1:  # the usual job of an array, where Dask would only take memory
        return InProcess()
    return dask_unless_short(open_dask, _forecast_seconds(ledger, study, shard_count))


def _forecast_seconds(ledger: Ledger, study: Study, shard_count: int) -> float:
    """Return the core time of the missing work. Shards divide sweeps, but not searches."""
    sweep_plans = [plan(ledger, sweep, study.seed) for sweep in study.sweeps.values()]
    search_plans = [plan_search(ledger, search, study.seed) for search in study.searches.values()]
    sweep_seconds = sum(sweep_plan.seconds for sweep_plan in sweep_plans)
    search_seconds = sum(search_plan.seconds for search_plan in search_plans)
    return sweep_seconds / shard_count + search_seconds
