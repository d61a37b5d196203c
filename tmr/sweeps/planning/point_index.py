"""Number the different points of a sweep, and find them by the ids that the ledger knows.

A sweep may have millions of points, so the index is made of arrays, and few of the points are ever
made one by one. A *place* is an index into the flattened grid. A point's *id* has two 64-bit
*halves*, and `storage.point_ids` makes it from the text that is the point's key.
"""

import math
import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.batches import Batching
from tmr.measurements.realizations import distinct_runs
from tmr.storage.point_ids import PointIds, ids_of
from tmr.sweeps.planning import grid

Indices = NDArray[np.int64]

_NO_POINT = -1
_HALVES = 2  # of an id
_CHECKED_PLACES = 32  # whose ids are always made from their keys
_PLACES_AT_ONCE = 2**16  # whose keys are hashed together
_MOST_COSTED_POINTS = 1500


class _DistinctIds(NamedTuple):
    """The different ones among some ids, sorted by one of their halves."""

    half: int  # 0 or 1
    sorted_halves: NDArray[np.uint64]
    first_rows: Indices  # where each different id first occurs
    ranks: Indices  # for each of all the ids, its index among the different ones


class _CoarseGrid(NamedTuple):
    """Some points that are spread over a grid. Their costs stand for those of their neighbours."""

    points: list[Point]
    run_seconds: NDArray[np.float64]  # of those points, with an axis for each dimension
    nearest: list[Indices]  # for each dimension: from an index of the whole grid to one of this


class PointIndex:
    """The different points of a sweep, numbered in the grid's order.

    Places that mean the same point share a number. Each realization is a point of its own, and the
    `pool_size` realizations of a place have successive numbers. They are its *pool*, and pools are
    numbered in the same order. In a sweep without realizations, a pool is one point.

    - `ids` has the id of each point.
    - `places` has the first realized place of each point, as `grid` defines that.
    - `point_at` has for each place the number of its first point, or −1 if no start is possible
      there, as for more ones than cells.
    """

    def __init__(self, sweep: Sweep, seed: int) -> None:
        self._sweep = weakref.ref(sweep)  # so that `of` does not keep the sweep alive
        self._shape = grid.shape_of(sweep)
        self.seed = seed
        self.measurement = measurement_of(sweep)
        self.pool_size = sweep.realizations or 1
        self._batchings: dict[int, Batching] = {}  # of the points that have been asked for

        places = np.flatnonzero(np.broadcast_to(grid.has_starts(sweep), self._shape))
        ids = _ids_at_all_places(sweep, seed)[places]
        realized_places = places
        if sweep.realizations:
            ids = _ids_of_realizations(sweep, seed, ids)
            realized_places = self.realizations_of(places).ravel()
        distinct = _distinct_ids(ids)
        is_first = np.zeros(len(ids), bool)
        is_first[distinct.first_rows] = True

        # For `find`: one half of each point's id, in sorted order, and the points in that order.
        self._half_used = distinct.half
        self._sorted_id_halves = distinct.sorted_halves
        number_at_row = is_first.cumsum() - 1  # a point is numbered where it first occurs
        self._sorted_points = number_at_row[distinct.first_rows]

        self.ids = ids[is_first]
        self.places = realized_places[is_first]
        self.point_at = np.full(sweep.place_count, _NO_POINT)
        self.point_at[places] = self._sorted_points[distinct.ranks[:: self.pool_size]]

    @staticmethod
    @grid.cached_by_grid
    def of(sweep: Sweep, seed: int) -> "PointIndex":
        """Return the sweep's index, which is made only once for each seed."""
        return PointIndex(sweep, seed)

    @property
    def sweep(self) -> Sweep:
        sweep = self._sweep()
        assert sweep is not None
        return sweep

    def __len__(self) -> int:
        return len(self.places)

    def find(self, ids: PointIds) -> tuple[Indices, Indices]:
        """Return the rows of `ids` that belong to the sweep, and the numbers of their points."""
        if not len(self):
            nothing = np.zeros(0, np.int64)
            return nothing, nothing
        half = self._half_used
        other_half = 1 - half
        ranks = np.minimum(self._sorted_id_halves.searchsorted(ids[:, half]), len(self) - 1)
        candidates = self._sorted_points[ranks]
        is_found = self._sorted_id_halves[ranks] == ids[:, half]
        is_found &= self.ids[candidates, other_half] == ids[:, other_half]
        rows = np.flatnonzero(is_found)
        return rows, candidates[rows]

    def points(self, numbers: Indices) -> Iterator[Point]:
        """Return the points with these numbers."""
        return grid.realized_points_at(self.sweep, self.places[numbers])

    def point(self, number: int) -> Point:
        """Return the point with this number."""
        return next(self.points(np.array([number])))

    def batchings(self, numbers: Indices) -> list[Batching]:
        """Return the batching of each of these points. Making a point is slow, so it is kept."""
        wanted = numbers.tolist()
        new_numbers = sorted({number for number in wanted if number not in self._batchings})
        if new_numbers:
            points = self.points(np.array(new_numbers, np.int64))
            for number, point in zip(new_numbers, points, strict=True):
                self._batchings[number] = self.measurement.batching(point)
        return [self._batchings[number] for number in wanted]

    def batching(self, number: int) -> Batching:
        """Return the batching of the point with this number."""
        return self.batchings(np.array([number]))[0]

    def realizations_of(self, pools: Indices) -> Indices:
        """Return the numbers of these pools' points, over (pool, realization)."""
        return pools[:, None] * self.pool_size + np.arange(self.pool_size)

    def distinct_runs(self, pools: Indices) -> Indices:
        """Return for each pool how many runs of one realization are not near copies of others."""
        samples = self.sweep.samples
        if not self.sweep.shares_randomness:
            return np.full(len(pools), samples)
        points = self.points(pools * self.pool_size)
        return np.array([distinct_runs(point, samples) for point in points], np.int64)

    def run_seconds(self, numbers: Indices) -> NDArray[np.float64]:
        """Return the rough time of a run of each of these points.

        It is the cost formula's value at the nearest of some points that are spread over the grid.
        """
        return self._coarse_grid.run_seconds[self._nearest_costed(numbers)]

    def largest_batches(self, numbers: Indices) -> Indices:
        """Return the rough size of the largest batch of each of these points.

        Like `run_seconds`, it is that of the nearest of some points that are spread over the grid.
        """
        return self._coarse_largest_batches[self._nearest_costed(numbers)]

    def _nearest_costed(self, numbers: Indices) -> tuple[Indices, ...]:
        """Return the indices into the coarse grid of the points that stand for these."""
        indices = np.unravel_index(self.places[numbers] // self.pool_size, self._shape)
        pairs = zip(self._coarse_grid.nearest, indices, strict=True)
        return tuple(nearest[index] for nearest, index in pairs)

    @cached_property
    def _coarse_largest_batches(self) -> Indices:
        coarse = self._coarse_grid
        samples = self.sweep.samples
        sizes = [
            self.measurement.batching(point).largest_before(samples) for point in coarse.points
        ]
        return np.reshape(sizes, coarse.run_seconds.shape)

    @cached_property
    def _coarse_grid(self) -> _CoarseGrid:
        """The middle points of the stretches into which each dimension is cut, with their costs."""
        coarse_shape = _coarse_shape(self._shape)
        nearest = []
        middles = []
        for length, stretches in zip(self._shape, coarse_shape, strict=True):
            nearest.append(np.arange(length) * stretches // length)
            middles.append((2 * np.arange(stretches) + 1) * length // (2 * stretches))
        places = np.ravel_multi_index(np.ix_(*middles), self._shape).ravel()

        # A place with no starts may stand for neighbours that have some.
        points = [_with_ell_at_most_n(point) for point in grid.points_at(self.sweep, places)]
        run_seconds = [self.measurement.run_seconds(point) for point in points]
        return _CoarseGrid(points, np.reshape(run_seconds, coarse_shape), nearest)


def _coarse_shape(shape: tuple[int, ...]) -> list[int]:
    """Return a shape with few enough points to cost, by taking quarters off the longest axis."""
    lengths = list(shape)
    while math.prod(lengths) > _MOST_COSTED_POINTS:
        longest = max(lengths)
        lengths[lengths.index(longest)] = longest * 3 // 4
    return lengths


def _with_ell_at_most_n(point: Point) -> Point:
    """Return a point that can be costed: its start has no more ones, ℓ, than there are cells."""
    if point.start.ell > point.n:
        return point._replace(start=point.start.at(point.n))
    return point


def _distinct_ids(ids: PointIds) -> _DistinctIds:
    """Return the different ones among these ids.

    Half an id nearly always tells a grid's points apart, and sorts much faster than a whole one.
    If the first half does not, the second is used. That both fail has a chance below 10⁻¹⁰.
    """
    distinct = _distinct_by_half(ids, 0)
    if len(distinct.first_rows) == len(ids):
        return distinct
    equal_halves_mean_equal_ids = (ids[distinct.first_rows[distinct.ranks]] == ids).all()
    return distinct if equal_halves_mean_equal_ids else _distinct_by_half(ids, 1)


def _distinct_by_half(ids: PointIds, half: int) -> _DistinctIds:
    halves, first_rows, ranks = np.unique(ids[:, half], return_index=True, return_inverse=True)
    return _DistinctIds(half, halves, first_rows, ranks)


def _ids_at_all_places(sweep: Sweep, seed: int) -> PointIds:
    """Return the id of the point at each place, while making few of the points.

    An id is the sum of a hash for each field of the point's key. So dimensions that share no field
    change it independently, and their changes from the first place can be added up.
    """
    count = sweep.place_count
    if count <= _CHECKED_PLACES:
        return _ids_from_keys(sweep, seed, np.arange(count))

    checked_places = np.arange(_CHECKED_PLACES) * (count - 1) // (_CHECKED_PLACES - 1)
    expected_ids = _ids_from_keys(sweep, seed, checked_places)
    first_id = expected_ids[0]
    ids = np.tile(first_id, (*grid.shape_of(sweep), 1))
    for dims in _linked_dimensions(sweep):
        places = grid.places_along(sweep, dims)
        changes = _ids_from_keys(sweep, seed, places.ravel()) - first_id
        ids += changes.reshape(*places.shape, _HALVES)
    ids = ids.reshape(count, _HALVES)
    assert (ids[checked_places] == expected_ids).all(), "a field of the key links more dimensions"
    return ids


def _ids_of_realizations(sweep: Sweep, seed: int, ids: PointIds) -> PointIds:
    """Return the ids of all realizations of the points with these ids.

    A realization adds a field to the key, which changes every point's id by the same amount.
    """
    assert sweep.realizations
    points = grid.realized_points_at(sweep, np.arange(sweep.realizations))
    of_first_place = ids_of(point.key(seed) for point in points)
    changes = of_first_place - _ids_from_keys(sweep, seed, np.zeros(1, np.int64))
    return (ids[:, None] + changes).reshape(-1, _HALVES)


def _ids_from_keys(sweep: Sweep, seed: int, places: Indices) -> PointIds:
    """Return the ids at these places the slow way, by making each point and hashing its key."""
    parts = []
    for begin in range(0, len(places), _PLACES_AT_ONCE):
        points = grid.points_at(sweep, places[begin : begin + _PLACES_AT_ONCE])
        parts.append(ids_of(point.key(seed) for point in points))
    return np.concatenate(parts)


def _linked_dimensions(sweep: Sweep) -> list[set[str]]:
    """Return the dimensions in groups, so that no field of a point's key depends on two groups.

    A group that has only one place changes no id, and is left out.
    """
    # A link is a set of dimensions on which a single field may depend.
    links = [_dimensions_of(sweep, [name]) for name in sweep.space.names]
    links.append({"rule"} | _dimensions_of(sweep, sweep.rule.names))
    links.append(_dimensions_of(sweep, sweep.setting_axes))

    groups: list[set[str]] = []
    for link in links:
        touched = [group for group in groups if group & link]
        groups = [group for group in groups if not group & link]
        groups.append(link.union(*touched))

    varying_dims = {dim for dim, length in sweep.sizes.items() if length > 1}
    return [group for group in groups if group & varying_dims]


def _dimensions_of(sweep: Sweep, config_keys: Iterable[str]) -> set[str]:
    """Return the dimensions on which any of these keys of the config depends."""
    dims: set[str] = set()
    for key in config_keys:
        dims.update(sweep.space.dims(key))
    return dims
