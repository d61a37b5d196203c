"""From the sums of observed runs to the variables, their errors, and the warning of a drift.

Errors come from the scatter between runs, which are independent however slowly each forgets.
Variances are formed in integers, where the subtractions lose nothing.

`tmr.automaton.observation` defines a *total* and the *excess*. The *window* is the times of `over`.
A *drift* is a change of a mean from the window's first half to its second, and its *score* is that
change as a standard normal variable.
"""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tmr.automaton.observation import OBSERVABLES, SAME_AT_ONE_TIME, Observation, Total
from tmr.config.variables import DRIFTS
from tmr.measurements.base import Lattices
from tmr.measurements.intervals import Floats, normal_score
from tmr.measurements.observing.bonds import BOND_SUMS, has_random_bond_count
from tmr.storage.sums import Sums

if TYPE_CHECKING:
    import xarray as xr  # workers need none

_VALUES_AT_ONCE = 2**14
_FALSE_ALARMS = 1e-3  # the chance that a sweep in its steady state is warned of a drift
_HARMLESS_SCORE = 3  # a smaller score needs no explanation, and never gives a warning
_FEW_TIMES = 6  # a window of no more times than this cannot tell an oscillation from a drift


def estimates(observation: Observation, sums: Sums, lattices: Lattices) -> dict[str, Floats]:
    """Return each variable and its error, over (point, time).

    `sums["samples"]` is over the points, and the other sums are over (point, time).
    """
    return _in_parts(_Runs.estimates, observation, sums, lattices)


def plain_values(observation: Observation, sums: Sums, lattices: Lattices) -> dict[str, Floats]:
    """Return the `estimates` without their errors. A drift is the change itself, and no score."""
    return _in_parts(_Runs.plain_values, observation, sums, lattices)


def _in_parts(
    compute: Callable[["_Runs"], dict[str, Floats]],
    observation: Observation,
    sums: Sums,
    lattices: Lattices,
) -> dict[str, Floats]:
    """Return what `compute` finds at each point and time."""
    samples = sums["samples"]
    shape = (len(samples), observation.width)
    size = math.prod(shape)
    sum_names = observation.sum_names
    if any(has_random_bond_count(lattice) for lattice in lattices.distinct):
        sum_names += BOND_SUMS
    if samples.any():
        flat = {name: sums[name].ravel() for name in sum_names}
    else:
        flat = dict.fromkeys(sum_names, np.zeros(size, np.int8))
    found: dict[str, Floats] = {}
    # Python's integers are large, so only some are made at a time.
    for begin in range(0, size, _VALUES_AT_ONCE):
        part = np.arange(begin, min(begin + _VALUES_AT_ONCE, size))
        points = part // observation.width
        some_sums = {name: values[part] for name, values in flat.items()}
        runs = _Runs(observation, some_sums, samples[points], lattices.take(points))
        for name, values in compute(runs).items():
            if name not in found:
                found[name] = np.empty(shape)
            found[name].flat[part] = values
    return found


class _Runs:
    """The sums of the runs at some points and times, as Python's integers."""

    def __init__(
        self, observation: Observation, sums: Sums, samples: Any, lattices: Lattices
    ) -> None:
        self._observation = observation
        self._lattices = lattices
        self._sums = {name: values.astype(object) for name, values in sums.items()}
        if not observation.is_window:
            self._sums |= {product: self._sums[name] for product, name in SAME_AT_ONE_TIME.items()}
        self._count = samples.astype(object)  # the number of runs
        # The number of observed times that each run's total adds up.
        self._times = len(observation.times) if observation.is_window else 1

    def estimates(self) -> dict[str, Floats]:
        """Return each variable and its standard error by name, and the drifts of a window."""
        found = self.plain_values()
        for observable in self._observation.observables:
            if observable.total:
                found[f"{observable.name}_se"] = self._error_of_mean(observable.total)
        found["susceptibility_se"] = self._error_of_susceptibility()
        found["binder_se"] = self._error_of_binder()
        if self._observation.is_window:
            found |= self._drift_scores(found)
        return found

    def plain_values(self) -> dict[str, Floats]:
        """Return each variable by name, and the changes between the halves of a window."""
        found = {}
        for observable in self._observation.observables:
            if observable.total:
                found[observable.name] = self._mean(observable.total)
        found["susceptibility"] = self._susceptibility()
        found["binder"] = self._binder()
        if self._observation.is_window:
            for name, drift_name in DRIFTS.items():
                found[drift_name] = self._change(_total_of(name))
        return found

    def _mean(self, total: Total) -> Floats:
        return _ratio(self._sums[total.name], self._times * self._units(total))

    def _units(self, total: Total) -> Any:
        """Return the largest count that each run can have of a total, added up over the runs."""
        if self._is_over_stored_bonds(total):
            return self._sums["bonds"]
        return self._count * self._lattices.values(total.unit)

    def _is_over_stored_bonds(self, total: Total) -> bool:
        return total.name == "kinks" and "bonds" in self._sums

    def _susceptibility(self) -> Floats:
        n = self._lattices.values(lambda lattice: lattice.n)
        seen = self._count * self._times
        first = self._sums["excess"]
        return _ratio(seen * self._sums["excess_2"] - first * first, seen * seen * n)

    def _binder(self) -> Floats:
        seen = self._count * self._times
        second = self._sums["excess_2"]
        return _ratio(3 * second * second - seen * self._sums["excess_4"], 3 * second * second)

    def _change(self, total: Total) -> Floats:
        """Return the mean of the window's second half minus that of its first."""
        half = self._times // 2
        early = self._sums[f"early_{total.name}"]
        late = self._sums[total.name] - early
        units = self._units(total)
        return _ratio(late, units * (self._times - half)) - _ratio(early, units * half)

    def _error_of_mean(self, total: Total) -> Floats:
        if self._is_over_stored_bonds(total):
            return self._error_of_kinks_over_bonds()
        return self._error({total.name: 1}, self._times * self._lattices.values(total.unit))

    # The next three are functions of means. To first order, each is the mean of a weighted sum.

    def _error_of_kinks_over_bonds(self) -> Floats:
        bonds = self._sums["bonds"]
        weights = {"kinks": self._count * bonds, "bonds": -self._count * self._sums["kinks"]}
        return self._error(weights, self._times * bonds * bonds)

    def _error_of_susceptibility(self) -> Floats:
        n = self._lattices.values(lambda lattice: lattice.n)
        seen = self._count * self._times
        weights = {"excess": -2 * self._sums["excess"], "excess_2": seen}
        return self._error(weights, seen * self._times * n)

    def _error_of_binder(self) -> Floats:
        second = self._sums["excess_2"]
        fourth = self._sums["excess_4"]
        scale = self._count * self._count * self._times
        weights = {"excess_2": -2 * fourth * scale, "excess_4": second * scale}
        return self._error(weights, 3 * second**3)

    def _error(self, weights: Mapping[str, Any], divisor: Any) -> Floats:
        """Return the standard error of the mean of a weighted sum of totals, over `divisor`."""
        count = self._count
        denominator = count * count * (count - 1) * divisor * divisor
        return np.sqrt(_ratio(self._scatter(weights), denominator))

    def _scatter(self, weights: Mapping[str, Any]) -> Any:
        """Return count² times the variance among the runs of a weighted sum of their totals."""
        sums = self._sums
        names = list(weights)
        scatter = 0
        for number, first in enumerate(names):
            for second in names[number:]:
                covariance = self._count * sums[f"{first}*{second}"] - sums[first] * sums[second]
                terms = 1 if first == second else 2
                scatter = scatter + terms * weights[first] * weights[second] * covariance
        return scatter

    def _drift_scores(self, found: dict[str, Floats]) -> dict[str, Floats]:
        """Return the scores of the changes between the window's halves, which `found` has.

        A score is NaN where an oscillation explains it, as a half may hold part of a cycle. It is
        also NaN where the mean has no value, as that of the kinks where there is no bond.
        """
        swings = self._swings(found)
        half = self._times // 2
        drifts = {}
        for name, drift_name in DRIFTS.items():
            change = found[drift_name]
            # With this swing, the least change that a one-way drift can make is that of a jump
            # at the window's edge, which is about swing · √times / half.
            is_cycle = np.abs(change) * half < 0.8 * swings[name] * math.sqrt(self._times)
            score = self._drift_score(_total_of(name).name)
            is_excused = is_cycle & (np.abs(score) > _HARMLESS_SCORE) & (self._times > _FEW_TIMES)
            drifts[drift_name] = np.where(is_excused | np.isnan(change), np.nan, score)
        return drifts

    def _swings(self, found: dict[str, Floats]) -> dict[str, Floats]:
        """Return the standard deviation with which each mean moves in time, in step for all runs.

        It shows where single configurations vary far more than the runs' averages let one expect.
        """
        squares = found["magnetization_2"]
        variances = {
            "mean_density": squares / 4 - (found["mean_density"] - 0.5) ** 2,
            "abs_magnetization": squares - found["abs_magnetization"] ** 2,
        }
        swings = {}
        for name, variance in variances.items():
            expected = found[f"{name}_se"] ** 2 * self._count.astype(float) * self._times
            swings[name] = np.sqrt(np.where(variance > 4 * expected + 1e-14, variance, 0))
        # The squares of the kinks are not summed over time. They swing at most as the cells do.
        of_cells = np.maximum(swings["mean_density"], swings["abs_magnetization"])
        swings["kink_density"] = np.minimum(2 * of_cells, found["kink_density"])
        return swings

    def _drift_score(self, total: str) -> Floats:
        """Return the mean of the window's second half minus that of its first, as a score."""
        weights = {f"early_{total}": -self._times, total: self._times // 2}
        change = sum(weight * self._sums[name] for name, weight in weights.items())
        scatter = self._scatter(weights)
        squared = _ratio(change * change * (self._count - 1), scatter)
        # Runs that are all alike leave no doubt.
        squared = np.where(scatter == 0, np.where(change == 0, 0, np.inf), squared)
        freedom = self._count.astype(float) - 1
        score = normal_score(np.sqrt(squared), freedom)
        is_known = (freedom > 0) & (self._times > 1)
        return np.where(is_known, np.where(change < 0, -score, score), np.nan)


def _total_of(observable: str) -> Total:
    total = OBSERVABLES[observable].total
    assert total
    return total


def _ratio(dividend: Any, divisor: Any) -> Floats:
    """Divide integers of any size, and round only once. It gives NaN where `divisor` is 0."""
    is_defined = divisor != 0
    return np.where(is_defined, dividend / np.where(is_defined, divisor, 1), np.nan).astype(float)


def drift_warning(data: "xr.Dataset") -> str | None:
    """Return what to tell a user whose window begins before the steady state."""
    scores = {name: abs(data[drift]) for name, drift in DRIFTS.items() if drift in data.data_vars}
    tests = sum(int(score.count()) for score in scores.values())
    if not tests:
        return None
    from scipy.special import ndtri  # slow to load

    bound = -ndtri(_FALSE_ALARMS / 2 / tests)
    counts = {name: int((score > bound).sum()) for name, score in scores.items()}
    if not any(counts.values()):
        return None
    where = ", ".join(f"`{name}` at {count:,}" for name, count in counts.items() if count)
    return (
        f"the two halves of the `over` window disagree: {where} of {tests // len(scores):,} "
        "points. The runs have not reached a steady state there, and the errors do not include "
        "that bias. Begin the window later; the variables `…_drift` show where"
    )
