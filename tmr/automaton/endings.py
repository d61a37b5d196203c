"""How a run ended, as one integer: t if correct at step t, −2 − t if wrong, and −1 if undecided."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Endings: TypeAlias = NDArray[np.int64]
NO_ENDING = -1


def wrong_at(time: Any) -> Any:
    """Return the ending of a run that is wrong at `time`. From that ending, it gives the time."""
    return -2 - time


def outcomes_and_times(endings: Endings, max_steps: int) -> tuple[NDArray[np.int8], Endings]:
    """Return each run's outcome (1 correct, −1 wrong, 0 undecided), and the steps that it made.

    >>> [part.tolist() for part in outcomes_and_times(np.array([3, wrong_at(0), NO_ENDING]), 9)]
    [[1, -1, 0], [3, 0, 9]]
    """
    outcomes = np.sign(endings - NO_ENDING).astype(np.int8)
    end_times = np.maximum(endings, wrong_at(endings))
    return outcomes, np.where(endings == NO_ENDING, max_steps, end_times)
