"""Find where noisy values of a smooth function change sign, with a 95% interval.

1. The change is put in the *gap* between the two neighbouring points where the fewest others,
   weighted by their errors, are left on the wrong side. So noise in a flat tail does not mislead.
2. It counts only if the points on each side differ from zero by more than chance allows.
3. The *window* is the widest stretch of points around it that a straight line fits.
4. If the points are too far apart to show the function's shape, they tell little more than
   between which two of them the change lies.
5. Otherwise a cubic is fitted in the window, and the interval holds each x at which the fit is
   within its own error of zero (Fieller's method).

An *error* is a standard error. A point's *score* is its distance from zero, in standard deviations
of a normal law, and the point is *clear* if that is large. Where two curves with different values
of x were subtracted, an error has a part that comes from interpolation: see `curve_difference`.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import special

from tmr.analysis.curve_difference import Curve
from tmr.analysis.curve_fits import (
    error_of_sums,
    fitting_weights,
    is_straight,
    rising_roots,
    slope_score,
)
from tmr.measurements.intervals import Floats, errors_for_95, normal_score

_SIGNIFICANCE_LEVEL = 0.015  # of each of the two tests that a curve is above zero
_CLEAR_SCORE = 2.45  # a single point that is this many errors from zero bounds the interval
_FAR_SCORE = 15  # a straight line that comes from this many errors away does not level off at zero
_MOST_SCORE = 1e9  # the score that an exact value gets
_ENOUGH_FREEDOM = 10  # an error with fewer degrees of freedom is pooled with its neighbours'
_NOISIER = 1.5  # a point with this many times the error of a clear one may hide a change

_DEGREE = 3
_COEFFICIENTS = _DEGREE + 1
_WINDOWS_TRIED = 24
_EVALUATIONS = 501  # the number of values of x at which a fit is evaluated
# The data choose the window. Unless it is widened by this, the interval covers only 93 to 94%.
_WIDENING_FOR_THE_WINDOW = 1.06

# Bounds on a grid that shows the curve's shape. Slopes are relative to that over the gap.
_MOST_ERROR_RATIO = 2.5  # between the two points beside the change
_MOST_BIAS = 0.15  # of the rise between those two points
_LEAST_SLOPE_IF_STRAIGHT = 0.6
_LEAST_SLOPE_IF_BENT = 0.1
_STEEPER_SLOPE = 1.25


class Finding(Enum):
    """What the data show about a change of sign."""

    LOCATED = auto()
    BETWEEN_POINTS = auto()  # the grid is too coarse to tell more
    ONLY_REACHES_ZERO = auto()  # it is not shown to get to the other side
    NEVER_LEAVES_ZERO = auto()  # it cannot be told from zero anywhere
    KEEPS_ITS_SIGN = auto()


class SignChange(NamedTuple):
    """A finding, with the x of the change and the ends of its 95% interval.

    They are NaN if there is no change. An end is infinite if the change may lie beyond the data.
    """

    finding: Finding
    at: float = np.nan
    low: float = np.nan
    high: float = np.nan


class _Gap(NamedTuple):
    """The indices of the two points on either side of a change. Only zeros lie between them."""

    left: int
    right: int

    def middle(self, curve: Curve) -> float:
        return (curve.x[self.left] + curve.x[self.right]) / 2

    def width(self, curve: Curve) -> float:
        return curve.x[self.right] - curve.x[self.left]

    def rise(self, curve: Curve) -> float:
        return curve.value[self.right] - curve.value[self.left]


def find_sign_change(curve: Curve, *, is_correlated: bool = False) -> SignChange:
    """Return the best supported change of sign.

    An end of its interval is infinite if the curve does not bound it. `is_correlated` says that
    the points come from the same runs.

    >>> x = np.arange(4.0)
    >>> found = find_sign_change(Curve.measured(x, x - 1.25, error=0.1))
    >>> found.finding.name, [round(value, 2) for value in found[1:]]
    ('LOCATED', [1.25, 1.06, 1.41])
    """
    if not curve.value.any():
        return SignChange(Finding.NEVER_LEAVES_ZERO)

    # Each point gets the larger of its scores by its own error and by the pooled one.
    own_scores = _normal_scores(curve)
    curve = _with_pooled_errors(curve)
    pooled_scores = _normal_scores(curve)
    scores = np.where(np.abs(own_scores) > np.abs(pooled_scores), own_scores, pooled_scores)

    is_exact = not curve.error.any()
    curve = _with_no_tiny_errors(curve)
    has_both_signs = (curve.value > 0).any() and (curve.value < 0).any()
    if not has_both_signs:
        if is_exact:
            return SignChange(Finding.KEEPS_ITS_SIGN)
        return _without_a_change(curve, scores, is_correlated)

    gap = _best_supported_gap(curve.value / curve.error)
    direction = np.sign(curve.value[gap.right])
    rising_curve = curve._replace(value=direction * curve.value)
    return _locate_rise(rising_curve, direction * scores, gap, is_correlated)


def _locate_rise(curve: Curve, scores: Floats, gap: _Gap, is_correlated: bool) -> SignChange:
    """Return the change of a curve that seems to rise through zero in `gap`."""
    window = _fitting_window(curve, gap)
    in_window = curve.where(window)
    fitted = None
    if _shows_its_shape(curve, gap, in_window):
        fitted = _zero_of_a_cubic(curve, gap, in_window, is_correlated)

    if not _is_on_both_sides(scores, gap, is_correlated):
        comes_from_far = np.abs(scores[window]).max() >= _FAR_SCORE
        surely_passes_zero = fitted is not None and comes_from_far and is_straight(in_window)
        if not surely_passes_zero:
            return _without_a_change(curve, scores, is_correlated)

    # Where nothing else gives an end of the interval, the nearest clear point on that side does.
    before = slice(None, gap.left + 1)
    after = slice(gap.right, None)
    low = curve.x[before][scores[before] < -_CLEAR_SCORE].max(initial=-np.inf)
    high = curve.x[after][scores[after] > _CLEAR_SCORE].min(initial=np.inf)
    if fitted is None:
        return _between_points(curve, gap, low, high, is_correlated)
    if np.isinf(fitted.low):
        fitted = fitted._replace(low=float(min(low, fitted.at)))
    if np.isinf(fitted.high):
        fitted = fitted._replace(high=float(max(high, fitted.at)))
    return fitted


def _normal_scores(curve: Curve) -> Floats:
    """Return, for each value, the normal score that is as rare as the value is by Student's t."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t_scores = np.where(curve.value == 0, 0, np.abs(curve.value) / curve.error)
    sizes = np.minimum(normal_score(t_scores, curve.freedom), _MOST_SCORE)
    return np.sign(curve.value) * sizes


def _with_pooled_errors(curve: Curve) -> Curve:
    """Pool each error with its neighbours', if the errors come from few runs.

    Such an error may be far too small, and would then dominate a fit.
    """
    typical_freedom = np.median(curve.freedom)
    if typical_freedom >= _ENOUGH_FREEDOM:
        return curve
    on_each_side = int(np.ceil((_ENOUGH_FREEDOM / typical_freedom - 1) / 2))
    errors = []
    freedoms = []
    for index in range(len(curve.x)):
        near = curve.where(slice(max(index - on_each_side, 0), index + on_each_side + 1))
        errors.append(np.sqrt(np.mean(near.error**2)))
        freedoms.append(near.freedom.sum())
    return curve._replace(error=np.array(errors), freedom=np.array(freedoms))


def _with_no_tiny_errors(curve: Curve) -> Curve:
    """Raise the errors that are next to 0, since an exact point takes all the weight of a fit."""
    least_error = max(1e-9 * np.abs(curve.value).max(), 0.01 * np.median(curve.error))
    return curve._replace(error=np.maximum(curve.error, least_error))


def _best_supported_gap(values_over_errors: Floats) -> _Gap:
    """Return the change of sign that the other points contradict least."""
    nonzero = np.flatnonzero(values_over_errors)
    signs = np.sign(values_over_errors[nonzero])
    evidence_so_far = np.cumsum(signs * values_over_errors[nonzero] ** 2)
    changes = np.flatnonzero(np.diff(signs))
    before_minus_after = 2 * evidence_so_far[changes] - evidence_so_far[-1]
    support = signs[changes] * before_minus_after
    best = changes[support.argmax()]
    return _Gap(left=int(nonzero[best]), right=int(nonzero[best + 1]))


def _is_on_both_sides(scores: Floats, gap: _Gap, is_correlated: bool) -> bool:
    """Return whether the curve is shown to be below zero before the gap, and above it after."""
    unclear_points = int((np.abs(scores) < _CLEAR_SCORE).sum())
    # Each side is read from its far end towards the gap.
    is_below = _is_above_zero(-scores[: gap.left + 1], unclear_points, is_correlated)
    is_above = _is_above_zero(scores[gap.right :][::-1], unclear_points, is_correlated)
    return is_below and is_above


def _is_above_zero(scores: Floats, comparisons: int, is_correlated: bool) -> bool:
    """Return whether one of these scores, or the first few together, are too high for noise.

    The test is corrected for so many `comparisons`, the points at which noise could have done so.
    """
    comparisons = max(comparisons, 1)
    if special.ndtr(-scores.max()) * comparisons < _SIGNIFICANCE_LEVEL:
        return True
    if is_correlated:
        return False
    joint_scores = np.cumsum(scores) / np.sqrt(np.arange(1, len(scores) + 1))
    joint_comparisons = 1 + np.log(comparisons)  # the sums overlap, so they count as far fewer
    return bool(special.ndtr(-joint_scores.max()) * joint_comparisons < _SIGNIFICANCE_LEVEL)


def _without_a_change(curve: Curve, scores: Floats, is_correlated: bool) -> SignChange:
    """Return the finding on a curve that is not shown to change sign.

    If it becomes smaller than its errors towards one end, it may still change sign there, unseen.
    The interval then runs from the outermost clear point to infinity on that side.
    """
    # Turn the curve so that its clearest point is above zero.
    direction = np.sign(scores[np.abs(scores).argmax()])
    scores = direction * scores
    values = direction * curve.value
    trend = direction * slope_score(curve)

    clear = np.flatnonzero(scores > _CLEAR_SCORE)
    if len(clear) == 0 or not _is_above_zero(scores, len(scores), is_correlated):
        if abs(trend) > _CLEAR_SCORE:
            return SignChange(Finding.NEVER_LEAVES_ZERO, low=-np.inf, high=np.inf)
        return SignChange(Finding.NEVER_LEAVES_ZERO)

    peak = clear[values[clear].argmax()]
    error_of_drop = np.hypot(curve.error, curve.error[peak])
    has_sunk = values[peak] - values > 2 * _CLEAR_SCORE * error_of_drop
    is_noisier = curve.error > _NOISIER * curve.error[clear].min()
    may_hide_a_change = has_sunk | is_noisier | curve.is_mostly_interpolation

    before = may_hide_a_change[: clear[0]]
    after = may_hide_a_change[clear[-1] + 1 :]
    sinks_at_the_start = len(before) > 0 and (before.any() or trend > _CLEAR_SCORE)
    sinks_at_the_end = len(after) > 0 and (after.any() or trend < -_CLEAR_SCORE)
    if not sinks_at_the_start and not sinks_at_the_end:
        return SignChange(Finding.KEEPS_ITS_SIGN)
    low = -np.inf if sinks_at_the_start else curve.x[clear[-1]]
    high = np.inf if sinks_at_the_end else curve.x[clear[0]]
    return SignChange(Finding.ONLY_REACHES_ZERO, low=float(low), high=float(high))


def _fitting_window(curve: Curve, gap: _Gap) -> slice:
    """Return the widest stretch of points around the gap that a line fits.

    However bent the curve is, the window has a further point on each side, if there is one.
    """
    count = len(curve.x)
    start = max(min(gap.left - 1, count - _COEFFICIENTS), 0)
    stop = min(max(gap.right + 2, _COEFFICIENTS), count)
    window = slice(start, stop)

    by_distance = np.argsort(np.abs(curve.x - gap.middle(curve)), kind="stable")
    sizes = np.unique(np.geomspace(2, count, _WINDOWS_TRIED).round().astype(int))
    for size in sizes:
        nearest = by_distance[:size]
        wider = slice(min(start, nearest.min()), max(stop, nearest.max() + 1))
        if is_straight(curve.where(wider)):
            window = wider
    return window


def _shows_its_shape(curve: Curve, gap: _Gap, in_window: Curve) -> bool:
    """Return whether the points are close enough together to show the curve's shape at the gap."""
    if len(in_window.x) < _COEFFICIENTS:
        return False
    width = gap.width(curve)
    rise = gap.rise(curve)
    # A fit averages sampling errors away. Errors of interpolation all have one sign, and stay.
    biases = in_window.bias[in_window.is_mostly_interpolation]
    if (biases > _MOST_BIAS * rise).any():
        return False

    # In two cases a line fits although the curve is not straight. If one point is far more precise
    # than the other, as on a plateau, the line just passes through it. And if the points form two
    # tight clusters, the line joins them, whatever lies between.
    errors = curve.error[[gap.left, gap.right]]
    may_be_a_plateau = errors.max() > _MOST_ERROR_RATIO * errors.min()
    is_mostly_gap = 2 * width > np.ptp(in_window.x)
    is_suspect = may_be_a_plateau or is_mostly_gap
    if is_straight(in_window) and not is_suspect:
        return True

    slopes, slope_errors = _slopes_around(curve, gap)
    if not is_suspect:  # noise alone must not make a fine grid look coarse
        slopes = slopes + 2 * slope_errors
    # A cubic misplaces the zero of an S-shaped curve, by more than `_bend` allows for, if the
    # steepest part is hidden in this gap or a plateau lies beside it. These bounds exclude both.
    relative = slopes / (rise / width)
    is_nearly_straight = relative.min() >= _LEAST_SLOPE_IF_STRAIGHT
    bends_one_way = relative.max() >= _STEEPER_SLOPE and relative.min() >= _LEAST_SLOPE_IF_BENT
    return bool(is_nearly_straight or bends_one_way)


def _slopes_around(curve: Curve, gap: _Gap) -> tuple[Floats, Floats]:
    """Return the slopes over the gap and two adjoining stretches about as long, and their errors.

    The stretches lie on either side, unless the grid ends there. A stretch that is shorter than the
    gap has a noisier slope. To be cautious, that extra noise is subtracted from its slope.
    """
    width = gap.width(curve)
    ends = [gap.left, gap.right]
    for direction in (-1, 1, -1, 1):  # the second round serves only if the grid ends on one side
        outermost = min(ends) if direction < 0 else max(ends)
        distances = direction * (curve.x - curve.x[outermost])
        further = np.flatnonzero(distances > 0)
        if len(further) > 0 and len(ends) < 4:
            ends.append(further[np.abs(distances[further] - width).argmin()])

    corners = curve.where(np.sort(ends))
    lengths = np.diff(corners.x)
    rise_errors = np.hypot(corners.error[1:], corners.error[:-1])
    extra_noise = rise_errors * np.maximum(1 / lengths - 1 / width, 0)
    slopes = np.diff(corners.value) / lengths - extra_noise
    return slopes, rise_errors / np.maximum(lengths, width)


def _zero_of_a_cubic(
    curve: Curve, gap: _Gap, in_window: Curve, is_correlated: bool
) -> SignChange | None:
    """Return the zero of the cubic through the window, with Fieller's interval.

    An end beyond the window is infinite. The result is None if the cubic never rises through zero.
    """
    x = np.union1d(np.linspace(in_window.x[0], in_window.x[-1], _EVALUATIONS), in_window.x)
    weights = fitting_weights(in_window, x, _DEGREE)
    fit = weights @ in_window.value
    roots = rising_roots(x, fit)
    if len(roots) == 0:
        return None
    at = roots[np.abs(roots - gap.middle(curve)).argmin()]

    fit_error = error_of_sums(weights, in_window, is_correlated)
    margin = errors_for_95(np.median(in_window.freedom)) * fit_error
    if len(in_window.x) == _COEFFICIENTS:
        # A cubic passes through any four points, so they do not test it. It may then be off by as
        # much as it bends between them.
        margin = np.hypot(margin, _bend(in_window, x, weights, is_correlated))
    if len(curve.x) > _COEFFICIENTS:
        margin *= _WIDENING_FOR_THE_WINDOW

    lows = rising_roots(x, fit + margin)
    highs = rising_roots(x, fit - margin)
    low = lows[lows <= at].max(initial=-np.inf)
    high = highs[highs >= at].min(initial=np.inf)
    return SignChange(Finding.LOCATED, float(at), float(low), float(high))


def _bend(curve: Curve, x: Floats, weights: Floats, is_correlated: bool) -> Floats:
    """Return how far a fit is from the lines that join the points, beyond what noise explains."""
    unit_vectors = np.eye(len(curve.x))
    weights_of_lines = np.transpose([np.interp(x, curve.x, unit) for unit in unit_vectors])
    weights_of_bend = weights - weights_of_lines
    bend = weights_of_bend @ curve.value
    from_noise = error_of_sums(weights_of_bend, curve, is_correlated)
    return np.sqrt(np.maximum(bend**2 - from_noise**2, 0))


def _between_points(
    curve: Curve, gap: _Gap, low: float, high: float, is_correlated: bool
) -> SignChange:
    """Narrow the interval between two clear points as far as it can be without a fit.

    Take a point beside the gap, and the two lines that join it to its neighbours. From that point
    on, an S-shaped curve is at least as steep as the flatter line. So the curve reaches zero no
    further from the point than one of these lines may.
    """
    for point in (gap.left, gap.right):
        has_two_neighbours = 0 < point < len(curve.x) - 1
        if not has_two_neighbours:
            continue
        lows, highs = _bounds_from_lines(curve, point, is_correlated)
        if np.isfinite(lows).all() and min(lows) < high:
            low = max(low, min(lows))
        if np.isfinite(highs).all() and max(highs) > low:
            high = min(high, max(highs))
    middle = (max(low, curve.x[gap.left]) + min(high, curve.x[gap.right])) / 2
    at = float(np.clip(middle, low, high))
    return SignChange(Finding.BETWEEN_POINTS, at, float(low), float(high))


def _bounds_from_lines(
    curve: Curve, point: int, is_correlated: bool
) -> tuple[list[float], list[float]]:
    """Return the lowest and the highest zeros that the lines to a point's two neighbours may have.

    Both lists also hold the point's own x. An infinite entry, of either sign, means that the line
    gives no bound between the neighbours.
    """
    x = np.linspace(curve.x[point - 1], curve.x[point + 1], _EVALUATIONS)
    lows = [curve.x[point]]
    highs = [curve.x[point]]
    for pair in (curve.where([point - 1, point]), curve.where([point, point + 1])):
        weights = fitting_weights(pair, x, degree=1)
        line = weights @ pair.value
        margin = errors_for_95(pair.freedom.min()) * error_of_sums(weights, pair, is_correlated)
        lows.append(rising_roots(x, line + margin).min(initial=np.inf))
        highs.append(rising_roots(x, line - margin).max(initial=-np.inf))
    return lows, highs
