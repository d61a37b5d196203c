"""Measured curves, and the difference of two that need not share their values of x."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tmr.measurements.intervals import Floats

_RELATIVE_ROUNDING = 1e-9


class Curve(NamedTuple):
    """Measured values at rising values of x."""

    x: Floats
    value: Floats
    error: Floats  # the standard error
    freedom: Floats  # the degrees of freedom of that error
    bias: Floats  # the part of that error which comes from interpolation

    @classmethod
    def measured(cls, x: Any, value: Any, error: Any, freedom: Any = np.inf) -> "Curve":
        """Return a curve with no interpolation. `error` and `freedom` may be single numbers."""
        bias = 0
        columns = np.broadcast_arrays(x, value, error, freedom, bias)
        return cls(*(column.astype(float) for column in columns))

    @property
    def is_mostly_interpolation(self) -> np.ndarray:
        """The points at which interpolation adds more to the error than sampling does."""
        return 2 * self.bias**2 > self.error**2

    def where(self, index: Any) -> "Curve":
        """Return the points that a mask, a slice or any other index of numpy's picks."""
        return Curve(*(column[index] for column in self))


def difference(first: Curve, second: Curve, *, rounding: float = 0.0) -> Curve:
    """Return `second` minus `first`, over the range of x that both span. Neither may hold a NaN.

    Values that agree to nine digits, or to within `rounding`, count as equal.

    >>> level = Curve.measured([0, 2, 4], [1, 1, 1], error=0)
    >>> found = difference(level, Curve.measured([1, 3, 5], [1, 3, 5], error=0))
    >>> found.x.tolist(), found.value.tolist()
    ([1.0, 2.0, 4.0], [0.0, 1.0, 3.0])
    """
    x = _common_x(first.x, second.x)
    first = _interpolated(first, x)
    second = _interpolated(second, x)

    value = second.value - first.value
    size = np.maximum(np.abs(first.value), np.abs(second.value))
    is_rounding = np.abs(value) <= _RELATIVE_ROUNDING * size + rounding
    value[is_rounding] = 0
    return Curve(
        x=x,
        value=value,
        error=np.hypot(first.error, second.error),
        freedom=_joint_freedom(first, second),
        bias=np.hypot(first.bias, second.bias),
    )


def _common_x(first: Floats, second: Floats) -> Floats:
    """Return the values of x at which to compare two curves, within the range that both span.

    They are those of the coarser curve, so that mostly the finer one is interpolated.
    """
    if len(first) == 0 or len(second) == 0:
        return np.empty(0)
    least = max(first[0], second[0])
    most = min(first[-1], second[-1])
    if least > most:
        return np.empty(0)
    first_inside = first[(first > least) & (first < most)]
    second_inside = second[(second > least) & (second < most)]
    coarser = min(first_inside, second_inside, key=len)
    return np.union1d(coarser, [least, most])


def _interpolated(curve: Curve, x: Floats) -> Curve:
    """Return the curve at `x`. Between its own points, the error includes the interpolation's."""
    if np.isin(x, curve.x).all():
        return curve.where(curve.x.searchsorted(x))
    from scipy.interpolate import PchipInterpolator  # slow to load

    value = PchipInterpolator(curve.x, curve.value)(x)
    # The curve's own points on either side of each x.
    right = np.minimum(curve.x.searchsorted(x, "right"), len(curve.x) - 1)
    left = right - 1
    bias = _unknown_bends(curve)[left] * (x - curve.x[left]) * (curve.x[right] - x)
    # The error is not reduced by the averaging, since neighbouring values of x share their data.
    sampling_error = np.interp(x, curve.x, curve.error)
    freedom = np.minimum(curve.freedom[left], curve.freedom[right])
    return Curve(x, value, np.hypot(sampling_error, bias), freedom, bias)


def _unknown_bends(curve: Curve) -> Floats:
    """Return, for each gap between two points, by how much its bend may be misjudged.

    A bend is a second divided difference. The interpolation follows a steady bend, and so only a
    change of the bend counts.
    """
    slopes = np.diff(curve.value) / np.diff(curve.x)
    if len(slopes) == 1:  # nothing tells where in the gap the curve does its rising
        return 2 * np.abs(slopes) / np.diff(curve.x)
    bends = np.diff(slopes) / (curve.x[2:] - curve.x[:-2])
    four_nearest = sliding_window_view(np.pad(bends, 2, mode="edge"), 4)
    largest = np.abs(four_nearest).max(axis=1)
    if len(bends) < 3:  # too few to show that the bend is steady
        return largest
    return np.minimum(largest, np.ptp(four_nearest, axis=1))


def _joint_freedom(first: Curve, second: Curve) -> Floats:
    """Return the degrees of freedom of the difference's error, by Welch's formula."""
    variance = first.error**2 + second.error**2
    denominator = first.error**4 / first.freedom + second.error**4 / second.freedom
    infinite = np.full(len(denominator), np.inf)
    return np.divide(variance**2, denominator, out=infinite, where=denominator > 0)
