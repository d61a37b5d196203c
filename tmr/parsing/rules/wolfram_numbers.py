"""Wolfram numbers as people write them. A large one is easily rounded on its way here."""

import re
from numbers import Integral
from typing import Any

import numpy as np

from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.numbers import to_decimal, to_integer

ELEMENTARY_RULES = 256
_ELEMENTARY = re.compile(r"(?:w|wolfram|rule)?[ _-]*(?P<number>0|[1-9][0-9]*)", re.IGNORECASE)
_LONGEST_ELEMENTARY = 20  # in characters
_MOST_DIGITS = 2467  # of a table of 2¹³ entries
_FLOAT_BITS = 53
# So many zeros at the end of a large number are a sign of rounding.
_SUSPECT_DECIMAL_ZEROS = 9
_SUSPECT_BINARY_ZEROS = 21
_CHANCE_ZEROS = 10  # a float's own bits end in fewer zeros than this, nearly always


def elementary_number(spec: object) -> int | None:
    """Return the number in `184`, `"W184"` or `"rule 184"`, and None for anything else.

    >>> [elementary_number(spec) for spec in (184, "W184", "rule 184", "gkl", "-1")]
    [184, 184, 184, None, None]
    """
    if isinstance(spec, bool):
        return None
    if isinstance(spec, Integral | float | np.floating):
        return int(spec) if spec in range(ELEMENTARY_RULES) else None
    if not isinstance(spec, str):
        return None
    text = spec.strip()
    if text.startswith("-") or len(text) > _LONGEST_ELEMENTARY:
        return None
    match = _ELEMENTARY.fullmatch(text)
    if not match:
        return None
    number = int(match["number"])
    return number if number < ELEMENTARY_RULES else None


def read_wolfram_number(value: Any) -> int:
    """Return a Wolfram number of any size. Refuse one that has lost digits, since each counts."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        number = int(value)
    elif isinstance(value, str) and re.fullmatch(r"[1-9][0-9]*", value.strip()):
        # Python refuses to convert very long texts, and one digit too many is refused below.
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
    """Return whether it is a float too large to hold each whole number, or a text like 3.4e38."""
    if isinstance(value, float | np.floating):
        significant_bits = np.finfo(type(value)).nmant + 1
        return bool(np.isfinite(value) and value > 2**significant_bits)
    number = to_decimal(value)
    leaves_digits_out = int(number.as_tuple().exponent) > 0
    return number >= ELEMENTARY_RULES and leaves_digits_out


def _check_last_digits(number: int) -> None:
    """Refuse, or warn of, a number that ends in the zeros that rounding leaves.

    A spreadsheet pads a rounded number with decimal zeros, and `int(float)` with binary ones.
    """
    if number % 10**_SUSPECT_DECIMAL_ZEROS == 0:
        raise InputError(
            f"the Wolfram number {quote(str(number))} ends in so many zeros that it has lost "
            "digits. If it is right, give the table as `hex` or `bits`"
        )
    significant_bits = len(f"{number:b}".rstrip("0"))
    trailing_zeros = number.bit_length() - significant_bits
    fills_a_float = _FLOAT_BITS - _CHANCE_ZEROS < significant_bits <= _FLOAT_BITS
    if fills_a_float and trailing_zeros >= _SUSPECT_BINARY_ZEROS:
        note(
            f"the Wolfram number {quote(str(number))} has just the digits that a float holds. "
            "If it ever was a float, it has lost digits and is another rule"
        )
