"""The work of `tmr.classify`, which wants the outcome and the time of each run, and no sums."""

import numpy as np

from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.point import Point
from tmr.measurements.batches import BATCH_SECONDS
from tmr.measurements.judging.costs import run_seconds
from tmr.sweeps.running.long_batch import Batch


class SingleRuns(Batch):
    """One batch of a point's runs, as work for a runner. Such runs are always judged."""

    @classmethod
    def of(cls, point: Point, point_key: str, first: int, runs: int) -> "SingleRuns":
        """Return the work for a batch. Of the user's own starts, it carries only those it runs."""
        start = point.start.window(first, runs)
        return cls(point._replace(start=start), point_key, first, runs)

    def seconds(self) -> float:
        """Return the estimated cost."""
        return BATCH_SECONDS + self.runs * run_seconds(self.point)

    def perform(self) -> tuple[np.ndarray, np.ndarray]:
        """Run the batch, and return the outcome and the time of each run."""
        from tmr.kernels.dispatch import run_endings  # only a worker pays for numba

        endings = run_endings(self.point, self.key, self.runs, self.first)
        return outcomes_and_times(endings, self.point.max_steps)
