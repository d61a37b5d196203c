"""Hand out the work that one sweep lacks.

Without `precision`, all missing runs are known at once. With it, a point is *open* until it is
precise enough or has all its `samples`. Each open point gets more work as its own results arrive,
and waits for no other.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from tmr.automaton.starts.given import Given
from tmr.config.sweep import Sweep
from tmr.measurements.batches import Batching
from tmr.storage.segments import SegmentIndex
from tmr.storage.sums import Sums
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.precision import PrecisionStatus
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.simulation_work import RangeWork
from tmr.sweeps.running.tasks import Shared

# A forecast of the runs that a point needs is far if it is so many times the runs so far. Only a
# share of a far forecast is handed out, because runs past a point's end are wasted.
_FAR_FORECAST = 1.2
_SHARE_OF_FAR_FORECAST = 0.85
_MOST_GROWTH = 30  # a forecast is trusted up to this many times the runs that it is based on
_MOST_RANGES = 2**15  # a piece of work has at most this many ranges, since dividing it copies them


class WorkSource:
    """The source of one sweep's work, for one pass over what the ledger lacks.

    With a `share`, only the work of that shard is handed out. The `waiting` points are left for a
    later pass. `needs_another_pass` tells whether runs may still be missing after this one.
    """

    def __init__(self, status: SweepStatus, share: Share | None, waiting: Indices) -> None:
        self.sweep = status.sweep
        self._status = status
        self._missing = status.missing
        self._open_points = status.open_points
        if share:
            self._missing = share.ranges_within(self.sweep, self._missing)
            self._open_points = share.points_within(self.sweep, self._open_points)

        # A point ends with a whole round of a file's starts, which the next pass then completes.
        has_file_of_starts = isinstance(self.sweep.initial, Given)
        self.needs_another_pass = has_file_of_starts and len(self._open_points) > 0
        if len(waiting):
            self._postpone(waiting)

        # With `precision`, the run up to which each point's work has been handed out.
        self._handed_out = np.zeros(len(status.index) if status.precision else 0, np.int64)

    def _postpone(self, points: Indices) -> None:
        """Leave the work of these points for another pass."""
        range_waits = np.isin(self._missing.point, points)
        open_point_waits = np.isin(self._open_points, points)
        if range_waits.any() or open_point_waits.any():
            self.needs_another_pass = True
        self._missing = self._missing.take(~range_waits)
        self._open_points = self._open_points[~open_point_waits]

    @property
    def index(self) -> PointIndex:
        return self._status.index

    @property
    def points(self) -> Indices:
        """The points that get work. Some may be named twice."""
        return np.concatenate([self._missing.point, self._open_points])

    def first_work(self) -> list[RangeWork]:
        """Return the work that can begin at once."""
        work = self._as_work(self._missing)
        if self._status.precision:
            work += self._work_for_open_points(self._status.precision)
        return work

    def _work_for_open_points(self, precision: PrecisionStatus) -> list[RangeWork]:
        """Return for each open point the missing runs that follow directly on its checked ones.

        The sums so far go with them, so that a worker can stop the point once it is precise enough.
        """
        gaps = precision.missing(self._open_points, precision.ends[self._open_points])
        gaps = gaps.take(gaps.first == precision.checked[gaps.point])
        expected_stops = np.minimum(precision.forecast(gaps.point), gaps.stop)
        expected_runs = np.maximum(expected_stops - gaps.first, 1)
        sums_so_far = {name: values[gaps.point] for name, values in precision.sums.items()}
        return self._as_work(gaps, expected_runs, sums_so_far)

    def next_work(self, arrived: Mapping[str, SegmentIndex]) -> list[RangeWork]:
        """Take in newly stored segments, and return more work for their points that are still open.

        A point that outlasts a task is costly, so its further runs spread over the workers.
        """
        precision = self._status.precision
        if precision is None:
            return []
        rows = self._status.stored.rows_in(arrived)
        precision.add(rows)

        points = np.unique(rows["point"])
        points = points[precision.is_open(points)]
        has_no_work_left = precision.checked[points] >= self._handed_out[points]
        points = points[has_no_work_left]
        if not len(points):
            return []

        stops = precision.ends[points]  # a copy
        checked_runs = precision.checked[points]
        needed_runs = precision.needed[points]
        for index, batches in enumerate(self.index.batchings(points)):
            stop = _next_stop(batches, int(checked_runs[index]), needed_runs[index])
            stops[index] = min(stop, stops[index])
        self._handed_out[points] = stops
        return self._as_work(precision.missing(points, stops))

    def imprecise_points(self) -> int:
        """Return how many points have all their `samples`, and still miss their `precision`."""
        precision = self._status.precision
        if precision is None:
            return 0
        is_imprecise = precision.needed > 0
        return int((is_imprecise & ~precision.is_open()).sum())

    def _as_work(
        self, ranges: Ranges, expected_runs: Indices | None = None, sums_so_far: Sums | None = None
    ) -> list[RangeWork]:
        """Return the ranges as pieces of work of a handy size."""
        count = len(ranges.point)
        if not count:
            return []
        index = self._status.index
        checkpoints = self._status.stored.ledger.checkpoints
        whole = RangeWork.of(
            self._sweep_for_workers, index, checkpoints, ranges, expected_runs, sums_so_far
        )
        return [whole.part(first, first + _MOST_RANGES) for first in range(0, count, _MOST_RANGES)]

    @cached_property
    def _sweep_for_workers(self) -> Shared[Sweep]:
        """The sweep with the starts that it uses inside, since a worker may not see their file."""
        start = self.sweep.initial.window(0, self.sweep.samples)
        if start is self.sweep.initial:
            return Shared(self.sweep)
        return Shared(self.sweep.model_copy(update={"initial": start}))


def _next_stop(batches: Batching, checked_runs: int, needed_runs: float) -> int:
    """Return the run up to which to hand out an open point's work: one or more whole batches."""
    if needed_runs < _FAR_FORECAST * checked_runs:
        aim = needed_runs
    else:
        aim = _SHARE_OF_FAR_FORECAST * needed_runs
    aim = min(aim, _MOST_GROWTH * checked_runs)
    end_of_next_batch = checked_runs + batches.size_at(checked_runs)
    return max(batches.nearest_cut(int(aim)), end_of_next_batch)
