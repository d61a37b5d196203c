"""The simulation of a sweep, as work for a runner.

The coordinator holds ranges of runs as a `RangeWork`, and splits it to fit its tasks. A worker gets
it as a `RangeOrder`, expands the ranges into batches, runs them, and returns a `RangeResult`.

A long batch pauses, and its checkpoint comes back with the result. The coordinator stores it, and
sends it along when it hands out that batch again. So a worker needs no folder.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.point import Point
from tmr.batch_state import UnfitState
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.batches import BATCH_SECONDS, stream_name
from tmr.measurements.intervals import Floats
from tmr.storage.checkpoint_format import BatchName, Checkpoint
from tmr.storage.checkpoints import Checkpoints
from tmr.storage.entries import Damaged
from tmr.storage.segments import Row, Segment
from tmr.storage.sums import Sums, column_of, is_detail
from tmr.sweeps.planning.grid import realized_points_at
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.paused_batches import paused_batches, runs_in_checkpoints
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import runs_needed
from tmr.sweeps.running.long_batch import Batch, run_until_paused
from tmr.sweeps.running.tasks import Shared
from tmr.versions import SAMPLER_VERSION

_MOST_VALUES = 4 * 10**6  # a worker hands in what it has once it holds this many numbers
_OVERHEAD_OF_A_ROW = 100  # besides its sums, a row takes as much memory as this many numbers

# A range is cut to fill up a task only if whole ranges leave more than this share of it empty.
_MOST_SPARE_SHARE = 0.25


# The worker's side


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


# The coordinator's side


@dataclass(frozen=True)
class RangeWork:
    """Ranges of a sweep's runs, with their estimated costs. It is pickled as a `RangeOrder`."""

    sweep: Shared[Sweep]
    index: PointIndex
    checkpoints: Checkpoints
    ranges: Ranges
    expected_runs: Indices  # of each range; `precision` may end one before its stop
    # The estimated seconds before each range, and after the last. Only their differences count.
    seconds_before: Floats
    sums_before: Sums | None = None  # as in `RangeOrder`

    @classmethod
    def of(
        cls,
        sweep: Shared[Sweep],
        index: PointIndex,
        checkpoints: Checkpoints,
        ranges: Ranges,
        expected_runs: Indices | None = None,
        sums_before: Sums | None = None,
    ) -> "RangeWork":
        """Return the work for these ranges. By default, each is expected to be run to its stop."""
        if expected_runs is None:
            expected_runs = ranges.stop - ranges.first
        runs_left = expected_runs - runs_in_checkpoints(checkpoints, index, ranges)
        range_seconds = _estimated_seconds(index, ranges, runs_left)
        seconds_before = np.zeros(len(range_seconds) + 1)
        np.cumsum(range_seconds, out=seconds_before[1:])
        return cls(sweep, index, checkpoints, ranges, expected_runs, seconds_before, sums_before)

    @property
    def key(self) -> str:
        """The name of the first batch, which stands for this work in a message."""
        point = self.index.point(self.ranges.point[0])
        return stream_name(point.key(self.index.seed), self.ranges.first[0])

    @property
    def runs(self) -> int:
        """The number of runs that are expected in all."""
        return int(self.expected_runs.sum(dtype=float))  # floats cannot overflow

    @property
    def _range_count(self) -> int:
        return len(self.expected_runs)

    def seconds(self) -> float:
        """Return the estimated cost."""
        return float(self.seconds_before[-1] - self.seconds_before[0])

    def perform(self) -> RangeResult:
        """Do the work in this process."""
        return self._order().perform()

    def __reduce__(self) -> tuple[Any, ...]:
        return RangeOrder, tuple(self._order())

    def _order(self) -> RangeOrder:
        """Return what a worker needs to know, in few bytes."""
        places: Any = self.index.places[self.ranges.point].astype(np.int32)
        return RangeOrder(
            sweep=self.sweep,
            seed=self.index.seed,
            places=places,
            first=_single_if_all_equal(self.ranges.first),
            stop=_single_if_all_equal(self.ranges.stop),
            runs=self.runs,
            sums_before=self.sums_before,
            pausing=self._pausing(),
        )

    def _pausing(self) -> Pausing:
        """Return the checkpoint of the first batch, and the names of the other paused ones."""
        checkpoints = self.checkpoints
        first_checkpoint = None
        later_batches = set()
        for range_number, batch in paused_batches(checkpoints, self.index, self.ranges):
            if range_number > 0 or batch.first > self.ranges.first[0]:
                later_batches.add(batch)
                continue
            try:
                first_checkpoint = checkpoints.read(batch)
            except Damaged as error:
                checkpoints.drop(batch, error)
        return Pausing(checkpoints.every, first_checkpoint, frozenset(later_batches))

    def split(self, seconds: float) -> tuple["RangeWork", "RangeWork | None"]:
        """Return work for about this long, and the rest if there is any.

        The first part has at least one batch. A range whose point the worker stops itself is never
        cut, since the second half would lack the sums before it.
        """
        beginning = self.seconds_before[0]
        whole_ranges = int(self.seconds_before.searchsorted(beginning + seconds, side="right")) - 1
        if whole_ranges >= self._range_count:
            return self, None

        spare_seconds = seconds - (self.seconds_before[whole_ranges] - beginning)
        if self.sums_before is None and spare_seconds > _MOST_SPARE_SHARE * seconds:
            next_range = whole_ranges
            cut = self._cut_after(next_range, spare_seconds)
            if cut >= self.ranges.stop[next_range]:
                whole_ranges += 1
            elif cut > self.ranges.first[next_range]:
                return self._until(next_range, cut), self._from(next_range, cut)
        whole_ranges = max(whole_ranges, 1)
        return self.part(0, whole_ranges), self._from(whole_ranges)

    def _cut_after(self, number: int, seconds: float) -> int:
        """Return the run between two batches that is about this many seconds into a range."""
        first = int(self.ranges.first[number])
        stop = int(self.ranges.stop[number])
        fraction = seconds / (self.seconds_before[number + 1] - self.seconds_before[number])
        batching = self.index.batching(self.ranges.point[number])
        cut = batching.nearest_cut(first + int(fraction * (stop - first)))
        # A cut in the very first range must leave a batch before it.
        earliest_cut = first + batching.size_at(first) if number == 0 else first
        return max(cut, earliest_cut)

    def rest(self, result: RangeResult) -> "RangeWork | None":
        """Return the work that a worker has handed back, if any.

        If the worker was to stop points by their `precision`, a point of which it has finished
        some batches is not included, since `WorkSource.next_work` plans that point anew.
        """
        if result.next_run is None:
            return self._from(result.finished)
        if self.sums_before is not None and result.next_run > self.ranges.first[result.finished]:
            return self._from(result.finished + 1)
        rest = self.part(result.finished, self._range_count)
        return rest._beginning_at(result.next_run, result.checkpoint)

    def part(self, begin: int, end: int) -> "RangeWork":
        """Return the work of the ranges `begin` to `end` − 1."""
        which = slice(begin, end)
        sums_before = None
        if self.sums_before is not None:
            sums_before = {name: values[which] for name, values in self.sums_before.items()}
        return replace(
            self,
            ranges=self.ranges.take(which),
            expected_runs=self.expected_runs[which],
            seconds_before=self.seconds_before[begin : end + 1],
            sums_before=sums_before,
        )

    def _until(self, number: int, run: int) -> "RangeWork":
        """Return the work before this run of the range with this number."""
        # A copy, since a view in each of 10,000 tasks would keep all the later ranges in memory.
        ranges = self.ranges.take(np.arange(number + 1))
        stops = np.r_[ranges.stop[:-1], run]
        return RangeWork.of(self.sweep, self.index, self.checkpoints, ranges._replace(stop=stops))

    def _from(self, number: int, run: int | None = None) -> "RangeWork | None":
        """Return the work from the range with this number on, or from this run of it, if any."""
        if number >= self._range_count:
            return None
        rest = self.part(number, self._range_count)
        return rest if run is None else rest._beginning_at(run)

    def _beginning_at(self, run: int, new_checkpoint: Checkpoint | None = None) -> "RangeWork":
        """Return this work without the runs of its first range that come before this one.

        A `new_checkpoint` is not stored yet, and counts in the place of its batch's earlier one.
        """
        firsts = self.ranges.first.copy()
        firsts[0] = run
        ranges = self.ranges._replace(first=firsts)
        expected_runs = self.expected_runs.copy()
        expected_runs[0] -= run - self.ranges.first[0]

        first_range = ranges.take(slice(1))
        runs_left = expected_runs[:1] - runs_in_checkpoints(
            self.checkpoints, self.index, first_range
        )
        if new_checkpoint is not None:
            earlier = self.checkpoints.progress(new_checkpoint.batch)
            runs_left -= new_checkpoint.progress.runs - earlier.runs
        seconds_before = self.seconds_before.copy()
        first_seconds = _estimated_seconds(self.index, first_range, runs_left)
        seconds_before[0] = seconds_before[1] - first_seconds[0]
        return replace(
            self,
            ranges=ranges,
            expected_runs=expected_runs,
            seconds_before=seconds_before,
        )


def _estimated_seconds(index: PointIndex, ranges: Ranges, runs_left: Floats) -> Floats:
    """Return the cost of each range, of which so many runs are left to do."""
    return BATCH_SECONDS + np.maximum(runs_left, 0) * index.run_seconds(ranges.point)


def _single_if_all_equal(values: Indices) -> Indices:
    """Return just one of the values if they are all equal, and otherwise all of them."""
    return values[:1] if (values == values[0]).all() else values
