"""`tmr.trajectory`: one run's whole history. `tmr show` and the figures use its steps too."""

from __future__ import annotations

import json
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
from tmr.automaton.graphs.graph import Edges, Graph
from tmr.automaton.graphs.kinds import GRAPHS, GraphKind
from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.point import Point
from tmr.automaton.reference import endings_at, step_of
from tmr.automaton.settings import SETTINGS
from tmr.automaton.tasks import DENSITY
from tmr.config.formulas import names_in_arithmetic
from tmr.config.grid import Grid, UnjudgedGrid
from tmr.config.grid_for_starts import is_free_to_choose, named_axes, with_drawn_shape
from tmr.config.rows_or_lattice import layout_of
from tmr.errors import InputError, named, quote
from tmr.kernels.graphs import drawn
from tmr.notes import notes_to
from tmr.parsing.numbers import to_integer
from tmr.parsing.plain_values import as_config_value
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.starts.arrays import are_characters, has_cell_dimension, is_life_pattern, to_cells
from tmr.sweeps.planning.grid import point_at

OUTCOMES = {"correct": 1, "wrong": -1, "undecided": 0}
EDGES = "edges"  # the attribute in which a history on a graph has the ends of each edge in turn
_SETTING = (*SETTINGS, "readout", "task", "side", "shape")
_LEAST_CELLS_CHARGED = 100  # a step on fewer cells counts as this many against the limit


@documented(
    Grid,
    start="""The initial configuration: a string like `"0011100"`, a list or an array. A lattice is
        an array over `(y, x)` or `(z, y, x)`, or a flat row with `side` or `shape`. The text of
        a Life pattern is put in the middle of that lattice. On a graph it is a flat row, which
        tells n.""",
    steps="The number of steps to make. The run does not end early.",
    rule="One rule, in any form that `simulate` takes. It is `traffic-majority` by default.",
    n="The number of cells. The start tells it, so it is only checked.",
    task="The run's goal, as in `simulate`. With this or `readout`, the run is judged.",
    readout="How to judge the run, as in `simulate`. By default it is not judged.",
    seed="Picks the random numbers of the run, and its random graph or rewiring.",
)
def trajectory(
    start: CellsLike,
    *,
    steps: Number,
    rule: RuleSpec = DEFAULT_RULE,
    n: Number | None = None,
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
    task: Option | None = None,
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
        The cells over `(time, cell)` on one axis or on a graph, and else over `(time, y, x)` or
        `(time, z, y, x)`. With `task` or `readout`, the attributes `ending` and `end_time` tell
        how the run is judged. On a graph, `history.edges.reshape(-1, 2)` has the two cells of
        each edge.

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
    n = keys.pop("n", None)
    if not getattr(start, "ndim", 0):  # an array stays as it is, with the names of its axes
        start = as_config_value(start)
    check_keys(rule, keys)
    keys = dict(with_drawn_shape(keys | {"rule": rule}, start))
    cells = parse_cells(start, keys)
    with named("n"):
        if n is not None and to_integer(n, 1, limits.CELLS) != cells.size:
            raise InputError(f"the start has {cells.size:,} cells: leave this key out")
    with named("steps"):
        steps = to_integer(steps, 0, most_steps(cells.size))
    with named("seed"):
        seed = to_integer(seed, 0, limits.SEED)
    grid = grid_for(cells, keys | {"max_steps": steps})
    return run_once(grid, point_at(grid), cells.ravel(), seed, is_judged=asks_to_judge(keys))


def most_steps(n: int) -> int:
    """Return the most steps that a history of n cells may have."""
    return limits.TRAJECTORY_CELLS // max(n, _LEAST_CELLS_CHARGED)


def asks_to_judge(keys: Mapping[str, Any]) -> bool:
    """Return whether the keys have a read-out or a task. The user's own names do not count."""
    sorted_keys = Grid.sort_keys(keys)
    return "readout" in sorted_keys or "task" in sorted_keys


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
    """Return the grid of one run. Any table is allowed, unless the run is to be judged."""
    if is_judged or asks_to_judge(keys):
        return Grid.parse(keys)
    return UnjudgedGrid.parse(keys)


def rule_dimensions(keys: Mapping[str, Any]) -> int:
    """Return the number of axes that the rule runs on, under these keys. A graph has one."""
    rules = Grid.sort_keys(keys)["rule"]
    if isinstance(rules, InputError):
        raise InputError(f"rule: {rules}")
    return rules.templates[0].dimensions


def parse_cells(start: Any, keys: Mapping[str, Any]) -> Configurations:
    """Return one start, as a flat row or an array with the axes of the rule's lattice.

    It may be in any form that `to_cells` reads, and may be a list of just one start. `keys` has
    the rule, and may have `side` or `shape`.
    """
    dimensions = dimensions_told_by(start, keys) or rule_dimensions(keys)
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


def dimensions_told_by(start: Any, keys: Mapping[str, Any]) -> int | None:
    """Return the start's two or three axes, if the rule counts and no key gives its lattice."""
    if has_size(keys) or not is_free_to_choose(Grid.sort_keys(keys)) or has_cell_dimension(start):
        return None
    if named_axes(start):
        return len(named_axes(start))
    try:
        with notes_to(lambda text: None):  # they come when the start is read for its lattice
            shape = to_cells(start, keep_flat=True).shape
    except InputError:
        return None
    is_a_list_of_one = shape[0] == 1
    dimensions = len(shape) - 1 if is_a_list_of_one else len(shape)
    return dimensions if dimensions in (2, 3) else None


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
    grid_keys = dict(keys)
    if not has_size(keys):
        dimensions = cells.ndim if cells.ndim > 1 else rule_dimensions(keys)
        grid_keys = with_size(keys, _lattice_of(cells, dimensions))
    grid_keys["initial"] = "binomial"  # never drawn: it is a kind that needs no further key
    grid = parse_grid(grid_keys, is_judged=is_judged)

    lattice = point_at(grid).lattice
    if lattice.graph and cells.size != lattice.n:
        raise InputError(f"start: it has {cells.size:,} cells, and the graph {lattice.n:,} nodes")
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


def has_size(keys: Mapping[str, Any]) -> bool:
    """Return whether a key gives the number of cells, as the user's own graph does too."""
    sorted_keys = Grid.sort_keys(keys)
    if sorted_keys.get("graph") is not None and not named_graph(keys):
        return True
    return any(sorted_keys.get(key) is not None for key in ("n", "side", "shape"))


def named_graph(keys: Mapping[str, Any]) -> type[GraphKind] | None:
    """Return the kind of graph that the keys name. The user's own graph has no name."""
    spec = Grid.sort_keys(keys).get("graph")
    return GRAPHS.get(spec.strip().lower()) if isinstance(spec, str) else None


def with_size(keys: Mapping[str, Any], lattice: Lattice) -> dict[str, Any]:
    """Return the keys, and with them the one that gives the lengths of this lattice."""
    size: dict[str, Any] = {"shape": lattice.shape}
    if lattice.name == "ring":
        size = {"n": lattice.width}
    elif lattice.name == "square":
        size = {"side": lattice.width}
    [key] = size
    if keys.get(key) is not None:
        raise InputError(f"a {lattice.name} needs the key `{key}`, so rename your own `{key}`")
    return {**keys, **size}


def with_wiring(point: Point, seed: int) -> Point:
    """Return the point with its graph or its rewiring drawn.

    These follow from the seed and the lattice alone, so a longer run, or one of another rule, has
    the same.
    """
    lattice = point.lattice
    return drawn(point, f"{seed}|{lattice.key}{lattice.setting_key}")


def run_once(
    grid: Grid, point: Point, start: Configurations, seed: int, *, is_judged: bool
) -> xr.DataArray:
    """Run a flat start for all the point's steps, by the reference. Return its history."""
    point = with_wiring(point, seed)
    step = step_of(point, np.random.default_rng(seed))
    cells = point.rule.begin(start)
    rows = np.empty((point.max_steps + 1, point.n), cells.dtype)
    rows[0] = cells
    for time in range(point.max_steps):
        rows[time + 1] = step(rows[time], time)
    return as_history(grid, point, rows, seed, is_judged=is_judged)


def as_history(grid: Grid, point: Point, rows: Any, seed: int, *, is_judged: bool) -> xr.DataArray:
    """Return a run as `trajectory` does. `rows` has the rule's own cells at each time.

    The point is the one that made the run, with its wiring.
    """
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


def edges_of(history: xr.DataArray) -> Edges | None:
    """Return the edges of a history on a graph, over (edge, 2), or None if it is on a lattice."""
    ends: Any = history.attrs.get(EDGES)
    if np.ndim(ends) != 1:  # a rule's parameter may have that name
        return None
    return np.asarray(ends, np.int32).reshape(-1, 2)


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
    specs = dict(point.changes)
    if point.task != DENSITY:
        specs["task"] = point.task.spec
    for name, spec in specs.items():
        # netCDF has no nested attributes, and JSON is also how a config may spell these.
        attributes[name] = spec if isinstance(spec, str | float) else json.dumps(spec)

    if isinstance(point.lattice, Graph):
        if EDGES in attributes:
            raise InputError(f"a run on a graph needs the name {EDGES!r}: rename that parameter")
        attributes[EDGES] = point.lattice.adjacency.edges().ravel()
    return attributes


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
