"""Whether the rows of an array or a file are many starts, or the rows of one lattice.

The sweep's keys decide that: the rule tells the number of axes, and `side` or `shape` their
lengths. So a file of starts is read here, before the keys are checked one by one.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import DENSITY
from tmr.config.axes import whole_axis
from tmr.config.grid_values import GridValues
from tmr.config.keys import Rules
from tmr.config.shapes import to_shape
from tmr.config.user_keys import PARAMETERS, USER_VARIABLES, value_or_raise
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.options import parse_task
from tmr.parsing.starts.arrays import tied_at
from tmr.parsing.starts.files import parse_given

# Rows that would make a still more slender lattice are taken for many starts with no warning.
_MOST_ASPECT_RATIO = 16


class StartsLayout(NamedTuple):
    """What a sweep's keys say about the lattice that its starts lie on."""

    dimensions: int  # of the rule
    axes: tuple[int, ...] = ()  # the lengths over (z, y, x), if `side` or `shape` gives them

    def arrange(self, cells: Configurations) -> Configurations:
        """Return the cells with a first axis that counts the starts."""
        if self.dimensions == 1:
            return cells
        if self.axes:
            return self._arrange_on_known_lattice(cells)
        if cells.ndim > 2:
            self._refuse_all_but_squares(cells)
            return cells
        if self.dimensions > 2:
            return cells  # the rule asks for `shape`
        return _arrange_rows_as_squares(cells)

    def _arrange_on_known_lattice(self, cells: Configurations) -> Configurations:
        n = math.prod(self.axes)
        shape_of_a_start = cells.shape[1:]
        if shape_of_a_start in (self.axes, (n,)):
            return cells
        if cells.shape == self.axes:
            return cells[np.newaxis]

        last_axes = cells.shape[-self.dimensions :]
        if len(last_axes) == self.dimensions and math.prod(last_axes) == n:
            raise InputError(
                f"an array is over (z, y, x), and `shape` lists x first. So these cells, "
                f"{_size_in_words(last_axes)}, need {_shape_key(last_axes)}"
            )
        width = self.axes[-1]
        if shape_of_a_start == (width,) and cells.size % n == 0:
            raise InputError(
                f"the rows have {width:,} cells, and a start has {n:,}. "
                "If they are several lattices, one below the other, give each on one row, as "
                f"`reshape(-1, {n})` does"
            )
        return cells  # the sweep compares the numbers of cells

    def _refuse_all_but_squares(self, cells: Configurations) -> None:
        """Refuse an array of more than two axes, unless it is over (start, side, side)."""
        last_axes = cells.shape[-self.dimensions :]
        advice = _shape_key(last_axes)
        if self.dimensions > 2 or cells.ndim > 3:
            raise InputError(f"give the lattice's `shape`: for these cells, it is {advice}")
        height, width = last_axes
        if height != width:
            raise InputError(
                f"a square has equal sides, not {_size_in_words(last_axes)}: give {advice}"
            )


def _arrange_rows_as_squares(cells: Configurations) -> Configurations:
    """Return rows as one square, or else as a square to each row, when no key gives the lattice."""
    count, width = cells.shape
    side = math.isqrt(width)
    rows_make_squares = side**2 == width
    # Four rows of four cells are more likely one square than four squares of side 2.
    if count == width and (not rows_make_squares or side == 2):
        return cells[np.newaxis]
    if not rows_make_squares and count > 1:
        raise InputError(
            f"rows of {width:,} cells make no squares. If the {count:,} rows are one lattice, "
            f"give {_shape_key(cells.shape)}"
        )
    could_be_one_lattice = count > 2 and max(cells.shape) <= _MOST_ASPECT_RATIO * min(cells.shape)
    if could_be_one_lattice:
        advice = f"`side: {width}`" if count == width else _shape_key(cells.shape)
        note(
            f"the starts are read as {count:,} squares of side {side}, one to a row. If they "
            f"are one lattice, give {advice}. If they are squares, `side: {side}` ends this warning"
        )
    return cells


def layout_of(keys: Mapping[str, Any]) -> StartsLayout:
    """Return the layout that keys give, once `gather_user_keys` has sorted them.

    A faulty key gives the layout of a ring, and is reported by its own check.
    """
    rules = keys.get("rule")
    if not isinstance(rules, Rules):
        return StartsLayout(dimensions=1)
    try:
        return StartsLayout(rules.templates[0].dimensions, _largest_axes(keys))
    except InputError:
        return StartsLayout(dimensions=1)


def _largest_axes(keys: Mapping[str, Any]) -> tuple[int, ...]:
    """Return the largest lengths that `shape` or `side` gives, over (z, y, x), or else ()."""
    if keys.get("shape") is not None:
        lengths = to_shape(keys["shape"]).lengths
        own_keys = keys[PARAMETERS] | keys[USER_VARIABLES]
        variables = {name: value_or_raise(value) for name, value in own_keys.items()}
        at_ends = GridValues(lengths, variables, list(lengths)).at_ends()
        return tuple(int(at_ends.values(axis).max()) for axis in reversed(lengths))
    if keys.get("side") is not None:
        side = int(whole_axis(keys["side"]).most)
        return (side, side)
    return ()


def tie_share_of(keys: Mapping[str, Any]) -> float | None:
    """Return the share of ones at which a start is tied, under keys that have been sorted."""
    if keys.get("observe") is not None:
        return None
    try:
        return parse_task(keys.get("task", DENSITY)).tie_share
    except InputError:  # the key reports it
        return None


def names_a_file(initial: object) -> bool:
    """Return whether a value of the key `initial` is `{file: …}`."""
    if not isinstance(initial, Mapping):
        return False
    names = [str(key).strip().lower() for key in initial]
    return names == [Given.name]


def with_file_read(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys, with `initial: {file: …}` replaced by its starts or by their error."""
    if not names_a_file(keys.get("initial")):
        return keys
    [argument] = keys["initial"].values()
    layout = layout_of(keys)
    try:
        with named(Given.name), tied_at(tie_share_of(keys)):
            starts = parse_given(argument, layout.arrange, layout.axes)
    except InputError as error:
        return keys | {"initial": error}
    return keys | {"initial": starts}


def _size_in_words(array_shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, array_shape))


def _shape_key(array_shape: tuple[int, ...]) -> str:
    """Return the key that a user should write for a lattice that is an array of this shape."""
    return f"`shape: {list(reversed(array_shape))}`"
