"""`tmr.trajectory`: one run's whole history. `tmr show` and the figures use its steps too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, SupportsIndex

import numpy as np
import xarray as xr

from tmr import limits
from tmr.api.docstrings import documented
from tmr.api.signatures import (
    CellsLike,
    GraphLike,
    Number,
    Option,
    RuleSpec,
    Value,
    given_keys,
)
from tmr.automaton.block_start_phases import find_boundaries
from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import NO_ENDING, Endings, outcomes_and_times
from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.point import Point
from tmr.automaton.reference import endings_at, step_of
from tmr.automaton.settings import SETTINGS
from tmr.config.formulas import names_in_arithmetic
from tmr.config.grid import Grid, UnjudgedGrid
from tmr.config.grid_for_starts import with_drawn_shape
from tmr.config.rows_or_lattice import layout_of
from tmr.errors import InputError, named, quote
from tmr.kernels.graphs import drawn
from tmr.parsing.numbers import to_integer
from tmr.parsing.plain_values import as_config_value
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.starts.arrays import are_characters, is_life_pattern, to_cells
from tmr.sweeps.planning.grid import point_at

OUTCOMES = {"correct": 1, "wrong": -1, "undecided": 0}
_SETTING = (*SETTINGS, "readout", "task", "side", "shape")
_LEAST_CELLS_CHARGED = 100  # a step on fewer cells counts as this many against the limit


@documented(
    Grid,
    start="""The initial configuration: a string like `"0011100"`, a list or an array. A lattice is
        an array over `(y, x)` or `(z, y, x)`, or a flat row with `side` or `shape`. The text of
        a Life pattern is put in the middle of that lattice.""",
    steps="The number of steps to make. The run does not end early.",
    rule="One rule, in any form that `simulate` takes. It is `traffic-majority` by default.",
    readout="How to judge the run, as in `simulate`. By default it is not judged.",
)
def trajectory(
    start: CellsLike,
    *,
    steps: Number,
    rule: RuleSpec = DEFAULT_RULE,
    side: Number | None = None,
    shape: Iterable[Value] | None = None,
    noise: Value | None = None,
    bias: Value | None = None,
    alpha: Value | None = None,
    update: str = "synchronous",
    boundary: Option = "periodic",
    graph: GraphLike | None = None,
    degree: Value | None = None,
    rewire: Value | None = None,
    task: Option = "density",
    readout: Option | None = None,
    seed: SupportsIndex = 0,
    **parameters: Value,
) -> xr.DataArray:
    """Run one start, and return its cells at every time. Each key takes one value.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.DataArray
        The cells over `(time, cell)` on a ring, and else over `(time, y, x)` or `(time, z, y, x)`.
        With `readout`, the attributes `ending` and `end_time` tell how the run is judged.

        A block under traffic-majority also gets the coordinates `B0`, `B1` and `B2`, which are
        NaN once the ring is uniform, and `phase`, which is 1 or 2, and then 0.

    Examples
    --------
    >>> history = trajectory("0011100", eta=0, steps=3)
    >>> history.values[-1].tolist(), history.phase.values.tolist()
    ([1, 0, 0, 1, 0, 1, 0], [1, 1, 2, 2])
    """
    keys = given_keys(trajectory, locals())
    rule = keys.pop("rule", rule)
    if not getattr(start, "ndim", 0):  # an array stays as it is, with the names of its axes
        start = as_config_value(start)
    check_keys(rule, keys)
    keys = dict(with_drawn_shape(keys | {"rule": rule}, start))
    cells = parse_cells(start, keys)
    with named("steps"):
        steps = to_integer(steps, 0, most_steps(cells.size))
    with named("seed"):
        seed = to_integer(seed, 0, limits.SEED)
    grid = grid_for(cells, keys | {"max_steps": steps})
    return run_once(grid, point_at(grid), cells.ravel(), seed, is_judged=has_readout(grid, keys))


def most_steps(n: int) -> int:
    """Return the most steps that a history of n cells may have."""
    return limits.TRAJECTORY_CELLS // max(n, _LEAST_CELLS_CHARGED)


def has_readout(grid: Grid, keys: Mapping[str, Any]) -> bool:
    """Return whether the keys ask for a read-out. A rule's parameter may have that name too."""
    return "readout" in keys and "readout" not in grid.parameters


def check_keys(rule: Any, keys: Mapping[str, Any], others: Sequence[str] = ()) -> None:
    """Refuse keys that lack a parameter of the rule, or that have a name with no use.

    The names in `others` are allowed too.
    """
    template = parse_rule(rule)
    own_names = names_in_arithmetic(keys, template.parameters) - {"n"}
    allowed = {*template.parameters, *_SETTING, *others, *own_names}
    unknown = set(keys) - allowed
    missing = set(template.parameters) - set(keys)
    if not unknown and not missing:
        return
    given = [key for key in keys if key in unknown or key in template.parameters]
    raise InputError(
        f"the parameters of {template.name} are: {', '.join(template.parameters) or 'none'}; "
        f"given: {', '.join(given) or 'none'}. A setting takes {', '.join(_SETTING)}"
    )


def parse_grid(keys: Mapping[str, Any], *, is_judged: bool = False) -> Grid:
    """Return the grid of one run. Any table is allowed, unless a read-out is to judge the run."""
    grid = UnjudgedGrid.parse(keys)
    if is_judged or has_readout(grid, keys):
        return Grid.parse(keys)
    return grid


def parse_cells(start: Any, keys: Mapping[str, Any]) -> Configurations:
    """Return one start, as a flat row or an array with the axes of the rule's lattice.

    It may be in any form that `to_cells` reads, and may be a list of just one start. `keys` has
    the rule, and may have `side` or `shape`.
    """
    dimensions = parse_rule(keys["rule"]).dimensions
    lattice = layout_of(Grid.sort_keys(keys)).axes
    is_pattern = is_life_pattern(start)
    try:
        with named("start"):
            cells = to_cells(_as_one_lattice(start, dimensions, lattice), lattice, keep_flat=True)
    except InputError:
        if is_pattern:  # its message tells what is wrong with the pattern
            raise
        raise _not_a_start(start, dimensions) from None

    if _is_from_starts(start, dimensions, lattice):
        if len(cells) > 1:
            raise InputError(f"start: these are {len(cells):,} starts: select one, as with [0]")
        cells = cells[0]
    elif _is_a_list_of_one(cells, dimensions, lattice):
        cells = cells[0]
    if cells.ndim not in (1, dimensions):
        raise _not_a_start(start, dimensions)
    return cells


def _as_one_lattice(start: Any, dimensions: int, lattice: tuple[int, ...]) -> Any:
    """Return the start in a form that `to_cells` cannot take for something else than a lattice.

    An array stands for its bare values, unless it is from `tmr.starts`. On two axes, a list of
    texts is a list of rows even if each has just one cell, unless the keys give a wider lattice.
    """
    if hasattr(start, "__array__") and not _is_from_starts(start, dimensions, lattice):
        return np.asarray(start)
    could_be_a_column = dimensions == 2 and (not lattice or lattice[-1] == 1)
    if could_be_a_column and isinstance(start, list | tuple) and are_characters(start):
        return [[character] for character in start]
    return start


def _is_from_starts(start: Any, dimensions: int, lattice: tuple[int, ...]) -> bool:
    """Return whether the names of an array's axes say that it is a list of flat starts."""
    dims = getattr(start, "dims", ())
    if dims == ("cell", "start") and start.sizes["start"] == 1:
        could_be_over_y_and_x = dimensions == 2 and lattice in ((), start.shape)
        return not could_be_over_y_and_x
    return dims == ("start", "cell")


def _is_a_list_of_one(cells: Configurations, dimensions: int, lattice: tuple[int, ...]) -> bool:
    """Return whether the first axis counts starts, as for `classify`, and has just one."""
    if cells.ndim < 2 or len(cells) != 1:
        return False
    if cells.ndim != dimensions:
        return True
    # A single row on two axes is a lattice of height 1, unless the keys give another lattice.
    return cells.ndim == 2 and bool(lattice) and cells.shape != lattice


def _not_a_start(start: Any, dimensions: int) -> InputError:
    expected = "a row of 0s and 1s"
    if dimensions > 1:
        expected += f", or {dimensions} axes of them"
    return InputError(f"start: expected {expected}, not {quote(start)}")


def grid_for(cells: Configurations, keys: Mapping[str, Any], *, is_judged: bool = False) -> Grid:
    """Return the grid of a run from these cells. They tell the lattice, unless a key does."""
    template = parse_rule(keys["rule"])
    grid_keys = dict(keys)
    if not has_size(keys, template):
        grid_keys |= size_keys(_lattice_of(cells, template.dimensions))
    grid_keys["initial"] = "binomial"  # never drawn: it is a kind that needs no further key
    grid = parse_grid(grid_keys, is_judged=is_judged)

    lattice = point_at(grid).lattice
    if cells.shape not in ((lattice.n,), lattice.array_shape):
        raise InputError(
            f"start: {' × '.join(map(str, cells.shape))} cells make no {lattice.name} of shape "
            f"{list(lattice.shape)}. An array of it is over ({', '.join(lattice.array_dims)})"
        )
    return grid


def _lattice_of(cells: Configurations, dimensions: int) -> Lattice:
    """Return the lattice with the axes of the cells, or the square or cube that a row fills."""
    if cells.ndim == dimensions:
        return Lattice(*reversed(cells.shape))
    side = round(cells.size ** (1 / dimensions))
    lengths = [side] * dimensions
    lattice = Lattice(*lengths)
    if lattice.n != cells.size:
        raise InputError(f"start: {cells.size:,} cells make no {lattice.name}: give `shape`")
    return lattice


def has_size(keys: Mapping[str, Any], template: RuleTemplate) -> bool:
    """Return whether a key gives the lattice. `side` and `shape` may be the user's own names."""
    own_names = set(template.parameters)
    if "shape" in names_in_arithmetic(keys, template.parameters):
        own_names.add("shape")
    return any(keys.get(key) is not None for key in {"n", "side", "shape"} - own_names)


def size_keys(lattice: Lattice) -> dict[str, Any]:
    """Return the key that gives this lattice in a config, with its value."""
    if lattice.name == "ring":
        return {"n": lattice.width}
    if lattice.name == "square":
        return {"side": lattice.width}
    return {"shape": lattice.shape}


def run_once(
    grid: Grid, point: Point, start: Configurations, seed: int, *, is_judged: bool
) -> xr.DataArray:
    """Run a flat start for all the point's steps, by the reference. Return its history."""
    step = step_of(drawn(point, point.key(seed)), np.random.default_rng(seed))
    cells = point.rule.begin(start)
    rows = np.empty((point.max_steps + 1, point.n), cells.dtype)
    rows[0] = cells
    for time in range(point.max_steps):
        rows[time + 1] = step(rows[time], time)
    return as_history(grid, point, rows, seed, is_judged=is_judged)


def as_history(grid: Grid, point: Point, rows: Any, seed: int, *, is_judged: bool) -> xr.DataArray:
    """Return a run as `trajectory` does. `rows` has the rule's own cells at each time."""
    attributes = _setting_attributes(grid, point, seed)
    if is_judged:
        attributes |= _outcome_attributes(point, rows)

    lattice = point.lattice
    coordinates = {"time": np.arange(len(rows))}
    for dim, length in zip(lattice.array_dims, lattice.array_shape, strict=True):
        coordinates[dim] = np.arange(length)
    states = point.rule.values(rows) if isinstance(point.rule, Diffusion) else rows
    history = xr.DataArray(
        states.reshape(len(rows), *lattice.array_shape),
        coords=coordinates,
        name="state",
        attrs=attributes,
    )

    is_plain_traffic_majority = point.rule.eta is not None and not point.changes
    if is_plain_traffic_majority and point.n % 2 == 1 and find_boundaries(rows[0]):
        return history.assign_coords(_boundary_coordinates(rows))
    return history


def first_plane(history: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Return the part of a history that a flat picture shows, and words to add to its title."""
    if "z" in history.dims:
        return history.isel(z=0), ", z = 0"
    return history, ""


def _setting_attributes(grid: Grid, point: Point, seed: int) -> dict[str, Any]:
    """Return the attributes of a history that tell how it was made."""
    attributes: dict[str, Any] = {
        "long_name": "state of the cell",
        "rule": grid.rule.templates[0].name,
        "seed": seed,
    }
    for name in grid.parameters:
        attributes[name] = float(grid.space.values(name).item())
    return attributes | point.changes


def _outcome_attributes(point: Point, rows: Any) -> dict[str, Any]:
    """Return the attributes of a history that tell how its read-out judges it."""
    outcome, end_time = outcomes_and_times(_ending_of(point, rows), point.max_steps)
    outcome_names = {number: name for name, number in OUTCOMES.items()}
    attributes: dict[str, Any] = {}
    if point.readout.key(point.n):  # the usual read-out is not named
        attributes["readout"] = str(point.readout)
    attributes["ending"] = outcome_names[int(outcome)]
    attributes["end_time"] = int(end_time)
    return attributes


def _ending_of(point: Point, rows: Any) -> Endings:
    """Return the run's ending code, which is `NO_ENDING` if no row decides it."""
    ones = int((rows[0] > 0).sum())
    if ones == point.start.tie(point.n):
        raise InputError("the start is tied, so no outcome is correct or wrong")
    goal_is_ones = point.task.goal_is_ones(ones, point.n)
    for time, cells in enumerate(rows):
        ending = endings_at(point, cells, goal_is_ones, time)
        if ending != NO_ENDING:
            break
    return ending


def _boundary_coordinates(rows: Configurations) -> dict[str, tuple[str, np.ndarray]]:
    """Return the coordinates B0, B1, B2 and `phase` of a run from a block, each over time."""
    positions = np.full((len(rows), 3), np.nan)
    phases = np.zeros(len(rows), int)
    for time, cells in enumerate(rows):
        boundaries = find_boundaries(cells)
        if boundaries:
            positions[time] = boundaries
            phases[time] = boundaries.phase
    return {
        "B0": ("time", positions[:, 0]),
        "B1": ("time", positions[:, 1]),
        "B2": ("time", positions[:, 2]),
        "phase": ("time", phases),
    }
