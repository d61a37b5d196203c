"""The grid of a rule and its setting, on starts that the caller holds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.given import Given
from tmr.config.axes import whole_axis
from tmr.config.grid import Grid
from tmr.config.keys import Rules
from tmr.config.rows_or_lattice import StartsLayout, layout_of, tie_share_of
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.starts.arrays import (
    drawn_shape,
    has_cell_dimension,
    refuse_ties,
    tied_at,
    to_cells,
)


def grid_from(starts: Any, keys: Mapping[str, Any], *, ties: bool = False) -> Grid:
    """Return the grid of these keys, with the starts as its `initial`, which is a `Given`.

    `ties` is for drawing one start, which needs no majority.

    >>> grid_from(["0011100", "0101100"], {"eta": [0.1, 0.3]}).sizes
    {'eta': 2, 'n': 1}
    """
    for key in ("initial", "ell", "density"):
        if key in keys:
            raise InputError(f"{key}: the starts are given, so this key has no place")
    keys = with_drawn_shape(keys, starts)
    sorted_keys = _sorted(keys)
    if isinstance(sorted_keys.get("rule"), InputError):  # a table on a graph, say
        raise InputError(f"rule: {sorted_keys['rule']}")
    with named("start" if ties else "starts"):
        cells = to_cells(starts, layout_of(sorted_keys).axes)
        if not has_cell_dimension(starts):  # with that dimension, each row is a start
            if is_free_to_choose(sorted_keys):
                keys = _with_lattice_of(starts, cells, keys)
            cells = _arranged(cells, layout_of(_sorted(keys)), is_one_start=ties)
        if sorted_keys.get("graph") is not None and cells.ndim > 2:
            raise InputError("on a graph, each start is a flat row")
        with tied_at(None if ties else tie_share_of(sorted_keys)):
            refuse_ties(cells)
    return Grid.parse({**keys, "initial": Given.of(cells)})


def _sorted(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys as they are sorted beside given starts, where `n` tells no lattice."""
    return Grid.sort_keys({**keys, "initial": {Given.name: None}})


def is_free_to_choose(sorted_keys: Mapping[str, Any]) -> bool:
    """Return whether the rules run on any number of axes, and no key says on how many."""
    rules = sorted_keys.get("rule")
    if not isinstance(rules, Rules):
        return False
    if any(sorted_keys.get(key) is not None for key in ("graph", "side", "shape")):
        return False
    return all(
        template.on_lattice(1).dimensions != template.on_lattice(2).dimensions
        for template in rules.templates
    )


def named_axes(starts: Any) -> tuple[int, ...]:
    """Return the lengths of an array whose last axes are named (y, x) or (z, y, x), or else ()."""
    dims = getattr(starts, "dims", ())
    for names in (("z", "y", "x"), ("y", "x")):
        if dims[-len(names) :] == names:
            return starts.shape[-len(names) :]
    return ()


def _with_lattice_of(
    starts: Any, cells: Configurations, keys: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Return the keys of counting rules, with the lattice that the axes of the starts tell.

    Unless the axes have names, the first one counts the starts. Rows leave each rule on its usual
    lattice.
    """
    axes = named_axes(starts) or cells.shape[1:]
    if len(axes) <= 2 and layout_of(_sorted(keys)).dimensions == 2:
        return keys  # as for a table on two axes
    if not named_axes(starts) and keys.get("n") is None:
        _check_first_axis(cells)
    if len(axes) == 1:
        return keys
    shape = list(reversed(axes))
    return _with_shape(keys, shape, f"these cells need `shape: {shape}`")


def _check_first_axis(cells: Configurations) -> None:
    """Note or refuse an array whose first axis may as well be one of the lattice."""
    count = len(cells)
    has_equal_lengths = count > 2 and len(set(cells.shape)) == 1
    if cells.ndim == 2 and has_equal_lengths:
        note(
            f"the starts are read as {count:,} rings, one to a row. If they are one square, give "
            f"`side={count}`. If they are rings, `n={count}` ends this warning"
        )
    if cells.ndim != 3 or count == 1:
        return
    _, height, width = cells.shape
    if has_equal_lengths or height != width:
        raise InputError(
            f"this could be one lattice of three axes, or {count:,} of two: "
            f"give `shape={[width, height, count]}` or `shape={[width, height]}`"
        )


def _arranged(cells: Configurations, layout: StartsLayout, *, is_one_start: bool) -> Configurations:
    """Return the cells with a first axis that counts the starts. Refuse them if that is in doubt.

    Nine rows of nine cells, say, may be one square or nine squares of side 3.
    """
    width = cells.shape[-1]
    side = math.isqrt(width)
    is_any_square = layout.dimensions == 2 and not layout.axes
    is_in_doubt = is_any_square and cells.shape == (side**2, side**2) and side > 2
    if not is_in_doubt:
        return layout.arrange(cells)
    if is_one_start:
        return cells[np.newaxis]
    raise InputError(
        f"this could be one square, or {len(cells)} squares of side {side}: "
        f"give `side={width}` or `side={side}`"
    )


def with_drawn_shape(keys: Mapping[str, Any], starts: Any) -> Mapping[str, Any]:
    """Return the keys with the `shape` that `tmr.starts` drew the starts for, unless they give one.

    If the keys put the starts on another lattice, a note says so.
    """
    shape = drawn_shape(starts)
    if not shape:
        return keys
    sorted_keys = _sorted(keys)
    if not isinstance(sorted_keys.get("rule"), Rules):  # the sweep reports a bad rule
        return keys
    if not any(sorted_keys.get(key) is not None for key in ("graph", "side", "shape")):
        sorted_keys["rule"] = sorted_keys["rule"].on_lattice(len(shape))
    layout = layout_of(sorted_keys)
    drawn_for = f"the starts were drawn for `shape: {shape}`"
    if layout.dimensions == 1:
        is_on_graph = sorted_keys.get("graph") is not None
        use = "are run on a graph" if is_on_graph else "this rule runs them as rings"
        note(f"{drawn_for}, but {use}")
        return keys
    if layout.axes:
        given_shape = list(reversed(layout.axes))
        if given_shape != shape:
            note(f"{drawn_for}, but are run on {given_shape}")
        return keys

    if len(shape) != layout.dimensions:
        raise InputError(f"{drawn_for}, but the rule is for {layout.dimensions} axes")
    is_square = len(shape) == 2 and shape[0] == shape[1]
    if is_square and layout == layout_of(_sorted(keys)):  # rows are read as squares anyway
        return keys
    return _with_shape(keys, shape, drawn_for)


def _with_shape(keys: Mapping[str, Any], shape: list[int], reason: str) -> Mapping[str, Any]:
    """Return the keys with the lattice of the starts, in place of an `n` that fits it."""
    if "shape" in keys:
        raise InputError(f"{reason}, so `shape` cannot be a name of your own: rename it")
    n = math.prod(shape)
    if keys.get("n") is not None and whole_axis(keys["n"]).values() != [n]:
        raise InputError(f"n: the starts have {n:,} cells")
    without_n = {key: value for key, value in keys.items() if key != "n"}
    return without_n | {"shape": shape}
