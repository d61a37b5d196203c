"""How many observed runs a point needs to meet its `precision`.

The variance of a sample says nothing of runs that are too rare to be in it. So where the scatter is
small, and a rare run could differ widely, a variable gets an allowance for z² ≈ 4 unseen runs.
"""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.config.precision import Precision
from tmr.measurements.base import Lattices
from tmr.measurements.intervals import Z_95, Floats, errors_for_95
from tmr.measurements.observing.estimates import estimates
from tmr.storage.sums import Sums

# The scatter counts as small if it calls for fewer than this many times the runs that the
# allowance for unseen runs would add.
_SMALL_SCATTER = 3
# If noise flips at least this many cells in a run, no run is taken to stay in a state of its own.
_ENOUGH_FLIPS = 10


def runs_for_precision(
    observation: Observation, sums: Sums, points: list[Point], target: Precision
) -> Floats:
    """Return the runs that each entry needs to meet each target at every time."""
    found = estimates(observation, sums, Lattices.of(points))
    # These are over (point, time), or broadcast to that.
    count = sums["samples"][:, None].astype(float)
    n = np.array([point.n for point in points])[:, None]
    is_noisy = np.array([_least_flips(point) >= _ENOUGH_FLIPS for point in points])[:, None]
    has_moved = np.ones(observation.width, bool)
    has_moved[0] = observation.is_window or observation.times[0] > 0

    quantile = errors_for_95(count - 1)
    needs = np.zeros(len(count))
    for name, width in target.widths().items():
        error = np.nan_to_num(found[f"{name}_se"])
        for_the_scatter = count * (quantile * error / width) ** 2
        reach = n if name == "susceptibility" else 1
        for_unseen_runs = Z_95**2 * reach / width
        is_small = for_the_scatter < _SMALL_SCATTER * for_unseen_runs
        may_hide = (error == 0) | (is_small & _may_differ_widely(name, found, is_noisy))
        may_hide |= name in ("all_zeros", "all_ones")
        need = for_the_scatter + np.where(has_moved & may_hide, for_unseen_runs, 0)
        needs = np.maximum(needs, need.max(axis=1))
    return needs


def _may_differ_widely(
    name: str, found: dict[str, Floats], is_noisy: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Return over (point, time) whether a rare run could be in a far state that none has shown.

    A run may die out, or outlive all others, unless noise keeps changing the lattice. Under noise a
    lattice may still flip as a whole, which changes the sign of m and little else.
    """
    if name != "mean_density":
        return ~is_noisy
    magnetization = np.abs(2 * found["mean_density"] - 1)
    keeps_its_sign = magnetization > 0.9 * found["abs_magnetization"]
    return ~is_noisy | keeps_its_sign


def _least_flips(point: Point) -> float:
    """Return how many cells noise flips in a run, from the state that it disturbs least."""
    update = point.update
    return update.noise * (1 - abs(update.bias)) * point.n * point.max_steps
