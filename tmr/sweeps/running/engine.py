"""Simulate and solve all that some sweeps lack, and keep it in the ledger.

The work is done in *passes*. One is usually enough. A sweep needs another if some of its points
had to wait for an earlier sweep, or must complete a round of a file's starts.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from tmr import final_save
from tmr.config.sweep import Sweep
from tmr.errors import RunError
from tmr.storage.ledger import Ledger
from tmr.storage.segments import SegmentIndex
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.paused_batches import remove_checkpoints_of, unfinished_batches
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.planning.status import SweepStatus, repetition_text
from tmr.sweeps.running.exact_work import Solve
from tmr.sweeps.running.progress import Progress, runs_text
from tmr.sweeps.running.range_order import RangeResult
from tmr.sweeps.running.realization_source import work_source
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.simulation_work import RangeWork
from tmr.sweeps.running.tasks import Runner, Work
from tmr.sweeps.running.work_source import WorkSource

log = logging.getLogger("tmr")

_BATCHES_COLUMN = 2  # this column of a segment's `ranges` has the number of batches in each
_OUTDATED_RUNS = (
    "Some runs that an earlier tmr stored lack the `histogram` or `quantiles` that a "
    "sweep asks for. They are drawn afresh, so that sweep's numbers move within their "
    "errors. Without these keys, it keeps its earlier numbers."
)

# Each sweep's source of work, by the `id` of its point index, which its work also holds.
_Sources = dict[int, WorkSource]


@dataclass
class RunStats:
    """What was really computed and stored."""

    runs: int = 0
    batches: int = 0
    solves: int = 0
    tasks: int = 0
    imprecise_points: int = 0  # how many used up their `samples` before they met their `precision`
    task_seconds: float = 0  # the measured time of all tasks together
    ledger_seconds: float = 0  # the measured time of adding their results to the ledger
    estimated_seconds: float = 0  # what the cost formulas gave for the work that was done


def run_missing(
    ledger: Ledger,
    sweeps: Iterable[Sweep],
    seed: int,
    open_runner: Callable[[], AbstractContextManager[Runner]],
    share: Share | None = None,
    progress_file: Path | None = None,
) -> RunStats:
    """Compute the runs and exact solutions that the ledger lacks for the sweeps, and store them.

    The runner is opened once, and only if something is missing. Long work shows its progress,
    and writes it to the `progress_file`. With a `share`, only that part of the work is done.
    """
    due_sweeps = sorted(sweeps, key=_order_of_work)
    queue: deque[Work] = deque(_missing_solves(ledger, due_sweeps, share))
    stats = RunStats()
    coordinator: _Coordinator | None = None
    finished_indexes = []
    with ExitStack() as stack:
        while due_sweeps:
            sources = _work_sources(ledger, due_sweeps, seed, share)
            for source in sources.values():
                queue.extend(source.first_work())

            if queue and coordinator is None:
                runner = stack.enter_context(open_runner())
                coordinator = _Coordinator(runner, ledger, stats, progress_file)
                stack.enter_context(coordinator.progress)
            if coordinator is not None:
                coordinator.work_off(queue, sources)

            due_sweeps = []
            for source in sources.values():
                if source.needs_another_pass:
                    due_sweeps.append(source.sweep)
                else:
                    stats.imprecise_points += source.imprecise_points()
                    finished_indexes.append(source.index)
    if share is None:
        # Their batches may have been finished elsewhere, or are no longer needed.
        for index in finished_indexes:
            remove_checkpoints_of(ledger.checkpoints, index)
        ledger.checkpoints.tidy_up()
    if stats.imprecise_points:
        log.warning(
            "%d of the points used up their `samples` or `realizations` before they met their "
            "`precision`.",
            stats.imprecise_points,
        )
    return stats


def _order_of_work(sweep: Sweep) -> tuple[bool, int, bool]:
    """Return the key that sorts sweeps so that an earlier one's runs serve the later ones too.

    Those with `precision` come first, then those with fewer samples, then those with a histogram.
    """
    return (not sweep.precision, sweep.samples, not sweep.histogram)


def _missing_solves(ledger: Ledger, sweeps: list[Sweep], share: Share | None) -> list[Work]:
    """Return the exact solves that the sweeps need and the ledger lacks, each once."""
    solves: dict[str, Work] = {}
    for sweep in sweeps:
        for problem in distinct_problems(sweep):
            solves[problem.key] = Solve(problem)
    missing = []
    for key, work in solves.items():
        is_in_share = share is None or key in share.solves
        if is_in_share and not ledger.has_solution(key):
            missing.append(work)
    return missing


def _work_sources(ledger: Ledger, sweeps: list[Sweep], seed: int, share: Share | None) -> _Sources:
    """Return the sources of work for one pass.

    A point that an earlier sweep also lacks gets no work in this pass, but waits for that sweep.
    """
    sources: _Sources = {}
    taken_ids = np.zeros((0, 2), np.uint64)  # of the points that earlier sweeps work on
    has_warned = False
    distinct_sweeps = {id(sweep): sweep for sweep in sweeps}.values()
    for sweep in distinct_sweeps:
        status = SweepStatus(ledger, sweep, seed)
        _, waiting_points = status.index.find(taken_ids)
        source = work_source(status, share, waiting_points)
        sources[id(status.index)] = source
        if len(sources) < len(sweeps):  # the last sweep's ids are of use to no other
            taken_ids = np.concatenate([taken_ids, status.index.ids[source.points]])

        if share is None and len(source.points):
            repeated_runs = status.repeated_runs()
            if repeated_runs:
                log.info(repetition_text(repeated_runs))
        paused_count = len(unfinished_batches(status)) if share is None else 0
        if paused_count:
            log.info("Batches that go on from a checkpoint: %d.", paused_count)
        if not has_warned and np.isin(status.stored.outdated_points(), source.points).any():
            has_warned = True
            log.warning(_OUTDATED_RUNS)
    return sources


class _Coordinator:
    """Hands work to a runner, stores the results, and counts them in `stats` and in its display."""

    def __init__(
        self, runner: Runner, ledger: Ledger, stats: RunStats, progress_file: Path | None
    ) -> None:
        self._runner = runner
        self._ledger = ledger
        self._stats = stats
        self._total_seconds = 0.0  # estimated, of all the work that is known so far
        self.progress = Progress("Simulating", lambda: self._total_seconds, progress_file)
        self._unstored: list[tuple[Any, Any]] = []  # results that an interruption must not lose

    def work_off(self, queue: deque[Work], sources: _Sources) -> None:
        """Perform the work in the queue, and all the work that follows from its results."""
        try:
            self._perform(queue, sources)
        except KeyboardInterrupt:
            if self._ledger.checkpoints.folder is not None:  # else nothing outlasts the run
                self._make_final_save()
            raise

    def _make_final_save(self) -> None:
        """Store the batches that the tasks have finished, and checkpoints of the long ones."""
        with final_save.saving(), suppress(RunError):  # the user is waiting for the run to end
            self._store(self._unstored)
            for task, reply in self._runner.end_early():
                self._store(list(zip(task.items, reply.results, strict=False)))
        if self._ledger.checkpoints:
            log.info("Unfinished batches are saved in %s.", self._ledger.checkpoints.folder)

    def _perform(self, queue: deque[Work], sources: _Sources) -> None:
        stats = self._stats
        for delivery in perform_all(self._runner, _stream_from(queue)):
            stats.tasks += delivery.tasks
            stats.task_seconds += delivery.task_seconds
            stats.estimated_seconds += delivery.estimated_seconds
            if delivery.results:
                self._unstored = delivery.results
                stored = self._store(delivery.results)
                self._unstored = []
                for source_id, stored_segments in stored.items():
                    queue.extend(sources[source_id].next_work(stored_segments))

            self._total_seconds = stats.estimated_seconds + delivery.estimated_seconds_left
            seconds_done = stats.estimated_seconds + delivery.partial_progress.seconds
            detail = runs_text(stats.runs, delivery.partial_progress)
            self.progress.show(seconds_done, detail, delivery.partial_progress.is_compiling)

    def _store(self, results: list[tuple[Any, Any]]) -> dict[int, dict[str, SegmentIndex]]:
        """Add the results to the ledger, and return the new segments of each source, by name."""
        segments = []
        source_ids = []
        solutions = {}
        range_results = []
        for work, result in results:
            if not isinstance(work, RangeWork):
                solutions[work.key] = result
                continue
            range_results.append(result)
            if result.segment is not None:
                segments.append(result.segment)
                source_ids.append(id(work.index))

        began = perf_counter()
        names = self._ledger.add(segments, solutions)
        for result in range_results:
            self._update_checkpoints(result)
        self._stats.ledger_seconds += perf_counter() - began
        self._stats.solves += len(solutions)

        stored: dict[int, dict[str, SegmentIndex]] = defaultdict(dict)
        for name, segment, source_id in zip(names, segments, source_ids, strict=True):
            self._stats.runs += segment.index.runs
            self._stats.batches += int(segment.index.ranges[:, _BATCHES_COLUMN].sum())
            stored[source_id][name] = segment.index
        return stored

    def _update_checkpoints(self, result: RangeResult) -> None:
        """Save and remove checkpoints as a result says. Its sums must be in the ledger by now."""
        checkpoints = self._ledger.checkpoints
        if result.resumed is not None:
            checkpoints.remove(result.resumed)
        if result.refused is not None:
            checkpoints.drop(*result.refused)
        if result.checkpoint is not None:
            checkpoints.save(result.checkpoint)


def _stream_from(queue: deque[Work]) -> Iterator[Work | None]:
    """Yield the queue's work without end, and None whenever it is empty, since it may yet grow."""
    while True:
        yield queue.popleft() if queue else None
