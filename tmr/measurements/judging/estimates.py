"""From the sums of judged runs to estimates and their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.storage.sums import UNTIMED_BATCHES, Sums

Z_95 = 1.959963984540054
Floats = NDArray[np.float64]

_EXACT_IN_FLOATS = 2.0**52


class Counts(NamedTuple):
    """Whole numbers, or an array of them with an entry for each point."""

    samples: Any = 0
    correct: Any = 0
    wrong: Any = 0
    time_sum: Any = 0  # ΣT and ΣT² over the correct runs
    time_squares: Any = 0
    wrong_sum: Any = 0  # and over the wrong ones
    wrong_squares: Any = 0

    @classmethod
    def of(cls, sums: Sums) -> "Counts":
        """The times of the wrong runs are 0 where some of them are unknown."""
        zeros = np.zeros_like(sums["samples"])
        counts = cls._make([sums.get(name, zeros) for name in cls._fields])
        if UNTIMED_BATCHES not in sums:
            return counts
        return cls._make(
            [*counts[:5], *(each * (sums[UNTIMED_BATCHES] == 0) for each in counts[5:])]
        )


def columns(sums: Sums, max_steps: NDArray[np.int64]) -> dict[str, np.ndarray]:
    """The variables that every sweep of judged runs has."""
    counts = Counts.of(sums)
    samples, correct, wrong = counts[:3]
    runs = np.where(samples > 0, samples, np.nan)
    centre, half_width = wilson(correct, runs)
    quality = correct / runs
    timed = wrong * (sums.get(UNTIMED_BATCHES, 0) == 0)
    times = {
        "mean_time": mean_time(counts),
        "capped_time": capped_time(counts, max_steps),
        "wrong_time": _mean_and_error(timed, counts.wrong_sum, counts.wrong_squares),
    }
    return {
        "samples": samples,
        "correct": correct,
        "wrong": wrong,
        "undecided": samples - correct - wrong,
        "quality": quality,
        # Rounding must not move an end past the estimate, or out of 0..1.
        "quality_low": np.maximum(np.minimum(centre - half_width, quality), 0),
        "quality_high": np.minimum(np.maximum(centre + half_width, quality), 1),
        **{name: mean for name, (mean, _) in times.items()},
        **{f"{name}_se": error for name, (_, error) in times.items()},
    }


def errors_for_95(freedom: Any) -> Any:
    """How many standard errors a 95% interval reaches to each side, by Student's t.

    >>> errors_for_95(np.array([1, 7, np.inf])).round(2).tolist()
    [12.71, 2.36, 1.96]
    """
    from scipy.special import stdtrit  # slow to load

    return stdtrit(np.maximum(freedom, 1), 0.975)


def normal_score(student: Any, freedom: Any) -> Any:
    """The normal score that is as rare as this one of Student's t, which is not negative."""
    from scipy.special import ndtri, stdtr  # slow to load

    return np.minimum(-ndtri(stdtr(freedom, -student)), student)


def wilson(correct: Any, samples: Any) -> tuple[Any, Any]:
    """The centre and the half-width of the 95% Wilson interval, for numbers or arrays."""
    square = Z_95 * Z_95
    root = np.sqrt(correct / samples * (samples - correct) + square / 4)
    return (correct + square / 2) / (samples + square), Z_95 * root / (samples + square)


def mean_time(counts: Counts) -> tuple[Floats, Floats]:
    return _mean_and_error(counts.correct, counts.time_sum, counts.time_squares)


def capped_time(counts: Counts, max_steps: NDArray[np.int64]) -> tuple[Floats, Floats]:
    failed = counts.samples - counts.correct
    if (counts.time_squares + failed * (1.0 * max_steps) ** 2).max(initial=0) >= 2.0**62:
        failed, max_steps = failed.astype(object), max_steps.astype(object)
    total = counts.time_sum + failed * max_steps
    return _mean_and_error(counts.samples, total, counts.time_squares + failed * max_steps**2)


def _mean_and_error(count: Any, total: Any, squares: Any) -> tuple[Floats, Floats]:
    """The variance is formed in whole numbers, where the subtraction loses nothing."""
    runs, first, second = (each.astype(float) for each in (count, total, squares))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, variance = _moments(runs, first, second)
    if (is_large := (count > 1) & (runs * (second + runs * runs) >= _EXACT_IN_FLOATS)).any():
        exact = (each[is_large].astype(object) for each in (count, total, squares))
        mean[is_large], variance[is_large] = _moments(*exact)
    variance[count < 2] = np.nan
    return mean, np.sqrt(variance)


def _moments(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    return total / count, (count * squares - total * total) / (count * count * (count - 1))
