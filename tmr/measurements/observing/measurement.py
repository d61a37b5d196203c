"""Observing: no run ends early, and its observables are measured at given times."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.config.precision import Precision
from tmr.measurements.base import Columns, Measurement, RunningSums, StoredPoints, Timed
from tmr.measurements.batches import Batching
from tmr.measurements.intervals import Z_95, Floats, errors_for_95
from tmr.measurements.observing import costs, stopping
from tmr.measurements.observing.estimates import drift_warning, estimates, plain_values
from tmr.measurements.observing.pooling import observed_errors
from tmr.measurements.realizations import Realizations
from tmr.storage.sums import Sums
from tmr.theory.observed import ObservedProblem, mean_names

if TYPE_CHECKING:
    import xarray as xr  # workers need none


@dataclass(frozen=True)
class Observing(Measurement):
    observation: Observation

    least_runs = 32  # an observed run says more than a judged one
    largest_batches = costs.USUAL_BATCHES

    @property
    def width(self) -> int:
        return self.observation.width

    def needed_sums(self) -> set[str]:
        return set(self.observation.sum_names)

    def batching(self, point: Point) -> Batching:
        return costs.batching(point)

    def running_sums(self) -> RunningSums:
        from tmr.measurements.observing.runs import ObservedSums

        return ObservedSums()

    def estimates(self, sums: Sums, points: StoredPoints) -> Columns:
        columns = estimates(self.observation, sums, points.lattices())
        return self._as_variables(columns, sums)

    def pooled_estimates(self, realizations: Realizations, points: StoredPoints) -> Columns:
        lattices = points.lattices()
        columns = estimates(self.observation, realizations.pooled, lattices)
        errors, independent = observed_errors(self.observation, realizations, columns, lattices)
        variables = self._as_variables(columns | errors, realizations.pooled)
        return variables | {"independent_runs": independent}

    def estimates_of_each(self, sums: Sums, points: StoredPoints) -> Columns:
        columns = plain_values(self.observation, sums, points.lattices())
        return self._as_variables(columns, sums)

    def _as_variables(self, columns: Columns, sums: Sums) -> Columns:
        """Return columns over (point, time) with `samples`, and with no time axis for a window."""
        if self.observation.is_window:
            columns = {name: values[:, 0] for name, values in columns.items()}
        return {"samples": sums["samples"], **columns}

    def pooled_half_width(self, name: str, realizations: Realizations, pooled: Columns) -> Floats:
        # A variable that has no value, as `binder` where m is always 0, needs no precision.
        errors = np.where(np.isnan(pooled[name]), 0, pooled[f"{name}_se"])
        errors = np.where(np.isnan(errors), np.inf, errors)
        largest = errors.reshape(len(errors), -1).max(axis=1)
        return largest * errors_for_95(realizations.count - 1)

    def runs_for_precision(self, sums: Sums, points: Iterable[Point], target: Precision) -> Floats:
        return stopping.runs_for_precision(self.observation, sums, list(points), target)

    def guess_runs_for(self, half_width: float) -> int:
        # A mean over cells scatters less than a run's outcome does.
        scale = min(Z_95 / half_width, 1e9)
        return max(self.least_runs, int(1e-3 * scale * scale))

    def warning(self, dataset: "xr.Dataset") -> str | None:
        return drift_warning(dataset)

    def exact_problem(self, point: Point) -> ObservedProblem:
        return ObservedProblem.of(point)

    @property
    def exact_width(self) -> int:
        return self.width * len(mean_names(self.observation))

    def exact_values(self, solved: Floats, n: int, max_steps: Floats) -> Columns:
        names = mean_names(self.observation)
        times = [] if self.observation.is_window else [self.width]
        by_name = np.moveaxis(solved.reshape(len(solved), *times, len(names)), -1, 0)
        means = dict(zip(names, by_name, strict=True))

        # |m| and the disorder 1 − |m| have one variance. The smaller of the two keeps its digits.
        disorder = means.pop("disorder")
        disorder_2 = means.pop("disorder_2")
        size = means["abs_magnetization"]
        second = means["magnetization_2"]
        variance = np.where(disorder < 0.5, disorder_2 - disorder * disorder, second - size * size)
        means["susceptibility"] = np.maximum(n * variance, 0)

        second_squared = np.where(second * second > 0, second * second, np.nan)
        means["binder"] = 1 - means["magnetization_4"] / (3 * second_squared)
        return {f"exact_{name}": values for name, values in means.items()}

    def run_seconds(self, point: Point) -> float:
        return costs.run_seconds(point)

    def longest_run_seconds(self, point: Point) -> float:
        return 10 * costs.run_seconds(point)

    def nominal_run_seconds(self, point: Point) -> float:
        return 1e-8 * (point.n // 64 + 1) + point.max_steps * point.n * 6e-11

    def time_point(self, point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
        from tmr.measurements.observing.runs import time_point

        return time_point(point, batch_size, all_runs, patience)
