"""When a point has met its `precision`.

The variance of a sample says nothing of runs that are too rare to be in it, and one failure, at
the step limit, can outweigh thousands of quick runs. So a mean time must meet its target in an
interval of Wilson's kind, which allows for z² ≈ 4 unseen runs that lie `reach` from the mean. For
a variance v, its half-width is at most w from z² · (v / w² + reach / w) runs on. An observed
variable gets the same allowance where its scatter is small, and a rare run could differ widely.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.config.precision import Precision
from tmr.config.sweep import Sweep
from tmr.measurements.judging.estimates import (
    Z_95,
    Counts,
    Floats,
    capped_time,
    errors_for_95,
    mean_time,
    wilson,
)
from tmr.measurements.observing import estimates as observed_estimates
from tmr.storage.sums import Sums
from tmr.sweeps.planning.point_index import Indices

# An unseen correct run is taken to last at most this many times as long as the long ones seen.
_TAIL = 10
# A scatter that calls for this many times the runs of the allowance needs no allowance.
_SMALL_SCATTER = 3
_STIRRING_FLIPS = 10


def runs_needed(sweep: Sweep, sums: Sums, points: Iterable[Point]) -> Floats:
    """For each entry of the sums: 0 if it meets the precision, or a forecast of the runs that will.

    Each entry has some runs. `points` has its point, and is read only if the target needs that.
    """
    precision, samples = sweep.precision, sums["samples"]
    assert precision
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if sweep.observe:
            needs = _for_observed_runs(sweep, sums, list(points))
        else:
            needs = _for_judged_runs(Counts.of(sums), points, precision)
    if isinstance(sweep.initial, Given):
        needs = np.maximum(needs, _for_an_even_share(samples, sweep.initial.count, precision))
    least = least_runs(sweep)
    return np.where(samples < least, least, np.where(needs > samples, needs, 0))


def least_runs(sweep: Sweep) -> int:
    """Fewer say too little about the variance to stop on. An observed run says more than others."""
    return 32 if sweep.observe else 100


def last_run(sweep: Sweep, runs: Indices) -> Indices:
    """Where a point ends that met its precision after these runs. It finishes a file's round."""
    if not isinstance(sweep.initial, Given):
        return runs
    count = sweep.initial.count
    most = sweep.samples // count * count or sweep.samples
    return np.minimum(-(-runs // count) * count, most)


def first_forecast(sweep: Sweep) -> int:
    """A guess at the runs of a point, before it has any. It changes no result."""
    assert sweep.precision
    scale = min(Z_95 / _finest(sweep.precision), 1e9)
    if sweep.observe:  # a mean over cells scatters less than a run's outcome
        return min(sweep.samples, max(least_runs(sweep), int(1e-3 * scale * scale)))
    return min(sweep.samples, max(1000, int(0.1 * scale * scale)))


def _for_observed_runs(sweep: Sweep, sums: Sums, points: list[Point]) -> Floats:
    """A point must meet each target at every time."""
    assert sweep.observe and sweep.precision
    n = np.array([point.n for point in points])
    found = observed_estimates.estimates(sweep, sums, n)
    count = sums["samples"][:, None].astype(float)
    quantile = errors_for_95(count - 1)
    has_moved = np.ones(sweep.observe.width, bool)
    has_moved[0] = sweep.observe.is_window or sweep.observe.times[0] > 0
    is_stirred = np.array([_least_flips(point) >= _STIRRING_FLIPS for point in points])[:, None]
    needs = np.zeros(len(count))
    for name, width in sweep.precision:
        if not width:
            continue
        error = np.nan_to_num(found[f"{name}_se"])
        for_the_scatter = count * (quantile * error / width) ** 2
        reach = n[:, None] if name == "susceptibility" else 1
        for_unseen_runs = Z_95**2 * reach / width
        is_small = for_the_scatter < _SMALL_SCATTER * for_unseen_runs
        may_hide = (error == 0) | (is_small & _may_differ_widely(name, found, is_stirred))
        may_hide |= name in ("all_zeros", "all_ones")
        need = for_the_scatter + (has_moved & may_hide) * for_unseen_runs
        needs = np.maximum(needs, need.max(axis=1))
    return needs


def _may_differ_widely(name: str, found: dict[str, Floats], is_stirred: np.ndarray) -> np.ndarray:
    """Over (point, time), whether a rare run could be in a far state that none has shown so far.

    A run may die out, or outlive all others, unless noise keeps stirring the lattice. Under noise a
    lattice may still flip as a whole, which changes the sign of m and little else.
    """
    if name != "mean_density":
        return ~is_stirred
    magnetization = np.abs(2 * found["mean_density"] - 1)
    keeps_its_sign = magnetization > 0.9 * found["abs_magnetization"]
    return ~is_stirred | keeps_its_sign


def _least_flips(point: Point) -> float:
    """How many cells noise is expected to flip in a run, from the state that it disturbs least."""
    update = point.update
    return update.noise * (1 - abs(update.bias)) * point.n * point.max_steps


def _for_judged_runs(counts: Counts, points: Iterable[Point], precision: Precision) -> Floats:
    samples = counts.samples
    needs = np.zeros(len(samples))
    if width := precision.quality:
        quality, scale = counts.correct / samples, min(Z_95 / width, 1e12)
        forecast = np.maximum(quality * (1 - quality) * scale * scale, Z_95 * scale / 2)
        needs = (wilson(counts.correct, samples)[1] > width) * np.maximum(forecast, samples + 1)
    if precision.capped_time or precision.mean_time:
        facts = [(point.max_steps, _has_one_ending(point)) for point in points]
        max_steps, has_one_ending = np.array(facts, np.int64).reshape(-1, 2).T
        for_times = np.zeros(len(samples))
        if ratio := precision.capped_time:
            mean, error = capped_time(counts, max_steps)
            for_times = _for_a_mean(mean, error * error * samples, max_steps, ratio)
        if ratio := precision.mean_time:
            for_times = np.maximum(for_times, _for_the_mean_time(counts, max_steps, ratio))
        needs = np.where(has_one_ending, needs, np.maximum(needs, for_times))
    return needs


def _for_a_mean(mean: Floats, variance: Floats, longest: Any, ratio: float) -> Floats:
    width = ratio * mean
    needs = Z_95**2 * (variance / width + np.maximum(longest - mean, mean)) / width
    return np.where(width == 0, np.where(longest, np.inf, 0), needs)


def _for_the_mean_time(counts: Counts, max_steps: Indices, ratio: float) -> Floats:
    # ΣT²/ΣT is near the longest time where a few long runs dominate. Wrong runs, and those that
    # were cut off, also show how long a run can last.
    long = np.where(counts.correct + counts.wrong < counts.samples, np.maximum(1, max_steps), 1)
    for total, squares in (counts[3:5], counts[5:7]):
        long = np.maximum(long, (squares / np.maximum(1, total)).astype(float))
    mean, error = mean_time(counts)
    longest = np.minimum(max_steps, _TAIL * long)
    correct = _for_a_mean(mean, error * error * counts.correct, longest, ratio)
    return np.where(counts.correct < 2, np.inf, correct * counts.samples / counts.correct)


def _for_an_even_share(samples: Indices, rings: int, precision: Precision) -> Floats:
    """A file may be sorted, so its first rings must not decide that a point is precise enough."""
    whole_rounds = math.lcm(rings, 1000)
    needs = np.minimum((samples // whole_rounds + 1) * whole_rounds, rings / _finest(precision))
    return np.where(samples % rings == 0, 0, needs)


def _finest(precision: Precision) -> float:
    return min(target for _, target in precision if target)


def _has_one_ending(point: Point) -> bool:
    """Whether every run must end alike, so that there is nothing unseen to allow for."""
    start, n, update = point.start, point.n, point.update
    if not start.has_ell:
        return False
    if max(start.ell, n - start.ell) >= point.readout.during(n).correct_from:
        return True
    is_certain = not update.noise and update.alpha in (0, 1) and update.name != "random"
    return is_certain and point.rule.is_deterministic and (start.is_block or start.ell in (0, n))
