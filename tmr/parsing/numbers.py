"""Numbers as people write them, read exactly or refused."""

import re
import struct
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real

from tmr.automaton.shares import ROUNDING, cells_of
from tmr.errors import InputError, quote

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,3}})?")

# Spellings that could mean two different numbers.
_WITH_COMMAS = re.compile(r"[+-]?[0-9]+(,[0-9]+)+")  # 0,3 or 10,000
_WITH_SEPARATORS = re.compile(r"[1-9][0-9]{0,2}([ '’\u202f][0-9]{3}){1,5}")  # 10 000 or 10'000
_WITH_LEADING_ZERO = re.compile(r"[+-]?0[0-9_]+")  # 010
_WITH_THOUSANDS_POINT = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")  # 10.000

# What people put between several numbers, and between the ends of a range.
_LIST_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_RANGE_SEPARATOR = re.compile(r"\s*(?:\.{2,3}|:|\bto\b)\s*")
# Two parts of a list that may be one number, such as 0,3 or 10 000.
_SPLIT_NUMBER = re.compile(r"(?<![.0-9])[0-9]+(,[0-9]+| [0-9]{3})(?![.0-9])")

_LONGEST_NUMBER = 160  # in characters
_LONGEST_LIST = 1000  # likewise
_MOST_BITS = 512
_SINGLE_PRECISION_ROUNDING = 2**-21
_MOST_DISTANCE_FROM_WHOLE = 0.01
_LARGEST_GUESSED_SIZE = 2**11


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def refuse_unbracketed_list(value: object) -> None:
    """Refuse text like `0.1, 0.2` or `1..9`, and say how to write a list or a range.

    This is for a key that takes several values.
    """
    if not isinstance(value, str) or len(value) > _LONGEST_LIST:
        return
    text = value.strip()
    parts = _LIST_SEPARATOR.split(text)
    if len(parts) > 1 and all(map(is_number, parts)):
        if _SPLIT_NUMBER.search(text):
            fault = "a comma" if "," in text else "a space"
            raise InputError(
                f"{quote(text)} has {fault}: write a decimal point (0.3), no thousands separator "
                "(10000), and several values as a list in brackets, like [1, 2]"
            )
        raise InputError(
            f"{quote(text)} is not one number: "
            f"for several values, write a list in brackets: [{', '.join(parts)}]"
        )
    range_parts = _RANGE_SEPARATOR.split(text)
    if len(range_parts) in (2, 3) and all(map(is_number, range_parts)):
        raise InputError(
            f"{quote(text)} is not one number: write a range like "
            "{start: 1, stop: 9, step: 2}, which includes its stop"
        )


def to_decimal(value: object) -> Decimal:
    """Read a number or its text. A float counts as its shortest decimal form.

    >>> to_decimal(0.3) == to_decimal("3e-1") == Decimal("0.3")
    True
    """
    text = _text_of_number(value)
    if _WITH_COMMAS.fullmatch(text):
        raise InputError(
            f"{quote(text)} has a comma: write a decimal point (0.3), "
            "and no thousands separator (10000)"
        )
    if _WITH_SEPARATORS.fullmatch(text):
        digits = re.sub("[^0-9]", "", text)
        raise InputError(f"{quote(text)} has separators: write {digits}")
    if len(text) > _LONGEST_NUMBER or not is_number(text):
        raise InputError(f"expected a finite number, not {quote(text)}")
    if _WITH_LEADING_ZERO.fullmatch(text) and Decimal(text) != 0:
        raise InputError(f"{quote(text)} could be decimal or octal: remove the leading zero")
    return Decimal(text)


def _text_of_number(value: object) -> str:
    """Return a text as it is, or a number as text. Refuse any other type."""
    if value is None:
        raise InputError("the value is empty")
    if getattr(value, "shape", None) == () and hasattr(value, "__array__"):
        value = value.__array__()[()]  # the one entry of a 0-d array
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise InputError(f"expected a number, not {quote(value)}")
    if isinstance(value, Integral | Fraction) and int(value).bit_length() > _MOST_BITS:
        raise InputError("the number is too large")
    if isinstance(value, Fraction):
        value = int(value) if value.denominator == 1 else float(value)
    return str(value).strip()


def to_integer(value: object, least: int, most: int) -> int:
    """Read a whole number in least..most. What is whole but for rounding counts as whole.

    >>> [to_integer(text, 0, 10**9) for text in ("1e6", "10_000", "51.0")]
    [1000000, 10000, 51]
    >>> to_integer(7.999999999999999, 0, 10)
    8
    """
    if isinstance(value, str) and _WITH_THOUSANDS_POINT.fullmatch(value.strip()):
        raise InputError(f"the point in {quote(value)} could separate thousands: remove it")
    number = to_decimal(value)
    whole = number.to_integral_value()
    # `numpy.geomspace(1, 64, 7)` has 7.999999999999999, and in single precision it is further off.
    is_single_precision = getattr(value, "itemsize", None) == 4
    rounding = _SINGLE_PRECISION_ROUNDING if is_single_precision else ROUNDING
    tolerance = min(rounding * abs(float(whole)), _MOST_DISTANCE_FROM_WHOLE)
    if abs(number - whole) > tolerance:
        raise InputError(f"expected a whole number, not {number}")
    if whole < least:
        raise InputError(f"must be at least {least}, not {whole}")
    if whole > most:
        raise InputError(f"{whole} is past the limit of {most:,}")
    return int(whole)


def to_float(value: object) -> float:
    """Read a finite float. Zero has no sign, so that equal values have one spelling."""
    number = float(to_decimal(value)) + 0.0  # the sum turns −0 into 0
    if abs(number) == float("inf"):
        raise InputError(f"{quote(value)} is too large")
    return number


def widened(share: object, sizes: Iterable[int] | None = None) -> object:
    """Return ℓ/n as a double, for a share that is ℓ/n in single precision and gives ℓ − 1 cells.

    n is one of `sizes`. Without them, it may be any small number. Any other share, and anything
    that is no share, is returned as it is.

    >>> import numpy as np
    >>> widened(np.float32(19 / 21), [21]) == widened(np.float32(19 / 21)) == 19 / 21
    True
    """
    if not isinstance(share, Real) or share <= 0 or not share < 1:
        return share
    exact = float(share)
    if _in_single_precision(exact) != exact:
        return share
    written = to_float(share)
    is_short_decimal = float(f"{written:.4g}") == written
    is_short_binary = (exact * 2**16).is_integer()
    if is_short_decimal or is_short_binary:  # such a fraction means itself
        return share
    candidates = sizes or [Fraction(exact).limit_denominator(_LARGEST_GUESSED_SIZE).denominator]
    for n in candidates:
        ell = round(exact * n)
        if _in_single_precision(ell / n) != exact:
            continue
        if not sizes or cells_of(written, n) != ell:
            return ell / n
    return share


def _in_single_precision(number: float) -> float:
    """Return the number, rounded to the nearest float of 32 bits."""
    [rounded] = struct.unpack("f", struct.pack("f", number))
    return rounded
