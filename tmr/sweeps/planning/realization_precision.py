"""Follow a sweep that has both `precision` and `realizations`, as its realizations come in.

A *pool* is all the realizations of one point of the grid. The `PointIndex` numbers them as points
of their own, one after another. A pool is checked when its first so many realizations are complete,
at fixed counts, and ends at the first check that it passes. Later realizations may be stored, and
are ignored, so the result does not depend on what else was ever run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.measurements import measurement_of
from tmr.measurements.base import Lattices
from tmr.measurements.intervals import Floats
from tmr.measurements.realizations import Realizations
from tmr.storage.sums import Blobs, Sums
from tmr.sweeps.planning.missing_runs import ROW, Ranges, Rows, choose, gaps
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.stopping import counts_to_check, first_forecast, realizations_needed
from tmr.sweeps.planning.stored_runs import StoredRuns

_MOST_GROWTH = 4  # a forecast is trusted up to this many times the realizations that it is based on


@dataclass
class _ListedPoints:
    """What a measurement may ask about some points, if it has no quantiles to estimate."""

    points: list[Point]

    def max_steps(self) -> Indices:
        return np.array([point.max_steps for point in self.points], np.int64)

    def lattices(self) -> Lattices:
        return Lattices.of(self.points)

    def blobs(self, name: str) -> tuple[Blobs, Indices]:
        raise NotImplementedError


class RealizationPrecision:
    """How far each pool of a sweep is on the way to its `precision`.

    Each of these has an entry for each pool:

    - `checked` is the number of realizations at its last check.
    - `needed` is a forecast of the realizations in all, or 0 once the target is met.
    """

    def __init__(self, stored: StoredRuns) -> None:
        sweep = stored.sweep
        self._stored = stored
        self._index = stored.index
        self._size = stored.index.pool_size
        self._counts = np.array(counts_to_check(self._size))
        self._all_samples = np.full(len(self._index), sweep.samples)
        self._rows = np.zeros(0, ROW)  # those of the open pools
        # No target is on the distribution of the time.
        self._measurement = measurement_of(
            sweep.model_copy(update={"histogram": None, "quantiles": None})
        )
        pool_count = len(self._index) // self._size
        self.checked = np.zeros(pool_count, np.int64)
        self.needed = np.full(pool_count, first_forecast(sweep) / sweep.samples)

    def is_open(self) -> NDArray[np.bool_]:
        """Return for each pool whether it misses the target, and may have more realizations."""
        return (self.needed > 0) & (self.checked < self._size)

    def forecast(self) -> Indices:
        """Return the realizations that each pool is expected to have in the end."""
        return np.where(self.is_open(), self._check_from(self.needed), self.checked)

    def next_counts(self) -> Indices:
        """Return for each open pool up to how many realizations it is worth running now.

        That is the last check before the forecast, since realizations past a pool's end are wasted.
        """
        aim = np.minimum(self.needed, _MOST_GROWTH * self.checked)
        last_before = self._counts[np.maximum(self._counts.searchsorted(aim, "right") - 1, 0)]
        return np.maximum(last_before, self._check_from(0))

    def _check_from(self, counts: Floats | int) -> Indices:
        """Return each pool's first check to come that has these counts or more, or its last."""
        least = np.clip(counts, self.checked + 1, None).clip(max=self._size)
        return self._counts[self._counts.searchsorted(least)]

    def runs_of_first(self, counts: Indices) -> Indices:
        """Return the runs of every realization, if each pool has only its first so many."""
        is_among_them = np.arange(self._size) < counts[:, None]
        return is_among_them.ravel() * self._stored.sweep.samples

    def missing(self, pools: Indices, counts: Indices) -> Ranges:
        """Return the runs that the first so many realizations of these open pools lack."""
        points = self._index.realizations_of(pools)[np.arange(self._size) < counts[:, None]]
        wanted = Ranges(points, np.zeros_like(points), self._all_samples[points])
        return gaps(self._chosen_rows(pools), wanted)

    def add(self, rows: Rows) -> None:
        """Take in stored rows, and make the checks that they complete."""
        self._rows = np.concatenate([self._rows, rows])
        pools = np.unique(rows["point"] // self._size)
        pools = pools[self.is_open()[pools]]
        chosen = self._chosen_rows(pools)
        complete = self._complete_counts(pools, chosen)
        is_due = complete >= self._check_from(0)[pools]
        if is_due.any():
            self._check(pools[is_due], complete[is_due], chosen)
        self._rows = self._rows[self.is_open()[self._rows["point"] // self._size]]

    def _chosen_rows(self, pools: Indices) -> Rows:
        is_theirs = np.isin(self._rows["point"] // self._size, pools)
        return choose(self._rows[is_theirs], self._all_samples)

    def _entries(self, pools: Indices, rows: Rows) -> Indices:
        """Return where each row belongs in a flat array over (these pools, realization)."""
        pool_of_row, realization = np.divmod(rows["point"], self._size)
        return pools.searchsorted(pool_of_row) * self._size + realization

    def _complete_counts(self, pools: Indices, chosen: Rows) -> Indices:
        """Return for each pool how many realizations are complete before the first that is not."""
        runs = np.zeros(len(pools) * self._size, np.int64)
        np.add.at(runs, self._entries(pools, chosen), chosen["stop"] - chosen["first"])
        is_complete = runs.reshape(-1, self._size) == self._stored.sweep.samples
        return np.logical_and.accumulate(is_complete, axis=1).sum(axis=1)

    def _check(self, pools: Indices, complete: Indices, chosen: Rows) -> None:
        """Move pools on through the checks that they are complete for, up to their target."""
        rows = chosen[np.isin(chosen["point"] // self._size, pools)]
        sums = self._stored.sums(rows, self._entries(pools, rows), len(pools) * self._size)
        for count in self._counts.tolist():
            is_due = self.is_open()[pools] & (self.checked[pools] < count) & (count <= complete)
            if not is_due.any():
                continue
            entries = np.flatnonzero(is_due)[:, None] * self._size + np.arange(count)
            first_sums = {name: values[entries.ravel()] for name, values in sums.items()}
            due_pools = pools[is_due]
            self.needed[due_pools] = self._needed(due_pools, first_sums, count)
            self.checked[due_pools] = count

    def _needed(self, pools: Indices, sums: Sums, count: int) -> Floats:
        """Return `needed` for some pools, from the sums of their first `count` realizations."""
        points = list(self._index.points(pools * self._size))
        sweep = self._stored.sweep
        distinct_runs = self._index.distinct_runs(pools)
        realizations = Realizations(sums, count, distinct_runs, is_shared=sweep.shares_randomness)
        pooled = self._measurement.pooled_estimates(realizations, _ListedPoints(points))
        return realizations_needed(sweep, realizations, pooled, points)
