"""Numbers as people write them, read exactly or refused."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from struct import pack, unpack

from tmr.errors import InputError, quote

# Hundreds of roundings of numbers up to 1, as in a running sum of 1/n, stay inside this.
ROUNDING = 2**-44
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,3}})?")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def refuse_unbracketed_list(value: object) -> None:
    """For a key that takes several values, where text like `0.1, 0.2` was meant as a list."""
    if not isinstance(value, str) or len(value) > 1000:
        return
    text = value.strip()
    parts = re.split(r"\s*[,;]\s*|\s+", text)
    if len(parts) > 1 and all(map(is_number, parts)):
        advice = f"for several values, write a list in brackets: [{', '.join(parts)}]"
        if re.search(r"(?<![.0-9])[0-9]+(,[0-9]+| [0-9]{3})(?![.0-9])", text):
            fault = "a comma" if "," in text else "a space"
            advice = (
                "write a decimal point (0.3), no thousands separator (10000), "
                "and several values as a list in brackets, like [1, 2]"
            )
            raise InputError(f"{quote(text)} has {fault}: {advice}")
        raise InputError(f"{quote(text)} is not one number: {advice}")
    ends = re.split(r"\s*(?:\.{2,3}|:|\bto\b)\s*", text)
    if len(ends) in (2, 3) and all(map(is_number, ends)):
        raise InputError(
            f"{quote(text)} is not one number: write a range like "
            "{start: 1, stop: 9, step: 2}, which includes its stop"
        )


def to_decimal(value: object) -> Decimal:
    """Read a number or its text. A float counts as its shortest decimal form.

    >>> to_decimal(0.3) == to_decimal("3e-1") == Decimal("0.3")
    True
    """
    if value is None:
        raise InputError("the value is empty")
    if getattr(value, "shape", None) == () and hasattr(value, "__array__"):
        value = value.__array__()[()]
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise InputError(f"expected a number, not {quote(value)}")
    if isinstance(value, Integral | Fraction) and int(value).bit_length() > 512:
        raise InputError("the number is too large")
    if isinstance(value, Fraction):
        value = int(value) if value.denominator == 1 else float(value)
    text = str(value).strip()
    if re.fullmatch(r"[+-]?[0-9]+(,[0-9]+)+", text):
        raise InputError(
            f"{quote(text)} has a comma: write a decimal point (0.3), "
            "and no thousands separator (10000)"
        )
    if re.fullmatch(r"[1-9][0-9]{0,2}([ '’\u202f][0-9]{3}){1,5}", text):
        raise InputError(f"{quote(text)} has separators: write {re.sub('[^0-9]', '', text)}")
    if len(text) > 160 or not _NUMBER.fullmatch(text):
        raise InputError(f"expected a finite number, not {quote(text)}")
    if re.fullmatch(r"[+-]?0[0-9_]+", text) and Decimal(text) != 0:
        raise InputError(f"{quote(text)} could be decimal or octal: remove the leading zero")
    return Decimal(text)


def to_integer(value: object, least: int, most: int) -> int:
    """Read a whole number in least..most.

    >>> [to_integer(text, 0, 10**9) for text in ("1e6", "10_000", "51.0")]
    [1000000, 10000, 51]
    >>> to_integer(7.999999999999999, 0, 10)
    8
    """
    if isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", value.strip()):
        raise InputError(f"the point in {quote(value)} could separate thousands: remove it")
    number = to_decimal(value)
    whole = number.to_integral_value()
    # `numpy.geomspace(1, 64, 7)` has 7.999999999999999, and in single precision it is further off.
    rounding = 2**-21 if getattr(value, "itemsize", 8) == 4 else ROUNDING
    if abs(number - whole) > min(rounding * abs(float(whole)), 0.01):
        raise InputError(f"expected a whole number, not {number}")
    number = whole
    if number < least:
        raise InputError(f"must be at least {least}, not {number}")
    if number > most:
        raise InputError(f"{number} is past the limit of {most:,}")
    return int(number)


def to_float(value: object) -> float:
    """Read a finite float. Zero has no sign, so that equal values have one spelling."""
    number = float(to_decimal(value)) + 0.0
    if abs(number) == float("inf"):
        raise InputError(f"{quote(value)} is too large")
    return number


def cells_of(share: float, n: int) -> int:
    """⌊share · n⌋, where a float that is ℓ/n to rounding means ℓ/n.

    >>> cells_of(11 / 21, 21), cells_of(0.29, 100), cells_of(1 - 148 / 149, 149), cells_of(0.5, 21)
    (11, 29, 1, 10)
    """
    return int((share + ROUNDING) * n)


def widened(share: object, sizes: Iterable[int] | None = None) -> object:
    """ℓ/n as a double, for a share that is ℓ/n in single precision and would give ℓ − 1 cells.

    Without `sizes`, n may be any small number. Anything else is left as it is.

    >>> import numpy as np
    >>> widened(np.float32(19 / 21), [21]) == widened(np.float32(19 / 21)) == 19 / 21
    True
    """
    if not isinstance(share, Real) or share <= 0 or not share < 1:
        return share
    single = pack("f", exact := float(share))
    if unpack("f", single)[0] != exact:
        return share
    written = to_float(share)
    if float(f"{written:.4g}") == written or (exact * 2**16).is_integer():
        return share  # a short decimal or binary fraction means itself
    for n in sizes or [Fraction(exact).limit_denominator(2**11).denominator]:
        ell = round(exact * n)
        if pack("f", ell / n) == single and (not sizes or cells_of(written, n) != ell):
            return ell / n
    return share
