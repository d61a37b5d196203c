"""From counts to estimates and their uncertainty."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tmr.storage.records import Counts

Z_95 = 1.959963984540054
_TIMES = [f"{kind}_time{part}" for kind in ("mean", "capped", "wrong") for part in ("", "_se")]


def columns(counts: Sequence[Counts], step_limits: Sequence[int]) -> dict[str, np.ndarray]:
    """The variables that every sweep has, with an entry for each of `counts`."""
    samples, correct, wrong = np.array([each[:3] for each in counts], np.int64).reshape(-1, 3).T
    times = [
        mean_time(each) + capped_time(each, max_steps) + wrong_time(each)
        for each, max_steps in zip(counts, step_limits, strict=True)
    ]
    runs = np.where(samples > 0, samples, np.nan)
    centre, half_width = wilson(correct, runs)
    quality = correct / runs
    return {
        "samples": samples,
        "correct": correct,
        "wrong": wrong,
        "undecided": samples - correct - wrong,
        "quality": quality,
        # Rounding must not move an end past the estimate, or out of 0..1.
        "quality_low": np.clip(centre - half_width, 0, quality),
        "quality_high": np.clip(centre + half_width, quality, 1),
        **dict(zip(_TIMES, np.array(times, float).reshape(-1, len(_TIMES)).T, strict=True)),
    }


def wilson(correct: Any, samples: Any) -> tuple[Any, Any]:
    """The centre and the half-width of the 95% Wilson interval, for numbers or arrays."""
    square = Z_95 * Z_95
    spread = correct / samples * (samples - correct) + square / 4
    root = math.sqrt(spread) if isinstance(spread, float) else spread**0.5
    return (correct + square / 2) / (samples + square), Z_95 * root / (samples + square)


def mean_time(counts: Counts) -> tuple[float, float]:
    return _mean_and_error(counts.correct, counts.time_sum, counts.time_squares)


def wrong_time(counts: Counts) -> tuple[float, float]:
    if counts.wrong_sum is None or counts.wrong_squares is None:
        return math.nan, math.nan
    return _mean_and_error(counts.wrong, counts.wrong_sum, counts.wrong_squares)


def capped_time(counts: Counts, max_steps: int) -> tuple[float, float]:
    charged = (counts.samples - counts.correct) * max_steps
    total, squares = counts.time_sum + charged, counts.time_squares + charged * max_steps
    return _mean_and_error(counts.samples, total, squares)


def _mean_and_error(count: int, total: int, squares: int) -> tuple[float, float]:
    """The variance is formed in integers, where the subtraction loses nothing."""
    if count < 2:
        return (float(total) if count else math.nan), math.nan
    spread = (count * squares - total * total) / (count * count * (count - 1))
    return total / count, math.sqrt(spread)
