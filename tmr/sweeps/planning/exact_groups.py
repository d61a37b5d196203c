"""Which places of a grid share an exact problem. Python sees each problem, and never each point."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from tmr.config.sweep import Grid
from tmr.sweeps.planning.grid import has_starts, points_at
from tmr.theory.chain import Integers
from tmr.theory.problem import ExactProblem

_PROBLEMS_AT_ONCE, _PLACES_AT_ONCE = 256, 2**20


class ProblemPlaces:
    """A place is an index into the flattened grid, and so a sum of one offset for each axis."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._shape = [len(grid.rule.templates), *map(len, grid.axes.values())]
        self._strides = {
            name: math.prod(self._shape[number + 2 :]) for number, name in enumerate(grid.axes)
        }
        self._has_starts = np.broadcast_to(has_starts(grid), self._shape)

    @property
    def sizes(self) -> list[int]:
        """Each n, from the smallest up."""
        return np.unique(self._grid.space.values("n")).tolist()

    def every(self, stride: int) -> Integers:
        """The first place with a point, and every `stride`-th after it."""
        of_one_rule = np.flatnonzero(self._has_starts[0])
        wanted = np.arange(0, self._shape[0] * len(of_one_rule), stride)
        rules, rest = np.divmod(wanted, max(1, len(of_one_rule)))
        return rules * math.prod(self._shape[1:]) + of_one_rule[rest]

    def problems(self, n: int) -> Iterator[tuple[ExactProblem, Integers]]:
        """Each problem of n cells, with places that it serves. One with two spellings recurs."""
        grid, bins = self._grid, self._grid.histogram or 0
        for firsts, alike in self._groups(n):
            count = max(1, min(_PROBLEMS_AT_ONCE, _PLACES_AT_ONCE // len(alike)))
            for begin in range(0, len(firsts), count):
                places = firsts[begin : begin + count, None] + alike
                valid = self._has_starts.flat[places]
                rows = np.flatnonzero(valid.any(axis=1))
                points = points_at(grid, places[rows, valid[rows].argmax(axis=1)])
                for row, point in zip(rows, points, strict=False):
                    yield ExactProblem.of(point, bins), places[row, valid[row]]

    def _groups(self, n: int) -> Iterator[tuple[Integers, Integers]]:
        """For rules of the same parameters: a place of each problem, and offsets to its others."""
        grid, space = self._grid, self._grid.space
        index = np.nonzero(np.atleast_1d(space.values("n")) == n)
        of_size = np.ravel_multi_index(index, self._shape[1:] or [1])
        free = [name for name in grid.axes if name not in space.dims("n")]
        settings = [*grid.update_keys, *["max_steps"] * bool(grid.max_steps)]
        settings += ["ell"] * (grid.initial.has_ell and not grid.initial.placement)
        first = 0
        for parameters, group in itertools.groupby(t.parameters for t in grid.rule.templates):
            deciding = {dim for name in (*parameters, *settings) for dim in space.dims(name)}
            rules = np.arange(first, first := first + len(list(group))) * math.prod(self._shape[1:])
            own = self._offsets(name for name in free if name in deciding)
            others = self._offsets(name for name in free if name not in deciding)
            yield (rules[:, None, None] + own[:, None] + of_size).ravel(), others

    def _offsets(self, names: Iterable[str]) -> Integers:
        offsets = np.zeros(1, np.int64)
        for name in names:
            along = np.arange(len(self._grid.axes[name])) * self._strides[name]
            offsets = (offsets[:, None] + along).ravel()
        return offsets
