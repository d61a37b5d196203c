"""How many judged runs a point needs to meet its `precision`.

The variance of a sample says nothing of runs that are too rare to be in it, and one failure, at
the step limit, can outweigh thousands of quick runs. So a mean time must meet its target in an
interval of Wilson's kind, which allows for z² ≈ 4 unseen runs that lie `reach` from the mean. For
a variance v, its half-width is at most w from z² · (v / w² + reach / w) runs on.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.config.precision import Precision
from tmr.measurements.intervals import Z_95, Floats, wilson
from tmr.measurements.judging.estimates import Counts, capped_time, mean_time

# An unseen correct run is taken to last at most this many times as long as the long ones seen.
_UNSEEN_TIME_FACTOR = 10


def runs_for_precision(counts: Counts, points: Iterable[Point], target: Precision) -> Floats:
    """Return the runs that each entry needs. `points` is read only for a target on a time."""
    needs = np.zeros(len(counts.samples))
    if target.quality:
        needs = _for_the_quality(counts, target.quality)
    if not (target.capped_time or target.mean_time):
        return needs
    facts = [(point.max_steps, _all_runs_end_alike(point)) for point in points]
    max_steps, all_end_alike = np.array(facts, np.int64).reshape(-1, 2).T
    for_times = np.zeros(len(counts.samples))
    if target.capped_time:
        mean, error = capped_time(counts, max_steps)
        variance = error * error * counts.samples
        for_times = _for_a_mean(mean, variance, max_steps, target.capped_time)
    if target.mean_time:
        for_times = np.maximum(for_times, _for_the_mean_time(counts, max_steps, target.mean_time))
    return np.where(all_end_alike, needs, np.maximum(needs, for_times))


def _for_the_quality(counts: Counts, width: float) -> Floats:
    """Return the runs for an interval of ±`width`, or 0 where it is that narrow already."""
    quality = counts.correct / counts.samples
    scale = min(Z_95 / width, 1e12)
    forecast = np.maximum(quality * (1 - quality) * scale * scale, Z_95 * scale / 2)
    _, half_width = wilson(counts.correct, counts.samples)
    return np.where(half_width > width, np.maximum(forecast, counts.samples + 1), 0)


def _for_a_mean(mean: Floats, variance: Floats, longest: Any, ratio: float) -> Floats:
    """Return the runs for ±`ratio` of the mean, if an unseen run may last from 0 to `longest`."""
    width = ratio * mean
    reach = np.maximum(longest - mean, mean)
    needs = Z_95**2 * (variance / width + reach) / width
    return np.where(width == 0, np.where(longest, np.inf, 0), needs)


def _for_the_mean_time(counts: Counts, max_steps: NDArray[np.int64], ratio: float) -> Floats:
    """Return the runs, correct or not, that give the mean time to ±`ratio` of itself."""
    # ΣT²/ΣT is near the longest time where a few long runs dominate. Wrong runs, and those that
    # were cut off, also show how long a run can last.
    has_cut_off_runs = counts.correct + counts.wrong < counts.samples
    long_time = np.where(has_cut_off_runs, np.maximum(1, max_steps), 1)
    for total, squares in (
        (counts.time_sum, counts.time_squares),
        (counts.wrong_sum, counts.wrong_squares),
    ):
        long_time = np.maximum(long_time, (squares / np.maximum(1, total)).astype(float))
    mean, error = mean_time(counts)
    longest = np.minimum(max_steps, _UNSEEN_TIME_FACTOR * long_time)
    correct_runs = _for_a_mean(mean, error * error * counts.correct, longest, ratio)
    return np.where(counts.correct < 2, np.inf, correct_runs * counts.samples / counts.correct)


def _all_runs_end_alike(point: Point) -> bool:
    """Whether every run must end alike, so that there is nothing unseen to allow for."""
    start = point.start
    n = point.n
    if not start.has_ell:
        return False
    if max(start.ell, n - start.ell) >= point.readout.during(n).correct_from:
        return True
    update = point.update
    tosses_coins = update.noise or 0 < update.alpha < 1 or not point.rule.is_deterministic
    if tosses_coins or point.lattice.is_random or update.order.timing is Timing.AT_RANDOM:
        return False
    return start.is_block or start.ell in (0, n)
