"""The difference of two measured curves, which need not have been measured at the same places."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tmr.measurements.intervals import Floats


class Curve(NamedTuple):
    """Measurements at rising values of x."""

    x: Floats
    value: Floats
    error: Floats  # the standard error
    freedom: Floats  # the degrees of freedom of that error
    bias: Floats  # the part of that error which comes from interpolation

    @classmethod
    def measured(cls, x: Any, value: Any, error: Any, freedom: Any = np.inf) -> "Curve":
        """An `error` or a `freedom` may be one number for all the points."""
        columns = np.broadcast_arrays(x, value, error, freedom, 0)
        return cls(*(column.astype(float) for column in columns))

    @property
    def is_mostly_interpolation(self) -> np.ndarray:
        """The points at which interpolation adds more to the error than sampling does."""
        return 2 * self.bias**2 > self.error**2

    def where(self, index: Any) -> "Curve":
        """The points that a mask, a slice or any other index of numpy's picks."""
        return Curve(*(column[index] for column in self))


def difference(first: Curve, second: Curve, *, rounding: float = 0.0) -> Curve:
    """`second` less `first`, over the range that both span. Neither may hold a NaN.

    Values that agree to nine digits, or to within `rounding`, count as equal.

    >>> level = Curve.measured([0, 2, 4], [1, 1, 1], error=0)
    >>> found = difference(level, Curve.measured([1, 3, 5], [1, 3, 5], error=0))
    >>> found.x.tolist(), found.value.tolist()
    ([1.0, 2.0, 4.0], [0.0, 1.0, 3.0])
    """
    places = _common_places(first.x, second.x)
    first = _at(first, places)
    second = _at(second, places)
    value = second.value - first.value
    size = np.maximum(np.abs(first.value), np.abs(second.value))
    value[np.abs(value) <= 1e-9 * size + rounding] = 0
    error = np.hypot(first.error, second.error)
    bias = np.hypot(first.bias, second.bias)
    return Curve(places, value, error, _joint_freedom(first, second), bias)


def _common_places(first: Floats, second: Floats) -> Floats:
    """The places of the coarser curve, so that mostly the finer one is interpolated."""
    if not len(first) or not len(second):
        return np.empty(0)
    start = max(first[0], second[0])
    stop = min(first[-1], second[-1])
    if start > stop:
        return np.empty(0)
    inside = [x[(x > start) & (x < stop)] for x in (first, second)]
    return np.union1d(min(inside, key=len), [start, stop])


def _at(curve: Curve, places: Floats) -> Curve:
    """The curve at these places. Between its own points, the error includes the interpolation's."""
    if np.isin(places, curve.x).all():
        return curve.where(curve.x.searchsorted(places))
    from scipy.interpolate import PchipInterpolator  # slow to load

    value = PchipInterpolator(curve.x, curve.value)(places)
    left = np.minimum(curve.x.searchsorted(places, "right"), len(curve.x) - 1) - 1
    bias = _unknown_bends(curve)[left] * (places - curve.x[left]) * (curve.x[left + 1] - places)
    # The error is not reduced by the averaging, since neighbouring places share measurements.
    error = np.hypot(np.interp(places, curve.x, curve.error), bias)
    freedom = np.minimum(curve.freedom[left], curve.freedom[left + 1])
    return Curve(places, value, error, freedom, bias)


def _unknown_bends(curve: Curve) -> Floats:
    """For each gap between two points, by how much the second divided difference may be misjudged.

    The interpolation follows a steady bend, and so only a change of the bend counts.
    """
    slopes = np.diff(curve.value) / np.diff(curve.x)
    if len(slopes) == 1:  # nothing tells where in the gap the curve does its rising
        return 2 * np.abs(slopes) / np.diff(curve.x)
    bends = np.diff(slopes) / (curve.x[2:] - curve.x[:-2])
    nearby = sliding_window_view(np.pad(bends, 2, mode="edge"), 4)
    largest = np.abs(nearby).max(axis=1)
    if len(bends) < 3:
        return largest
    return np.minimum(largest, np.ptp(nearby, axis=1))


def _joint_freedom(first: Curve, second: Curve) -> Floats:
    """The degrees of freedom of the difference's error, by Welch's formula."""
    variance = first.error**2 + second.error**2
    doubt = first.error**4 / first.freedom + second.error**4 / second.freedom
    return np.divide(variance**2, doubt, out=np.full(len(doubt), np.inf), where=doubt > 0)
