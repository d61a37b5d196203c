"""Wolfram numbers as people write them. A large one is easily rounded on its way here."""

import re
from numbers import Integral
from typing import Any

import numpy as np

from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.numbers import to_decimal, to_integer

ELEMENTARY_RULES = 256
_ELEMENTARY = re.compile(r"(?:w|wolfram|rule)?[ _-]*(0|[1-9][0-9]*)", re.IGNORECASE)
_MOST_DIGITS = 2467  # of a table of 2¹³ entries
_FLOAT_BITS = 53


def elementary_number(spec: object) -> int | None:
    """The number in `184`, `"W184"` or `"rule 184"`, and None for anything else.

    >>> [elementary_number(spec) for spec in (184, "W184", "rule 184", "gkl", "-1")]
    [184, 184, 184, None, None]
    """
    if isinstance(spec, bool):
        return None
    if isinstance(spec, Integral | float | np.floating):
        return int(spec) if spec in range(ELEMENTARY_RULES) else None
    text = spec.strip() if isinstance(spec, str) else ""
    found = None if text.startswith("-") or len(text) > 20 else _ELEMENTARY.fullmatch(text)
    return int(found[1]) if found and int(found[1]) < ELEMENTARY_RULES else None


def read_wolfram_number(value: Any) -> int:
    """Every digit counts, so a number that went through floating point is refused."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        number = int(value)
    elif isinstance(value, str) and re.fullmatch(r"[1-9][0-9]*", value.strip()):
        number = int(value.strip()[: _MOST_DIGITS + 1])
    elif _is_rounded(value):
        raise InputError(
            f"the Wolfram number {quote(value)} has lost digits in floating point, and would be "
            "another rule: write all of its digits, or give the table as `hex` or `bits`"
        )
    else:
        number = to_integer(value, 0, 2**512)
    if number >= 10**_MOST_DIGITS:
        raise InputError("the Wolfram number is too large for any table")
    if number.bit_length() > _FLOAT_BITS:
        _check_last_digits(number)
    return number


def _is_rounded(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return bool(np.isfinite(value) and value > 2 ** (np.finfo(type(value)).nmant + 1))
    number = to_decimal(value)
    return number >= ELEMENTARY_RULES and int(number.as_tuple().exponent) > 0


def _check_last_digits(number: int) -> None:
    """A spreadsheet pads a rounded number with decimal zeros, and `int(float)` with binary ones."""
    if number % 10**9 == 0:
        raise InputError(
            f"the Wolfram number {quote(str(number))} ends in so many zeros that it has lost "
            "digits. If it is right, give the table as `hex` or `bits`"
        )
    zeros = (number & -number).bit_length() - 1
    if zeros > 20 and _FLOAT_BITS - 10 < number.bit_length() - zeros <= _FLOAT_BITS:
        note(
            f"the Wolfram number {quote(str(number))} has just the digits that a float holds. "
            "If it ever was a float, it has lost digits and is another rule"
        )
