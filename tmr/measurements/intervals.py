"""The 95% intervals that all estimates share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

Z_95 = 1.959963984540054  # a normal variable is within so many standard deviations 95% of the time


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
