"""The simulated variables of a sweep whose runs are judged right or wrong."""

import math

import numpy as np
from numpy.typing import NDArray

from tmr.config.sweep import Sweep
from tmr.measurements.judging import estimates, memory_time
from tmr.measurements.judging.estimates import Counts, Floats
from tmr.storage import time_bins
from tmr.storage.sums import TIME_BINS, Blobs, Sums, histogram_name
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus

_POINTS_AT_ONCE = 2000


def classification_columns(status: SweepStatus, sums: Sums) -> dict[str, np.ndarray]:
    """Each has an entry for each point, and one more, like the sums."""
    sweep, count = status.sweep, len(sums["samples"])
    limits = np.zeros(count, np.int64)
    limits[:-1] = grid.column(sweep, "max_steps")[status.index.places]
    columns = estimates.columns(sums, limits)
    if bins := sweep.histogram:
        columns["histogram"] = sums.get(histogram_name(bins), np.zeros((count, bins), np.int64))
    if sweep.quantiles:
        columns["time_quantile"] = _quantiles(status, Counts.of(sums), limits)
    if sweep.readout.name == "memory":
        triples = np.full((count, 3), np.nan)
        has_runs = sums["samples"] > 0
        each = zip(*(column[has_runs].tolist() for column in Counts.of(sums)), strict=True)
        times = map(memory_time.memory_time, map(Counts._make, each), limits[has_runs].tolist())
        triples[has_runs] = np.reshape([*times], (-1, 3))
        columns |= dict(zip(memory_time.NAMES, triples.T, strict=True))
    return columns


def _quantiles(status: SweepStatus, counts: Counts, limits: Indices) -> Floats:
    assert status.sweep.quantiles
    shares, points = status.sweep.quantiles.values(), status.chosen["point"]
    blobs, found = status.stored.blobs(status.chosen, TIME_BINS), []
    ends = np.r_[0, blobs.lengths.cumsum()]
    for first in range(0, len(limits), _POINTS_AT_ONCE):
        count = min(_POINTS_AT_ONCE, len(limits) - first)
        low, high = points.searchsorted([first, first + count])
        some = Blobs(blobs.lengths[low:high], blobs.data[ends[low] : ends[high]])
        found.append(time_bins.quantiles(some, points[low:high] - first, count, shares))
    times = np.minimum(np.concatenate(found), limits[:, None])
    # Where all runs took equally long, that time is known exactly.
    mean, error = estimates.mean_time(counts)
    return np.where(((error == 0) | (counts.correct == 1))[:, None], mean[:, None], times)


def model_columns(sweep: Sweep, has_starts: NDArray[np.bool_]) -> dict[str, Floats]:
    """The paper's formula, at each place of the flattened grid, if it holds anywhere."""
    if not sweep.initial.has_ell:
        return {}
    etas = np.where(has_starts, _etas(sweep), np.nan)
    if np.isnan(etas).all():
        return {}
    from tmr.theory.model import model_time

    ells = grid.column(sweep, "ell")
    return {"model_time": model_time(etas, np.minimum(ells, grid.column(sweep, "n") - ells))}


def _etas(sweep: Sweep) -> Floats:
    """NaN but for traffic-majority in the paper's setting."""
    space, shape = sweep.space, tuple(sweep.sizes.values())

    def over(dims: set[str], part: str) -> np.ndarray:
        lengths = [length if dim in dims else 1 for dim, length in sweep.sizes.items()]
        places = np.ravel_multi_index(np.ix_(*map(range, lengths)), shape).ravel()
        points = grid.points_at(sweep, places)
        if part == "rule":
            return np.array([point.rule.eta for point in points], float).reshape(lengths)
        return np.reshape([math.nan if point.setting_key else 1 for point in points], lengths)

    etas = over({"rule"}.union(*map(space.dims, sweep.parameters)), "rule")
    if not np.isnan(etas).all():
        etas = etas * over(set().union(*map(space.dims, [*sweep.update_keys, "n"])), "setting")
    return np.broadcast_to(etas, shape).ravel()
