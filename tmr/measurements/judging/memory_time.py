"""The memory time and its 95% interval.

Under the read-out `memory`, a run is *lost*, and counts as wrong, once the other state is in the
majority. The memory time is the steps of all runs, divided by the number of runs that were lost.

If a run is lost at a steady rate, k losses give the rate a gamma distribution of shape k, and the
interval is Garwood's, which is exact for few losses too. Real runs are not steady: they need time
to get to a loss, or are lost at once if they start near a tie. So the runs' own scatter is held
against a steady rate's. Less scatter counts as more losses. More scatter is put down to the steps
made, as a second gamma variable, and the ratio of the two has an F distribution.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tmr.measurements.intervals import Floats
from tmr.measurements.judging.estimates import Counts

_NAMES = ("memory_time", "memory_time_low", "memory_time_high")
_TAIL = 0.025  # the probability beyond each end of the interval
# The measured scatter is averaged with that of a steady rate, which weighs as much as this many
# losses. That matters only where there are few real ones.
_STEADY_LOSSES = 3
_DOUBT = 7  # scales how much an uncertain scatter widens the interval
_LARGEST_SHAPE = 1e13  # caps the shape parameter of each gamma variable


def memory_time_columns(counts: Counts, max_steps: NDArray[np.int64]) -> dict[str, Floats]:
    """Return the estimate and the ends of its interval for many points."""
    values = np.full((len(max_steps), len(_NAMES)), np.nan)
    with_runs = np.flatnonzero(counts.samples > 0)
    # Python's integers do not overflow.
    sums_of_points = zip(*(column[with_runs].tolist() for column in counts), strict=True)
    for point, sums in zip(with_runs, sums_of_points, strict=True):
        values[point] = memory_time(Counts(*sums), int(max_steps[point]))
    return dict(zip(_NAMES, values.T, strict=True))


def memory_time(counts: Counts, max_steps: int) -> tuple[float, float, float]:
    """Return the estimate and the ends of its interval for one point.

    >>> memory_time(Counts(samples=100, correct=100), max_steps=1000)  # doctest: +ELLIPSIS
    (inf, 27108.5..., inf)
    """
    from scipy.special import betaincinv  # slow to load

    lost = counts.wrong
    kept = counts.samples - counts.wrong
    steps = counts.wrong_sum + kept * max_steps
    if not lost:
        return math.inf, steps / -math.log(_TAIL), math.inf
    if not steps:
        # Under another task than the majority, runs can be lost at the start. A kind of run that
        # the sample lacks could last to the step limit.
        return 0.0, 0.0, max_steps * -math.log(_TAIL) / lost
    scatter = _relative_scatter(counts, max_steps, steps)
    shape_of_losses = min(lost / min(scatter, 1), _LARGEST_SHAPE)
    shape_of_steps = min(lost / max(scatter - 1, 1e-6), _LARGEST_SHAPE)

    def end(steps_shape: float, losses_shape: float, tail: float) -> float:
        share = float(betaincinv(losses_shape, steps_shape, tail))
        return steps / lost * (1 - share) / share * shape_of_losses / shape_of_steps

    # Where runs are cut off, the count of losses is the random part, and it is a whole number.
    low = end(shape_of_steps, shape_of_losses + kept / counts.samples, 1 - _TAIL)
    high = end(shape_of_steps + 1, shape_of_losses, _TAIL)
    return steps / lost, low, high


def _relative_scatter(counts: Counts, max_steps: int, steps: int) -> float:
    """Return the runs' scatter, divided by the scatter that a steady rate of loss would give."""
    lost = counts.wrong
    kept = counts.samples - counts.wrong
    # lost² · Σ(T − estimate · [lost])² over all runs, in integers.
    residue = lost * lost * (counts.wrong_squares + kept * max_steps * max_steps)
    residue += lost * steps * (steps - 2 * counts.wrong_sum)
    # Like a variance, it has one degree of freedom less than there are runs.
    freedom = lost * (1 - 1 / counts.samples)
    scatter = (residue / (steps * steps) + _STEADY_LOSSES) / (freedom + _STEADY_LOSSES)
    # As with Student's t, a scatter that is itself uncertain widens the interval.
    widening = 1 + _DOUBT * lost / counts.samples * freedom / (freedom + _STEADY_LOSSES) ** 2
    return scatter * widening
