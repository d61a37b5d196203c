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
    sorted_keys = Grid.sort_keys(keys)
    layout = layout_of(sorted_keys)
    with named("start" if ties else "starts"):
        cells = to_cells(starts, layout.axes)
        if not has_cell_dimension(starts):  # with that dimension, each row is a start
            cells = _arranged(cells, layout, is_one_start=ties)
        with tied_at(None if ties else tie_share_of(sorted_keys)):
            refuse_ties(cells)
    return Grid.parse({**keys, "initial": Given.of(cells)})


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
    sorted_keys = Grid.sort_keys(keys)
    if not isinstance(sorted_keys.get("rule"), Rules):  # the sweep reports a bad rule
        return keys
    if not any(sorted_keys.get(key) is not None for key in ("graph", "side", "shape")):
        sorted_keys["rule"] = sorted_keys["rule"].on_lattice(len(shape))
    layout = layout_of(sorted_keys)
    drawn_for = f"the starts were drawn for `shape: {shape}`"
    if layout.dimensions == 1:
        note(f"{drawn_for}, but this rule runs them as rings")
        return keys
    if layout.axes:
        given_shape = list(reversed(layout.axes))
        if given_shape != shape:
            note(f"{drawn_for}, but are run on {given_shape}")
        return keys

    if len(shape) != layout.dimensions:
        raise InputError(f"{drawn_for}, but the rule is for {layout.dimensions} axes")
    is_square = len(shape) == 2 and shape[0] == shape[1]
    if is_square and layout == layout_of(Grid.sort_keys(keys)):  # rows are read as squares anyway
        return keys
    if "shape" in keys:
        raise InputError(f"{drawn_for}, so `shape` cannot be a name of your own: rename it")
    n = math.prod(shape)
    if keys.get("n") is not None and whole_axis(keys["n"]).values() != [n]:
        raise InputError(f"n: the starts have {n:,} cells")
    without_n = {key: value for key, value in keys.items() if key != "n"}
    return without_n | {"shape": shape}
