"""The worker's side of a sweep's simulation. `simulation_work` is the coordinator's.

A worker gets a `RangeOrder`, expands its ranges of runs into batches, runs them, and returns a
`RangeResult`. A long batch pauses, and its checkpoint goes back with the result.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.point import Point
from tmr.batch_state import UnfitState
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.storage.checkpoint_format import BatchName, Checkpoint
from tmr.storage.segments import Row, Segment
from tmr.storage.sums import Sums, column_of, is_detail
from tmr.sweeps.planning.grid import realized_points_at
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.stopping import runs_needed
from tmr.sweeps.running.long_batch import Batch, run_until_paused
from tmr.sweeps.running.tasks import Shared
from tmr.versions import SAMPLER_VERSION

_MOST_VALUES = 4 * 10**6  # a worker hands in what it has once it holds this many numbers
_OVERHEAD_OF_A_ROW = 100  # besides its sums, a row takes as much memory as this many numbers


class RangeResult(NamedTuple):
    """What a worker returns: the sums of its runs, and how far it got."""

    segment: Segment | None  # None if no batch has ended
    finished: int  # the number of ranges that are done
    next_run: int | None  # the run at which to resume the next range, or None if it was not begun
    checkpoint: Checkpoint | None = None  # of the batch at `next_run`, if that has paused
    resumed: BatchName | None = None  # the batch that went on from a checkpoint, and has ended
    refused: tuple[BatchName, str] | None = None  # one whose checkpoint was of no use, and why


class Pausing(NamedTuple):
    """What a worker is told of checkpoints."""

    seconds: float  # for which a batch may run before it pauses
    first_checkpoint: Checkpoint | None  # of the order's first batch
    # The other batches that have one. They are handed back, to come with it in a later order.
    later_batches: frozenset[BatchName]


class RangeOrder(NamedTuple):
    """What a worker is told: a range of runs for each of some places of a sweep's grid."""

    sweep: Shared[Sweep]
    seed: int
    places: Indices
    first: Indices  # the first run of each range, or a single one that holds for all
    stop: Indices  # likewise, the run after the last
    runs: int  # how many runs all ranges together are expected to have, for the progress display
    # For `precision`: the sums of all runs before `first`. The worker then stops each point itself.
    sums_before: Sums | None
    pausing: Pausing

    def ranges(self) -> Iterator[tuple[Point, int, int]]:
        """Return the point, the first run and the stop of each range."""
        count = len(self.places)
        firsts = np.broadcast_to(self.first, count).tolist()
        stops = np.broadcast_to(self.stop, count).tolist()
        return zip(realized_points_at(self.sweep.value, self.places), firsts, stops, strict=True)

    def perform(self) -> RangeResult:
        """Run the ranges in turn, until all are done or the task's time or memory is used up."""
        sweep = self.sweep.value
        simulation = _Simulation(sweep, self.seed, self.pausing)
        for number, (point, first, stop) in enumerate(self.ranges()):
            totals = None if self.sums_before is None else _PointTotals(self.sums_before, number)
            next_run = simulation.run_range(point, first, stop, totals)
            if simulation.must_hand_in:
                finished = number + 1 if next_run is None else number
                return simulation.result(finished, next_run)
        return simulation.result(finished=len(self.places), next_run=None)


class _PointTotals:
    """The sums of all runs of one point so far, by which a worker tests its `precision`.

    They are Python's integers, which cannot overflow.
    """

    def __init__(self, sums_before: Sums, entry: int) -> None:
        self._totals: dict[str, Any] = {}
        for name, values in sums_before.items():
            self._totals[name] = values[entry : entry + 1].astype(object)[0]

    def add(self, row: Row) -> None:
        """Add the row of the point's next runs."""
        self._totals["samples"] = row.stop
        for name, value in row.sums.items():
            if is_detail(name):
                continue
            if isinstance(value, np.ndarray):
                value = value.astype(object)
            self._totals[name] = self._totals.get(name, 0) + value

    def are_precise_enough(self, sweep: Sweep, point: Point) -> bool:
        sums: Any = {name: column_of([value]) for name, value in self._totals.items()}
        return not runs_needed(sweep, sums, [point])[0]


class _Simulation:
    """The runs of one order, whose sums are collected as the rows of a segment.

    `must_hand_in` becomes true when the task is overdue, a batch has paused, or the rows take too
    much memory.
    """

    def __init__(self, sweep: Sweep, seed: int, pausing: Pausing) -> None:
        self._sweep = sweep
        self._seed = seed
        self._control = task_control.current()
        self._measurement = measurement_of(sweep)
        self._running_sums = self._measurement.running_sums()
        # `precision` looks at the sums after each batch, so it gets a row for each.
        self._has_row_for_each_batch = sweep.precision is not None and not sweep.realizations
        self._rows: list[Row] = []
        self._values_in_a_row = 0  # known from the first row on
        self.must_hand_in = False

        self._pausing = pausing
        self._unused_checkpoint = pausing.first_checkpoint
        self._new_checkpoint: Checkpoint | None = None
        self._resumed: BatchName | None = None
        self._refused: tuple[BatchName, str] | None = None

    def run_range(
        self, point: Point, first: int, stop: int, totals: _PointTotals | None
    ) -> int | None:
        """Run a range batch by batch. Return None if it is done, or else the run to go on from.

        With `totals`, it is also done as soon as the point is precise enough.
        """
        key = point.key(self._seed)
        batching = self._measurement.batching(point)
        run = first
        first_of_row = first
        batches_in_row = 0
        while run < stop:
            runs = min(batching.size_at(run), stop - run)
            if not self._try_to_finish(Batch(point, key, run, runs)):
                self.must_hand_in = True
                if batches_in_row:
                    sums = self._running_sums.take()
                    self._keep(Row(key, first_of_row, run, batches_in_row, sums))
                return run
            self._control.count_runs(runs)
            run += runs
            batches_in_row += 1

            holds_too_much = len(self._rows) * self._values_in_a_row > _MOST_VALUES
            self.must_hand_in = holds_too_much or self._control.is_overdue()
            # A short batch serves only these `samples`, so it is kept apart from the others.
            no_whole_batch_follows = stop - run < batching.size_at(run)
            if self._has_row_for_each_batch or self.must_hand_in or no_whole_batch_follows:
                row = Row(key, first_of_row, run, batches_in_row, self._running_sums.take())
                self._keep(row)
                first_of_row = run
                batches_in_row = 0
                if totals is not None:
                    totals.add(row)
                    if totals.are_precise_enough(self._sweep, point):
                        return None
            if self.must_hand_in and run < stop:
                return run
        return None

    def result(self, finished: int, next_run: int | None) -> RangeResult:
        """Return all the rows so far, and what has become of checkpoints."""
        segment = Segment.of(self._rows, SAMPLER_VERSION) if self._rows else None
        return RangeResult(
            segment, finished, next_run, self._new_checkpoint, self._resumed, self._refused
        )

    def _try_to_finish(self, batch: Batch) -> bool:
        """Run a batch, from its checkpoint if it has one, and return whether it has ended."""
        later_batches = self._pausing.later_batches
        if later_batches and batch.name in later_batches:
            return False
        checkpoint = self._unused_checkpoint
        self._unused_checkpoint = None
        if checkpoint is not None:
            self._control.runs_resumed = checkpoint.progress.runs

        run_batch = self._running_sums.run_batch
        seconds = self._pausing.seconds
        try:
            self._new_checkpoint = run_until_paused(run_batch, batch, seconds, checkpoint)
        except UnfitState as error:
            self._refused = (batch.name, str(error))
            self._running_sums = self._measurement.running_sums()  # only a first batch is resumed
            return False
        if checkpoint is not None and self._new_checkpoint is None:
            self._resumed = batch.name
        return self._new_checkpoint is None

    def _keep(self, row: Row) -> None:
        if not self._rows:
            values_in_sums = sum(np.size(value) for value in row.sums.values())
            self._values_in_a_row = _OVERHEAD_OF_A_ROW + values_in_sums
        self._rows.append(row)
