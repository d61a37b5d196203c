"""Numbers as the cells of a table. A column has one notation: all decimals, or all exponents."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tmr.analysis.wording import MISSING, show_number

_LEAST_AS_DECIMAL, _MOST_AS_DECIMAL = 1e-5, 1e7
_ROUNDING = 1e-12  # an exact value this close to 1 is 1


def cells(values: Iterable[float], show: Callable[[float], str]) -> list[str]:
    return [MISSING if math.isnan(value) else re.sub("^-", "−", show(value)) for value in values]


def _sizes(values: Any) -> Any:
    sizes = np.abs(np.asarray(values, float))
    return sizes[(sizes > 0) & np.isfinite(sizes)]


def fixed(value: float, decimals: int) -> str:
    """With these decimals, unless they would turn the value into 0 or 1.

    >>> [fixed(value, 4) for value in (0, 0.25, 3e-5, 0.0004, 0.99997, 1)]
    ['0.0000', '0.2500', '3.00e-05', '0.000400', '0.9999700', '1.0000']
    """
    if 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    looks_like_one = round(float(value), decimals) == 1
    distance = 1 - value if looks_like_one else abs(value)
    if _ROUNDING < distance < 10 ** (1 - decimals):
        decimals = 2 - math.floor(math.log10(distance) + 1e-9)
    return f"{value:.{decimals}f}"


def settings(values: Any) -> list[str]:
    """
    >>> settings([0, 0.00001, 0.25]), settings([1e-12, 0.25])
    (['0', '0.00001', '0.25'], ['1e-12', '2.5e-01'])
    """
    sizes = _sizes(values)
    is_decimal = sizes.min(initial=1) >= _LEAST_AS_DECIMAL / 100 and sizes.max(initial=1) < 1e15
    write = np.format_float_positional if is_decimal else np.format_float_scientific
    return cells(values, lambda value: write(float(show_number(value)), trim="-") if value else "0")


def shares(values: Any) -> list[str]:
    """The smallest keeps three digits, unless fewer show all the values exactly.

    >>> shares([0, 0.015, 0.0001]), shares([0.015, 1 / 3000]), shares([0, 0.015, 1.24e-31])
    (['0', '0.0150', '0.0001'], ['0.015000', '0.000333'], ['0', '1.50e-02', '1.24e-31'])
    """
    sizes = _sizes(values)
    least = sizes.min(initial=1)
    most = max(4, 2 - math.floor(math.log10(least)))
    decimals = next((k for k in range(4, min(most, 8)) if (sizes.round(k) == sizes).all()), most)
    # A share that only rounds to 1 must not pass for certainty.
    nearest_to_one = (1 - sizes[1 - sizes > _ROUNDING]).min(initial=1)
    decimals = max(decimals, -math.floor(math.log10(2 * nearest_to_one)))
    form = f".{decimals}f" if least >= _LEAST_AS_DECIMAL else ".2e"
    return cells(values, lambda value: format(value, form) if value else "0")


def qualities(values: Any) -> list[str]:
    """
    >>> qualities([0, 1e-9, 0.99951, 0.99997]), qualities([1e-9, 0.001])
    (['0.0000', '< 0.0001', '0.9995', '> 0.9999'], ['1.00e-09', '1.00e-03'])
    """
    if 0 < _sizes(values).max(initial=0) < 0.01:
        return shares(values)

    def show(value: float) -> str:
        if 0 < value < 5e-5:
            return "< 0.0001"
        if _ROUNDING < 1 - value < 5e-5:
            return "> 0.9999"
        return f"{value:.4f}"

    return cells(values, show)


def intervals(lows: Any, highs: Any) -> list[str]:
    """Of shares. A narrow one gets the decimals that tell its ends apart.

    >>> intervals([0.61, 0.999996], [0.65, 1])
    ['0.6100–0.6500', '0.9999960–1.0000000']
    """
    texts = []
    for low, high in zip(lows, highs, strict=True):
        width = high - low
        decimals = 1 - math.floor(math.log10(width)) if 0 < width < 2e-4 else 4
        texts.append(f"{low:.{decimals}f}–{high:.{decimals}f}")
    return texts


def steps_like(values: Any) -> Callable[[float], str]:
    """The way to write each of these times.

    >>> [steps_like(times)(12.345) for times in ([12.345, 2e5], [12.345, 2e9])]
    ['12.35', '1.235e+01']
    """
    if _sizes(values).max(initial=0) >= _MOST_AS_DECIMAL:
        return "{:.3e}".format
    return lambda value: f"{value:.0f}" if value >= 1000 else f"{value:.4g}"


def with_errors(values: Any, errors: Any, decimals: int = 2) -> list[str]:
    """An error gets two significant digits, and its value as many decimals.

    >>> with_errors([0.61234, -0.5, np.nan], [0.0021, 0, np.nan])
    ['0.6123 ± 0.0021', '−0.50 ± 0', '–']
    >>> with_errors([3e-5, 1.234e-14], [0, 2e-16])
    ['3.00e-05 ± 0', '1.234e-14 ± 2.0e-16']
    """

    def show(value: float, error: float) -> str:
        if not 0 < error < math.inf:
            return fixed(value, decimals) + " ± 0" * (error == 0)
        places = max(0, 1 - math.floor(math.log10(error)))
        if places > 9 and abs(value) < _LEAST_AS_DECIMAL:
            digits = places + math.floor(math.log10(max(abs(value), error)))
            return f"{value:.{digits}e} ± {error:.1e}"
        return f"{value:.{places}f} ± {error:.{places}f}"

    pairs = zip(values, errors, strict=True)
    return [MISSING if math.isnan(v) else re.sub("^-", "−", show(v, e)) for v, e in pairs]
