"""Run all that some sweeps lack, and keep it in the ledger."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.planning.status import SweepStatus, repetition_text
from tmr.sweeps.running.exact_work import distinct_solves
from tmr.sweeps.running.progress import Progress, runs_text
from tmr.sweeps.running.schedule import Delivery, perform_all
from tmr.sweeps.running.simulation_work import RangeWork
from tmr.sweeps.running.tasks import Runner, Work
from tmr.sweeps.running.work_source import WorkSource

log = logging.getLogger("tmr")


@dataclass
class RunStats:
    """What was really computed and stored."""

    runs: int = 0
    batches: int = 0
    solves: int = 0
    tasks: int = 0
    imprecise_points: int = 0
    task_seconds: float = 0
    ledger_seconds: float = 0
    estimated_seconds: float = 0


def run_missing(
    ledger: Ledger,
    sweeps: Iterable[Sweep],
    seed: int,
    open_runner: Callable[[], AbstractContextManager[Runner]],
    share: Share | None = None,
) -> RunStats:
    """The runner is opened once, and only if something is missing. Long work shows its progress.

    With a `share`, only that part of the work is done.
    """
    stats, runner, total = RunStats(), None, 0.0
    # Where sweeps share a point, the runs of an earlier one in this order serve the later ones.
    due = sorted(sweeps, key=lambda each: (not each.precision, each.samples, not each.histogram))
    solves = {solve.key: solve for sweep in due for solve in distinct_solves(sweep)}
    queue: deque[Work] = deque(
        solve
        for key, solve in solves.items()
        if (share is None or key in share.solves) and not ledger.has_solution(key)
    )
    with ExitStack() as stack:
        while due:
            sources = _work_sources(ledger, due, seed, share)
            queue += [work for source in sources.values() for work in source.first_work()]
            if queue and runner is None:
                runner = stack.enter_context(open_runner())
                progress = stack.enter_context(Progress("Simulating", lambda: total))  # noqa: B023
            for delivery in perform_all(runner, _stream(queue)) if runner else ():
                queue += _store(delivery, ledger, sources, stats)
                total = stats.estimated_seconds + delivery.estimated_seconds_left
                done = stats.estimated_seconds + delivery.partial_progress.seconds
                progress.show(done, runs_text(stats.runs, delivery.partial_progress))
            due = [source.sweep for source in sources.values() if source.needs_another_pass]
            stats.imprecise_points += sum(
                source.imprecise_points()
                for source in sources.values()
                if not source.needs_another_pass
            )
    if stats.imprecise_points:
        log.warning(
            "%d of the points used up their `samples` before they met their `precision`.",
            stats.imprecise_points,
        )
    return stats


def _work_sources(
    ledger: Ledger, sweeps: list[Sweep], seed: int, share: Share | None
) -> dict[int, WorkSource]:
    """By the id of their point index. A point that an earlier sweep also lacks waits for that."""
    sources: dict[int, WorkSource] = {}
    taken, is_warned = np.zeros((0, 2), np.uint64), False
    for sweep in {id(sweep): sweep for sweep in sweeps}.values():
        status = SweepStatus(ledger, sweep, seed)
        source = sources[id(status.index)] = WorkSource(status, share, status.index.find(taken)[1])
        if len(sources) < len(sweeps):
            taken = np.concatenate([taken, status.index.ids[source.points]])
        if share is None and len(source.points) and (repeated := status.repeated_runs()):
            log.info(repetition_text(repeated))
        if not is_warned and np.isin(status.stored.outdated_points(), source.points).any():
            is_warned = True
            log.warning(
                "Some runs that an earlier tmr stored lack the `histogram` or `quantiles` that a "
                "sweep asks for. They are drawn afresh, so that sweep's numbers move within their "
                "errors. Without these keys, it keeps its earlier numbers."
            )
    return sources


def _stream(queue: deque[Work]) -> Iterator[Work | None]:
    while True:
        yield queue.popleft() if queue else None


def _store(
    delivery: Delivery, ledger: Ledger, sources: dict[int, WorkSource], stats: RunStats
) -> list[Work]:
    """Returns the work that follows from it."""
    stats.tasks += delivery.tasks
    stats.task_seconds += delivery.task_seconds
    stats.estimated_seconds += delivery.estimated_seconds
    if not delivery.results:
        return []
    segments = [
        (work, got.segment) for work, got in delivery.results if isinstance(work, RangeWork)
    ]
    solutions = {work.key: got for work, got in delivery.results if not isinstance(work, RangeWork)}
    began = perf_counter()
    names = ledger.add([segment for _, segment in segments], solutions)
    stats.ledger_seconds += perf_counter() - began
    stats.solves += len(solutions)
    arrived: dict[int, dict] = {}
    for name, (work, segment) in zip(names, segments, strict=True):
        stats.runs += segment.index.runs
        stats.batches += int(segment.index.ranges[:, 2].sum())
        arrived.setdefault(id(work.index), {})[name] = segment.index
    return [work for key, some in arrived.items() for work in sources[key].next_work(some)]
