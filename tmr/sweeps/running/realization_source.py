"""Hand out the work of a sweep whose `precision` decides how many realizations a point gets.

`planning.realization_precision` defines a *pool*. Each open pool gets more realizations as its own
results arrive, and waits for no other.
"""

from collections.abc import Mapping

import numpy as np

from tmr.storage.segments import SegmentIndex
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.shards import Share
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.simulation_work import RangeWork
from tmr.sweeps.running.work_source import WorkSource


def work_source(status: SweepStatus, share: Share | None, waiting: Indices) -> WorkSource:
    """Return the source of a sweep's work. The arguments are those of `WorkSource`."""
    kind = RealizationSource if status.realization_precision else WorkSource
    return kind(status, share, waiting)


class RealizationSource(WorkSource):
    """The source of such a sweep's work. A pool belongs to the shard of its first realization."""

    def __init__(self, status: SweepStatus, share: Share | None, waiting: Indices) -> None:
        assert status.realization_precision
        self.sweep = status.sweep
        self._status = status
        self._precision = status.realization_precision

        first_realizations = status.open_points
        if share:
            first_realizations = share.points_within(self.sweep, first_realizations)
        pools = first_realizations // status.index.pool_size
        must_wait = np.isin(pools, waiting // status.index.pool_size)
        self._pools = pools[~must_wait]
        self.needs_another_pass = bool(must_wait.any())

        # For each pool, up to how many realizations its work has been handed out.
        self._handed_out = np.zeros_like(self._precision.checked)

    @property
    def points(self) -> Indices:
        return self._status.index.realizations_of(self._pools).ravel()

    def first_work(self) -> list[RangeWork]:
        return self._work_for_idle_pools()

    def next_work(self, arrived: Mapping[str, SegmentIndex]) -> list[RangeWork]:
        self._precision.add(self._status.stored.rows_in(arrived))
        return self._work_for_idle_pools()

    def _work_for_idle_pools(self) -> list[RangeWork]:
        """Return further realizations for the open pools whose work has all been checked."""
        precision = self._precision
        is_idle = precision.is_open() & (precision.checked >= self._handed_out)
        pools = self._pools[is_idle[self._pools]]
        counts = precision.next_counts()[pools]
        self._handed_out[pools] = counts
        return self._as_work(precision.missing(pools, counts))

    def imprecise_points(self) -> int:
        """Return how many pools have all their realizations, and still miss their `precision`."""
        is_imprecise = self._precision.needed > 0
        return int((is_imprecise & ~self._precision.is_open()).sum())
