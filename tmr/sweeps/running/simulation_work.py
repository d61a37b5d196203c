"""The work of a sweep: ranges of runs, which a worker expands into batches, runs and adds up."""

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
from tmr.sweeps.planning.grid import points_at
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import runs_needed
from tmr.sweeps.running.tasks import Shared
from tmr.versions import SAMPLER_VERSION

# A worker hands in what it has once it holds this many numbers. A row weighs as much as some more.
_MOST_VALUES, _VALUES_A_ROW = 4 * 10**6, 100


class RangeResult(NamedTuple):
    segment: Segment
    finished: int  # ranges
    next_run: int | None  # of the range after those, if it was begun


class RangeOrder(NamedTuple):
    """What a worker is told."""

    sweep: Shared[Sweep]
    seed: int
    places: Indices
    first: Indices
    stop: Indices
    runs: int  # expected in all, for progress
    # For `precision`: the sums of all runs before `first`. The worker then stops each point itself.
    before: Sums | None

    def perform(self) -> RangeResult:
        sweep, control = self.sweep.value, task_control.current()
        measurement = measurement_of(sweep)
        sums, rows, values = measurement.running_sums(), [], 0
        # `precision` looks at the sums after each batch, so it gets a row for each.
        is_by_batch = sweep.precision is not None
        for number, (point, first, stop) in enumerate(self.ranges()):
            key, sizes, batches = point.key(self.seed), measurement.batching(point), 0
            totals = None if self.before is None else _entry(self.before, number)
            run, is_met = first, False
            while run < stop and not is_met:
                size = sizes.size_at(run)
                runs = min(size, stop - run)
                sums.run_batch(point, stream_name(key, run), runs, run)
                control.count_runs(runs)
                run, batches = run + runs, batches + 1
                is_due = values > _MOST_VALUES or control.is_overdue()
                # A short batch serves only these `samples`, so it is kept apart from the others.
                if is_by_batch or is_due or stop - run < sizes.size_at(run):
                    rows.append(Row(key, first, run, batches, found := sums.take()))
                    if len(rows) == 1:
                        width = _VALUES_A_ROW + sum(np.size(each) for each in found.values())
                    first, batches, values = run, 0, values + width
                    is_met = totals is not None and _is_met(sweep, point, totals, rows[-1])
                if is_due:
                    is_finished = run == stop or is_met
                    segment = Segment.of(rows, SAMPLER_VERSION)
                    return RangeResult(segment, number + is_finished, None if is_finished else run)
        return RangeResult(Segment.of(rows, SAMPLER_VERSION), len(self.places), None)

    def ranges(self) -> Iterator[tuple[Point, int, int]]:
        count = len(self.places)
        firsts, stops = (np.broadcast_to(ends, count).tolist() for ends in (self.first, self.stop))
        return zip(points_at(self.sweep.value, self.places), firsts, stops, strict=True)


def _entry(sums: Sums, number: int) -> dict[str, Any]:
    return {name: values[number : number + 1].astype(object)[0] for name, values in sums.items()}


def _is_met(sweep: Sweep, point: Point, totals: dict[str, Any], row: Row) -> bool:
    """It adds the row to the totals."""
    totals["samples"] = row.stop
    for name, value in row.sums.items():
        if not is_detail(name):
            value = value.astype(object) if isinstance(value, np.ndarray) else value
            totals[name] = totals.get(name, 0) + value
    sums: Any = {name: column_of([value]) for name, value in totals.items()}
    return not runs_needed(sweep, sums, [point])[0]


@dataclass(frozen=True)
class RangeWork:
    """The coordinator's side. It travels as a `RangeOrder`."""

    sweep: Shared[Sweep]
    index: PointIndex
    ranges: Ranges
    expected: Indices  # runs of each range
    costs: Floats  # estimated seconds before each range, and after the last
    before: Sums | None = None

    @classmethod
    def of(
        cls,
        sweep: Shared[Sweep],
        index: PointIndex,
        ranges: Ranges,
        expected: Indices | None = None,
        before: Sums | None = None,
    ) -> "RangeWork":
        expected = ranges.stop - ranges.first if expected is None else expected
        costs = np.zeros(len(expected) + 1)
        np.cumsum(BATCH_SECONDS + expected * index.run_seconds(ranges.point), out=costs[1:])
        return cls(sweep, index, ranges, expected, costs, before)

    @property
    def key(self) -> str:
        point = self.index.point(self.ranges.point[0])
        return stream_name(point.key(self.index.seed), self.ranges.first[0])

    @property
    def runs(self) -> int:
        return int(self.expected.sum(dtype=float))

    def seconds(self) -> float:
        return float(self.costs[-1] - self.costs[0])

    def perform(self) -> RangeResult:
        return self._order().perform()

    def __reduce__(self) -> tuple[Any, ...]:
        return RangeOrder, tuple(self._order())

    def split(self, seconds: float) -> tuple["RangeWork", "RangeWork | None"]:
        """About this much work, and at least a batch; and the rest."""
        whole = int(self.costs.searchsorted(self.costs[0] + seconds, side="right")) - 1
        if whole >= len(self.expected):
            return self, None
        spare = seconds - (self.costs[whole] - self.costs[0])
        if self.before is None and spare > seconds / 4:
            first, stop = int(self.ranges.first[whole]), int(self.ranges.stop[whole])
            share = spare / (self.costs[whole + 1] - self.costs[whole])
            sizes = self.index.measurement.batching(self.index.point(self.ranges.point[whole]))
            cut = sizes.nearest_cut(first + int(share * (stop - first)))
            cut = max(cut, first if whole else first + sizes.size_at(first))
            if first < cut < stop:
                return self._until(whole, cut), self._from(whole, cut)
            whole += cut >= stop
        whole = max(whole, 1)
        return self.part(0, whole), self._from(whole, None)

    def rest(self, result: RangeResult) -> "RangeWork | None":
        """What the worker handed back. A point that `precision` left unfinished is planned anew."""
        if self.before is not None and result.next_run is not None:
            return self._from(result.finished + 1, None)
        return self._from(result.finished, result.next_run)

    def _order(self) -> RangeOrder:
        points, first, stop = self.ranges
        places: Any = self.index.places[points].astype(np.int32)
        first, stop = (each[:1] if (each == each[0]).all() else each for each in (first, stop))
        return RangeOrder(self.sweep, self.index.seed, places, first, stop, self.runs, self.before)

    def part(self, begin: int, end: int) -> "RangeWork":
        part = slice(begin, end)
        return replace(
            self,
            ranges=self.ranges.take(part),
            expected=self.expected[part],
            costs=self.costs[begin : end + 1],
            before=self.before and {name: values[part] for name, values in self.before.items()},
        )

    def _until(self, number: int, run: int) -> "RangeWork":
        ranges = self.ranges.take(slice(number + 1))
        stop = np.r_[ranges.stop[:-1], run]
        return RangeWork.of(self.sweep, self.index, ranges._replace(stop=stop))

    def _from(self, number: int, run: int | None) -> "RangeWork | None":
        if number >= len(self.expected):
            return None
        rest = self.part(number, len(self.expected))
        if run is None:
            return rest
        first, expected, costs = rest.ranges.first.copy(), rest.expected.copy(), rest.costs.copy()
        share = (run - first[0]) / expected[0]
        first[0], expected[0] = run, rest.ranges.stop[0] - run
        costs[0] += share * (costs[1] - costs[0])
        ranges = rest.ranges._replace(first=first)
        return replace(rest, ranges=ranges, expected=expected, costs=costs)
