"""The errors and intervals of judged runs, from the scatter between their realizations."""

import numpy as np
from numpy.typing import NDArray

from tmr.measurements.base import Columns
from tmr.measurements.intervals import Floats, errors_for_95, share_interval
from tmr.measurements.judging.estimates import Counts, outcome_columns
from tmr.measurements.realizations import Realizations, unless_tied

_MEAN_TIMES = ("mean_time", "capped_time", "wrong_time")
_TAIL = 0.025  # the probability beyond each end of an interval


def outcome_errors(
    realizations: Realizations, pooled: Columns, max_steps: NDArray[np.int64]
) -> Columns:
    """Return the errors of the `pooled` outcomes and times, and what follows from them."""
    without_each = outcome_columns(
        realizations.without_each(), np.repeat(max_steps, realizations.size)
    )
    columns: Columns = {}
    for name in _MEAN_TIMES:
        error = realizations.error(pooled[name], without_each[name])
        columns[f"{name}_se"] = unless_tied(error, pooled[f"{name}_se"])

    each = Counts.of(realizations.each)
    undecided = each.samples - each.correct - each.wrong
    columns["quality_se"] = realizations.error_of_share(each.correct)
    columns["wrong_se"] = realizations.error_of_share(each.wrong) * pooled["samples"]
    columns["undecided_se"] = realizations.error_of_share(undecided) * pooled["samples"]

    quality = pooled["quality"]
    with np.errstate(invalid="ignore", divide="ignore"):
        binomial_error = np.sqrt(quality * (1 - quality) / pooled["samples"])
    independent = realizations.independent_runs(
        np.column_stack([columns["quality_se"], columns["capped_time_se"]]),
        np.column_stack([binomial_error, pooled["capped_time_se"]]),
    )
    columns["independent_runs"] = independent
    columns["quality_low"], columns["quality_high"] = share_interval(
        quality, columns["quality_se"], realizations.count, independent, pooled["samples"]
    )
    return columns


def memory_time_interval(
    realizations: Realizations, pooled: Columns, max_steps: NDArray[np.int64]
) -> Columns:
    """Return the ends of the memory time's interval.

    It is Student's for the logarithm of the rate of loss. A few losses tell little of the scatter,
    so it also holds the interval that the `pooled` runs would have if they were independent.
    """
    counts = Counts.of(realizations.pooled)
    others = Counts.of(realizations.without_each())
    steps = _steps(counts, max_steps)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        rate = counts.wrong / steps
        other_rates = others.wrong / _steps(others, np.repeat(max_steps, realizations.size))
        relative_error = realizations.error(rate, other_rates) / rate
        factor = np.exp(errors_for_95(realizations.count - 1) * relative_error)
        low = np.fmin(pooled["memory_time_low"], pooled["memory_time"] / factor)
        high = np.fmax(pooled["memory_time_high"], pooled["memory_time"] * factor)

        independent_share = realizations.distinct_runs / counts.samples
        least, most = _for_a_steady_rate(
            counts.wrong * independent_share, steps * independent_share
        )
    has_copies = independent_share < 1
    low = np.where(has_copies, np.fmin(low, least), low)
    high = np.where(has_copies, np.fmax(high, most), high)

    has_scatter = realizations.count > 1
    return {
        "memory_time_low": np.where(has_scatter, low, np.nan),
        "memory_time_high": np.where(has_scatter, high, np.nan),
    }


def _steps(counts: Counts, max_steps: NDArray[np.int64]) -> Floats:
    """Return the steps of all runs under the read-out `memory`."""
    kept = counts.samples - counts.wrong
    return counts.wrong_sum.astype(float) + kept * max_steps.astype(float)


def _for_a_steady_rate(losses: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return Garwood's interval for the steps between losses, whose number may be a fraction."""
    from scipy.special import gammaincinv  # slow to load

    # A small fraction of a loss would put the upper end beyond all meaning.
    at_least_one = np.maximum(losses, 1)
    low = steps / gammaincinv(losses + 1, 1 - _TAIL)
    high = steps / losses * at_least_one / gammaincinv(at_least_one, _TAIL)
    return low, high
