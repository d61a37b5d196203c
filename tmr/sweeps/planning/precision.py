"""Follow the points of a sweep with `precision`, batch by batch, as their rows come in.

A point ends at the first batch after which it is precise enough. Later batches may be stored, and
are ignored, so the result does not depend on what else was ever run.
"""

import numpy as np

from tmr.storage.sums import Integers, Sums, with_room
from tmr.sweeps.planning.missing_runs import ROW, Ranges, Rows, choose, gaps
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.stopping import first_forecast, last_run, runs_needed
from tmr.sweeps.planning.stored_runs import StoredRuns

_VALUES_AT_ONCE = 2**18  # of each sum


class PrecisionStatus:
    def __init__(self, stored: StoredRuns) -> None:
        self._stored, self._sweep, count = stored, stored.sweep, len(stored.index)
        self.sums: Sums = {"samples": np.zeros(count, np.int64)}  # of the batches checked so far
        self.needed = np.full(count, float(first_forecast(self._sweep)))  # 0 once it is met
        self.ends = np.full(count, self._sweep.samples)  # a point's runs, at most
        self._waiting = np.zeros(0, ROW)  # rows that cannot be checked yet

    @property
    def checked(self) -> Indices:
        return self.sums["samples"]

    def is_open(self, points: Indices | slice = slice(None)) -> np.ndarray:
        return (self.needed[points] > 0) & (self.checked[points] < self._sweep.samples)

    def forecast(self, points: Indices | slice = slice(None)) -> Indices:
        needed, ends = self.needed[points], self.ends[points]
        return np.where(needed > 0, np.minimum(needed, ends), ends).astype(np.int64)

    def add(self, rows: Rows) -> None:
        rows = np.concatenate([self._waiting, rows[rows["is_one_batch"]]])
        chain = self._next_batches(rows)
        width = self._stored.index.measurement.width
        step = max(1, _VALUES_AT_ONCE // width)
        for part in (chain[at : at + step] for at in range(0, len(chain), step)):
            if len(part := part[self.is_open(part["point"])]):
                self._check(part)
        points = rows["point"]
        is_due = (rows["first"] >= self.checked[points]) & (rows["first"] < self.ends[points])
        self._waiting = rows[is_due]

    def missing(self, points: Indices, stops: Indices) -> Ranges:
        """The unchecked runs of these points, up to `stops`, that no waiting row holds."""
        return gaps(choose(self._waiting, self.ends), Ranges(points, self.checked[points], stops))

    def _next_batches(self, rows: Rows) -> Rows:
        """Those that follow on the checked ones without a gap."""
        rows = choose(rows[self.is_open(rows["point"])], self.ends)
        rows = rows[rows["first"] >= self.checked[rows["point"]]]
        sizes = rows["stop"] - rows["first"]
        return rows[self.checked[rows["point"]] + _running(sizes, rows["point"]) == rows["stop"]]

    def _check(self, chain: Rows) -> None:
        points, stored, prefixes = chain["point"], self._stored, {}
        found = stored.sums(chain, np.arange(len(chain)), len(chain))
        for name, values in found.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((len(self.ends), *values.shape[1:]), values.dtype)
        for name, before in self.sums.items():
            prefixes[name] = with_room(before[points], 2)
            if name in found:
                prefixes[name] = prefixes[name] + with_room(_running(found[name], points), 2)
        needed = runs_needed(self._sweep, prefixes, stored.index.points(points))
        is_met = needed == 0
        is_last = np.r_[points[1:] != points[:-1], True]
        last = np.flatnonzero((is_met | is_last) & (_running(is_met * 1, points) == is_met))
        points = points[last]
        for name, values in prefixes.items():
            if values.dtype == object:
                self.sums[name] = self.sums[name].astype(object, copy=False)
            self.sums[name][points] = values[last]
        self.needed[points] = needed[last]
        met = points[is_met[last]]
        self.ends[met] = last_run(self._sweep, self.checked[met])


def _running(values: Integers, points: Indices) -> Integers:
    """The sum so far within each point.

    >>> _running(np.array([1, 2, 4, 8]), np.array([5, 5, 9, 9])).tolist()
    [1, 3, 4, 12]
    """
    firsts = points.searchsorted(points)
    terms = int((np.arange(len(points)) - firsts).max(initial=0)) + 1
    values = with_room(values, terms)
    totals = values.cumsum(axis=0)  # if this wraps around, the difference is still right
    return totals - (totals - values)[firsts]
