"""The cells that a table looks at, as users list them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Offset
from tmr.errors import InputError, quote
from tmr.parsing.numbers import to_integer


def parse_neighbours(spec: Any) -> tuple[tuple[Offset, ...], int]:
    """Return the offsets that the key `neighbours` lists, and the number of their axes.

    >>> parse_neighbours([-3, 0]), parse_neighbours([[0, 1]])
    ((((-3,), (0,)), 1), (((0, 1),), 2))
    """
    listed = spec.tolist() if isinstance(spec, np.ndarray) else spec
    if not isinstance(listed, list | tuple | range):
        raise InputError(f"expected a list of offsets, like [-3, -1, 0], not {quote(spec)}")
    check_count(len(listed))
    entries = [_parts_of(entry) for entry in listed]
    lengths = {len(entry) for entry in entries}
    if lengths not in ({1}, {2}, {3}):
        raise InputError(
            "every offset must be a number, or every one [dx, dy], or every one [dx, dy, dz]"
        )
    offsets = tuple(_to_offset(entry) for entry in entries)
    for index, offset in enumerate(offsets):
        if offset in offsets[:index]:
            raise InputError(f"{_offset_spec(offset)} is listed twice")
    return offsets, len(offsets[0])


def neighbours_spec(offsets: Sequence[Offset]) -> list[Any]:
    """Return the offsets as a config lists them: numbers on a ring, and lists on more axes."""
    return [_offset_spec(offset) for offset in offsets]


def check_count(count: int) -> None:
    if not 1 <= count <= limits.NEIGHBOURS:
        raise InputError(f"a rule has 1 to {limits.NEIGHBOURS} neighbours, not {count}")


def _parts_of(entry: Any) -> Any:
    """Return an offset's distance along each axis. On a ring, it may be written as a number."""
    return entry if isinstance(entry, list | tuple | np.ndarray) else [entry]


def _to_offset(parts: Any) -> Offset:
    return tuple(to_integer(part, -limits.REACH, limits.REACH) for part in parts)


def _offset_spec(offset: Offset) -> int | list[int]:
    return list(offset) if len(offset) > 1 else offset[0]
