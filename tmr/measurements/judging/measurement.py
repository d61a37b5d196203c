"""Judging: each run ends correct, wrong or undecided, and its time is counted."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Readout
from tmr.config.precision import Precision
from tmr.measurements.base import Columns, Measurement, RunningSums, StoredPoints, Timed
from tmr.measurements.batches import Batching
from tmr.measurements.intervals import Z_95, Floats, errors_for_95
from tmr.measurements.judging import costs, pooling, stopping
from tmr.measurements.judging.estimates import Counts, mean_time, outcome_columns
from tmr.measurements.judging.memory_time import memory_time_columns
from tmr.measurements.realizations import Realizations, freedom_of_mean
from tmr.storage import time_bins
from tmr.storage.sums import TIME_BINS, Blobs, Sums, histogram_name
from tmr.theory.judged import (
    CORRECT_TIME,
    HISTOGRAM,
    QUALITY,
    UNDECIDED_SHARE,
    WRONG_SHARE,
    WRONG_TIME,
    JudgedProblem,
)

_POINTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Judging(Measurement):
    """The measurement of a sweep that does not set `observe`."""

    readout: Readout
    bins: int = 0  # how many bins the histogram of the correct runs' times has; 0 for no histogram
    quantiles: tuple[float, ...] = ()  # which quantiles of those times are wanted, such as 0.5

    least_runs = 100
    largest_batches = costs.USUAL_BATCHES

    @property
    def width(self) -> int:
        return 1

    @property
    def _has_memory_time(self) -> bool:
        return self.readout.name == "memory"

    def needed_sums(self) -> set[str]:
        # The wrong runs' times are not required, so that runs from a ledger of format 1, which
        # did not time them, still serve.
        names = {"correct", "wrong", "time_sum", "time_squares"}
        if self.bins:
            names.add(histogram_name(self.bins))
        if self.quantiles:
            names.add(TIME_BINS)
        return names

    def batching(self, point: Point) -> Batching:
        return costs.batching(point)

    def running_sums(self) -> RunningSums:
        from tmr.measurements.judging.runs import JudgedSums

        return JudgedSums(self.bins)

    def estimates(self, sums: Sums, points: StoredPoints) -> Columns:
        max_steps = points.max_steps()
        columns = outcome_columns(sums, max_steps)
        if self.bins:
            without_runs = np.zeros((len(max_steps), self.bins), np.int64)
            columns["histogram"] = sums.get(histogram_name(self.bins), without_runs)
        if self.quantiles:
            columns["time_quantile"] = self._time_quantiles(Counts.of(sums), points, max_steps)
        if self._has_memory_time:
            columns |= memory_time_columns(Counts.of(sums), max_steps)
        return columns

    def pooled_estimates(self, realizations: Realizations, points: StoredPoints) -> Columns:
        max_steps = points.max_steps()
        columns = self.estimates(realizations.pooled, points)
        columns |= pooling.outcome_errors(realizations, columns, max_steps)
        if self.bins:
            without_runs = np.zeros((len(max_steps) * realizations.size, self.bins), np.int64)
            histograms = realizations.each.get(histogram_name(self.bins), without_runs)
            errors_of_shares = realizations.error_of_share(histograms)
            columns["histogram_se"] = errors_of_shares * columns["samples"][:, None]
        if self._has_memory_time:
            columns |= pooling.memory_time_interval(realizations, columns, max_steps)
        return columns

    def pooled_half_width(self, name: str, realizations: Realizations, pooled: Columns) -> Floats:
        if name == "quality":
            return (pooled["quality_high"] - pooled["quality_low"]) / 2
        runs_behind = pooled["correct" if name == "mean_time" else "samples"]
        freedom = freedom_of_mean(
            runs_behind, pooled["samples"], realizations.count, pooled["independent_runs"]
        )
        margin = pooled[f"{name}_se"] * errors_for_95(freedom)
        relative_margin = np.where(margin == 0, 0, margin / pooled[name])
        return np.where(np.isnan(relative_margin), np.inf, relative_margin)

    def _time_quantiles(
        self, counts: Counts, points: StoredPoints, max_steps: NDArray[np.int64]
    ) -> Floats:
        """Return the times over (point, quantile)."""
        blobs, point_of_blob = points.blobs(TIME_BINS)
        byte_offsets = np.r_[0, blobs.lengths.cumsum()]
        parts = []
        for first in range(0, len(max_steps), _POINTS_AT_ONCE):
            count = min(_POINTS_AT_ONCE, len(max_steps) - first)
            begin, end = point_of_blob.searchsorted([first, first + count])
            data = blobs.data[byte_offsets[begin] : byte_offsets[end]]
            some = Blobs(blobs.lengths[begin:end], data)
            owners = point_of_blob[begin:end] - first
            parts.append(time_bins.quantiles(some, owners, count, self.quantiles))
        times = np.minimum(np.concatenate(parts), max_steps[:, None])
        # Where all runs took equally long, that time is known exactly.
        mean, error = mean_time(counts)
        has_one_time = (error == 0) | (counts.correct == 1)
        return np.where(has_one_time[:, None], mean[:, None], times)

    def runs_for_precision(self, sums: Sums, points: Iterable[Point], target: Precision) -> Floats:
        return stopping.runs_for_precision(Counts.of(sums), points, target)

    def sums_for_precision(self, target: Precision) -> set[str] | None:
        return {"correct"} if set(target.widths()) == {"quality"} else None

    def guess_runs_for(self, half_width: float) -> int:
        scale = min(Z_95 / half_width, 1e9)
        return max(1000, int(0.1 * scale * scale))

    def exact_problem(self, point: Point) -> JudgedProblem:
        return JudgedProblem.of(point, self.bins)

    @property
    def exact_width(self) -> int:
        return HISTOGRAM.start + self.bins

    def exact_values(self, solved: Floats, n: int, max_steps: Floats) -> Columns:
        shares = np.minimum(solved[:, [QUALITY, WRONG_SHARE, UNDECIDED_SHARE]], 1)
        quality, wrong, undecided = shares.T
        finite_limits = np.where(max_steps < np.inf, max_steps, np.nan)
        columns = {
            "exact_quality": quality,
            "exact_capped_time": solved[:, CORRECT_TIME] + (wrong + undecided) * finite_limits,
            "exact_mean_time": solved[:, CORRECT_TIME] / _nan_for_zero(quality),
            "exact_wrong": wrong,
            "exact_undecided": undecided,
            "exact_wrong_time": solved[:, WRONG_TIME] / _nan_for_zero(wrong),
        }
        if self.bins:
            columns["exact_histogram"] = solved[:, HISTOGRAM]
        if self._has_memory_time:
            kept = quality + undecided
            steps = solved[:, WRONG_TIME] + kept * np.where(kept > 0, max_steps, 0)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                columns["exact_memory_time"] = steps / wrong
        return columns

    def run_seconds(self, point: Point) -> float:
        return costs.run_seconds(point)

    def longest_run_seconds(self, point: Point) -> float:
        return costs.longest_run_seconds(point)

    def nominal_run_seconds(self, point: Point) -> float:
        return costs.nominal_run_seconds(point)

    def time_point(self, point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
        from tmr.measurements.judging.runs import time_point

        return time_point(point, batch_size, all_runs, patience)


def _nan_for_zero(shares: Floats) -> Any:
    return np.where(shares > 0, shares, np.nan)
