"""The cells that a table looks at, as users list them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Offset
from tmr.automaton.tables import Table
from tmr.errors import InputError, quote
from tmr.parsing.numbers import to_integer


def parse_neighbours(spec: Any) -> tuple[tuple[Offset, ...], int]:
    """The offsets, and the number of dimensions that they lie in.

    >>> parse_neighbours([-3, 0]), parse_neighbours([[0, 1]])
    ((((-3,), (0,)), 1), (((0, 1),), 2))
    """
    listed = spec.tolist() if isinstance(spec, np.ndarray) else spec
    if not isinstance(listed, list | tuple | range):
        raise InputError(f"expected a list of offsets, like [-3, -1, 0], not {quote(spec)}")
    _check_count(len(listed))
    entries: list[Any] = [e if isinstance(e, list | tuple | np.ndarray) else [e] for e in listed]
    if {len(entry) for entry in entries} not in ({1}, {2}, {3}):
        raise InputError(
            "every offset must be a number, or every one [dx, dy], or every one [dx, dy, dz]"
        )
    offsets = tuple(tuple(map(_to_distance, entry)) for entry in entries)
    for index, offset in enumerate(offsets):
        if offset in offsets[:index]:
            raise InputError(f"{neighbours_spec([offset])[0]} is listed twice")
    return offsets, len(offsets[0])


def neighbours_spec(offsets: Sequence[Offset]) -> list[Any]:
    return [list(offset) if len(offset) > 1 else offset[0] for offset in offsets]


def spread_table(rule: Table, offsets: tuple[Offset, ...]) -> list[float]:
    """The same rule as a table over more neighbours."""
    _check_count(len(offsets))
    rows, index = np.arange(2 ** len(offsets)), np.zeros(2 ** len(offsets), int)
    for offset in rule.neighbours:
        index = 2 * index + (rows >> (len(offsets) - 1 - offsets.index(offset)) & 1)
    return [rule.table[i] for i in index]


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.NEIGHBOURS:
        raise InputError(f"a rule has 1 to {limits.NEIGHBOURS} neighbours, not {count}")


def _to_distance(value: object) -> int:
    return to_integer(value, -limits.REACH, limits.REACH)
