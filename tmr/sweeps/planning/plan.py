"""Tell what a sweep has in the ledger, and forecast what finishing it would cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.batches import BATCH_SECONDS
from tmr.measurements.intervals import Floats
from tmr.storage.ledger import Ledger
from tmr.storage.sums import Sums
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import total
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.planning.stopping import runs_needed

TIMING_SECONDS = 5.0  # what `tmr plan` may spend on all its sweeps

_LEAST_SECONDS_WORTH_TIMING = 1.0  # loading the kernels takes longer
_LEAST_TIMED_POINTS = 4
_MOST_TIMED_POINTS = 24
_SECONDS_TO_TIME_A_POINT = 0.05
_EARLY_RUNS = 20_000  # a point is timed with the largest batch among this many of its first runs


@dataclass
class Plan:
    """The work that is stored, the work that is missing, and the core time for the latter."""

    points: int = 0
    stored_runs: int = 0
    missing_runs: int = 0  # with `precision`, a forecast
    stored_solves: int = 0
    missing_solves: int = 0
    seconds: float = 0


class _Sample(NamedTuple):
    """Some points that stand for all those that lack runs."""

    points: Indices
    weights: Floats  # the number of points that each stands for


class _TimedForecast(NamedTuple):
    """What timing a point has shown of its missing runs."""

    extra_runs: float  # the missing runs minus their earlier forecast; it may be negative
    seconds: float  # the core time of all the missing runs, and not only of the extra ones


def plan(ledger: Ledger, sweep: Sweep, seed: int, timing_seconds: float = 0) -> Plan:
    """Return the plan for finishing a sweep.

    Its cost comes from a rough formula, unless some points may be timed for about `timing_seconds`.
    """
    return plan_of(SweepStatus(ledger, sweep, seed), timing_seconds)


def plan_of(status: SweepStatus, timing_seconds: float = 0) -> Plan:
    """Return what `plan` does, for a sweep that has already been held against the ledger."""
    result = _plan_of_runs(status, timing_seconds)
    for problem in distinct_problems(status.sweep):
        if status.stored.ledger.has_solution(problem.key):
            result.stored_solves += 1
        else:
            result.missing_solves += 1
            result.seconds += problem.seconds()
    return result


def _plan_of_runs(status: SweepStatus, timing_seconds: float) -> Plan:
    """Return the plan without the exact problems."""
    missing_runs = status.runs_to_come()
    result = Plan(
        points=int((status.index.point_at >= 0).sum()),
        stored_runs=total(status.runs_so_far()),
        missing_runs=total(missing_runs),
    )
    unfinished = np.flatnonzero(missing_runs)
    if not len(unfinished):
        return result

    costs = BATCH_SECONDS + missing_runs[unfinished] * status.index.run_seconds(unfinished)
    result.seconds = float(costs.sum())
    if not timing_seconds:
        return result

    sample = _pick_sample(unfinished, costs, timing_seconds)
    if not _is_worth_timing(status, sample):
        return result
    timed = _time_sample(status, sample, timing_seconds)
    result.seconds = timed.seconds
    # Each unfinished point lacks at least one run, and none gets more than `samples`.
    forecast = result.missing_runs + round(timed.extra_runs)
    most_missing_runs = len(status.index) * status.sweep.samples - result.stored_runs
    result.missing_runs = max(len(unfinished), min(most_missing_runs, forecast))
    return result


def _pick_sample(points: Indices, costs: Floats, timing_seconds: float) -> _Sample:
    """Return as many of these points as there is time for.

    Half are picked by their cost, and half evenly, because the formula may miss a costly kind.
    """
    affordable = timing_seconds / _SECONDS_TO_TIME_A_POINT
    count = int(np.clip(affordable, _LEAST_TIMED_POINTS, _MOST_TIMED_POINTS))
    if len(points) <= count:
        return _Sample(points, np.ones(len(points)))

    chances = (costs / costs.sum() + 1 / len(costs)) / 2
    # One draw from each equal stretch of 0 to 1. It is random, so as not to fall in step with the
    # grid.
    offsets = np.random.default_rng(0).random(count)
    draws = (np.arange(count) + offsets) / count
    picked, times_picked = np.unique(np.searchsorted(chances.cumsum(), draws), return_counts=True)
    return _Sample(points[picked], times_picked / (count * chances[picked]))


def _is_worth_timing(status: SweepStatus, sample: _Sample) -> bool:
    """Return whether the sweep could take longer than it takes to set out to time it."""
    measurement = status.index.measurement
    points = status.index.points(sample.points)
    longest_run_seconds = [measurement.longest_run_seconds(point) for point in points]
    longest_seconds = status.sweep.samples * np.dot(sample.weights, longest_run_seconds)
    return bool(longest_seconds > _LEAST_SECONDS_WORTH_TIMING)


def _time_sample(status: SweepStatus, sample: _Sample, timing_seconds: float) -> _TimedForecast:
    """Time each point of a sample, and return the totals for all the points that it stands for."""
    points = status.index.points(sample.points)
    stored_runs = status.runs_so_far()[sample.points].tolist()
    missing_runs = status.runs_to_come()[sample.points].tolist()
    patience = timing_seconds / len(sample.points)
    forecasts = []
    for point, stored, missing in zip(points, stored_runs, missing_runs, strict=True):
        forecasts.append(_time_point(status.sweep, point, stored, missing, patience))
    extra_runs, seconds = np.dot(sample.weights, forecasts).tolist()
    return _TimedForecast(extra_runs, seconds)


def _time_point(
    sweep: Sweep, point: Point, stored_runs: int, missing_runs: int, patience: float
) -> _TimedForecast:
    """Time some runs of a point, for about `patience` seconds."""
    measurement = measurement_of(sweep)
    early_batches = measurement.batching(point).spans(0, min(sweep.samples, _EARLY_RUNS))
    batch_size = max(size for _, size in early_batches)
    timed = measurement.time_point(point, batch_size, missing_runs, patience)

    runs = missing_runs
    if sweep.precision and not sweep.realizations and not stored_runs:
        # The forecast was a mere guess, and the timed runs tell better.
        runs = _runs_for_precision(sweep, point, timed.sums, batch_size)
    batches = 1 + runs // batch_size
    seconds = BATCH_SECONDS * batches + runs * timed.run_seconds
    return _TimedForecast(extra_runs=runs - missing_runs, seconds=seconds)


def _runs_for_precision(sweep: Sweep, point: Point, sums: Sums | None, batch_size: int) -> int:
    """Return the runs that a point will need, to judge by the sums of its timed runs.

    If those were cut short or are too few, it is taken to need all its `samples`.
    """
    least_runs = measurement_of(sweep).least_runs
    if not sums or sums["samples"][0] < min(batch_size, least_runs):
        return sweep.samples
    needed = runs_needed(sweep, sums, [point])[0]
    return int(min(sweep.samples, max(least_runs, needed)))
