"""From the sums of judged runs to the quality and the mean times, with their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.measurements.intervals import Floats, wilson
from tmr.storage.sums import UNTIMED_BATCHES, Sums

_EXACT_IN_FLOATS = 2.0**52
_ROOM_IN_INT64 = 2.0**62


class Counts(NamedTuple):
    """The sums of judged runs: whole numbers, or arrays of them with an entry for each point."""

    samples: Any = 0
    correct: Any = 0
    wrong: Any = 0
    time_sum: Any = 0  # ΣT over the correct runs, where T is a run's number of steps
    time_squares: Any = 0  # ΣT² over the correct runs
    wrong_sum: Any = 0  # ΣT over the wrong runs
    wrong_squares: Any = 0  # ΣT² over the wrong runs

    @classmethod
    def of(cls, sums: Sums) -> "Counts":
        """Return the counts that named sums hold.

        At a point where some batches did not time their wrong runs, both `wrong_sum` and
        `wrong_squares` are 0.
        """
        zeros = np.zeros_like(sums["samples"])
        counts = cls._make([sums.get(name, zeros) for name in cls._fields])
        if UNTIMED_BATCHES not in sums:
            return counts
        is_timed = sums[UNTIMED_BATCHES] == 0
        return counts._replace(
            wrong_sum=counts.wrong_sum * is_timed, wrong_squares=counts.wrong_squares * is_timed
        )


def outcome_columns(sums: Sums, max_steps: NDArray[np.int64]) -> dict[str, np.ndarray]:
    """Return the variables that every sweep of judged runs has."""
    counts = Counts.of(sums)
    runs = np.where(counts.samples > 0, counts.samples, np.nan)
    quality = counts.correct / runs
    centre, half_width = wilson(counts.correct, runs)
    columns = {
        "samples": counts.samples,
        "correct": counts.correct,
        "wrong": counts.wrong,
        "undecided": counts.samples - counts.correct - counts.wrong,
        "quality": quality,
        # Rounding must not move an end past the estimate, or out of 0..1.
        "quality_low": np.maximum(np.minimum(centre - half_width, quality), 0),
        "quality_high": np.minimum(np.maximum(centre + half_width, quality), 1),
    }
    timed_wrong = counts.wrong * (sums.get(UNTIMED_BATCHES, 0) == 0)
    times = {
        "mean_time": mean_time(counts),
        "capped_time": capped_time(counts, max_steps),
        "wrong_time": _mean_and_error(timed_wrong, counts.wrong_sum, counts.wrong_squares),
    }
    for name, (mean, error) in times.items():
        columns[name] = mean
        columns[f"{name}_se"] = error
    return columns


def mean_time(counts: Counts) -> tuple[Floats, Floats]:
    """Return the mean time of the correct runs, and its standard error."""
    return _mean_and_error(counts.correct, counts.time_sum, counts.time_squares)


def capped_time(counts: Counts, max_steps: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Return the mean time with each failed run at the step limit, and its standard error."""
    failed = counts.samples - counts.correct
    largest = (counts.time_squares + failed * (1.0 * max_steps) ** 2).max(initial=0)
    if largest >= _ROOM_IN_INT64:
        failed = failed.astype(object)
        max_steps = max_steps.astype(object)
    total = counts.time_sum + failed * max_steps
    squares = counts.time_squares + failed * max_steps**2
    return _mean_and_error(counts.samples, total, squares)


def _mean_and_error(count: Any, total: Any, squares: Any) -> tuple[Floats, Floats]:
    """Return a mean and its error. Large sums stay whole numbers, so subtracting loses nothing."""
    runs = count.astype(float)
    rough_squares = squares.astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, variance = _mean_and_its_variance(runs, total.astype(float), rough_squares)
    is_large = (count > 1) & (runs * (rough_squares + runs * runs) >= _EXACT_IN_FLOATS)
    if is_large.any():
        whole = (each[is_large].astype(object) for each in (count, total, squares))
        mean[is_large], variance[is_large] = _mean_and_its_variance(*whole)
    variance[count < 2] = np.nan
    return mean, np.sqrt(variance)


def _mean_and_its_variance(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    return total / count, (count * squares - total * total) / (count * count * (count - 1))
