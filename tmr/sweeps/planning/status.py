"""Hold a sweep against the ledger: what each point has, and what it still needs."""

from functools import cached_property

import numpy as np

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.missing_runs import Ranges, Rows, choose, covered_runs, gaps
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.precision import PrecisionStatus
from tmr.sweeps.planning.stored_runs import StoredRuns


class SweepStatus:
    """As the ledger is when this is made."""

    def __init__(self, ledger: Ledger, sweep: Sweep, seed: int) -> None:
        self.sweep, self.stored = sweep, StoredRuns(ledger, sweep, seed)
        self.index = self.stored.index
        self.rows = self.stored.rows_in(ledger.segment_indexes())
        self.precision = PrecisionStatus(self.stored) if sweep.precision else None
        if self.precision:
            self.precision.add(self.rows)

    @cached_property
    def ends(self) -> Indices:
        """The runs that each point's result has. With `precision`, those known to belong to it."""
        if precision := self.precision:
            return np.where(precision.is_open(), precision.checked, precision.ends)
        return np.full(len(self.index), self.sweep.samples)

    @cached_property
    def chosen(self) -> Rows:
        """The rows that make up the result."""
        return choose(self.rows, self.ends)

    @cached_property
    def missing(self) -> Ranges:
        """Of the runs below `ends`."""
        points = np.arange(len(self.index))
        return gaps(self.chosen, Ranges(points, np.zeros_like(points), self.ends))

    @cached_property
    def open_points(self) -> Indices:
        """Those for which `precision` has not yet decided."""
        return np.flatnonzero(self._is_open())

    def runs_so_far(self) -> Indices:
        """For each point."""
        runs = np.zeros(len(self.index), np.int64)
        np.add.at(runs, self.chosen["point"], self.chosen["stop"] - self.chosen["first"])
        return runs

    def runs_to_come(self) -> Indices:
        """For each point. With `precision`, it is a forecast."""
        forecast = self.precision.forecast() if self.precision else self.ends
        return np.maximum(forecast, self.ends + self._is_open()) - self.runs_so_far()

    def repeated_runs(self) -> int:
        """How many of the runs to come are stored, but only in sums that cannot serve the sweep."""
        if len(self.rows) == len(self.chosen) and not self.stored.without_details:
            return 0
        stored = np.concatenate([self.rows, *self.stored.without_details])
        ends = self.runs_so_far() + self.runs_to_come()
        return covered_runs(stored, ends) - covered_runs(self.needed_rows(), ends)

    def complete_places(self) -> int:
        points = self.index.point_at[self.index.point_at >= 0]
        return int((self.runs_to_come()[points] == 0).sum())

    def needed_rows(self) -> Rows:
        """With `precision`, also the single batches that decide where a point ends."""
        if (precision := self.precision) is None:
            return self.chosen
        ends = np.where(precision.is_open(), precision.ends, precision.checked)
        return np.concatenate([self.chosen, choose(self.rows[self.rows["is_one_batch"]], ends)])

    def _is_open(self) -> np.ndarray:
        return self.precision.is_open() if self.precision else np.zeros(len(self.index), bool)


def repetition_text(runs: int) -> str:
    return (
        f"{runs:,} stored runs are run again. The ledger keeps only sums of runs, and these sums "
        "end inside a batch, reach past `samples`, or lack what the sweep now asks for."
    )
