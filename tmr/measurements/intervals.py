"""The 95% intervals that all estimates share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

Z_95 = 1.959963984540054  # a normal variable is within so many standard deviations 95% of the time
_TAIL = 0.025  # the probability beyond each end of an interval
_ENOUGH_OUTCOMES = 5  # with more independent runs of each outcome, a share's own scatter is trusted


def wilson(correct: Any, samples: Any) -> tuple[Any, Any]:
    """Return the centre and the half-width of the 95% Wilson interval, for numbers or arrays."""
    square = Z_95 * Z_95
    root = np.sqrt(correct / samples * (samples - correct) + square / 4)
    centre = (correct + square / 2) / (samples + square)
    half_width = Z_95 * root / (samples + square)
    return centre, half_width


def errors_for_95(freedom: Any) -> Any:
    """Return how many standard errors a 95% interval reaches to each side, by Student's t.

    >>> errors_for_95(np.array([1, 7, np.inf])).round(2).tolist()
    [12.71, 2.36, 1.96]
    """
    from scipy.special import stdtrit  # slow to load

    return stdtrit(np.maximum(freedom, 1), 0.975)


def normal_score(student: Any, freedom: Any) -> Any:
    """Return the standard normal value that is exceeded as rarely as `student` is by Student's t.

    `student` must not be negative.
    """
    from scipy.special import ndtri, stdtr  # slow to load

    return np.minimum(-ndtri(stdtr(freedom, -student)), student)


def signed_normal_score(student: Any, freedom: Any) -> Any:
    """Return `normal_score` for values of either sign."""
    return np.sign(student) * normal_score(np.abs(student), freedom)


def share_interval(
    share: Any, error: Any, realizations: Any, independent: Any, samples: Any
) -> tuple[Any, Any]:
    """Return the ends of the 95% interval of a share of the runs of several realizations.

    It is Clopper and Pearson's interval for an *effective* number of runs, as Korn and Graubard
    proposed: so many independent runs would have the margin that Student's t gives the `error`.
    They are at least the `realizations`, and at most the `samples`. Near 0 and 1 the scatter says
    little, and they are at most the `independent` runs. So the interval never has a width of 0.

    >>> [end.round(3).item() for end in share_interval(np.array(1.0), 0.0, 8, 8, samples=512)]
    [0.631, 1.0]
    """
    from scipy.special import betaincinv  # slow to load

    widened_error = error * errors_for_95(realizations - 1) / Z_95
    with np.errstate(invalid="ignore", divide="ignore"):
        by_scatter = np.where(error == 0, np.inf, share * (1 - share) / widened_error**2)
    rarer_outcomes = np.minimum(share, 1 - share) * independent
    most = np.minimum(independent * np.maximum(rarer_outcomes / _ENOUGH_OUTCOMES, 1), samples)
    runs = np.minimum(np.maximum(by_scatter, realizations), most)
    hits = share * runs
    misses = runs - hits
    low = np.where(hits == 0, 0, betaincinv(hits, misses + 1, _TAIL))
    high = np.where(misses == 0, 1, betaincinv(hits + 1, misses, 1 - _TAIL))
    return np.minimum(low, share), np.maximum(high, share)
