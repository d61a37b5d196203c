"""The grid of a rule and its setting, on starts that the caller holds."""

import math
from collections.abc import Mapping
from typing import Any

from tmr.automaton.starts.given import Given
from tmr.config.axes import whole_axis
from tmr.config.keys import Rules
from tmr.config.rows_or_lattice import StartsLayout, layout_of
from tmr.config.sweep import Grid
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.starts.arrays import drawn_shape, refuse_ties, to_cells


def grid_from(starts: Any, keys: Mapping[str, Any], *, ties: bool = False) -> Grid:
    """Its `initial` is a `Given`. `ties` is for drawing one start, which needs no majority.

    >>> grid_from(["0011100", "0101100"], {"eta": [0.1, 0.3]}).sizes
    {'eta': 2, 'n': 1}
    """
    for key in ("initial", "ell", "density"):
        if key in keys:
            raise InputError(f"{key}: the starts are given, so this key has no place")
    keys = with_drawn_shape(keys, starts)
    layout = layout_of(Grid.sort_keys(keys))
    with named("start" if ties else "starts"):
        cells = to_cells(starts, layout.axes)
        count, width, side = len(cells), cells.shape[-1], math.isqrt(cells.shape[-1])
        if "cell" not in getattr(starts, "dims", ()):  # else each row is a start
            if layout == StartsLayout(2) and cells.shape == (side**2, side**2) and side > 2:
                if not ties:
                    raise InputError(
                        f"this could be one square, or {count} squares of side {side}: "
                        f"give `side={width}` or `side={side}`"
                    )
                cells = cells[None]
            cells = layout.arrange(cells)
        if not ties:
            refuse_ties(cells)
    return Grid.parse({**keys, "initial": Given.of(cells)})


def with_drawn_shape(keys: Mapping[str, Any], starts: Any) -> Mapping[str, Any]:
    """The keys, with the `shape` that `tmr.starts` drew the starts for, unless they give one."""
    shape = drawn_shape(starts)
    if not shape:
        return keys
    sorted_keys = Grid.sort_keys(keys)
    if not isinstance(sorted_keys.get("rule"), Rules):  # the sweep reports a bad rule
        return keys
    layout = layout_of(sorted_keys)
    drawn_for = f"the starts were drawn for `shape: {shape}`"
    if layout.dimensions == 1:
        note(f"{drawn_for}, but this rule runs them as rings")
        return keys
    if layout.axes:
        if list(layout.axes[::-1]) != shape:
            note(f"{drawn_for}, but are run on {list(layout.axes[::-1])}")
        return keys
    if len(shape) != layout.dimensions:
        raise InputError(f"{drawn_for}, but the rule is for {layout.dimensions} axes")
    if shape == [shape[0]] * 2:  # flat rows are read as squares
        return keys
    if "shape" in keys:
        raise InputError(f"{drawn_for}, so `shape` cannot be a name of your own: rename it")
    if keys.get("n") is not None and whole_axis(keys["n"]).values() != [math.prod(shape)]:
        raise InputError(f"n: the starts have {math.prod(shape):,} cells")
    return {key: value for key, value in keys.items() if key != "n"} | {"shape": shape}
