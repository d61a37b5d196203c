"""What the ledger keeps: batches, and their counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point


class Batch(NamedTuple):
    point: Point
    key: str  # `point.key(seed)`
    start: int  # the number of its first run
    size: int
    bins: int

    @property
    def stream_name(self) -> str:
        return f"{self.key}|{self.start}"


@dataclass(slots=True)
class Counts:
    """Integers, which add exactly and in any order. The times are those of the correct runs."""

    samples: int = 0
    correct: int = 0
    wrong: int = 0
    time_sum: int = 0
    time_squares: int = 0
    histogram: NDArray[np.int64] | int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.samples + other.samples,
            self.correct + other.correct,
            self.wrong + other.wrong,
            self.time_sum + other.time_sum,
            self.time_squares + other.time_squares,
            self.histogram + other.histogram,
        )
