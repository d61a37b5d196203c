"""Whether the rows of an array or a file are many starts, or the rows of one lattice."""

import math
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.given import Given
from tmr.config.axes import whole_axis
from tmr.config.grid_values import GridValues
from tmr.config.keys import Rules
from tmr.config.shapes import to_shape
from tmr.config.user_keys import PARAMETERS, USER_VARIABLES, value_or_raise
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.starts.arrays import ties_allowed

# Rows that would make a still more slender lattice are taken for many starts with no warning.
_MOST_ASPECT_RATIO = 16


class StartsLayout(NamedTuple):
    """What a sweep's keys say about the lattice that its starts lie on."""

    dimensions: int  # of the rule
    axes: tuple[int, ...] = ()  # over (z, y, x), if `side` or `shape` gives one lattice

    def arrange(self, cells: Configurations) -> Configurations:
        """The cells with a first axis that counts the starts."""
        if self.dimensions == 1:
            return cells
        return self._as_given(cells) if self.axes else self._as_squares(cells)

    def _as_given(self, cells: Configurations) -> Configurations:
        if cells.shape[1:] in (self.axes, (math.prod(self.axes),)):
            return cells
        if cells.shape == self.axes:
            return cells[None]
        found = cells.shape[-self.dimensions :]
        if len(found) == self.dimensions and math.prod(found) == math.prod(self.axes):
            raise InputError(
                f"an array is over (z, y, x), and `shape` lists x first. So these cells, "
                f"{_size(found)}, need `shape: {list(found[::-1])}`"
            )
        if cells.shape[1:] == self.axes[-1:] and cells.size % math.prod(self.axes) == 0:
            raise InputError(
                f"the rows have {self.axes[-1]:,} cells, and a start has {math.prod(self.axes):,}. "
                "If they are several lattices, one below the other, give each on one row, as "
                f"`reshape(-1, {math.prod(self.axes)})` does"
            )
        return cells  # the sweep compares the numbers of cells

    def _as_squares(self, cells: Configurations) -> Configurations:
        found = cells.shape[-self.dimensions :]
        ask = f"`shape: {list(found[::-1])}`"
        if cells.ndim > 2:
            if self.dimensions > 2 or cells.ndim > 3:
                raise InputError(f"give the lattice's `shape`: for these cells, it is {ask}")
            if found[0] != found[1]:
                raise InputError(f"a square has equal sides, not {_size(found)}: give {ask}")
            return cells
        if self.dimensions > 2:
            return cells  # the rule asks for `shape`
        count, width = cells.shape
        side = math.isqrt(width)
        if count == width and (side**2 != width or side == 2):
            return cells[None]
        if side**2 != width and count > 1:
            raise InputError(
                f"rows of {width:,} cells make no squares. If the {count:,} rows are one lattice, "
                f"give {ask}"
            )
        if count > 2 and max(found) <= _MOST_ASPECT_RATIO * min(found):
            note(
                f"the starts are read as {count:,} squares of side {side}, one to a row. If they "
                f"are one lattice, give {f'`side: {width}`' if count == width else ask}. "
                f"If they are squares, `side: {side}` ends this warning"
            )
        return cells


def layout_of(keys: Mapping[str, Any]) -> StartsLayout:
    """From keys that `gather_user_keys` has sorted. A faulty key is reported by its own check."""
    if not isinstance(rules := keys.get("rule"), Rules):
        return StartsLayout(1)
    dimensions = rules.templates[0].dimensions
    if keys.get("side") is None and keys.get("shape") is None:
        return StartsLayout(dimensions)
    with suppress(InputError):
        if keys.get("shape") is None:
            return StartsLayout(dimensions, (int(whole_axis(keys["side"]).most),) * 2)
        lengths = to_shape(keys["shape"]).lengths
        names = {
            name: value_or_raise(v) for name, v in (keys[PARAMETERS] | keys[USER_VARIABLES]).items()
        }
        space = GridValues(lengths, names, list(lengths)).at_ends()
        return StartsLayout(
            dimensions, tuple(int(space.values(x).max()) for x in reversed(lengths))
        )
    return StartsLayout(1)


def names_a_file(initial: object) -> bool:
    if not isinstance(initial, Mapping):
        return False
    return [str(key).strip().lower() for key in initial] == [Given.name]


def with_file_read(keys: dict[str, Any]) -> dict[str, Any]:
    """`initial: {file: …}` becomes its starts, or the error that reading them gave."""
    if not names_a_file(keys.get("initial")):
        return keys
    (path,) = keys["initial"].values()
    layout = layout_of(keys)
    try:
        with named(Given.name), nullcontext() if keys.get("observe") is None else ties_allowed():
            return keys | {"initial": Given.from_argument(path, layout.arrange, layout.axes)}
    except InputError as error:
        return keys | {"initial": error}


def _size(lengths: tuple[int, ...]) -> str:
    return " × ".join(map(str, lengths))
