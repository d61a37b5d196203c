"""Hold a sweep against the ledger: what each point has, and what it still needs."""

from functools import cached_property

import numpy as np

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.missing_runs import Ranges, Rows, choose, covered_runs, gaps
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.precision import PrecisionStatus
from tmr.sweeps.planning.realization_precision import RealizationPrecision
from tmr.sweeps.planning.stored_runs import StoredRuns


class SweepStatus:
    """The stored and the missing runs of a sweep, as the ledger is when this is made.

    Points are named by their numbers in `index`. `rows` are all the stored ranges of runs that
    could serve them, and may overlap. A sweep with `precision` has either `precision`, which stops
    points between batches, or `realization_precision`, which stops them between realizations.
    """

    def __init__(self, ledger: Ledger, sweep: Sweep, seed: int) -> None:
        self.sweep = sweep
        self.stored = StoredRuns(ledger, sweep, seed)
        self.index = self.stored.index
        self.rows = self.stored.rows_in(ledger.segment_indexes())
        self.precision: PrecisionStatus | None = None
        self.realization_precision: RealizationPrecision | None = None
        if sweep.precision and sweep.realizations:
            self.realization_precision = RealizationPrecision(self.stored)
            self.realization_precision.add(self.rows)
        elif sweep.precision:
            self.precision = PrecisionStatus(self.stored)
            self.precision.add(self.rows)

    @cached_property
    def ends(self) -> Indices:
        """The number of runs in each point's result.

        For a point that `precision` has left open, it counts those known to belong to the result.
        Of the realizations of an open pool, those count that the forecast calls for.
        """
        if self.realization_precision:
            return self.realization_precision.runs_of_first(self.realization_precision.forecast())
        if self.precision is None:
            return np.full(len(self.index), self.sweep.samples)
        return np.where(self.precision.is_open(), self.precision.checked, self.precision.ends)

    @cached_property
    def chosen(self) -> Rows:
        """The rows that make up the result."""
        return choose(self.rows, self.ends)

    @cached_property
    def missing(self) -> Ranges:
        """The runs below `ends` that no chosen row holds."""
        points = np.arange(len(self.index))
        wanted = Ranges(points, first=np.zeros_like(points), stop=self.ends)
        return gaps(self.chosen, wanted)

    @cached_property
    def open_points(self) -> Indices:
        """The points for which `precision` has not yet decided where they end.

        An open pool is named by its first realization.
        """
        if self.realization_precision:
            return np.flatnonzero(self.realization_precision.is_open()) * self.index.pool_size
        if self.precision is None:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.precision.is_open())

    def runs_so_far(self) -> Indices:
        """Return for each point the number of runs in its chosen rows."""
        runs = np.zeros(len(self.index), np.int64)
        np.add.at(runs, self.chosen["point"], self.chosen["stop"] - self.chosen["first"])
        return runs

    def runs_to_come(self) -> Indices:
        """Return for each point the number of runs that it lacks. `precision` only forecasts it."""
        if self.precision is None:
            return self.ends - self.runs_so_far()
        # An open point needs at least one more run, whatever its forecast.
        least_runs = np.where(self.precision.is_open(), self.ends + 1, self.ends)
        return np.maximum(self.precision.forecast(), least_runs) - self.runs_so_far()

    def repeated_runs(self) -> int:
        """Return how many of the runs to come are stored, but in sums that cannot serve here."""
        all_rows_serve = len(self.rows) == len(self.chosen) and not self.stored.incomplete_rows
        if all_rows_serve:
            return 0
        all_rows = np.concatenate([self.rows, *self.stored.incomplete_rows])
        final_runs = self.runs_so_far() + self.runs_to_come()
        return covered_runs(all_rows, final_runs) - covered_runs(self.needed_rows(), final_runs)

    def complete_places(self) -> int:
        """Return how many places of the grid have a point that lacks no run."""
        point_at = self.index.point_at
        pools = point_at[point_at >= 0] // self.index.pool_size
        runs_to_come = self.runs_to_come().reshape(-1, self.index.pool_size)
        is_complete = runs_to_come.max(axis=1) == 0
        return int(is_complete[pools].sum())

    def needed_rows(self) -> Rows:
        """Return the rows that the ledger must keep for this sweep.

        These are the chosen ones, and with `precision` also the single batches that decide where a
        point ends. An open pool may yet need any of its realizations.
        """
        if self.realization_precision:
            pools = self.realization_precision
            counts = np.where(pools.is_open(), self.index.pool_size, pools.checked)
            return choose(self.rows, pools.runs_of_first(counts))
        precision = self.precision
        if precision is None:
            return self.chosen
        deciding_runs = np.where(precision.is_open(), precision.ends, precision.checked)
        single_batches = self.rows[self.rows["is_one_batch"]]
        return np.concatenate([self.chosen, choose(single_batches, deciding_runs)])


def repetition_text(runs: int) -> str:
    """Return the note that tells the user of `SweepStatus.repeated_runs`."""
    return (
        f"{runs:,} stored runs are run again. The ledger keeps only sums of runs, and these sums "
        "end inside a batch, reach past `samples`, or lack what the sweep now asks for."
    )
