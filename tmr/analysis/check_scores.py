"""The self-check's evidence on one statistic, the tests on it, and how sharp those are."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tmr.analysis.rows import evenly
from tmr.measurements.intervals import Floats

LEVEL = 1e-4  # of each test, of which a study has up to 26
# A kind of run that is expected this often is all but sure to be seen.
UNSEEN_RUNS = 15
# The farthest scores of a skewed mean are not normal, and are judged on tails this heavy.
HEAVY_TAILS = 30
_MOST_POINTS = 10_000
# A mean over its own error is off the normal law by at most this × skewness/√runs (Edgeworth).
_FROM_SKEW = 0.13
_NINE_IN_TEN = 1.28  # normal deviations


class Scores(NamedTuple):
    """Errors are relative for a time, and absolute otherwise."""

    z: Floats  # independent, and nearly standard normal if the simulation is right
    z_error: Floats  # the standard error behind each z
    z_skew: Floats  # about the most that the skewness of each of those means can be
    tails: Floats  # the two-sided probability of every value, also those that have no z
    tail_error: Floats  # the standard error behind each tail
    excused: Floats  # the error that each tail puts down to runs too rare to be in the sample
    freedom: Any = np.inf  # of the law that gives the tails


def is_so_for_a_neighbour(holds: Any, exact: Any) -> Any:
    """For each point, whether a condition holds at the point with the next exact value.

    A point's measured error rises and falls with its measured value. So to choose points by their
    own errors would bias their scores, while the runs of another point are independent of them.
    """
    order = np.argsort(np.asarray(exact), kind="stable")
    neighbours = np.r_[order[1:], order[-2:][:1]]
    found = np.empty(len(order), bool)
    found[order] = np.asarray(holds)[neighbours]
    return found


def p_of_the_shape(scores: Scores) -> float:
    """Kolmogorov–Smirnov, as twice the one-sided probability, which is accurate when small."""
    tested = scores.z[evenly(len(scores.z), _MOST_POINTS)]
    count = len(tested)
    ahead = special.ndtr(np.sort(tested)) - np.arange(count) / count
    distance = max(ahead.max(), 1 / count - ahead.min())
    return min(1.0, 2 * special.smirnov(count, max(distance - _tolerance(scores), 0)))


def _tolerance(scores: Scores) -> float:
    """How far the law of the scores may be from the normal one, for a perfect simulator."""
    return float(np.minimum(_FROM_SKEW * scores.z_skew, 1).mean())


def p_of_the_worst(scores: Scores) -> float:
    return min(1.0, scores.tails.min() * len(scores.tails))


def least_error(scores: Scores) -> float:
    """About the least error that would fail a test nine times in ten, if all points had it."""
    bound = -special.stdtrit(scores.freedom, LEVEL / 2 / len(scores.tails))
    at_one_point = scores.excused + (bound + _NINE_IN_TEN) * scores.tail_error
    return float(min(np.median(at_one_point), _least_shift(scores)))


def _least_shift(scores: Scores) -> float:
    """The error that moves the law of the z-scores far enough for the test of their shape."""
    errors = scores.z_error[evenly(len(scores.z), _MOST_POINTS)]
    count = len(errors)
    if not count:
        return np.inf
    needed = special.smirnovi(count, LEVEL / 2) + _tolerance(scores)
    needed += _NINE_IN_TEN / 2 / np.sqrt(count)
    shifts = np.geomspace(1e-9, 1e3, 300)
    with np.errstate(divide="ignore"):
        distances = [2 * special.ndtr(shift / errors / 2).mean() - 1 for shift in shifts]
    return float(shifts[np.array(distances) > needed].min(initial=np.inf))
