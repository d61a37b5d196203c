"""The ways that one cell, or one row of cells, is written in text."""

import re
from functools import lru_cache

import numpy as np

from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote

NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
WORDS = {"0": "0", "1": "1", "false": "0", "true": "1"}
QUOTES = str.maketrans(dict.fromkeys("\"'‘’“”"))
_DIGITS = re.compile("[01]+")
_SAVETXT = [(f"{cell:.18e}", str(cell)) for cell in (0, 1)]
# What numpy, pandas and Mathematica print in place of the middle of a large array.
_LEFT_OUT = re.compile(r"\.\.\.?|…|⋯|⋮|<<[0-9]+>>")


def plain_digits(line: str) -> str:
    """The digits of a row in one of the usual forms, which are quick to read. Else nothing.

    >>> plain_digits("011"), plain_digits("0, 1, 1"), plain_digits("0.0 1.0")
    ('011', '011', '')
    """
    line = line.strip()
    if _DIGITS.fullmatch(line):
        return line
    for spelled, digit in _SAVETXT if "e" in line else ():
        line = line.replace(spelled, digit)
    line = line.replace(", ", ",") if line[1:3] == ", " else line
    if len(line) % 2 and line[1:2] in " ,;\t" and not line[1::2].strip(line[1:2]):
        return line[::2] if _DIGITS.fullmatch(line[::2]) else ""
    return ""


def is_cell(field: str) -> bool:
    """Whether it is a number or a truth value, and so no name."""
    return field.lower() in WORDS or bool(NUMBER.fullmatch(field))


def is_ring(field: str) -> bool:
    """Whether it is several cells, run together."""
    return len(field) > 1 and bool(_DIGITS.fullmatch(field))


def digits_of(fields: list[str]) -> str:
    """The cells of one ring: either one to a field, or all in a single field."""
    if len(fields) == 1 and fields[0].isdigit():
        fields = list(fields[0])
    return "".join(map(_digit, fields))


def to_array(digits: str) -> Configurations:
    return np.frombuffer(digits.encode(), np.uint8) & np.uint8(1)


def refuse_left_out(text: str) -> None:
    if mark := _LEFT_OUT.search(text):
        raise InputError(
            f"{quote(mark[0])} stands for cells that were left out in printing: "
            "save the starts in place of printing them, as with numpy.savetxt or to_csv"
        )


@lru_cache(maxsize=256)
def _digit(field: str) -> str:
    if digit := WORDS.get(field.lower()):
        return digit
    if _DIGITS.fullmatch(field):
        raise InputError(
            f"{quote(field)} is several cells: separate them all, or run them all together"
        )
    if NUMBER.fullmatch(field) and (value := float(field.replace(",", "."))) in (0, 1):
        return str(int(value))
    refuse_left_out(field)
    raise InputError(f"expected 0s and 1s, not {quote(field) if field else 'an empty field'}")
