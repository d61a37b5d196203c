"""The jobs that compute: `simulate`, which writes to the ledger, and a shard, which does not."""

import json
import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import asdict
from functools import cache
from time import monotonic

from tmr.config.cluster import Cluster
from tmr.config.study import Study
from tmr.files import write_text
from tmr.pipeline.layout import Results
from tmr.pipeline.lazy_cluster import dask_unless_short
from tmr.pipeline.shard_work import open_share
from tmr.searches.plan import plan_search
from tmr.searches.winners import complete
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
    """`marks` has the name that each store knows the ledger by."""
    began = monotonic()
    with open_ledger(results.ledger, write=True) as ledger:
        stats = _compute(ledger, study, results, cores)
        add_marks(ledger, marks.values())
    write_text(results.simulated, json.dumps(asdict(stats) | {"seconds": monotonic() - began}))


def simulate_shard(study: Study, number: int, count: int, results: Results, cores: int) -> RunStats:
    """It uses this machine's cores, wherever the config would have the whole study run."""
    local = study.model_copy(update={"cluster": Cluster()})
    with open_share(study, number, count, results.ledger) as (ledger, share):
        return _compute(ledger, local, results, cores, share, count)


def _compute(
    ledger: Ledger,
    study: Study,
    results: Results,
    cores: int,
    share: Share | None = None,
    shards: int = 1,
) -> RunStats:
    began, seed, sweeps = monotonic(), study.seed, list(study.sweeps.values())
    searches = {k: v for k, v in study.searches.items() if share is None or k in share.searches}

    def open_dask() -> AbstractContextManager[Runner]:
        from tmr.cluster.connect import open_cluster  # not loaded for short work

        return open_cluster(study.cluster, cores, results.state)

    def open_runner() -> AbstractContextManager[Runner]:
        if study.cluster.kind != "local" or study.cluster.dashboard:
            return open_dask()
        if share and cores == 1:  # a job array's usual task, where Dask would only take memory
            return InProcess()
        forecast = sum(plan(ledger, sweep, seed).seconds for sweep in sweeps) / shards
        forecast += sum(plan_search(ledger, each, seed).seconds for each in searches.values())
        return dask_unless_short(open_dask, forecast)

    with ExitStack() as stack:
        runner = cache(lambda: stack.enter_context(open_runner()))
        stats = run_missing(ledger, sweeps, seed, lambda: nullcontext(runner()), share)
        for name, search in searches.items():
            runs, batches = complete(ledger, search, seed, runner, f"Searching {name}")
            stats.runs, stats.batches = stats.runs + runs, stats.batches + batches
    seconds = monotonic() - began
    log.info(
        f"Computed {stats.runs:,} runs in {stats.batches:,} batches, "
        f"and {stats.solves:,} exact solutions, in {duration(seconds)} "
        f"({stats.runs / seconds:,.0f} runs/s)"
    )
    return stats
