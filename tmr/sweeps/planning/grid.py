"""From a sweep to its points, and to the coordinates that they have in a Dataset."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.automaton.rules import Rule
from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError, quote
from tmr.parsing.rules.template import RuleTemplate
from tmr.sweeps.planning.grid_cache import cached_by_grid

_FEW_PLACES = 32  # setting out to make points then costs more than making them

Coordinates = dict[str, tuple[tuple[str, ...], NDArray[Any]]]


def points(grid: Grid) -> Iterator[tuple[int, Point]]:
    """Each point that has starts, with its place in the flattened grid.

    Its `max_steps` is None if the grid has no step limit.
    """
    shape = [len(axis) for axis in grid.axes.values()]

    def spread(values: NDArray[Any]) -> Iterator[Any]:
        return iter(np.broadcast_to(values.astype(object), shape).flat)

    valid = np.broadcast_to(has_starts(grid), shape).ravel().tolist()
    templates = grid.rule.templates
    everywhere: Iterator[Point]
    if any(template.parameters for template in templates):
        everywhere = itertools.chain.from_iterable(
            _points(grid, _rules(grid, template, spread), spread) for template in templates
        )
    else:
        # The rest of each point is then made once, however many rules there are.
        rules = [template.at({}) for template in templates]
        everywhere = _points(grid, itertools.repeat(rules[0]), spread)
        if len(rules) > 1:
            rests = [point[1:] for point in everywhere]
            everywhere = (Point(rule, *rest) for rule in rules for rest in rests)
    return itertools.compress(enumerate(everywhere), itertools.cycle(valid))


def point_at(grid: Grid, labels: Mapping[Any, Any] | None = None) -> Point:
    """The point at these coordinates, such as the `coords` of a Dataset that is cut down to one.

    A dimension of length 1 needs no label. The point may be one whose start does not fit.

    >>> point_at(Grid.parse({"eta": "c/n", "c": [1, 2], "ell": 3, "n": 10}), {"c": 2}).eta
    0.2
    """
    known = {"rule": [template.name for template in grid.rule.templates]}
    known |= {name: axis.values() for name, axis in grid.axes.items()}
    index = []
    for name, values in known.items():
        if len(values) == 1:
            index.append(0)
            continue
        label = np.asarray((labels or {}).get(name, values))
        if label.size != 1:
            raise InputError(f"{name}: give one value, not {label.size}")
        if label.item() not in values:
            raise InputError(f"{name}: the sweep has no value {quote(label.item())}")
        index.append(values.index(label.item()))

    def pick(values: NDArray[Any]) -> Iterator[Any]:
        return iter([values.item(*np.minimum(index[1:], np.array(values.shape) - 1))])

    return next(_points(grid, _rules(grid, grid.rule.templates[index[0]], pick), pick))


def points_at(grid: Grid, places: NDArray[np.int64]) -> Iterator[Point]:
    """The point at each of these places of the flattened grid, whether its start fits or not."""
    if math.prod(grid.sizes.values()) <= _FEW_PLACES:
        return map(_all_points(grid).__getitem__, places.tolist())
    return _made_at(grid, places)


@cached_by_grid
def _all_points(grid: Grid) -> list[Point]:
    return list(_made_at(grid, np.arange(math.prod(grid.sizes.values()))))


def _made_at(grid: Grid, places: NDArray[np.int64]) -> Iterator[Point]:
    templates, names = grid.rule.templates, list(grid.parameters)
    shape = [len(templates), *map(len, grid.axes.values())]
    index = np.unravel_index(places, shape)

    def spread(values: NDArray[Any]) -> Iterator[Any]:
        return iter(np.broadcast_to(values, shape)[index].tolist())

    @lru_cache(2**15)
    def rule(number: int, *values: float) -> Rule:
        return templates[number].at(dict(zip(names, values, strict=True)))

    rules = map(rule, index[0].tolist(), *(spread(grid.space.values(name)) for name in names))
    return _points(grid, rules, spread)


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
    shape = [length if dim in dims else 1 for dim, length in grid.sizes.items()]
    places = np.ravel_multi_index(np.ix_(*map(range, shape)), tuple(grid.sizes.values()))
    return PointsAlong(list(points_at(grid, places.ravel())), shape)


def column(grid: Grid, name: str) -> NDArray[Any]:
    """The value of `n`, `ell`, `max_steps` or another key at each place of the flattened grid."""
    return np.broadcast_to(grid.space.values(name), tuple(grid.sizes.values())).ravel()


def coordinates(grid: Grid) -> Coordinates:
    """The dimensions and values of each."""
    found: Coordinates = {}
    if grid.rule.is_list:
        found["rule"] = (("rule",), np.array([rule.name for rule in grid.rule.templates], object))
    for name in grid.space.names:
        dims = grid.space.dims(name)
        found[name] = (dims, grid.space.values(name).reshape([grid.sizes[dim] for dim in dims]))
    if bins := grid.histogram:
        dims, sizes = found["n"]
        dims, limits = found.get("max_steps", (dims, np.full(sizes.shape, bins - 1)))
        edges = -(-(limits[..., None] + 1) * np.arange(bins + 1) // bins)
        found["bin"] = (("bin",), np.arange(bins))
        found["bin_start"] = ((*dims, "bin"), edges[..., :-1])
        found["bin_stop"] = ((*dims, "bin"), edges[..., 1:])
    if isinstance(grid, Sweep) and grid.quantiles:
        found["quantile"] = (("quantile",), np.array(grid.quantiles.values()))
    if grid.observe and not grid.observe.is_window:
        found["time"] = (("time",), np.array(grid.observe.times, np.int64))
    return found


# Turns the values of a key into its value at each of the places that are wanted.
_Spread = Callable[[NDArray[Any]], Iterator[Any]]


def has_starts(grid: Grid) -> Any:
    """Over the axes, with a length of 1 where it does not depend on one."""
    start = grid.initial
    ells = grid.space.values("ell") if start.has_ell else 0
    starts: Any = np.frompyfunc(lru_cache(2**15)(start.at), 1, 1)(ells)
    return np.asarray(np.frompyfunc(type(start).fits, 2, 1)(starts, grid.space.values("n")), bool)


def _each(make: Callable[..., Any], grid: Grid, names: Any, spread: _Spread) -> Iterator[Any]:
    """One part of the points, made from the keys that it depends on."""
    if not names:
        return itertools.repeat(make())
    return map(lru_cache(2**15)(make), *(spread(grid.space.values(name)) for name in names))


def _rules(grid: Grid, template: RuleTemplate, spread: _Spread) -> Iterator[Rule]:
    names = template.parameters
    return _each(lambda *values: template.at(dict(zip(names, values))), grid, names, spread)  # noqa: B905


def _points(grid: Grid, rules: Iterator[Rule], spread: _Spread) -> Iterator[Point]:
    start, has_ell = grid.initial, grid.initial.has_ell
    last = grid.observe.last if grid.observe else None
    parts = zip(
        rules,
        _each(start.at, grid, ["ell"], spread) if has_ell else itertools.repeat(start),
        _each(grid.make_lattice, grid, grid.lattice_keys, spread),
        spread(grid.space.values("max_steps")) if grid.max_steps else itertools.repeat(last),
        _each(grid.make_update, grid, grid.axes_of("update"), spread),
        itertools.repeat(grid.run_readout),
    )
    return map(partial(tuple.__new__, Point), parts)  # `Point._make`, at half the cost
