"""The simulation of a sweep, as work for a runner.

The coordinator holds ranges of runs as a `RangeWork`, and splits it to fit its tasks. A worker gets
it as a `RangeOrder`, expands the ranges into batches, runs them, and returns a `RangeResult`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.batches import BATCH_SECONDS, stream_name
from tmr.measurements.intervals import Floats
from tmr.storage.segments import Row, Segment
from tmr.storage.sums import Sums, column_of, is_detail
from tmr.sweeps.planning.grid import realized_points_at
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import runs_needed
from tmr.sweeps.running.tasks import Shared
from tmr.versions import SAMPLER_VERSION

_MOST_VALUES = 4 * 10**6  # a worker hands in what it has once it holds this many numbers
_OVERHEAD_OF_A_ROW = 100  # besides its sums, a row takes as much memory as this many numbers

# A range is cut to fill up a task only if whole ranges leave more than this share of it empty.
_MOST_SPARE_SHARE = 0.25


# The worker's side


class RangeResult(NamedTuple):
    """What a worker returns: the sums of its runs, and how far it got."""

    segment: Segment
    finished: int  # the number of ranges that are done
    next_run: int | None  # the run at which to resume the next range, or None if it was not begun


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

    def ranges(self) -> Iterator[tuple[Point, int, int]]:
        """Return the point, the first run and the stop of each range."""
        count = len(self.places)
        firsts = np.broadcast_to(self.first, count).tolist()
        stops = np.broadcast_to(self.stop, count).tolist()
        return zip(realized_points_at(self.sweep.value, self.places), firsts, stops, strict=True)

    def perform(self) -> RangeResult:
        """Run the ranges in turn, until all are done or the task's time or memory is used up."""
        sweep = self.sweep.value
        simulation = _Simulation(sweep, self.seed)
        for number, (point, first, stop) in enumerate(self.ranges()):
            totals = None if self.sums_before is None else _PointTotals(self.sums_before, number)
            next_run = simulation.run_range(point, first, stop, totals)
            if simulation.must_hand_in:
                finished = number + 1 if next_run is None else number
                return RangeResult(simulation.segment(), finished, next_run)
        return RangeResult(simulation.segment(), finished=len(self.places), next_run=None)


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

    `must_hand_in` becomes true when the task is overdue, or the rows take too much memory.
    """

    def __init__(self, sweep: Sweep, seed: int) -> None:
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
            self._running_sums.run_batch(point, stream_name(key, run), runs, run)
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

    def segment(self) -> Segment:
        """Return all the rows so far."""
        return Segment.of(self._rows, SAMPLER_VERSION)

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
        ranges: Ranges,
        expected_runs: Indices | None = None,
        sums_before: Sums | None = None,
    ) -> "RangeWork":
        """Return the work for these ranges. By default, each is expected to be run to its stop."""
        if expected_runs is None:
            expected_runs = ranges.stop - ranges.first
        range_seconds = BATCH_SECONDS + expected_runs * index.run_seconds(ranges.point)
        seconds_before = np.zeros(len(range_seconds) + 1)
        np.cumsum(range_seconds, out=seconds_before[1:])
        return cls(sweep, index, ranges, expected_runs, seconds_before, sums_before)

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
        )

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
        point = self.index.point(self.ranges.point[number])
        batching = self.index.measurement.batching(point)
        cut = batching.nearest_cut(first + int(fraction * (stop - first)))
        # A cut in the very first range must leave a batch before it.
        earliest_cut = first + batching.size_at(first) if number == 0 else first
        return max(cut, earliest_cut)

    def rest(self, result: RangeResult) -> "RangeWork | None":
        """Return the work that a worker has handed back, if any.

        If the worker was to stop points by their `precision`, the point that it left half done is
        not included, since `WorkSource.next_work` plans that point anew.
        """
        if self.sums_before is not None and result.next_run is not None:
            return self._from(result.finished + 1)
        return self._from(result.finished, result.next_run)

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
        ranges = self.ranges.take(slice(number + 1))
        stops = np.r_[ranges.stop[:-1], run]
        return RangeWork.of(self.sweep, self.index, ranges._replace(stop=stops))

    def _from(self, number: int, run: int | None = None) -> "RangeWork | None":
        """Return the work from the range with this number on, or from this run of it, if any."""
        if number >= self._range_count:
            return None
        rest = self.part(number, self._range_count)
        return rest if run is None else rest._beginning_at(run)

    def _beginning_at(self, run: int) -> "RangeWork":
        """Return this work without the runs of its first range that come before this one."""
        fraction_left_out = (run - self.ranges.first[0]) / self.expected_runs[0]
        firsts = self.ranges.first.copy()
        firsts[0] = run
        expected_runs = self.expected_runs.copy()
        expected_runs[0] = self.ranges.stop[0] - run
        seconds_before = self.seconds_before.copy()
        seconds_before[0] += fraction_left_out * (seconds_before[1] - seconds_before[0])
        return replace(
            self,
            ranges=self.ranges._replace(first=firsts),
            expected_runs=expected_runs,
            seconds_before=seconds_before,
        )


def _single_if_all_equal(values: Indices) -> Indices:
    """Return just one of the values if they are all equal, and otherwise all of them."""
    return values[:1] if (values == values[0]).all() else values
