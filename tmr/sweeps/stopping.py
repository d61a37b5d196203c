"""When a point has met its `precision`.

The variance of a sample says nothing of runs that are too rare to be in it, and one failure, at
the step limit, can outweigh thousands of quick runs. So a mean time must meet its target in an
interval of Wilson's kind, which allows for z² ≈ 4 unseen runs that lie `reach` from the mean. For
a variance v, its half-width is at most w from z² · (v / w² + reach / w) runs on.
"""

import math

from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.config.sweep import Precision
from tmr.storage.records import Counts
from tmr.sweeps.estimates import Z_95, capped_time, mean_time, wilson

# Fewer runs say too little about the variance to stop on.
_LEAST_RUNS = 100
# An unseen correct run is taken to last at most this many times as long as the long ones seen.
_TAIL = 10


def runs_needed(counts: Counts, point: Point, precision: Precision) -> float:
    """0 if these counts meet the precision, and else a forecast of the runs that will."""
    samples = counts.samples
    if samples < _LEAST_RUNS:
        return _LEAST_RUNS
    needs = [0.0]
    if (width := precision.quality) and wilson(counts.correct, samples)[1] > width:
        quality, scale = counts.correct / samples, min(Z_95 / width, 1e12)
        needs.append(max(quality * (1 - quality) * scale * scale, Z_95 * scale / 2, samples + 1))
    if not _has_one_ending(point):
        if ratio := precision.capped_time:
            mean, error = capped_time(counts, point.max_steps)
            needs.append(_for_a_mean(mean, error * error * samples, point.max_steps, ratio))
        if ratio := precision.mean_time:
            needs.append(_for_the_mean_time(counts, point.max_steps, ratio))
    if isinstance(point.start, Given):
        needs.append(_for_an_even_share(samples, point.start.count, precision))
    return max(needs) if max(needs) > samples else 0


def _for_a_mean(mean: float, variance: float, longest: float, ratio: float) -> float:
    if not (width := ratio * mean):
        return math.inf if longest else 0
    return Z_95**2 * (variance / width + max(longest - mean, mean)) / width


def _for_the_mean_time(counts: Counts, max_steps: int, ratio: float) -> float:
    if counts.correct < 2:
        return math.inf
    # ΣT²/ΣT is near the longest time where a few long runs dominate. Wrong runs, and those that
    # were cut off, also show how long a run can last.
    long = max(
        1,
        counts.time_squares / max(1, counts.time_sum),
        (counts.wrong_squares or 0) / max(1, counts.wrong_sum or 0),
        max_steps if counts.correct + counts.wrong < counts.samples else 0,
    )
    mean, error = mean_time(counts)
    correct = _for_a_mean(mean, error * error * counts.correct, min(max_steps, _TAIL * long), ratio)
    return correct * counts.samples / counts.correct


def _for_an_even_share(samples: int, rings: int, precision: Precision) -> float:
    """A file may be sorted, so its first rings must not count for more than the others."""
    targets = (precision.quality, precision.capped_time, precision.mean_time)
    whole_rounds = math.lcm(rings, 1000)
    if samples % rings == 0:
        return 0
    return min((samples // whole_rounds + 1) * whole_rounds, rings / min(filter(None, targets)))


def _has_one_ending(point: Point) -> bool:
    """Whether every run must end alike, so that there is nothing unseen to allow for."""
    start, n, update = point.start, point.n, point.update
    if not start.has_ell:
        return False
    if max(start.ell, n - start.ell) >= point.readout.during(n).correct_from:
        return True
    is_certain = not update.noise and update.alpha in (0, 1) and update.name != "random"
    return is_certain and point.rule.is_deterministic and (start.is_block or start.ell in (0, n))
