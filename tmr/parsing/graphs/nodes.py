"""The order of nodes, which gives them their cells: numbers by value, then texts, then tuples."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.errors import InputError, named, quote
from tmr.notes import note

NUMBER = re.compile(r"[+-]?(?:[0-9]{1,200}\.?[0-9]{0,200}|\.[0-9]{1,200})(?:[eE][+-]?[0-9]{1,3})?")
LARGEST_EXACT_FLOAT = 2**53

_PADDED = re.compile(r"[+-]?0[0-9]+")
_LEAST_ROUNDED_BY_SPREADSHEETS = 10**11  # they write 123456789012 as 1.23457E+11
_KINDS = _NUMBER, _TEXT, _TUPLE = range(3)


def cells_of_nodes(nodes: Sequence[Any], place_of: Callable[[int], str]) -> NDArray[np.int64]:
    """Return the cell of each node. Two spellings of a number, as 7 and "7.0", get the same one.

    `place_of` takes an index into `nodes`, and tells where that node is, for a message.

    >>> cells_of_nodes(["b", "10", (0, 1), "9", "a", 9.0], str).tolist()
    [3, 1, 4, 0, 2, 0]
    """
    values_by_kind: list[list[Any]] = [[] for _ in _KINDS]
    indices_by_kind: list[list[int]] = [[] for _ in _KINDS]
    for index, node in enumerate(nodes):
        try:
            kind, value = _sort_key(node)
        except InputError:
            with named(place_of(index)):
                raise
        values_by_kind[kind].append(value)
        indices_by_kind[kind].append(index)

    cells = np.empty(len(nodes), np.int64)
    cell_count = 0
    for values, indices in zip(values_by_kind, indices_by_kind, strict=True):
        distinct = sorted(set(values))
        cell_of_value = {value: cell for cell, value in enumerate(distinct, cell_count)}
        cells[indices] = [cell_of_value[value] for value in values]
        cell_count += len(distinct)
    if cell_count < len(nodes):
        _refuse_padded_twins(nodes, cells, place_of)
    _note_similar_names(values_by_kind[_TEXT])
    return cells


def is_fraction(node: object) -> bool:
    """Return whether a node is a number that is not whole, or the text of one."""
    if isinstance(node, str):
        return "." in node and bool(NUMBER.fullmatch(node)) and _whole_number(node) is None
    return isinstance(node, float | np.floating) and not node.is_integer()


def _sort_key(node: object) -> tuple[int, Any]:
    """Return a node's kind, and a value that compares with others of that kind."""
    if isinstance(node, bytes):
        node = node.decode(errors="surrogateescape")
    if isinstance(node, str):
        number = _whole_number(node) if NUMBER.fullmatch(node) else None
        if number is not None:
            return _NUMBER, number
        if node:
            return _TEXT, node
    if isinstance(node, Integral):
        return _NUMBER, int(node)
    if isinstance(node, Real) and math.isfinite(node):
        _check_digits(node, is_rounded=abs(float(node)) >= LARGEST_EXACT_FLOAT)
        return _NUMBER, float(node)
    if isinstance(node, tuple):
        return _TUPLE, tuple(_sort_key(part) for part in node)
    raise InputError(f"a node is a number, a name or a tuple of these, and not {quote(node)}")


def _whole_number(text: str) -> int | None:
    """Return the value of a text that matches `NUMBER`, or None if it is not whole."""
    if text.isdigit():
        return int(text)
    number = Decimal(text)
    whole = int(number)
    if whole != number:
        return None
    if "." in text and "e" in text.lower():
        lacks_last_digits = int(number.as_tuple().exponent) > 0
        least_rounded = _LEAST_ROUNDED_BY_SPREADSHEETS if lacks_last_digits else LARGEST_EXACT_FLOAT
        _check_digits(text, is_rounded=abs(whole) >= least_rounded)
    return whole


def _check_digits(node: object, *, is_rounded: bool) -> None:
    if is_rounded:
        raise InputError(
            f"the node {quote(node)} may have lost its last digits, and so may stand for several "
            "nodes: save the nodes as integers or as text"
        )


def _note_similar_names(names: Sequence[str]) -> None:
    """Note the first two names that differ only in letter case, or in how Unicode spells them."""
    name_by_plain_form: dict[str, str] = {}
    for name in names:
        plain_form = unicodedata.normalize("NFKC", name).casefold()
        earlier = name_by_plain_form.setdefault(plain_form, name)
        if earlier != name:
            note(
                f"{quote(earlier)} and {quote(name)} are read as two nodes. "
                "If they are one, write them alike"
            )
            return


def _refuse_padded_twins(
    nodes: Sequence[Any], cells: NDArray[np.int64], place_of: Callable[[int], str]
) -> None:
    """Refuse nodes such as 07 and 7, which may be two names or one number."""
    has_twin = np.bincount(cells)[cells] > 1
    for index in np.flatnonzero(has_twin).tolist():
        node = nodes[index]
        if isinstance(node, str) and _PADDED.fullmatch(node):
            twins = np.flatnonzero(cells == cells[index]).tolist()
            twins.remove(index)
            raise InputError(
                f"{place_of(index)}: {quote(node)} and {quote(nodes[twins[0]])} may be one node or "
                "two: write them alike, or rename one"
            )
