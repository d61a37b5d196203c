"""The ways that one cell, or one row of cells, is written in text.

A *field* is what stands between two separators. A row's *digits* are its cells as a plain text of
0s and 1s, such as "0110".
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote

QUOTE_REMOVAL = str.maketrans(dict.fromkeys("\"'‘’“”"))  # for `str.translate`

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DIGIT_OF_WORD = {"0": "0", "1": "1", "false": "0", "true": "1"}
_DIGITS = re.compile("[01]+")
_SEPARATORS = " ,;\t"
# How `numpy.savetxt` writes a cell by default.
_SAVETXT_ZERO = f"{0:.18e}"
_SAVETXT_ONE = f"{1:.18e}"
# What numpy, pandas and Mathematica print in place of the middle of a large array.
_LEFT_OUT = re.compile(r"\.\.\.?|…|⋯|⋮|<<[0-9]+>>")


class Line(NamedTuple):
    """A line of a text, or a part of one."""

    number: int  # from 1, for messages
    text: str


class Row(NamedTuple):
    """A row of cells that has been read."""

    line_number: int  # where it begins
    digits: str


def plain_digits(line: str) -> str:
    """Read a row quickly if it has one of the usual forms. "" means that it needs a closer look.

    >>> plain_digits("011"), plain_digits("0, 1, 1"), plain_digits("0.0 1.0")
    ('011', '011', '')
    """
    line = line.strip()
    if _DIGITS.fullmatch(line):
        return line
    if "e" in line:
        line = line.replace(_SAVETXT_ZERO, "0").replace(_SAVETXT_ONE, "1")
    if line[1:3] == ", ":
        line = line.replace(", ", ",")

    # What is left must be digits that alternate with one and the same separator.
    separator = line[1:2]
    if len(line) % 2 == 0 or separator not in _SEPARATORS:
        return ""
    other_separators = line[1::2].strip(separator)  # empty if they are all the same
    digits = line[::2]
    if other_separators or not _DIGITS.fullmatch(digits):
        return ""
    return digits


def is_value(field: str) -> bool:
    """Return whether a field holds data, that is, any number or truth value, and not a label."""
    return field.lower() in _DIGIT_OF_WORD or bool(_NUMBER.fullmatch(field))


def is_several_cells(field: str) -> bool:
    """Return whether it is several cells, run together."""
    return len(field) > 1 and bool(_DIGITS.fullmatch(field))


def digits_of(fields: list[str]) -> str:
    """Return the digits of a row, whose cells are either one to a field or all in one field."""
    if len(fields) == 1 and fields[0].isdigit():
        fields = list(fields[0])
    return "".join(map(_digit_of, fields))


def digits_to_cells(digits: str) -> Configurations:
    """Return the digits as one flat array of 0s and 1s."""
    codes = np.frombuffer(digits.encode(), np.uint8)
    return codes & np.uint8(1)  # the lowest bit of the character "0" is 0, and that of "1" is 1


def refuse_ellipsis(text: str) -> None:
    """Refuse a text with a mark such as `...`, which a program printed in place of some cells."""
    mark = _LEFT_OUT.search(text)
    if mark:
        raise InputError(
            f"{quote(mark[0])} stands for cells that were left out in printing: "
            "save the starts in place of printing them, as with numpy.savetxt or to_csv"
        )


@lru_cache(maxsize=256)
def _digit_of(field: str) -> str:
    """Return "0" or "1" for a field that holds one cell, such as `1`, `0.0` or `TRUE`."""
    if field.lower() in _DIGIT_OF_WORD:
        return _DIGIT_OF_WORD[field.lower()]
    if _DIGITS.fullmatch(field):
        raise InputError(
            f"{quote(field)} is several cells: separate them all, or run them all together"
        )
    if _NUMBER.fullmatch(field):
        value = float(field.replace(",", "."))
        if value in (0, 1):
            return str(int(value))
    refuse_ellipsis(field)
    found = quote(field) if field else "an empty field"
    raise InputError(f"expected 0s and 1s, not {found}")
