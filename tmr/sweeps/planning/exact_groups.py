"""Find which places of a grid share an exact problem.

One solve serves many points, such as those of every ℓ. A grid may have millions of points, so
Python sees each problem here, and never each point.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Lattice
from tmr.config.grid import Grid
from tmr.measurements import measurement_of
from tmr.sweeps.planning.grid import has_starts, points_along, points_at
from tmr.theory.chain import Integers
from tmr.theory.problem import ExactProblem

_PROBLEMS_AT_ONCE = 256
_PLACES_AT_ONCE = 2**20


class _Group(NamedTuple):
    """The problems of one size, for rules with the same parameters."""

    first_places: Integers  # one for each problem
    offsets: Integers  # from a problem's first place to each of its places


class ProblemPlaces:
    """The exact problems of a grid, and the places that each of them serves.

    A place is an index into the flattened grid, and so a sum of one offset for each axis. The
    rules make the first axis. A place has no point if its start does not fit its lattice. It has
    no problem if its graph or its rewiring is random.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rule_count = len(grid.rule.templates)
        self._axis_lengths = [len(axis) for axis in grid.axes.values()]  # without the rules
        self._places_per_rule = math.prod(self._axis_lengths)
        self._strides = {
            name: math.prod(self._axis_lengths[index + 1 :]) for index, name in enumerate(grid.axes)
        }
        shape = [self._rule_count, *self._axis_lengths]
        fits = has_starts(grid)
        self._has_point = np.broadcast_to(fits, shape)

        self.random_lattice: Lattice | None = None  # the first of the grid's, if it has any
        self._is_fixed = np.array(True)  # where the lattice is not random
        if grid.shares_randomness:
            with_each_lattice = points_along(grid, grid.lattice_keys)
            lattices = (point.lattice for point in with_each_lattice.points)
            self.random_lattice = next((each for each in lattices if each.is_random), None)
            self._is_fixed = with_each_lattice.values(lambda at: not at.lattice.is_random, bool)
        self._has_problem = np.broadcast_to(fits & self._is_fixed, shape)

    @property
    def sizes(self) -> list[int]:
        """Each n that has a lattice which is not random, from the smallest up."""
        sizes, is_fixed = np.broadcast_arrays(self._grid.space.values("n"), self._is_fixed)
        return np.unique(sizes[is_fixed]).tolist()

    def every(self, stride: int) -> Integers:
        """Return the first place that has a point, and every `stride`-th such place after it."""
        places_of_first_rule = np.flatnonzero(self._has_point[0])  # the same for every rule
        points_per_rule = len(places_of_first_rule)
        point_numbers = np.arange(0, self._rule_count * points_per_rule, stride)
        rules, numbers_within_rule = np.divmod(point_numbers, max(1, points_per_rule))
        return rules * self._places_per_rule + places_of_first_rule[numbers_within_rule]

    def problems(self, n: int) -> Iterator[tuple[ExactProblem, Integers]]:
        """Yield each problem of n cells, with places that it serves.

        A problem that the grid spells in two ways comes twice, each time with other places.
        """
        for first_places, offsets in self._groups(n):
            at_once = max(1, min(_PROBLEMS_AT_ONCE, _PLACES_AT_ONCE // len(offsets)))
            for begin in range(0, len(first_places), at_once):
                places = first_places[begin : begin + at_once, None] + offsets
                yield from self._problems_at(places)

    def _problems_at(self, places: Integers) -> Iterator[tuple[ExactProblem, Integers]]:
        """Yield the problem of each row of places, with those of its places that have one."""
        measurement = measurement_of(self._grid)
        has_problem = self._has_problem.flat[places]
        rows = np.flatnonzero(has_problem.any(axis=1))
        first_with_problem = has_problem[rows].argmax(axis=1)
        points = points_at(self._grid, places[rows, first_with_problem])
        for row, point in zip(rows, points, strict=False):
            yield measurement.exact_problem(point), places[row, has_problem[row]]

    def _groups(self, n: int) -> Iterator[_Group]:
        """Yield the problems of n cells, for each series of rules with the same parameters."""
        grid = self._grid
        size_offsets = self._offsets_of_size(n)
        other_axes = [name for name in grid.axes if name not in grid.space.dims("n")]
        parameters_of_rules = (template.names for template in grid.rule.templates)

        first_rule = 0
        for parameters, same_parameters in itertools.groupby(parameters_of_rules):
            stop_rule = first_rule + len(list(same_parameters))
            rule_offsets = np.arange(first_rule, stop_rule) * self._places_per_rule
            first_rule = stop_rule

            deciding = self._deciding_axes(parameters)
            between_problems = self._offsets(name for name in other_axes if name in deciding)
            within_problem = self._offsets(name for name in other_axes if name not in deciding)
            first_places = rule_offsets[:, None, None] + between_problems[:, None] + size_offsets
            yield _Group(first_places.ravel(), within_problem)

    def _deciding_axes(self, parameters: Iterable[str]) -> set[str]:
        """Return the axes along which the problem changes, for a rule with these parameters."""
        grid = self._grid
        keys = [*parameters, *grid.setting_axes]
        if grid.max_steps:
            keys.append("max_steps")
        if not grid.initial.placement:  # with one, a solve serves every ℓ and every density
            if grid.initial.has_ell:
                keys.append("ell")
            if grid.initial.has_chance:
                keys.append("density")
        axes: set[str] = set()
        for key in keys:
            axes.update(grid.space.dims(key))
        return axes

    def _offsets_of_size(self, n: int) -> Integers:
        """Return the offsets, along the axes on which n depends, at which a lattice has n cells."""
        indices = np.nonzero(np.atleast_1d(self._grid.space.values("n")) == n)
        return np.ravel_multi_index(indices, self._axis_lengths or [1])

    def _offsets(self, axes: Iterable[str]) -> Integers:
        """Return the offset of each combination of values along these axes."""
        offsets = np.zeros(1, np.int64)
        for name in axes:
            along_axis = np.arange(len(self._grid.axes[name])) * self._strides[name]
            offsets = (offsets[:, None] + along_axis).ravel()
        return offsets
