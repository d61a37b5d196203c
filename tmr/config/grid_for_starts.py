"""The grid of a rule and its setting, on starts that the caller holds."""

import math
from collections.abc import Mapping
from typing import Any

from tmr.automaton.starts.arrays import refuse_ties, to_cells
from tmr.automaton.starts.given import Given
from tmr.config.rows_or_lattice import StartsLayout, layout_of
from tmr.config.sweep import Grid
from tmr.errors import InputError, named


def grid_from(starts: Any, keys: Mapping[str, Any], *, ties: bool = False) -> Grid:
    """Its `initial` is a `Given`. `ties` is for drawing one start, which needs no majority.

    >>> grid_from(["0011100", "0101100"], {"eta": [0.1, 0.3]}).sizes
    {'eta': 2, 'n': 1}
    """
    for key in ("initial", "ell", "density"):
        if key in keys:
            raise InputError(f"{key}: the starts are given, so this key has no place")
    layout = layout_of(Grid.sort_keys(keys))
    with named("start" if ties else "starts"):
        cells = to_cells(starts)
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
