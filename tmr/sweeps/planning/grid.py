"""From a grid to its points, and to the coordinates that they have in a Dataset.

A *place* is an index into the flattened grid. A grid may have millions of places, so its points
are made only as they are read, and parts that recur, such as rules and lattices, are made once.

A place *has starts* if its start fits its lattice. One with more ones than cells, for example, has
none, and gets no runs.

A *realized place* is an index into the grid with one more, last axis: the realizations of a sweep.
In a sweep that has none, it is just a place.
"""

import itertools
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.automaton.rules import Rule
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.config.variables import REALIZATION
from tmr.errors import InputError, quote
from tmr.parsing.rules.template import RuleTemplate

# A grid this small keeps its points, since setting out to make some costs more than making them.
_FEW_PLACES = 32
# While points are made, up to this many parts of each kind, such as rules or lattices, are cached.
_REMEMBERED_PARTS = 2**15

# For each coordinate, its dimensions and its values.
Coordinates = dict[str, tuple[tuple[str, ...], NDArray[Any]]]

# Turns a key's values over the grid's axes into its value at each of the places that are wanted.
_AtPlaces = Callable[[NDArray[Any]], Iterator[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached_by_grid(function: _Function) -> _Function:
    """Return a function that keeps each of its results for as long as the grid lives.

    The grid is the first argument. It has no hash, so it is known by its identity. A result must
    hold no strong reference to the grid, or neither would ever be freed.
    """
    results: dict[tuple[Any, ...], Any] = {}

    @wraps(function)
    def cached(grid: object, *arguments: Any) -> Any:
        key = (id(grid), *arguments)
        if key not in results:
            results[key] = function(grid, *arguments)
            weakref.finalize(grid, results.pop, key, None)
        return results[key]

    return cast(_Function, cached)


# Arrays over the grid


def shape_of(grid: Grid) -> tuple[int, ...]:
    """Return the length of each of the grid's dimensions."""
    return tuple(grid.sizes.values())


def column(grid: Grid, name: str) -> NDArray[Any]:
    """Return the value of `n`, `ell`, `max_steps` or another key at each place."""
    return np.broadcast_to(grid.space.values(name), shape_of(grid)).ravel()


def has_starts(grid: Grid) -> NDArray[np.bool_]:
    """Return where the start fits the lattice, in an array that broadcasts over the grid."""
    initial = grid.initial
    start_at = np.frompyfunc(lru_cache(_REMEMBERED_PARTS)(initial.at), nin=1, nout=1)
    fits = np.frompyfunc(type(initial).fits, nin=2, nout=1)
    ells = grid.space.values("ell") if initial.has_ell else 0
    starts: Any = start_at(ells)
    return np.asarray(fits(starts, grid.space.values("n")), bool)


def places_along(grid: Grid, dims: Collection[str]) -> NDArray[np.int64]:
    """Return the places along some dimensions, at the first value of each other dimension.

    The array has the grid's shape, with a length of 1 for each of the others.
    """
    indices = [range(length if dim in dims else 1) for dim, length in grid.sizes.items()]
    return np.ravel_multi_index(np.ix_(*indices), shape_of(grid))


# All the points


def points(grid: Grid) -> Iterator[tuple[int, Point]]:
    """Return each point that has starts, as a pair of its place and itself.

    Its `max_steps` is None if the grid has no step limit.
    """
    axis_lengths = [len(axis) for axis in grid.axes.values()]  # without the rules

    def at_each_place(values: NDArray[Any]) -> Iterator[Any]:
        return iter(np.broadcast_to(values.astype(object), axis_lengths).flat)

    # The same places have starts for every rule.
    place_has_starts = np.broadcast_to(has_starts(grid), axis_lengths).ravel().tolist()
    places_and_points = enumerate(_points_of_all_rules(grid, at_each_place))
    return itertools.compress(places_and_points, itertools.cycle(place_has_starts))


def _points_of_all_rules(grid: Grid, at_places: _AtPlaces) -> Iterator[Point]:
    """Return the points of one rule after another, whether their starts fit or not."""
    templates = grid.rule.templates
    if any(template.names for template in templates):
        return itertools.chain.from_iterable(
            _points_of_template(grid, template, at_places) for template in templates
        )

    # Without parameters, the rest of each point is made once, however many rules there are.
    rules = [template.at({}) for template in templates]
    points_of_first_rule = _make_points(grid, itertools.repeat(rules[0]), at_places)
    if len(rules) == 1:
        return points_of_first_rule
    parts_after_rule = [point[1:] for point in points_of_first_rule]
    return (Point(rule, *parts) for rule in rules for parts in parts_after_rule)


# Some of the points


def point_at(grid: Grid, labels: Mapping[Any, Any] | None = None) -> Point:
    """Return the point at these coordinates, such as the `coords` of a Dataset of one point.

    A dimension of length 1 needs no label. The point may be one whose start does not fit.

    >>> point_at(Grid.parse({"eta": "c/n", "c": [1, 2], "ell": 3, "n": 10}), {"c": 2}).eta
    0.2
    """
    labels = labels or {}
    templates = grid.rule.templates
    rule_index = _index_of_label("rule", [template.name for template in templates], labels)
    axis_indices = [_index_of_label(dim, axis.values(), labels) for dim, axis in grid.axes.items()]

    def at_this_place(values: NDArray[Any]) -> Iterator[Any]:
        # Along an axis on which they do not depend, the values have only the index 0.
        last_indices = np.array(values.shape) - 1
        indices = np.minimum(axis_indices, last_indices)
        return iter([values.item(*indices)])

    return next(_points_of_template(grid, templates[rule_index], at_this_place))


def _index_of_label(dim: str, values: Sequence[Any], labels: Mapping[Any, Any]) -> int:
    """Return which of a dimension's values the labels name."""
    if len(values) == 1:
        return 0
    label = np.asarray(labels.get(dim, values))
    if label.size != 1:
        raise InputError(f"{dim}: give one value, not {label.size}")
    if label.item() not in values:
        raise InputError(f"{dim}: the sweep has no value {quote(label.item())}")
    return values.index(label.item())


def points_at(grid: Grid, places: NDArray[np.int64]) -> Iterator[Point]:
    """Return the point at each of these places, whether its start fits or not."""
    if grid.place_count > _FEW_PLACES:
        return _make_points_at(grid, places)
    kept_points = _points_of_small_grid(grid)
    return map(kept_points.__getitem__, places.tolist())


def realized_points_at(sweep: Sweep, realized_places: NDArray[np.int64]) -> Iterator[Point]:
    """Return the point at each of these realized places, with its realization."""
    if not sweep.realizations:
        return points_at(sweep, realized_places)
    places, realizations = np.divmod(realized_places, sweep.realizations)
    pairs = zip(points_at(sweep, places), realizations.tolist(), strict=True)
    return (point._replace(realization=realization) for point, realization in pairs)


@cached_by_grid
def _points_of_small_grid(grid: Grid) -> list[Point]:
    all_places = np.arange(grid.place_count)
    return list(_make_points_at(grid, all_places))


class PointsAlong(NamedTuple):
    """The points along some dimensions of a grid, at the first value of each other dimension."""

    points: list[Point]
    shape: list[int]  # that of the grid, with 1 for each of the others

    def values(self, function: Callable[[Point], Any], dtype: type) -> NDArray[Any]:
        """Return a function of each point, in an array that broadcasts over the grid."""
        return np.array([function(point) for point in self.points], dtype).reshape(self.shape)


def points_along(grid: Grid, keys: Iterable[str]) -> PointsAlong:
    """Return the points along the dimensions on which these keys, or `rule`, depend."""
    dims: set[str] = set()
    for key in keys:
        dims.update(["rule"] if key == "rule" else grid.space.dims(key))
    places = places_along(grid, dims)
    return PointsAlong(list(points_at(grid, places.ravel())), list(places.shape))


# Making points from their parts


def _make_points_at(grid: Grid, places: NDArray[np.int64]) -> Iterator[Point]:
    """Return new points for these places, which may belong to any of the grid's rules."""
    templates = grid.rule.templates
    parameters = grid.rule.names
    axis_lengths = [len(axis) for axis in grid.axes.values()]
    shape = [len(templates), *axis_lengths]  # even a single rule has an axis here
    indices = np.unravel_index(places, shape)

    def at_these_places(values: NDArray[Any]) -> Iterator[Any]:
        return iter(np.broadcast_to(values, shape)[indices].tolist())

    @lru_cache(_REMEMBERED_PARTS)
    def make_rule(rule_index: int, *values: float) -> Rule:
        return templates[rule_index].at(dict(zip(parameters, values, strict=True)))

    rule_indices = indices[0].tolist()
    parameter_values = [at_these_places(grid.space.values(name)) for name in parameters]
    rules = map(make_rule, rule_indices, *parameter_values)
    return _make_points(grid, rules, at_these_places)


def _points_of_template(
    grid: Grid, template: RuleTemplate, at_places: _AtPlaces
) -> Iterator[Point]:
    """Return the points of one of the grid's rules, with its parameters filled in at each place."""
    parameters = template.names

    def make_rule(*values: float) -> Rule:
        return template.at(dict(zip(parameters, values, strict=True)))

    rules = _make_parts(grid, make_rule, parameters, at_places)
    return _make_points(grid, rules, at_places)


def _make_points(grid: Grid, rules: Iterator[Rule], at_places: _AtPlaces) -> Iterator[Point]:
    """Return the point at each wanted place, given the rule at each."""
    starts: Iterator[Any]
    if grid.initial.has_ell:
        starts = _make_parts(grid, grid.initial.at, ["ell"], at_places)
    elif grid.initial.has_chance:
        starts = _make_parts(grid, grid.initial.with_chance, ["density"], at_places)
    else:
        starts = itertools.repeat(grid.initial)

    step_limits: Iterator[int | None]
    if grid.max_steps:
        step_limits = at_places(grid.space.values("max_steps"))
    elif grid.observe:
        step_limits = itertools.repeat(grid.observe.last)
    else:
        step_limits = itertools.repeat(None)

    lattices = _make_parts(grid, grid.make_lattice, grid.lattice_keys, at_places)
    updates = _make_parts(grid, grid.make_update, grid.axes_of("update"), at_places)
    readouts = itertools.repeat(grid.run_readout)
    realizations = itertools.repeat(None)
    tasks = itertools.repeat(grid.task)
    fields = zip(
        rules, starts, lattices, step_limits, updates, readouts, realizations, tasks, strict=False
    )
    make_point = partial(tuple.__new__, Point)  # `Point._make`, at half the cost
    return map(make_point, fields)


def _make_parts(
    grid: Grid, make: Callable[..., Any], keys: Sequence[str], at_places: _AtPlaces
) -> Iterator[Any]:
    """Return one part of each point, such as its lattice, made from the values of some keys.

    A part that depends on no key is repeated without end.
    """
    if not keys:
        return itertools.repeat(make())
    arguments = [at_places(grid.space.values(key)) for key in keys]
    return map(lru_cache(_REMEMBERED_PARTS)(make), *arguments)


# Coordinates


def coordinates(grid: Grid) -> Coordinates:
    """Return the coordinates of the grid's Dataset."""
    found: Coordinates = {}
    if grid.rule.is_list:
        rule_names = [template.name for template in grid.rule.templates]
        found["rule"] = (("rule",), np.array(rule_names, object))
    for name in grid.space.names:
        found[name] = _coordinate_of_key(grid, name)
    if grid.histogram:
        found |= _bin_coordinates(grid, grid.histogram)
    if isinstance(grid, Sweep) and grid.quantiles:
        found["quantile"] = (("quantile",), np.array(grid.quantiles.values()))
    if grid.observe and not grid.observe.is_window:
        found["time"] = (("time",), np.array(grid.observe.times, np.int64))
    if isinstance(grid, Sweep) and grid.realizations:
        found[REALIZATION] = ((REALIZATION,), np.arange(grid.realizations))
    return found


def _coordinate_of_key(grid: Grid, name: str) -> tuple[tuple[str, ...], NDArray[Any]]:
    """Return the dimensions on which a key depends, and its values over just those."""
    dims = grid.space.dims(name)
    shape = [grid.sizes[dim] for dim in dims]
    return dims, grid.space.values(name).reshape(shape)


def _bin_coordinates(grid: Grid, bins: int) -> Coordinates:
    """Return the histogram's bins, which divide the times from 0 to the step limit evenly."""
    if "max_steps" in grid.space.names:
        dims, step_limits = _coordinate_of_key(grid, "max_steps")
        time_counts = step_limits[..., None] + 1
    else:
        # Without a step limit, a bin holds one time.
        dims, sizes = _coordinate_of_key(grid, "n")
        time_counts = np.full((*sizes.shape, 1), bins)
    edges = -(-time_counts * np.arange(bins + 1) // bins)  # rounded up
    return {
        "bin": (("bin",), np.arange(bins)),
        "bin_start": ((*dims, "bin"), edges[..., :-1]),
        "bin_stop": ((*dims, "bin"), edges[..., 1:]),
    }
