"""All the work of a study with its estimated costs, from its config alone.

An *item* is a point of a sweep, an exact problem or a search. A *unit* is work that cannot be
divided among shards: a batch, or else a whole item. A point with `precision` stays whole, since
where it ends depends on all its earlier runs.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmr.config.sweep import Sweep
from tmr.measurements.batches import BATCH_SECONDS
from tmr.measurements.intervals import Floats
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import first_forecast

Mask = NDArray[np.bool_]


class SortedWork(NamedTuple):
    """A group's work, sorted into long units and the short work that is left of each item."""

    long_units: Ranges
    long_seconds: Floats  # of each long unit
    short_stops: Indices  # of each item: its runs before this one are short work
    short_seconds: Floats  # of each item's short work
    longest_short_unit: float  # in seconds


class WholeItems:
    """A group of items that cannot be divided. One that is not needed costs nothing."""

    def __init__(self, seconds: ArrayLike, runs: int = 1) -> None:
        """Take the estimated `seconds` of each item, and the most `runs` that one can have."""
        self._seconds = _alike_on_all_machines(seconds)
        self._runs = runs

    def sorted_by(self, longest_short_unit: float) -> SortedWork:
        """Return the work, in which each unit of more than these seconds counts as long."""
        is_long = self._seconds > longest_short_unit
        items = np.flatnonzero(is_long)
        long_units = Ranges(items, np.zeros_like(items), np.full_like(items, self._runs))
        short_stops = np.where(is_long, 0, self._runs)
        short_seconds = np.where(is_long, 0, self._seconds)
        longest = float(short_seconds.max(initial=0))
        return SortedWork(long_units, self._seconds[items], short_stops, short_seconds, longest)

    def nearest_cuts(self, items: Indices, runs: Floats) -> Indices:
        """Return for each of these items the run nearest to `runs` at which it may be cut."""
        return np.where(2 * runs > self._runs, self._runs, 0)


class DivisiblePoints:
    """A group of points that may be cut between their batches."""

    def __init__(self, index: PointIndex, is_needed: Mask) -> None:
        self._index = index
        self._samples = index.sweep.samples
        self._is_needed = is_needed
        points = np.arange(len(index))
        self._run_seconds = _alike_on_all_machines(index.run_seconds(points))

    def sorted_by(self, longest_short_unit: float) -> SortedWork:
        """Return the work, in which each batch of more than these seconds counts as long.

        Batches never shrink, so a point's short work comes first. A last batch that `samples` has
        cut short counts as long if it follows a long one.
        """
        largest_batches = self._index.largest_batches(np.arange(len(self._index)))
        largest_batches[~self._is_needed] = 0
        short_stops = np.where(self._is_needed, self._samples, 0)
        has_long_batch = self._seconds(largest_batches) > longest_short_unit
        long_points = np.flatnonzero(has_long_batch)

        batches = []
        for point, batching in zip(long_points, self._index.batchings(long_points), strict=True):
            most_runs = (longest_short_unit - BATCH_SECONDS) / self._run_seconds[point]
            stop = min(batching.first_larger_than(most_runs), self._samples)
            short_stops[point] = stop
            largest_batches[point] = batching.largest_before(stop)
            for first, size in batching.spans(stop, self._samples):
                batches.append((point, first, first + size))

        points, firsts, stops = np.array(batches, np.int64).reshape(-1, 3).T
        return SortedWork(
            long_units=Ranges(points, firsts, stops),
            long_seconds=self._seconds(stops - firsts, points),
            short_stops=short_stops,
            short_seconds=self._seconds(short_stops),
            longest_short_unit=float(self._seconds(largest_batches).max(initial=0)),
        )

    def nearest_cuts(self, items: Indices, runs: Floats) -> Indices:
        """Return for each of these points the run nearest to `runs` at which it may be cut."""
        cuts = []
        for batching, run in zip(self._index.batchings(items), runs.tolist(), strict=True):
            cut = min(batching.nearest_cut(int(run)), self._samples)
            # The last batch may be short, so the point's end may be nearer still.
            is_end_nearer = self._samples - run < run - cut
            cuts.append(self._samples if is_end_nearer else cut)
        return np.array(cuts, np.int64)

    def _seconds(self, runs: Indices, points: Indices | slice = slice(None)) -> Floats:
        """Return the cost of so many runs of each of these points."""
        return np.where(runs > 0, BATCH_SECONDS + runs * self._run_seconds[points], 0)


Group = WholeItems | DivisiblePoints


def _alike_on_all_machines(seconds: ArrayLike) -> Floats:
    """Round off the last digits of costs, in which two machines' logarithms may differ."""
    mantissas, exponents = np.frexp(np.asarray(seconds, float))
    return np.ldexp(mantissas.astype(np.float32).astype(float), exponents)


class Workload:
    """All the work of a study.

    `groups` has the searches, then the exact problems, and then the points of each sweep.
    """

    def __init__(
        self, sweeps: Iterable[Sweep], seed: int, search_seconds: Mapping[str, float]
    ) -> None:
        """Estimate all costs. `search_seconds` has the cost of each search, by its name."""
        sweeps = list(sweeps)
        solve_seconds = {}
        for sweep in sweeps:
            for problem in distinct_problems(sweep):
                solve_seconds[problem.key] = problem.seconds()

        self.searches = list(search_seconds)  # their names
        self.solves = list(solve_seconds)  # their keys
        self.groups: list[Group] = [
            WholeItems(list(search_seconds.values())),
            WholeItems(list(solve_seconds.values())),
        ]
        # For each sweep, by its `id`: which of its points no earlier sweep provides.
        self.is_needed: dict[int, Mask] = {}
        for number, sweep in enumerate(sweeps):
            if id(sweep) in self.is_needed:
                continue
            is_needed = _needed_points(sweep, sweeps[:number], seed)
            self.is_needed[id(sweep)] = is_needed
            self.groups.append(_group_of_points(sweep, seed, is_needed))


def _needed_points(sweep: Sweep, earlier_sweeps: Iterable[Sweep], seed: int) -> Mask:
    """Return a mask of a sweep's points, without those whose very runs an earlier sweep has."""
    index = PointIndex.of(sweep, seed)
    is_needed = np.ones(len(index), bool)
    if sweep.precision:  # the shard of a point's first realization does all of them
        is_needed = np.arange(len(index)) % index.pool_size == 0
    for earlier in earlier_sweeps:
        has_same_runs = earlier.samples == sweep.samples and earlier.precision == sweep.precision
        has_same_runs &= not sweep.precision or earlier.realizations == sweep.realizations
        has_needed_histogram = sweep.histogram in (None, earlier.histogram)
        if has_same_runs and has_needed_histogram:
            _, common_points = index.find(PointIndex.of(earlier, seed).ids)
            is_needed[common_points] = False
    return is_needed


def _group_of_points(sweep: Sweep, seed: int, is_needed: Mask) -> Group:
    """Return a sweep's points as a group. Those that are not needed cost nothing."""
    index = PointIndex.of(sweep, seed)
    if not sweep.precision:
        return DivisiblePoints(index, is_needed)
    seconds = BATCH_SECONDS + first_forecast(sweep) * index.run_seconds(np.arange(len(index)))
    return WholeItems(np.where(is_needed, seconds, 0), sweep.samples)
