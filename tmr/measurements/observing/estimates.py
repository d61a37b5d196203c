"""From the sums of observed runs to the variables, their errors, and the warning of a drift.

Errors come from the scatter between runs, which are independent however slowly each forgets.
Variances are formed in integers, where the subtractions lose nothing.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.observation import Observation
from tmr.automaton.observed_sum_names import SAME_AT_ONE_TIME, Sums, sum_names
from tmr.config.sweep import Sweep
from tmr.config.variables import DRIFTS
from tmr.measurements.judging.estimates import Floats, normal_score

if TYPE_CHECKING:
    import xarray as xr  # workers need none

_VALUES_AT_ONCE = 2**14
_FALSE_ALARMS = 1e-3  # the chance that a sweep in its steady state is warned of a drift
_CHANCE_DRIFT = 3  # a smaller score needs no explanation, and never gives a warning
_FEW_TIMES = 6  # cannot tell an oscillation from a drift
_TOTAL_BEHIND = {"mean_density": "ones", "abs_magnetization": "excess", "kink_density": "kinks"}


class _Runs:
    """Sums as Python's integers, with an entry for each of some points and times."""

    def __init__(self, sums: Sums, samples: Any, n: Any, observation: Observation) -> None:
        self.sums = {name: values.astype(object) for name, values in sums.items()}
        if not observation.is_window:
            self.sums |= {product: self.sums[name] for product, name in SAME_AT_ONE_TIME.items()}
        self.count, self.n = samples.astype(object), n.astype(object)
        self.is_window = observation.is_window
        self.times = len(observation.times) if observation.is_window else 1

    def spread(self, weights: Mapping[str, Any]) -> Any:
        """count² times the variance, among these runs, of a weighted sum of a run's totals."""
        total, names = 0, list(weights)
        for place, a in enumerate(names):
            for b in names[place:]:
                both = self.count * self.sums[f"{a}*{b}"] - self.sums[a] * self.sums[b]
                total = total + (1 if a == b else 2) * weights[a] * weights[b] * both
        return total

    def error(self, weights: Mapping[str, Any], divisor: Any) -> Floats:
        """The standard error of the mean of that weighted sum over `divisor`."""
        count = self.count
        return np.sqrt(
            _ratio(self.spread(weights), count * count * (count - 1) * divisor * divisor)
        )

    def estimates(self, dimensions: int) -> dict[str, Floats]:
        n, times, sums = self.n, self.times, self.sums
        seen, found = self.count * times, {}
        for name, total, unit in (
            ("mean_density", "ones", n),
            ("abs_magnetization", "excess", n),
            ("magnetization_2", "excess_2", n**2),
            ("magnetization_4", "excess_4", n**4),
            ("kink_density", "kinks", n * dimensions),
            ("all_zeros", "all_zeros", 1),
            ("all_ones", "all_ones", 1),
        ):
            found[name] = _ratio(sums[total], seen * unit)
            found[f"{name}_se"] = self.error({total: 1}, times * unit)
        # These two are functions of means. To first order, each is the mean of a weighted sum.
        first, second, fourth = sums["excess"], sums["excess_2"], sums["excess_4"]
        found["susceptibility"] = _ratio(seen * second - first * first, seen * seen * n)
        found["susceptibility_se"] = self.error(
            {"excess": -2 * first, "excess_2": seen}, seen * times * n
        )
        found["binder"] = _ratio(3 * second * second - seen * fourth, 3 * second * second)
        scale = self.count * seen
        found["binder_se"] = self.error(
            {"excess_2": -2 * fourth * scale, "excess_4": second * scale}, 3 * second**3
        )
        if self.is_window:
            found |= self.drifts(found, dimensions)
        return found

    def drifts(self, found: dict[str, Floats], dimensions: int) -> dict[str, Floats]:
        """Each is NaN where an oscillation explains it, as a half may hold part of a cycle."""
        swings = self.swings(found)
        drifts = {}
        for name, total in _TOTAL_BEHIND.items():
            early = self.sums[f"early_{total}"]
            late = self.sums[total] - early
            unit = self.count * self.n * (dimensions if total == "kinks" else 1)
            half = self.times // 2
            change = _ratio(late, unit * (self.times - half)) - _ratio(early, unit * half)
            # With this swing, the least change that a one-way drift can make is that of a jump
            # at the window's edge, which is about swing · √times / half.
            is_cycle = np.abs(change) * half < 0.8 * swings[name] * math.sqrt(self.times)
            score = self.drift(total)
            is_excused = is_cycle & (np.abs(score) > _CHANCE_DRIFT) & (self.times > _FEW_TIMES)
            drifts[DRIFTS[name]] = np.where(is_excused, np.nan, score)
        return drifts

    def swings(self, found: dict[str, Floats]) -> dict[str, Floats]:
        """The standard deviation with which each mean moves in time, in step for all the runs.

        It shows where single configurations vary far more than the runs' averages let one expect.
        """
        squares = found["magnetization_2"]
        variances = {
            "mean_density": squares / 4 - (found["mean_density"] - 0.5) ** 2,
            "abs_magnetization": squares - found["abs_magnetization"] ** 2,
        }
        swings = {}
        for name, variance in variances.items():
            expected = found[f"{name}_se"] ** 2 * self.count.astype(float) * self.times
            swings[name] = np.sqrt(np.where(variance > 4 * expected + 1e-14, variance, 0))
        # The squares of the kinks are not summed over time. They swing at most as the cells do.
        cells = np.maximum(swings["mean_density"], swings["abs_magnetization"])
        swings["kink_density"] = np.minimum(2 * cells, found["kink_density"])
        return swings

    def drift(self, total: str) -> Floats:
        """The window's second half less its first, as a standard normal score."""
        early = f"early_{total}"
        weights = {early: -self.times, total: self.times // 2}
        change = sum(weight * self.sums[name] for name, weight in weights.items())
        squared = _ratio(change * change * (self.count - 1), spread := self.spread(weights))
        # Runs that are all alike leave no doubt.
        squared = np.where(spread == 0, np.where(change == 0, 0, np.inf), squared)
        student, freedom = np.sqrt(squared), self.count.astype(float) - 1
        score = normal_score(student, freedom)
        is_known = (freedom > 0) & (self.times > 1)
        return np.where(is_known, np.where(change < 0, -score, score), np.nan)


def _ratio(above: Any, below: Any) -> Floats:
    """Rounded once, however large the integers. NaN where `below` is 0."""
    is_defined = below != 0
    return np.where(is_defined, above / np.where(is_defined, below, 1), np.nan).astype(float)


def observed_columns(sweep: Sweep, sums: Sums, n: Any) -> dict[str, NDArray[Any]]:
    """`n` and `sums["samples"]` are over the points, and the other sums over (point, time)."""
    found = estimates(sweep, sums, n)
    if sweep.observe and sweep.observe.is_window:
        found = {name: values[:, 0] for name, values in found.items()}
    return {"samples": sums["samples"], **found}


def estimates(sweep: Sweep, sums: Sums, n: Any) -> dict[str, Floats]:
    """Over (point, time). Python's integers are large, so only some are made at a time."""
    observation, samples, n = sweep.observe, sums["samples"], np.asarray(n)
    assert observation
    shape, found = (len(samples), observation.width), {}
    # The sums are missing where no run is stored yet.
    flat = {
        name: sums[name].ravel() if name in sums else np.zeros(math.prod(shape), np.int8)
        for name in sum_names(observation.is_window)
    }
    for begin in range(0, math.prod(shape), _VALUES_AT_ONCE):
        part = np.arange(begin, min(begin + _VALUES_AT_ONCE, math.prod(shape)))
        points, some = part // shape[1], {name: values[part] for name, values in flat.items()}
        runs = _Runs(some, samples[points], n[points], observation)
        for name, values in runs.estimates(sweep.dimensions).items():
            if name not in found:
                found[name] = np.empty(shape)
            found[name].flat[part] = values
    return found


def drift_warning(data: "xr.Dataset") -> str | None:
    """What to tell a user whose window begins before the steady state."""
    from scipy.special import ndtri

    scores = {name: abs(data[drift]) for name, drift in DRIFTS.items() if drift in data.data_vars}
    tests = sum(int(score.count()) for score in scores.values())
    if not tests:
        return None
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
