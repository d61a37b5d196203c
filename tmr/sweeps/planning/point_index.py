"""The different points of a sweep, as arrays. Few of them are ever made one by one."""

import math
import weakref
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.storage.point_ids import PointIds, ids_of
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.grid_cache import cached_by_grid

Indices = NDArray[np.int64]

_FEW_POINTS = 32
_MOST_COSTED = 1500
_AT_ONCE = 2**16


class PointIndex:
    """Points are numbered in the grid's order. Places that mean the same point share a number."""

    def __init__(self, sweep: Sweep, seed: int) -> None:
        self._sweep, self.seed = weakref.ref(sweep), seed
        self.measurement = measurement_of(sweep)
        self._shape = tuple(sweep.sizes.values())
        places = np.flatnonzero(np.broadcast_to(grid.has_starts(sweep), self._shape))
        ids = _grid_ids(sweep, seed)[places]
        # Half an id nearly always tells a grid's points apart, and sorts much faster.
        for self._half in (0, 1):
            self._sorted, firsts, ranks = np.unique(ids[:, self._half], True, True)
            if len(firsts) == len(ids) or (ids[firsts[ranks]] == ids).all():
                break
        is_first = np.zeros(len(ids), bool)
        is_first[firsts] = True
        self._numbers = (is_first.cumsum() - 1)[firsts]  # of the sorted ids
        self.ids, self.places = ids[is_first], places[is_first]
        self.point_at = np.full(math.prod(self._shape), -1)  # -1 for a place with no starts
        self.point_at[places] = self._numbers[ranks]

    @staticmethod
    @cached_by_grid
    def of(sweep: Sweep, seed: int) -> "PointIndex":
        return PointIndex(sweep, seed)

    @property
    def sweep(self) -> Sweep:
        sweep = self._sweep()
        assert sweep is not None
        return sweep

    def __len__(self) -> int:
        return len(self.places)

    def find(self, ids: PointIds) -> tuple[Indices, Indices]:
        """Which of these ids are of the sweep's points, and those points."""
        if not len(self):
            return self.places, self.places
        at = np.minimum(self._sorted.searchsorted(ids[:, self._half]), len(self) - 1)
        points, other = self._numbers[at], 1 - self._half
        is_found = self._sorted[at] == ids[:, self._half]
        rows = np.flatnonzero(is_found & (self.ids[points, other] == ids[:, other]))
        return rows, points[rows]

    def points(self, numbers: Indices) -> Iterator[Point]:
        return grid.points_at(self.sweep, self.places[numbers])

    def point(self, number: int) -> Point:
        return next(self.points(np.array([number])))

    def run_seconds(self, numbers: Indices) -> NDArray[np.float64]:
        """By the formula, at the nearest of some points that are spread over the grid."""
        nearest, _, seconds = self._costed
        where = np.unravel_index(self.places[numbers], self._shape)
        return seconds[tuple(near[index] for near, index in zip(nearest, where, strict=True))]

    def longest_batch_seconds(self) -> float:
        _, points, seconds = self._costed
        samples = self.sweep.samples
        sizes = [
            min(samples, self.measurement.batching(point).size_at(samples - 1)) for point in points
        ]
        return float((seconds.ravel() * sizes).max())

    @cached_property
    def _costed(self) -> tuple[list[Indices], list[Point], NDArray[np.float64]]:
        counts = list(self._shape)
        while math.prod(counts) > _MOST_COSTED:
            counts[counts.index(max(counts))] = max(counts) * 3 // 4
        pairs = list(zip(self._shape, counts, strict=True))
        nearest = [np.arange(length) * count // length for length, count in pairs]
        middles = [(2 * np.arange(count) + 1) * length // (2 * count) for length, count in pairs]
        places = np.ravel_multi_index(np.ix_(*middles), self._shape).ravel()
        # A place with no starts may stand for neighbours that have some.
        points = [
            point._replace(start=point.start.at(point.n)) if point.start.ell > point.n else point
            for point in grid.points_at(self.sweep, places)
        ]
        return nearest, points, np.reshape([*map(self.measurement.run_seconds, points)], counts)


def _grid_ids(sweep: Sweep, seed: int) -> PointIds:
    """At each place. Dimensions that share no field of the key change the id independently."""

    def ids_at(places: Indices) -> PointIds:
        chunks = (places[at : at + _AT_ONCE] for at in range(0, len(places), _AT_ONCE))
        keys = ((point.key(seed) for point in grid.points_at(sweep, chunk)) for chunk in chunks)
        return np.concatenate([*map(ids_of, keys)])

    shape = tuple(sweep.sizes.values())
    if (size := math.prod(shape)) <= _FEW_POINTS:
        return ids_at(np.arange(size))
    checked = np.arange(_FEW_POINTS) * (size - 1) // (_FEW_POINTS - 1)
    expected = ids_at(checked)
    ids = np.tile(expected[0], (*shape, 1))
    for group in _linked_dimensions(sweep):
        lengths = [length if dim in group else 1 for dim, length in sweep.sizes.items()]
        places = np.ravel_multi_index(np.ix_(*map(range, lengths)), shape)
        ids += (ids_at(places.ravel()) - expected[0]).reshape(*lengths, 2)
    ids = ids.reshape(size, 2)
    assert (ids[checked] == expected).all(), "a field of the key links more dimensions"
    return ids


def _linked_dimensions(sweep: Sweep) -> list[set[str]]:
    space = sweep.space
    links = [set(space.dims(name)) for name in space.names]
    links.append({"rule"}.union(*map(space.dims, sweep.parameters)))
    links.append(set().union(*map(space.dims, sweep.setting_axes)))
    groups: list[set[str]] = []
    for link in links:
        apart = [group for group in groups if not group & link]
        groups = [*apart, link.union(*(group for group in groups if group & link))]
    return [group for group in groups if any(sweep.sizes.get(dim, 1) > 1 for dim in group)]
