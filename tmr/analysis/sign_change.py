"""Where noisy measurements of a smooth function change sign, with a 95% interval.

1. The change is placed between the two neighbouring points where the fewest others, weighted by
   their errors, are left on the wrong side. So noise in a flat tail does not mislead it.
2. It counts only if the points on each side differ from zero by more than chance allows.
3. A window around it grows for as long as a straight line fits the points in it.
4. If the points are too far apart to show the function's shape, they tell little more than
   between which two of them the change lies.
5. Otherwise a cubic is fitted in the window, and the interval holds each x at which the fit is
   within its own error of zero (Fieller's method).
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy import special

from tmr.analysis.curve_difference import Curve
from tmr.measurements.intervals import Floats, errors_for_95, normal_score

_FALSE_SIDES = 0.015  # for each of two tests, the chance that noise passes for a side of zero
_CLEAR_SCORE = 2.45  # a single point that is this many errors from zero bounds the interval
_ENOUGH_FREEDOM = 10  # an error with fewer degrees of freedom is pooled with its neighbours'
_LEAST_FIT = 0.05  # the p-value below which a line does not fit
_DEGREE = 3
# The data choose the window. Unless it is widened by this, the interval covers only 93 to 94%.
_FOR_THE_WINDOW = 1.06
_SAMPLED = 501  # places at which the fit is evaluated
_MOST_ERROR_RATIO = 2.5
_MOST_BIAS = 0.15  # of the rise between the two points beside the change
_FAR_SCORE = 15  # a straight line that comes from this many errors away does not level off at zero


class Finding(Enum):
    LOCATED = auto()
    BETWEEN_POINTS = auto()  # the grid is too coarse to tell more
    ONLY_REACHES_ZERO = auto()  # it is not shown to get to the other side
    NEVER_LEAVES_ZERO = auto()
    KEEPS_ITS_SIGN = auto()


class SignChange(NamedTuple):
    finding: Finding
    at: float = np.nan
    low: float = np.nan
    high: float = np.nan


def find_sign_change(curve: Curve, *, is_correlated: bool = False) -> SignChange:
    """The best supported change. An end of its interval is infinite if the curve does not bound it.

    >>> x = np.arange(4.0)
    >>> found = find_sign_change(Curve.measured(x, x - 1.25, error=0.1))
    >>> found.finding.name, [round(value, 2) for value in found[1:]]
    ('LOCATED', [1.25, 1.06, 1.41])
    """
    if not curve.value.any():
        return SignChange(Finding.NEVER_LEAVES_ZERO)
    own_scores = _normal_scores(curve)
    curve = _with_pooled_errors(curve)
    pooled_scores = _normal_scores(curve)
    scores = np.where(np.abs(own_scores) > np.abs(pooled_scores), own_scores, pooled_scores)
    # An exact point would take all the weight of a fit.
    least_error = max(1e-9 * np.abs(curve.value).max(), 0.01 * np.median(curve.error))
    is_exact = not curve.error.any()
    curve = curve._replace(error=np.maximum(curve.error, least_error))

    if not ((curve.value > 0).any() and (curve.value < 0).any()):
        if is_exact:
            return SignChange(Finding.KEEPS_ITS_SIGN)
        return _without_a_change(curve, scores, is_correlated)
    left, right = _best_supported_gap(curve.value / curve.error)
    # From here on the curve rises.
    direction = np.sign(curve.value[right])
    curve = curve._replace(value=direction * curve.value)
    scores = direction * scores

    unclear_points = int((np.abs(scores) < _CLEAR_SCORE).sum())
    is_below = _is_above_zero(-scores[: left + 1], unclear_points, is_correlated)
    is_above = _is_above_zero(scores[right:][::-1], unclear_points, is_correlated)
    window = _straight_window(curve, left, right)
    is_resolved = _is_resolved(curve, left, right, window)
    fitted = _from_the_fit(curve, left, right, window, is_correlated) if is_resolved else None
    if not (is_below and is_above):
        comes_from_far = np.abs(scores[window]).max() >= _FAR_SCORE
        if fitted is None or not comes_from_far or not _is_straight(curve.where(window)):
            return _without_a_change(curve, scores, is_correlated)

    # Where nothing else gives an end of the interval, the nearest point that is clearly aside does.
    low = curve.x[: left + 1][scores[: left + 1] < -_CLEAR_SCORE].max(initial=-np.inf)
    high = curve.x[right:][scores[right:] > _CLEAR_SCORE].min(initial=np.inf)
    if fitted is None:
        return _between_points(curve, left, right, low, high, is_correlated)
    if np.isinf(fitted.low):
        fitted = fitted._replace(low=float(min(low, fitted.at)))
    if np.isinf(fitted.high):
        fitted = fitted._replace(high=float(max(high, fitted.at)))
    return fitted


def _normal_scores(curve: Curve) -> Floats:
    """Each value in its errors, as the normal score that is as rare as it is by Student's t."""
    with np.errstate(divide="ignore", invalid="ignore"):
        student = np.where(curve.value == 0, 0, np.abs(curve.value) / curve.error)
    return np.sign(curve.value) * np.minimum(normal_score(student, curve.freedom), 1e9)


def _with_pooled_errors(curve: Curve) -> Curve:
    """The error from a few runs may be far too small, and would then dominate a fit."""
    freedom = np.median(curve.freedom)
    if freedom >= _ENOUGH_FREEDOM:
        return curve
    reach = int(np.ceil((_ENOUGH_FREEDOM / freedom - 1) / 2))
    errors = []
    freedoms = []
    for index in range(len(curve.x)):
        near = curve.where(slice(max(index - reach, 0), index + reach + 1))
        errors.append(np.sqrt(np.mean(near.error**2)))
        freedoms.append(near.freedom.sum())
    return curve._replace(error=np.array(errors), freedom=np.array(freedoms))


def _best_supported_gap(scores: Floats) -> tuple[int, int]:
    """The two points on either side of the change that the others contradict least."""
    signed = np.flatnonzero(scores)
    signs = np.sign(scores[signed])
    evidence = np.cumsum(signs * scores[signed] ** 2)
    changes = np.flatnonzero(np.diff(signs))
    support = signs[changes] * (2 * evidence[changes] - evidence[-1])
    best = changes[support.argmax()]
    return int(signed[best]), int(signed[best + 1])


def _is_above_zero(scores: Floats, chances: int, is_correlated: bool) -> bool:
    """Whether one of these scores, or the first few together, are too high for noise.

    Noise had as many `chances` to look like this as the curve has points near zero.
    """
    chances = max(chances, 1)
    if special.ndtr(-scores.max()) * chances < _FALSE_SIDES:
        return True
    if is_correlated:
        return False
    together = np.cumsum(scores) / np.sqrt(np.arange(1, len(scores) + 1))
    # These sums overlap, so they are far fewer chances.
    return bool(special.ndtr(-together.max()) * (1 + np.log(chances)) < _FALSE_SIDES)


def _without_a_change(curve: Curve, scores: Floats, is_correlated: bool) -> SignChange:
    """A curve that sinks into its errors towards an end may still change sign there, unseen."""
    direction = np.sign(scores[np.abs(scores).argmax()])
    scores = direction * scores
    values = direction * curve.value
    clear = np.flatnonzero(scores > _CLEAR_SCORE)
    trend = direction * _trend(curve)
    if not _is_above_zero(scores, len(scores), is_correlated) or not len(clear):
        if abs(trend) > _CLEAR_SCORE:
            return SignChange(Finding.NEVER_LEAVES_ZERO, low=-np.inf, high=np.inf)
        return SignChange(Finding.NEVER_LEAVES_ZERO)

    peak = clear[values[clear].argmax()]
    has_sunk = values[peak] - values > 2 * _CLEAR_SCORE * np.hypot(curve.error, curve.error[peak])
    is_noisier = curve.error > 1.5 * curve.error[clear].min()
    is_noisier |= curve.is_mostly_interpolation
    before = (has_sunk | is_noisier)[: clear[0]]
    after = (has_sunk | is_noisier)[clear[-1] + 1 :]
    sinks_at_the_start = len(before) and (before.any() or trend > _CLEAR_SCORE)
    sinks_at_the_end = len(after) and (after.any() or trend < -_CLEAR_SCORE)
    if not sinks_at_the_start and not sinks_at_the_end:
        return SignChange(Finding.KEEPS_ITS_SIGN)
    low = -np.inf if sinks_at_the_start else curve.x[clear[-1]]
    high = np.inf if sinks_at_the_end else curve.x[clear[0]]
    return SignChange(Finding.ONLY_REACHES_ZERO, low=float(low), high=float(high))


def _trend(curve: Curve) -> float:
    """The slope of the best line, in its standard errors."""
    if len(curve.x) < 2:
        return 0.0
    start, end = _fitting_weights(curve, curve.x[[0, -1]], degree=1)
    return float((end - start) @ curve.value / np.linalg.norm((end - start) * curve.error))


def _straight_window(curve: Curve, left: int, right: int) -> slice:
    """It has a further point on each side, if there is one, however bent the curve is."""
    count = len(curve.x)
    start = max(min(left - 1, count - _DEGREE - 1), 0)
    stop = min(max(right + 2, _DEGREE + 1), count)
    middle = (curve.x[left] + curve.x[right]) / 2
    nearest = np.argsort(np.abs(curve.x - middle), kind="stable")
    window = slice(start, stop)
    for points in np.unique(np.geomspace(2, count, 24).round().astype(int)):
        wider = slice(min(start, nearest[:points].min()), max(stop, nearest[:points].max() + 1))
        if _is_straight(curve.where(wider)):
            window = wider
    return window


def _is_straight(curve: Curve) -> bool:
    """Whether a line fits, by the χ² test."""
    line = _fitting_weights(curve, curve.x, degree=1) @ curve.value
    misfit = (((curve.value - line) / curve.error) ** 2).sum()
    return bool(special.chdtrc(len(curve.x) - 2, misfit) >= _LEAST_FIT)


def _is_resolved(curve: Curve, left: int, right: int, window: slice) -> bool:
    """Whether the points are close enough together to show the curve's shape at the change."""
    near = curve.where(window)
    if len(near.x) <= _DEGREE:
        return False
    gap = curve.x[right] - curve.x[left]
    rise = curve.value[right] - curve.value[left]
    # A fit averages errors away, but those of interpolation all point the same way.
    if (near.bias[near.is_mostly_interpolation] > _MOST_BIAS * rise).any():
        return False

    # A line goes through a far more precise point, even one on a plateau. It also goes through two
    # tight clusters of points, whatever lies between them.
    errors = curve.error[[left, right]]
    may_be_a_plateau = errors.max() > _MOST_ERROR_RATIO * errors.min()
    is_mostly_gap = 2 * gap > np.ptp(near.x)
    is_suspect = may_be_a_plateau or is_mostly_gap
    if _is_straight(near) and not is_suspect:
        return True

    slopes, slope_errors = _slopes_beside(curve, left, right)
    if not is_suspect:  # noise alone must not make a fine grid look coarse
        slopes = slopes + 2 * slope_errors
    # On S-shaped curves, a cubic misses the zero by more than it bends if the steepest part is
    # hidden in this gap, or if a plateau lies beside it. These bounds exclude both.
    slopes = slopes / (rise / gap)
    is_nearly_straight = slopes.min() >= 0.6
    bends_one_way = slopes.max() >= 1.25 and slopes.min() >= 0.1
    return bool(is_nearly_straight or bends_one_way)


def _slopes_beside(curve: Curve, left: int, right: int) -> tuple[Floats, Floats]:
    """The slopes over the gap and two adjoining stretches about as long, with their errors.

    The stretches lie on either side, unless the grid ends there. Where one is shorter than the gap,
    its slope is lowered by the noise that this adds.
    """
    gap = curve.x[right] - curve.x[left]
    ends = [left, right]
    for way in (-1, 1, -1, 1):
        origin = min(ends) if way < 0 else max(ends)
        distances = way * (curve.x - curve.x[origin])
        further = np.flatnonzero(distances > 0)
        if len(further) and len(ends) < 4:
            ends.append(further[np.abs(distances[further] - gap).argmin()])
    corners = curve.where(np.sort(ends))
    lengths = np.diff(corners.x)
    errors = np.hypot(corners.error[1:], corners.error[:-1])
    extra_noise = errors * np.maximum(1 / lengths - 1 / gap, 0)
    return np.diff(corners.value) / lengths - extra_noise, errors / np.maximum(lengths, gap)


def _from_the_fit(
    curve: Curve, left: int, right: int, window: slice, is_correlated: bool
) -> SignChange | None:
    """The zero of the cubic, and Fieller's interval. An end beyond the window is infinite."""
    near = curve.where(window)
    places = np.union1d(np.linspace(near.x[0], near.x[-1], _SAMPLED), near.x)
    weights = _fitting_weights(near, places, _DEGREE)
    fit = weights @ near.value
    roots = _rising_roots(places, fit)
    if not len(roots):
        return None
    middle = (curve.x[left] + curve.x[right]) / 2
    at = roots[np.abs(roots - middle).argmin()]

    margin = errors_for_95(np.median(near.freedom)) * _spread(weights, near, is_correlated)
    if len(near.x) == _DEGREE + 1:
        margin = np.hypot(margin, _bend(near, places, weights, is_correlated))
    if len(curve.x) > _DEGREE + 1:
        margin *= _FOR_THE_WINDOW
    lows = _rising_roots(places, fit + margin)
    highs = _rising_roots(places, fit - margin)
    low = lows[lows <= at].max(initial=-np.inf)
    high = highs[highs >= at].min(initial=np.inf)
    return SignChange(Finding.LOCATED, float(at), float(low), float(high))


def _bend(near: Curve, places: Floats, weights: Floats, is_correlated: bool) -> Floats:
    """A fit that only joins its points may be off by as much as it bends between them."""
    straight = np.transpose([np.interp(places, near.x, unit) for unit in np.eye(len(near.x))])
    excess = weights - straight
    from_noise = _spread(excess, near, is_correlated)
    return np.sqrt(np.maximum((excess @ near.value) ** 2 - from_noise**2, 0))


def _spread(weights: Floats, curve: Curve, is_correlated: bool) -> Floats:
    """The standard error of each weighted sum of the curve's values."""
    return np.linalg.norm(weights * curve.error, 1 if is_correlated else 2, axis=1)


def _between_points(
    curve: Curve, left: int, right: int, low: float, high: float, is_correlated: bool
) -> SignChange:
    """Narrows the interval between two clear points as far as it can be without a fit.

    An S-shaped curve leaves each of its points at least as steeply as the flatter of the two
    lines to that point's neighbours. So its zero is no further off than theirs may be.
    """
    for point in (left, right):
        if not 0 < point < len(curve.x) - 1:
            continue
        places = np.linspace(curve.x[point - 1], curve.x[point + 1], _SAMPLED)
        lows = [curve.x[point]]
        highs = [curve.x[point]]
        for pair in (curve.where([point - 1, point]), curve.where([point, point + 1])):
            weights = _fitting_weights(pair, places, degree=1)
            line = weights @ pair.value
            margin = errors_for_95(pair.freedom.min()) * _spread(weights, pair, is_correlated)
            lows.append(_rising_roots(places, line + margin).min(initial=np.inf))
            highs.append(_rising_roots(places, line - margin).max(initial=-np.inf))
        if np.isfinite(lows).all() and min(lows) < high:
            low = max(low, min(lows))
        if np.isfinite(highs).all() and max(highs) > low:
            high = min(high, max(highs))
    middle = (max(low, curve.x[left]) + min(high, curve.x[right])) / 2
    at = float(np.clip(middle, low, high))
    return SignChange(Finding.BETWEEN_POINTS, at, float(low), float(high))


def _fitting_weights(curve: Curve, places: Floats, degree: int) -> Floats:
    """The matrix that takes the curve's values to their least-squares polynomial at `places`."""
    middle = (curve.x[0] + curve.x[-1]) / 2
    half = (curve.x[-1] - curve.x[0]) / 2
    terms = polyvander((curve.x - middle) / half, degree) / curve.error[:, None]
    return polyvander((places - middle) / half, degree) @ (np.linalg.pinv(terms) / curve.error)


def _rising_roots(places: Floats, values: Floats) -> Floats:
    before = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
    share = values[before] / (values[before] - values[before + 1])
    return places[before] + share * (places[before + 1] - places[before])
