"""From counts to estimates and their uncertainty."""

import math
from typing import Any

from tmr.config.sweep import Precision
from tmr.storage.records import Counts

Z_95 = 1.959963984540054
# Fewer runs say too little about the variance to stop on.
_LEAST_RUNS = 100


def wilson(correct: Any, samples: Any) -> tuple[Any, Any]:
    """The centre and the half-width of the 95% Wilson interval, for numbers or arrays."""
    square = Z_95 * Z_95
    spread = correct / samples * (samples - correct) + square / 4
    root = math.sqrt(spread) if isinstance(spread, float) else spread**0.5
    return (correct + square / 2) / (samples + square), Z_95 * root / (samples + square)


def mean_time(counts: Counts) -> tuple[float, float]:
    return _mean_and_error(counts.correct, counts.time_sum, counts.time_squares)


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


def runs_needed(counts: Counts, max_steps: int, precision: Precision) -> float:
    """0 if these counts meet the precision, and else a forecast of the runs that will."""
    if counts.samples < _LEAST_RUNS:
        return _LEAST_RUNS
    needed = 0.0
    if (width := precision.quality) and wilson(counts.correct, counts.samples)[1] > width:
        quality, scale = counts.correct / counts.samples, min(Z_95 / width, 1e12)
        needed = max(quality * (1 - quality) * scale * scale, Z_95 * scale / 2)
    if ratio := precision.capped_time:
        mean, error = capped_time(counts, max_steps)
        if Z_95 * error > ratio * mean:
            needed = max(needed, counts.samples * min(Z_95 * error / mean / ratio, 1e12) ** 2)
    return needed
