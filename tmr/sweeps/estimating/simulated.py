"""Make the variables of a sweep that come from its runs, pooling any realizations."""

import numpy as np

from tmr.config.variables import EACH
from tmr.measurements.base import Columns, Lattices
from tmr.measurements.realizations import ENOUGH_DISTINCT_RUNS, Realizations
from tmr.storage.sums import Blobs, Sums
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus

_DISTINCT_RUNS = "<distinct runs>"  # a column that is only for the warning, and no variable


class _StoredPoints:
    """What a measurement may ask about a sweep's points, or with `is_pooled` about its pools.

    One more pool follows the real ones. It has no runs, and stands for the places with no starts.
    """

    def __init__(self, status: SweepStatus, *, is_pooled: bool = False) -> None:
        self._status = status
        self._sweep = status.sweep
        size = status.index.pool_size
        self._points_in_an_entry = size if is_pooled else 1
        places = np.r_[status.index.places // size, np.zeros(size, np.int64)]
        self._places = places[:: self._points_in_an_entry]

    def max_steps(self) -> Indices:
        return grid.column(self._sweep, "max_steps")[self._places]

    def lattices(self) -> Lattices:
        sweep = self._sweep
        with_each_lattice = grid.points_along(sweep, sweep.lattice_keys)
        distinct, numbers = Lattices.of(with_each_lattice.points)
        numbers = numbers.reshape(with_each_lattice.shape)
        at_each_place = np.broadcast_to(numbers, grid.shape_of(sweep)).ravel()
        return Lattices(distinct, at_each_place[self._places])

    def blobs(self, name: str) -> tuple[Blobs, Indices]:
        rows = self._status.chosen
        return self._status.stored.blobs(rows, name), rows["point"] // self._points_in_an_entry


def simulated_columns(status: SweepStatus) -> Columns:
    """Return the variables that come from the runs, over the flattened grid."""
    index = status.index
    rows = status.chosen
    sums = status.stored.sums(rows, rows["point"], len(index) + index.pool_size, details=True)
    if status.sweep.realizations:
        columns = _pooled_columns(status, sums) | _columns_of_each(status, sums)
    else:
        columns = index.measurement.estimates(sums, _StoredPoints(status))
    del sums
    pool_at = index.point_at // index.pool_size  # −1 stays so, and picks the pool with no runs
    for name, values in columns.items():
        columns[name] = values[pool_at]
    return columns


def _pooled_columns(status: SweepStatus, sums: Sums) -> Columns:
    """Return each pool's estimates, with the errors from between its realizations."""
    index = status.index
    pools = np.arange(len(index) // index.pool_size)
    distinct_runs = np.r_[index.distinct_runs(pools), 0]
    is_shared = status.sweep.shares_randomness
    realizations = Realizations(sums, index.pool_size, distinct_runs, is_shared=is_shared)
    points = _StoredPoints(status, is_pooled=True)
    columns = index.measurement.pooled_estimates(realizations, points)
    columns["realizations"] = realizations.count
    columns[_DISTINCT_RUNS] = realizations.distinct_runs
    return columns


def _columns_of_each(status: SweepStatus, sums: Sums) -> Columns:
    """Return the variables `…_each`, over (pool, …, realization)."""
    index = status.index
    estimates = index.measurement.estimates_of_each(sums, _StoredPoints(status))
    columns = {}
    for name, values in estimates.items():
        if name in EACH:
            by_pool = values.reshape(-1, index.pool_size, *values.shape[1:])
            columns[EACH[name]] = np.moveaxis(by_pool, 1, -1)
    return columns


def copies_warning(columns: Columns) -> str | None:
    """Return what to tell a user who has many runs, but few that are not near copies."""
    distinct = columns.get(_DISTINCT_RUNS)
    if distinct is None:
        return None
    has_few = (distinct < columns["samples"]) & (distinct < ENOUGH_DISTINCT_RUNS)
    if not has_few.any():
        return None
    return (
        f"the runs of a realization may be nearly the same at {int(has_few.sum()):,} of "
        f"{int((distinct > 0).sum()):,} points, since they share their start and their order of "
        "updates, and have little noise. So few realizations may then miss a rare course, and "
        f"understate a standard error. Use {ENOUGH_DISTINCT_RUNS} `realizations` or more, "
        "or `update: random`"
    )
