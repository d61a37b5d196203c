"""Hand out the work that one sweep lacks. With `precision`, each point goes on by itself."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from tmr.automaton.starts.given import Given
from tmr.config.sweep import Sweep
from tmr.measurements.batches import batching
from tmr.storage.segments import SegmentIndex
from tmr.storage.sums import Sums
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.simulation_work import RangeWork
from tmr.sweeps.running.tasks import Shared

_MOST_GROWTH = 30  # a forecast from few runs is not trusted further than this
_MOST_RANGES = 2**15  # in one piece of work, since dividing it copies them


class WorkSource:
    def __init__(self, status: SweepStatus, share: Share | None, waiting: Indices) -> None:
        """The `waiting` points are left for later."""
        self.sweep, self._status = status.sweep, status
        self._missing, self._open = status.missing, status.open_points
        if share:
            self._missing = share.ranges_within(self.sweep, self._missing)
            self._open = share.points_within(self.sweep, self._open)
        # A point ends with a whole round of a file's starts, which the next pass then completes.
        self.needs_another_pass = bool(len(self._open)) and isinstance(self.sweep.initial, Given)
        if len(waiting):
            waits = [np.isin(points, waiting) for points in (self._missing.point, self._open)]
            self.needs_another_pass |= any(each.any() for each in waits)
            self._missing, self._open = self._missing.take(~waits[0]), self._open[~waits[1]]
        # With `precision`, the run up to which each point's work has been handed out.
        self._promised = np.zeros(len(status.index) if status.precision else 0, np.int64)

    @property
    def points(self) -> Indices:
        """Those that get work. Some may be named twice."""
        return np.concatenate([self._missing.point, self._open])

    def first_work(self) -> list[RangeWork]:
        work = self._work(self._missing)
        if precision := self._status.precision:
            gaps = precision.missing(self._open, precision.ends[self._open])
            gaps = gaps.take(gaps.first == precision.checked[gaps.point])
            expected = np.minimum(precision.forecast(gaps.point), gaps.stop) - gaps.first
            before = {name: values[gaps.point] for name, values in precision.sums.items()}
            work += self._work(gaps, np.maximum(expected, 1), before)
        return work

    def next_work(self, arrived: Mapping[str, SegmentIndex]) -> list[RangeWork]:
        """A point that outlasts a task is costly, so its further runs spread over the workers."""
        if (precision := self._status.precision) is None:
            return []
        rows = self._status.stored.rows_in(arrived)
        precision.add(rows)
        points = np.unique(rows["point"])
        points = points[precision.is_open(points)]
        points = points[precision.checked[points] >= self._promised[points]]
        stops = precision.ends[points]
        for at, point in enumerate(self._status.index.points(points)):
            runs, needed = int(precision.checked[points[at]]), precision.needed[points[at]]
            # Aim a little short of a far forecast, because runs past the end are wasted.
            aim = min(needed if needed < 1.2 * runs else 0.85 * needed, _MOST_GROWTH * runs)
            sizes = batching(point)
            cut = max(sizes.nearest_cut(int(aim)), runs + sizes.size_at(runs))
            stops[at] = min(cut, stops[at])
        self._promised[points] = stops
        return self._work(precision.missing(points, stops))

    def imprecise_points(self) -> int:
        """Those that have all their `samples`, and still miss their `precision`."""
        if (precision := self._status.precision) is None:
            return 0
        return int(((precision.needed > 0) & ~precision.is_open()).sum())

    def _work(
        self, ranges: Ranges, expected: Indices | None = None, before: Sums | None = None
    ) -> list[RangeWork]:
        if not (count := len(ranges.point)):
            return []
        whole = RangeWork.of(self._shared, self._status.index, ranges, expected, before)
        return [whole.part(at, at + _MOST_RANGES) for at in range(0, count, _MOST_RANGES)]

    @cached_property
    def _shared(self) -> Shared[Sweep]:
        """A worker may not see the file of starts, so the starts travel with the sweep."""
        start = self.sweep.initial.window(0, self.sweep.samples)
        is_same = start is self.sweep.initial
        return Shared(self.sweep if is_same else self.sweep.model_copy(update={"initial": start}))
