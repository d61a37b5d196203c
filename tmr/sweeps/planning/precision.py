"""Follow the points of a sweep with `precision`, batch by batch, as their rows come in.

A point ends at the first batch after which it is precise enough. Later batches may be stored, and
are ignored, so the result does not depend on what else was ever run.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.storage.sums import Integers, Sums, with_room
from tmr.sweeps.planning.missing_runs import ROW, Ranges, Rows, choose, gaps
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.stopping import first_forecast, last_run, runs_needed
from tmr.sweeps.planning.stored_runs import StoredRuns

_VALUES_AT_ONCE = 2**18  # batches are checked in parts, with up to this many values of each sum
_ALL_POINTS = slice(None)


class PrecisionStatus:
    """How far each point of a sweep is on the way to its `precision`.

    A point's batches are *checked* in order: each is added to the sums, which are then held
    against the target. Each of these has an entry for each point:

    - `sums` are those of the checked batches, as far as the target needs them.
    - `needed` is a forecast of the runs in all, or 0 once the target is met.
    - `ends` is the most runs that the point will have. It is final once the target is met.
    """

    def __init__(self, stored: StoredRuns) -> None:
        self._stored = stored
        self._sweep = stored.sweep
        self._waiting = np.zeros(0, ROW)  # rows that cannot be checked yet
        assert self._sweep.precision
        self._sum_names = stored.index.measurement.sums_for_precision(self._sweep.precision)
        point_count = len(stored.index)
        self.sums: Sums = {"samples": np.zeros(point_count, np.int64)}
        self.needed = np.full(point_count, float(first_forecast(self._sweep)))
        self.ends = np.full(point_count, self._sweep.samples)

    @property
    def checked(self) -> Indices:
        """The number of each point's runs that have been checked."""
        return self.sums["samples"]

    def is_open(self, points: Indices | slice = _ALL_POINTS) -> NDArray[np.bool_]:
        """Return for each point whether it misses the target, and may still have more runs."""
        return (self.needed[points] > 0) & (self.checked[points] < self._sweep.samples)

    def forecast(self, points: Indices | slice = _ALL_POINTS) -> Indices:
        """Return the runs that each point is expected to have in the end."""
        needed = self.needed[points]
        ends = self.ends[points]
        return np.where(needed > 0, np.minimum(needed, ends), ends).astype(np.int64)

    def missing(self, points: Indices, stops: Indices) -> Ranges:
        """Return the unchecked runs of these points, up to `stops`, that no waiting row holds."""
        unchecked = Ranges(points, self.checked[points], stops)
        return gaps(choose(self._waiting, self.ends), unchecked)

    def add(self, rows: Rows) -> None:
        """Take in stored rows, and check the batches that are next in turn.

        A batch that comes after a gap waits until the gap is filled. A row of several batches is
        of no use here, since the point might end inside it.
        """
        batches = np.concatenate([self._waiting, rows[rows["is_one_batch"]]])
        in_turn = self._next_batches(batches)
        at_once = max(1, _VALUES_AT_ONCE // self._stored.index.measurement.width)
        for begin in range(0, len(in_turn), at_once):
            part = in_turn[begin : begin + at_once]
            part = part[self.is_open(part["point"])]  # a point may have ended in the part before
            if len(part):
                self._check(part)

        is_unchecked = batches["first"] >= self.checked[batches["point"]]
        is_before_end = batches["first"] < self.ends[batches["point"]]
        self._waiting = batches[is_unchecked & is_before_end]

    def _next_batches(self, batches: Rows) -> Rows:
        """Return, in order, the batches of open points that follow the checked ones with no gap."""
        batches = choose(batches[self.is_open(batches["point"])], self.ends)
        batches = batches[batches["first"] >= self.checked[batches["point"]]]
        points = batches["point"]
        sizes = batches["stop"] - batches["first"]
        stops_without_gaps = self.checked[points] + _running_totals(sizes, points)
        return batches[batches["stop"] == stops_without_gaps]

    def _check(self, batches: Rows) -> None:
        """Move each point on through its next batches, and no further than to its target."""
        points = batches["point"]
        sums_after = self._sums_after_each(batches)
        needed_after = runs_needed(self._sweep, sums_after, self._points_if_read(points))
        is_met = needed_after == 0

        last_batches = _last_to_count(points, is_met)
        moved_points = points[last_batches]
        for name, values in sums_after.items():
            if values.dtype == object:
                self.sums[name] = self.sums[name].astype(object, copy=False)
            self.sums[name][moved_points] = values[last_batches]
        self.needed[moved_points] = needed_after[last_batches]
        precise_points = moved_points[is_met[last_batches]]
        self.ends[precise_points] = last_run(self._sweep, self.checked[precise_points])

    def _points_if_read(self, numbers: Indices) -> Iterator[Point]:
        """Yield these points. Making them is slow, and most targets never ask for them."""
        yield from self._stored.index.points(numbers)

    def _sums_after_each(self, batches: Rows) -> Sums:
        """Return for each batch the sums of all runs of its point, up to the end of that batch.

        A sum that has not been seen before gets its zeros in `self.sums` here.
        """
        points = batches["point"]
        batch_sums = self._stored.sums(
            batches, np.arange(len(batches)), len(batches), only=self._sum_names
        )
        for name, values in batch_sums.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((len(self.ends), *values.shape[1:]), values.dtype)

        sums_after = {}
        for name, checked_sum in self.sums.items():
            sums_after[name] = with_room(checked_sum[points], terms=2)
            if name in batch_sums:
                added = _running_totals(batch_sums[name], points)
                sums_after[name] = sums_after[name] + with_room(added, terms=2)
        return sums_after


def _last_to_count(points: Indices, is_met: NDArray[np.bool_]) -> Indices:
    """Return the index of each point's first batch that meets the target, or else of its last.

    >>> _last_to_count(np.array([5, 5, 5, 9, 9]), np.array([0, 1, 1, 0, 0], bool)).tolist()
    [1, 4]
    """
    times_met = is_met.astype(np.int64)
    was_met_earlier = _running_totals(times_met, points) > times_met
    is_last_of_point = np.r_[points[1:] != points[:-1], True]
    return np.flatnonzero((is_met | is_last_of_point) & ~was_met_earlier)


def _running_totals(values: Integers, points: Indices) -> Integers:
    """Return for each value its sum with the earlier ones of its point. The points are sorted.

    >>> _running_totals(np.array([1, 2, 4, 8]), np.array([5, 5, 9, 9])).tolist()
    [1, 3, 4, 12]
    """
    first_of_point = points.searchsorted(points)
    most_terms = int((np.arange(len(points)) - first_of_point).max(initial=0)) + 1
    values = with_room(values, most_terms)
    totals = values.cumsum(axis=0)  # if this wraps around, the difference is still right
    totals_of_earlier_points = (totals - values)[first_of_point]
    return totals - totals_of_earlier_points
