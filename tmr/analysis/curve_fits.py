"""Least-squares polynomials through a measured curve, with their errors and their roots.

A fit is linear in the curve's values, so it is held as a matrix of weights. That matrix gives both
the fitted values and their errors.
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy import special

from tmr.analysis.curve_difference import Curve
from tmr.measurements.intervals import Floats

_LEAST_P_OF_A_LINE = 0.05  # below this p-value, a line does not fit


def fitting_weights(curve: Curve, x: Floats, degree: int) -> Floats:
    """Return the matrix that takes the curve's values to their least-squares polynomial at `x`."""
    middle = (curve.x[0] + curve.x[-1]) / 2
    half_range = (curve.x[-1] - curve.x[0]) / 2
    weighted_powers = polyvander((curve.x - middle) / half_range, degree) / curve.error[:, None]
    values_to_coefficients = np.linalg.pinv(weighted_powers) / curve.error
    return polyvander((x - middle) / half_range, degree) @ values_to_coefficients


def error_of_sums(weights: Floats, curve: Curve, is_correlated: bool) -> Floats:
    """Return the standard error of each weighted sum of the curve's values.

    Independent errors add in squares. Correlated ones are taken at their worst, and simply add.
    """
    order = 1 if is_correlated else 2
    return np.linalg.norm(weights * curve.error, order, axis=1)


def is_straight(curve: Curve) -> bool:
    """Return whether a line fits the curve, by the χ² test."""
    line = fitting_weights(curve, curve.x, degree=1) @ curve.value
    chi_squared = (((curve.value - line) / curve.error) ** 2).sum()
    return bool(special.chdtrc(len(curve.x) - 2, chi_squared) >= _LEAST_P_OF_A_LINE)


def slope_score(curve: Curve) -> float:
    """Return the slope of the best line, in its standard errors."""
    if len(curve.x) < 2:
        return 0.0
    at_first, at_last = fitting_weights(curve, curve.x[[0, -1]], degree=1)
    rise_weights = at_last - at_first
    return float(rise_weights @ curve.value / np.linalg.norm(rise_weights * curve.error))


def rising_roots(x: Floats, values: Floats) -> Floats:
    """Return each x at which the values, joined by straight lines, rise through zero."""
    before = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
    after = before + 1
    share_of_gap = values[before] / (values[before] - values[after])
    return x[before] + share_of_gap * (x[after] - x[before])
