"""The self-check's evidence on one statistic, the two tests on it, and how sharp those are.

A point's *z-score*, or just *score*, is its simulated value minus its exact value, in standard
errors. Its *tail* is the probability that chance alone puts it so far off, to either side.

The *test of the shape* asks whether the z-scores follow the standard normal law. The *test of the
worst point* asks whether any single point is further off than chance allows.

An error from few realizations is itself uncertain, and gives Student's t. The score is then the
normal value that is as rare.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from tmr.analysis.intervals import realizations_of
from tmr.analysis.rows import evenly, sweep_of
from tmr.measurements.intervals import Floats, signed_normal_score

LEVEL = 1e-4  # the significance level of each test, of which a study has up to 26
# A kind of run that is expected this many times in a sample is all but sure to occur in it. So a
# point may be off by the effect of this many runs, merely because it lacks a rarer kind.
UNSEEN_RUNS = 15
# The farthest scores of a skewed mean are not normal. They are judged by Student's t with this
# many degrees of freedom, whose tails are heavier.
HEAVY_TAILS = 30
_MOST_POINTS = 10_000  # the test of the shape uses at most this many points
# The distribution function of a mean, divided by its own error, differs from the normal one by at
# most this × skewness/√runs (Edgeworth).
_FROM_SKEW = 0.13
_SKEW_OF_A_REALIZATION = 1  # what the randomness that runs share may add to their mean's skewness
_NINE_IN_TEN = 1.28  # the 90% quantile of the standard normal law


class Scores(NamedTuple):
    """How far one statistic is from its exact value, at many points.

    The first three arrays are for the test of the shape, and hold only the points that suit it.
    The others hold all points. Errors are relative for a time, and absolute otherwise.
    """

    z: Floats  # independent, and nearly standard normal if the simulation is right
    z_error: Floats  # the standard error behind each z
    z_skew: Floats  # about the most that the skewness of each of those means can be
    tails: Floats  # the two-sided probability of every value, also those that have no z
    tail_error: Floats  # the standard error behind each tail
    excused: Floats  # the error that each tail puts down to runs too rare to be in the sample
    freedom: Any = np.inf  # the degrees of freedom of the law that gives the tails

    def joined(self, other: "Scores") -> "Scores":
        """Return these scores together with those of some other points."""
        parts = [
            scores._replace(freedom=np.broadcast_to(scores.freedom, len(scores.tails)))
            for scores in (self, other)
        ]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def from_realizations(self, freedom: Floats) -> "Scores":
        """Allow for z-scores whose errors come from realizations, with these degrees of freedom.

        `freedom` has an entry for each z, which is infinite where a sweep has no realizations.
        """
        is_pooled = np.isfinite(freedom)
        # Under Student's wider law, a shift must be larger to show.
        widening = special.stdtrit(freedom, 0.9) / _NINE_IN_TEN
        return self._replace(
            z=np.where(is_pooled, signed_normal_score(self.z, freedom), self.z),
            z_error=np.where(is_pooled, self.z_error * widening, self.z_error),
            z_skew=self.z_skew + _SKEW_OF_A_REALIZATION / np.sqrt(freedom + 1),
        )


def runs_in_a_round(dataset: xr.Dataset) -> int:
    """Return how many runs it takes to use each of the user's own starts once: one *round*.

    It is 1 for a sweep that draws its starts. The user's own starts are taken in turn, so only
    whole rounds have the exact values as their mean. Whole rounds scatter less than drawn starts
    do, so a sweep whose round has several runs gives no z-scores.
    """
    start = sweep_of(dataset).initial
    if start.placement:
        return 1
    n = dataset["n"].values.item(0)
    return max(start.count_listed(n), 1)


def has_whole_rounds(dataset: xr.Dataset) -> xr.DataArray:
    """Mark the points whose runs are whole rounds. Each realization begins a round anew."""
    realizations = realizations_of(dataset)
    runs = dataset["samples"]
    if realizations is not None:
        runs = runs // realizations.clip(min=1)
    return runs % runs_in_a_round(dataset) == 0


def exact_points_share_randomness(dataset: xr.Dataset) -> bool:
    """Return whether the runs of a realization share any draws, at points with exact values.

    No such point has a random graph or rewiring, even if other points of its sweep do.
    """
    return sweep_of(dataset).update.is_shared


def error_of_a_missing_outcome(share: Floats, chance: Floats, realizations: Floats) -> Floats:
    """Return the least error for a share whose rarer outcome is all but missing, and elsewhere 0.

    `chance` is its exact value. It may take a rare order of updates to give that outcome, and
    then each realization is worth one run.
    """
    is_missing = (share < chance / 10) | (1 - share < (1 - chance) / 10)
    return np.where(is_missing, np.sqrt(np.abs(chance * (1 - chance)) / realizations), 0)


def is_so_for_a_neighbour(holds: Any, exact: Any) -> Any:
    """Return, for each point, whether a condition holds at its neighbour.

    `holds` and `exact` have an entry for each point. A point's neighbour is the next one when all
    are sorted by `exact`, and need not be adjacent to it in the grid.

    A point's measured error rises and falls with its measured value. So to choose points by their
    own errors would bias their scores, while the runs of another point are independent of them.
    """
    order = np.argsort(np.asarray(exact), kind="stable")
    # The last point has no next one, and takes the one before it.
    before_the_last = order[-2:][:1]
    neighbours = np.concatenate([order[1:], before_the_last])
    holds_for_neighbour = np.empty(len(order), bool)
    holds_for_neighbour[order] = np.asarray(holds)[neighbours]
    return holds_for_neighbour


def p_of_the_shape(scores: Scores) -> float:
    """Return the p-value of the Kolmogorov–Smirnov test of the z-scores against the normal law.

    It is twice the one-sided probability, which is accurate when small.
    """
    tested = scores.z[evenly(len(scores.z), _MOST_POINTS)]
    count = len(tested)
    normal_minus_observed = special.ndtr(np.sort(tested)) - np.arange(count) / count
    distance = max(normal_minus_observed.max(), 1 / count - normal_minus_observed.min())
    unexplained = max(distance - _distance_from_skew(scores), 0)
    return min(1.0, 2 * special.smirnov(count, unexplained))


def _distance_from_skew(scores: Scores) -> float:
    """Return how far the law of the scores may be from the normal one, for a perfect simulator."""
    return float(np.minimum(_FROM_SKEW * scores.z_skew, 1).mean())


def p_of_the_worst(scores: Scores) -> float:
    """Return the p-value of the worst point, times the number of points (Bonferroni)."""
    return min(1.0, scores.tails.min() * len(scores.tails))


def least_error(scores: Scores) -> float:
    """Estimate the least error that would fail a test nine times in ten, if all points had it."""
    return float(min(_least_error_for_the_worst(scores), _least_error_for_the_shape(scores)))


def _least_error_for_the_worst(scores: Scores) -> float:
    """Return the error at which a typical point fails the test of the worst point."""
    failing_score = -special.stdtrit(scores.freedom, LEVEL / 2 / len(scores.tails))
    at_each_point = scores.excused + (failing_score + _NINE_IN_TEN) * scores.tail_error
    return float(np.median(at_each_point))


def _least_error_for_the_shape(scores: Scores) -> float:
    """Return the error that moves the law of the z-scores far enough to fail their test."""
    errors = scores.z_error[evenly(len(scores.z), _MOST_POINTS)]
    count = len(errors)
    if count == 0:
        return np.inf
    needed_distance = special.smirnovi(count, LEVEL / 2) + _distance_from_skew(scores)
    needed_distance += _NINE_IN_TEN / 2 / np.sqrt(count)
    for shift in np.geomspace(1e-9, 1e3, 300):
        with np.errstate(divide="ignore"):
            distance = 2 * special.ndtr(shift / errors / 2).mean() - 1
        if distance > needed_distance:
            return float(shift)
    return np.inf
