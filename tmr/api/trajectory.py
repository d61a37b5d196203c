"""One run's whole history."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, SupportsIndex

import numpy as np
import xarray as xr

from tmr import limits
from tmr.api.docstrings import documented
from tmr.api.signatures import (
    CellsLike,
    Number,
    Option,
    RuleSpec,
    Value,
    given_keys,
)
from tmr.automaton.block_start_phases import find_boundaries
from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import NO_ENDING, outcomes_and_times
from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.point import Point
from tmr.automaton.reference import endings_at
from tmr.config.formulas import arithmetic_in
from tmr.config.grid_for_starts import with_drawn_shape
from tmr.config.rows_or_lattice import layout_of
from tmr.config.shapes import entries_and_names
from tmr.config.sweep import UPDATE_AXES, Grid, UnjudgedGrid
from tmr.errors import InputError, named, quote
from tmr.parsing.numbers import to_integer
from tmr.parsing.plain_values import as_config_value
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.starts.arrays import is_life_pattern, to_cells
from tmr.sweeps.planning.grid import point_at

OUTCOMES = {"correct": 1, "wrong": -1, "undecided": 0}
_SETTING = (*UPDATE_AXES, "update", "readout", "side", "shape")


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
    start = start if getattr(start, "ndim", 0) else as_config_value(start)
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
    return limits.TRAJECTORY_CELLS // max(n, 100)


def has_readout(grid: Grid, keys: Mapping[str, Any]) -> bool:
    return "readout" in keys and "readout" not in grid.parameters


def check_keys(rule: Any, keys: Mapping[str, Any], others: Sequence[str] = ()) -> None:
    template = parse_rule(rule)
    values = [*keys.values(), *entries_and_names(keys.get("shape"))[0]]
    texts = [value for value in values if isinstance(value, str)]
    in_formulas = {name for text in texts if (found := arithmetic_in(text)) for name in found.names}
    unknown = set(keys) - {*template.parameters, *_SETTING, *others} - (in_formulas - {"n"})
    if unknown or set(template.parameters) - set(keys):
        given = [key for key in keys if key in unknown or key in template.parameters]
        wanted, have = (", ".join(names) or "none" for names in (template.parameters, given))
        raise InputError(
            f"the parameters of {template.name} are: {wanted}; given: {have}. "
            f"A setting takes {', '.join(_SETTING)}"
        )


def parse_grid(keys: Mapping[str, Any], *, is_judged: bool = False) -> Grid:
    """Any table can be drawn, unless a read-out is to judge the run."""
    grid = UnjudgedGrid.parse(keys)
    return Grid.parse(keys) if is_judged or has_readout(grid, keys) else grid


def parse_cells(start: Any, keys: Mapping[str, Any]) -> Configurations:
    """A flat row, or an array with the axes of the rule's lattice. `keys` has the rule."""
    dimensions = parse_rule(keys["rule"]).dimensions
    lattice = layout_of(Grid.sort_keys(keys)).axes
    if is_life_pattern(start):
        with named("start"):
            start = to_cells(start, lattice)
    refusal = InputError(
        f"start: expected a row of 0s and 1s{f', or {dimensions} axes of them' * (dimensions > 1)}"
        f", not {quote(start)}"
    )

    def digits(text: str) -> Any:
        return np.frombuffer(text.strip().encode(errors="replace"), np.uint8) - ord("0")

    is_texts = isinstance(start, list | tuple) and all(isinstance(row, str) for row in start)
    try:
        cells = np.asarray([digits(row) for row in start] if is_texts else start)
    except ValueError:
        raise refusal from None
    cells = digits(start) if isinstance(start, str) else cells
    is_from_starts = getattr(start, "dims", ()) == ("start", "cell")
    if is_from_starts and len(cells) > 1:
        raise InputError(f"start: these are {len(cells):,} starts: select one, as with [0]")
    if is_from_starts or _is_a_list_of_one(cells, dimensions, lattice):
        cells = cells[0]
    if cells.ndim not in (1, dimensions) or not cells.size or not np.isin(cells, (0, 1)).all():
        raise refusal
    return cells.astype(np.uint8)


def _is_a_list_of_one(cells: np.ndarray, dimensions: int, lattice: tuple[int, ...]) -> bool:
    """Whether the first axis counts starts, as for `classify`, and has just one."""
    if cells.ndim < 2 or len(cells) != 1:
        return False
    if cells.ndim != dimensions:
        return True
    return bool(lattice) and cells.shape != lattice and cells.ndim == 2


def grid_for(cells: Configurations, keys: Mapping[str, Any], *, is_judged: bool = False) -> Grid:
    """The start tells the lattice, unless a key does."""
    template, size = parse_rule(keys["rule"]), {}
    if not has_size(keys, template):
        dimensions, side = template.dimensions, round(cells.size ** (1 / template.dimensions))
        lengths = cells.shape[::-1] if cells.ndim == dimensions else (side,) * dimensions
        if math.prod(lengths) != cells.size:
            raise InputError(
                f"start: {cells.size:,} cells make no {Lattice(*lengths).name}: give `shape`"
            )
        size = size_keys(Lattice(*lengths))
    grid = parse_grid({**keys, **size, "initial": "binomial"}, is_judged=is_judged)
    lattice = point_at(grid).lattice
    if cells.shape not in ((lattice.n,), lattice.array_shape):
        raise InputError(
            f"start: {' × '.join(map(str, cells.shape))} cells make no {lattice.name} of shape "
            f"{list(lattice.shape)}. An array of it is over ({', '.join(lattice.array_dims)})"
        )
    return grid


def has_size(keys: Mapping[str, Any], template: RuleTemplate) -> bool:
    """Whether a key gives the lattice. `side` and `shape` may be the user's own names instead."""
    texts = [value for value in keys.values() if isinstance(value, str)]
    is_used = any("shape" in found.names for text in texts if (found := arithmetic_in(text)))
    own = {*template.parameters, *["shape"] * is_used}
    return any(keys.get(key) is not None for key in {"n", "side", "shape"} - own)


def size_keys(lattice: Lattice) -> dict[str, Any]:
    key = {"ring": "n", "square": "side"}.get(lattice.name)
    return {key: lattice.width} if key else {"shape": lattice.shape}


def run_once(
    grid: Grid, point: Point, start: Configurations, seed: int, *, is_judged: bool
) -> xr.DataArray:
    rng, cells = np.random.default_rng(seed), point.rule.begin(start)
    rows = np.empty((point.max_steps + 1, point.n), cells.dtype)
    rows[0] = cells
    for time in range(point.max_steps):
        rows[time + 1] = point.rule.step(rows[time], time, point.lattice, point.update, rng)
    return as_history(grid, point, rows, seed, is_judged=is_judged)


def as_history(grid: Grid, point: Point, rows: Any, seed: int, *, is_judged: bool) -> xr.DataArray:
    """`rows` has the rule's own cells at each time."""
    values = {name: float(grid.space.values(name).item()) for name in grid.parameters}
    attributes = {"long_name": "state of the cell", "rule": grid.rule.templates[0].name}
    attributes |= {"seed": seed, **values, **point.update.changes}  # type: ignore[dict-item]
    if is_judged:
        attributes |= {"readout": str(point.readout)} if point.readout.key(point.n) else {}
        attributes |= _judged(point, rows)
    lengths = zip(point.lattice.array_dims, point.lattice.array_shape, strict=True)
    places = {dim: np.arange(length) for dim, length in lengths}
    states = point.rule.values(rows) if isinstance(point.rule, Diffusion) else rows
    history = xr.DataArray(
        states.reshape(len(rows), *map(len, places.values())),
        coords={"time": np.arange(len(rows)), **places},
        name="state",
        attrs=attributes,
    )
    is_classic = point.rule.eta is not None and not point.update.changes
    if is_classic and point.n % 2 and find_boundaries(rows[0]):
        return history.assign_coords(_boundary_coordinates(rows))
    return history


def first_plane(history: xr.DataArray) -> tuple[xr.DataArray, str]:
    """What a flat picture shows of three axes, and the words that say so."""
    return (history.isel(z=0), ", z = 0") if "z" in history.dims else (history, "")


def _judged(point: Point, rows: Any) -> dict[str, Any]:
    ones = int((rows[0] > 0).sum())
    if 2 * ones == point.n:
        raise InputError("the start is tied, so no outcome is correct or wrong")
    for time, cells in enumerate(rows):
        if (ending := endings_at(point, cells, 2 * ones > point.n, time)) != NO_ENDING:
            break
    outcome, end = outcomes_and_times(ending, point.max_steps)
    names = {number: name for name, number in OUTCOMES.items()}
    return {"ending": names[int(outcome)], "end_time": int(end)}


def _boundary_coordinates(rows: Configurations) -> dict[str, tuple[str, np.ndarray]]:
    found = [find_boundaries(row) for row in rows]
    places = np.array([boundaries or (np.nan,) * 3 for boundaries in found], dtype=float)
    phases = np.array([boundaries.phase if boundaries else 0 for boundaries in found])
    return {f"B{i}": ("time", places[:, i]) for i in range(3)} | {"phase": ("time", phases)}
