"""Numbers as the cells of a table. A column has one notation: all decimals, or all exponents."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tmr.analysis.wording import MISSING, show_number

_LEAST_AS_DECIMAL = 1e-5
_MOST_AS_DECIMAL = 1e7
_ROUNDING = 1e-12  # an exact value this close to 1 is 1
_USUAL_DECIMALS = 4  # of a share
_HALF_THE_LAST_DECIMAL = 5e-5


def cells(values: Iterable[float], show: Callable[[float], str]) -> list[str]:
    """Write each value with `show`, but with a true minus sign, and with a dash for NaN."""
    return [MISSING if math.isnan(value) else _with_true_minus(show(value)) for value in values]


def _with_true_minus(text: str) -> str:
    return re.sub("^-", "−", text)


def _sizes(values: Any) -> Any:
    """Return the absolute values, less those that are 0 or not finite."""
    sizes = np.abs(np.asarray(values, float))
    return sizes[(sizes > 0) & np.isfinite(sizes)]


def _exponent(size: float) -> int:
    """Return the power of ten of a positive number's first digit."""
    return math.floor(math.log10(size))


def fixed(value: float, decimals: int) -> str:
    """Write a value with these decimals, or with more if it would turn into 0 or 1.

    >>> [fixed(value, 4) for value in (0, 0.25, 3e-5, 0.0004, 0.99997, 1)]
    ['0.0000', '0.2500', '3.00e-05', '0.000400', '0.9999700', '1.0000']
    """
    if 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    looks_like_one = round(float(value), decimals) == 1
    distance = 1 - value if looks_like_one else abs(value)
    if _ROUNDING < distance < 10 ** (1 - decimals):
        # Three digits of the distance. The 1e-9 keeps a rounded power of ten from getting four.
        decimals = 2 - math.floor(math.log10(distance) + 1e-9)
    return f"{value:.{decimals}f}"


def settings(values: Any) -> list[str]:
    """Write the values of a parameter, each with no more digits than it needs.

    >>> settings([0, 0.00001, 0.25]), settings([1e-12, 0.25])
    (['0', '0.00001', '0.25'], ['1e-12', '2.5e-01'])
    """
    sizes = _sizes(values)
    is_decimal = sizes.min(initial=1) >= _LEAST_AS_DECIMAL / 100 and sizes.max(initial=1) < 1e15
    write = np.format_float_positional if is_decimal else np.format_float_scientific

    def show(value: float) -> str:
        if value == 0:
            return "0"
        rounded = float(show_number(value))
        return write(rounded, trim="-")

    return cells(values, show)


def shares(values: Any) -> list[str]:
    """Write shares. The smallest keeps three digits, unless fewer show all the values exactly.

    >>> shares([0, 0.015, 0.0001]), shares([0.015, 1 / 3000]), shares([0, 0.015, 1.24e-31])
    (['0', '0.0150', '0.0001'], ['0.015000', '0.000333'], ['0', '1.50e-02', '1.24e-31'])
    """
    sizes = _sizes(values)
    is_decimal = sizes.min(initial=1) >= _LEAST_AS_DECIMAL
    form = f".{_decimals_of_shares(sizes)}f" if is_decimal else ".2e"

    def show(value: float) -> str:
        return "0" if value == 0 else format(value, form)

    return cells(values, show)


def _decimals_of_shares(sizes: Any) -> int:
    """Return how many decimals a column of shares needs."""
    for_three_digits = 2 - _exponent(sizes.min(initial=1))
    decimals = max(_USUAL_DECIMALS, for_three_digits)
    for fewer in range(_USUAL_DECIMALS, decimals):
        if (sizes.round(fewer) == sizes).all():
            decimals = fewer
            break
    # A share that only rounds to 1 must not pass for certainty.
    distances_to_one = 1 - sizes
    least_distance = distances_to_one[distances_to_one > _ROUNDING].min(initial=1)
    return max(decimals, -_exponent(2 * least_distance))


def qualities(values: Any) -> list[str]:
    """Write qualities with four decimals, or as shares if all of them are small.

    >>> qualities([0, 1e-9, 0.99951, 0.99997]), qualities([1e-9, 0.001])
    (['0.0000', '< 0.0001', '0.9995', '> 0.9999'], ['1.00e-09', '1.00e-03'])
    """
    if 0 < _sizes(values).max(initial=0) < 0.01:
        return shares(values)

    def show(value: float) -> str:
        if 0 < value < _HALF_THE_LAST_DECIMAL:
            return "< 0.0001"
        if _ROUNDING < 1 - value < _HALF_THE_LAST_DECIMAL:
            return "> 0.9999"
        return f"{value:.4f}"

    return cells(values, show)


def intervals(lows: Any, highs: Any) -> list[str]:
    """Write intervals of shares. A narrow one gets the decimals that tell its ends apart.

    >>> intervals([0.61, 0.999996], [0.65, 1])
    ['0.6100–0.6500', '0.9999960–1.0000000']
    """
    texts = []
    for low, high in zip(lows, highs, strict=True):
        width = high - low
        is_narrow = 0 < width < 2e-4
        decimals = 1 - _exponent(width) if is_narrow else _USUAL_DECIMALS
        texts.append(f"{low:.{decimals}f}–{high:.{decimals}f}")
    return texts


def steps_like(values: Any) -> Callable[[float], str]:
    """Return a function that writes a time in the notation that suits all of these times.

    >>> [steps_like(times)(12.345) for times in ([12.345, 2e5], [12.345, 2e9])]
    ['12.35', '1.235e+01']
    """
    needs_exponents = _sizes(values).max(initial=0) >= _MOST_AS_DECIMAL

    def show(time: float) -> str:
        if needs_exponents:
            return f"{time:.3e}"
        return f"{time:.0f}" if time >= 1000 else f"{time:.4g}"

    return show


def with_errors(values: Any, errors: Any, decimals: int = 2) -> list[str]:
    """Write each value ± its error. An error gets two digits, and its value as many decimals.

    `decimals` is for a value whose error is 0 or unknown.

    >>> with_errors([0.61234, -0.5, np.nan], [0.0021, 0, np.nan])
    ['0.6123 ± 0.0021', '−0.50 ± 0', '–']
    >>> with_errors([3e-5, 1.234e-14], [0, 2e-16])
    ['3.00e-05 ± 0', '1.234e-14 ± 2.0e-16']
    """
    texts = []
    for value, error in zip(values, errors, strict=True):
        if math.isnan(value):
            texts.append(MISSING)
        else:
            texts.append(_with_true_minus(_with_error(value, error, decimals)))
    return texts


def _with_error(value: float, error: float, usual_decimals: int) -> str:
    """Write one value ± its error, as `with_errors` describes. An unknown error is left out."""
    if error == 0:
        return f"{fixed(value, usual_decimals)} ± 0"
    if not 0 < error < math.inf:
        return fixed(value, usual_decimals)
    decimals = max(0, 1 - _exponent(error))
    if decimals > 9 and abs(value) < _LEAST_AS_DECIMAL:
        digits = decimals + _exponent(max(abs(value), error))
        return f"{value:.{digits}e} ± {error:.1e}"
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
