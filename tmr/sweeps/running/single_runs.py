"""A batch whose runs are wanted one by one, and not as sums."""

from typing import NamedTuple

import numpy as np

from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.point import Point
from tmr.measurements.batches import BATCH_SECONDS, stream_name
from tmr.measurements.judging.costs import run_seconds


class SingleRuns(NamedTuple):
    point: Point
    point_key: str
    first: int
    runs: int

    @classmethod
    def of(cls, point: Point, point_key: str, first: int, runs: int) -> "SingleRuns":
        """It carries only those of the user's starts that it runs."""
        return cls(point._replace(start=point.start.window(first, runs)), point_key, first, runs)

    @property
    def key(self) -> str:
        return stream_name(self.point_key, self.first)

    def seconds(self) -> float:
        return BATCH_SECONDS + self.runs * run_seconds(self.point)

    def perform(self) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes and the times."""
        from tmr.kernels.dispatch import run_endings  # only a worker pays for numba

        endings = run_endings(self.point, self.key, self.runs, self.first)
        return outcomes_and_times(endings, self.point.max_steps)
