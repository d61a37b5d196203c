"""Tell what a sweep has in the ledger, and forecast what finishing it would cost."""

import math
from dataclasses import dataclass, field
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
from tmr.sweeps.planning.long_parts import Parts
from tmr.sweeps.planning.missing_runs import total
from tmr.sweeps.planning.paused_batches import shares_left
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.planning.stopping import first_forecast, runs_needed

TIMING_SECONDS = 5.0  # what `tmr plan` may spend on all its sweeps

_LEAST_SECONDS_WORTH_TIMING = 1.0  # loading the kernels takes longer
_LEAST_TIMED_POINTS = 4
_MOST_TIMED_POINTS = 24
_SECONDS_TO_TIME_A_POINT = 0.05
_EARLY_RUNS = 20_000  # a point is timed with the largest batch among this many of its first runs
_FEW_BATCHES = 4  # after fewer whole batches than this, a short last one is timed too
# With `precision`, a point's runs are handed out in rounds, each of which waits for the one before.
# Besides a round for each such growth of its runs, it needs the first and about two last ones.
_GROWTH_IN_A_ROUND = 30
_OTHER_ROUNDS = 3


@dataclass
class Plan:
    """The work that is stored, the work that is missing, and the core time for the latter."""

    points: int = 0
    stored_runs: int = 0
    missing_runs: int = 0  # with `precision`, a forecast
    stored_solves: int = 0
    missing_solves: int = 0
    seconds: float = 0
    # Parts of the missing work. A sweep's runs are among them only if the plan may spend time.
    batches: list[Parts] = field(default_factory=list)  # the largest of each point
    serial_parts: list[Parts] = field(default_factory=list)  # more cores do not shorten these
    whole_parts: list[Parts] = field(default_factory=list)  # more shards do not shorten these

    def add_undivided(self, parts: Parts) -> None:
        """Note parts that neither cores nor shards can divide."""
        self.serial_parts.append(parts)
        self.whole_parts.append(parts)


class _Sample(NamedTuple):
    """Some points that stand for all those that lack runs."""

    points: Indices
    weights: Floats  # the number of points that each stands for


class _Forecast(NamedTuple):
    """What the missing runs of one point are expected to take."""

    runs: int
    seconds: float  # the core time of them all
    batches: Parts  # the largest ones among them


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
            result.add_undivided(Parts(problem.seconds()))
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
    left = shares_left(status)
    result.seconds = float(np.dot(costs, left.of_runs[unfinished]))
    share_left = result.seconds / float(costs.sum())
    if not timing_seconds:
        return result

    longest = _with_longest_batch(status, unfinished, left.of_longest_batch[unfinished])
    sample = _pick_sample(unfinished, costs, longest, timing_seconds)
    is_timed = _is_worth_timing(status, sample)
    forecasts = _forecast_sample(status, sample, timing_seconds if is_timed else 0)
    for point, weight, forecast in zip(sample.points, sample.weights, forecasts, strict=True):
        batch_seconds = float(forecast.batches.seconds * left.of_longest_batch[point])
        rest = _Forecast(
            forecast.runs,
            seconds=float(forecast.seconds * left.of_runs[point]),
            batches=forecast.batches._replace(seconds=batch_seconds),
        )
        _add_parts(result, status.sweep, rest, float(weight))
    if not is_timed:
        return result

    seconds_without_checkpoints = np.dot(sample.weights, [each.seconds for each in forecasts])
    result.seconds = share_left * float(seconds_without_checkpoints)
    extra_runs = np.array([each.runs for each in forecasts]) - missing_runs[sample.points]
    # Each unfinished point lacks at least one run, and none gets more than `samples`.
    expected_runs = result.missing_runs + round(float(np.dot(sample.weights, extra_runs)))
    most_missing_runs = len(status.index) * status.sweep.samples - result.stored_runs
    result.missing_runs = max(len(unfinished), min(most_missing_runs, expected_runs))
    return result


def _add_parts(result: Plan, sweep: Sweep, forecast: _Forecast, points: float) -> None:
    """Add to a plan the parts of so many points that each have this forecast."""
    batches = Parts(forecast.batches.seconds, points * forecast.batches.number)
    result.batches.append(batches)
    if not sweep.precision:
        result.add_undivided(batches)
        return
    if sweep.realizations:  # each counts as a point, and all those of one place stay in one shard
        realizations = first_forecast(sweep) // sweep.samples
        result.serial_parts.append(batches)
        result.whole_parts.append(Parts(realizations * forecast.seconds, points / realizations))
        return
    growing_rounds = math.floor(math.log(forecast.batches.number, _GROWTH_IN_A_ROUND))
    chain_seconds = min((growing_rounds + _OTHER_ROUNDS) * batches.seconds, forecast.seconds)
    result.serial_parts.append(Parts(chain_seconds, points))
    result.whole_parts.append(Parts(forecast.seconds, points))


def _with_longest_batch(status: SweepStatus, points: Indices, share_left: Floats) -> int:
    """Return the index among these points of the one whose missing batch looks the longest."""
    runs = np.minimum(status.index.largest_batches(points), status.runs_to_come()[points])
    return int(np.argmax(share_left * runs * status.index.run_seconds(points)))


def _pick_sample(points: Indices, costs: Floats, certain: int, timing_seconds: float) -> _Sample:
    """Return as many of these points as there is time for, with the one at the index `certain`.

    Half are picked by their cost, and half evenly, because the formula may miss a costly kind.
    """
    affordable = timing_seconds / _SECONDS_TO_TIME_A_POINT
    count = int(np.clip(affordable, _LEAST_TIMED_POINTS, _MOST_TIMED_POINTS))
    if len(points) <= count + 1:
        return _Sample(points, np.ones(len(points)))

    others = np.delete(points, certain)
    costs = np.delete(costs, certain)
    chances = (costs / costs.sum() + 1 / len(costs)) / 2
    # One draw from each equal stretch of 0 to 1. It is random, so as not to fall in step with the
    # grid.
    offsets = np.random.default_rng(0).random(count)
    draws = (np.arange(count) + offsets) / count
    picked, times_picked = np.unique(np.searchsorted(chances.cumsum(), draws), return_counts=True)
    weights = times_picked / (count * chances[picked])
    return _Sample(np.append(others[picked], points[certain]), np.append(weights, 1))


def _is_worth_timing(status: SweepStatus, sample: _Sample) -> bool:
    """Return whether the sweep could take longer than it takes to set out to time it."""
    measurement = status.index.measurement
    points = status.index.points(sample.points)
    longest_run_seconds = [measurement.longest_run_seconds(point) for point in points]
    longest_seconds = status.sweep.samples * np.dot(sample.weights, longest_run_seconds)
    return bool(longest_seconds > _LEAST_SECONDS_WORTH_TIMING)


def _forecast_sample(
    status: SweepStatus, sample: _Sample, timing_seconds: float
) -> list[_Forecast]:
    """Return a forecast for each point of a sample. With no time to spend, it is the formula's."""
    sweep = status.sweep
    points = status.index.points(sample.points)
    stored_runs = status.runs_so_far()[sample.points].tolist()
    missing_runs = status.runs_to_come()[sample.points].tolist()
    patience = timing_seconds / len(sample.points)
    forecasts = []
    for point, stored, missing in zip(points, stored_runs, missing_runs, strict=True):
        if patience:
            forecasts.append(_time_point(sweep, point, stored, missing, patience))
        else:
            run_seconds = status.index.measurement.run_seconds(point)
            forecasts.append(_forecast(sweep, point, stored, missing, run_seconds))
    return forecasts


def _forecast(
    sweep: Sweep, point: Point, stored_runs: int, missing_runs: int, run_seconds: float
) -> _Forecast:
    """Return the forecast for a point whose runs each take `run_seconds`."""
    batching = measurement_of(sweep).batching(point)
    stop = stored_runs + missing_runs
    batch_size = min(batching.largest_before(stop), missing_runs)
    batch_seconds = BATCH_SECONDS + batch_size * run_seconds
    first_of_largest = max(stored_runs, batching.first_larger_than(batch_size - 1))
    batches = Parts(batch_seconds, (stop - first_of_largest) // batch_size or 1)
    return _Forecast(missing_runs, batch_seconds * (missing_runs / batch_size), batches)


def _time_point(
    sweep: Sweep, point: Point, stored_runs: int, missing_runs: int, patience: float
) -> _Forecast:
    """Time some runs of a point, for about `patience` seconds."""
    measurement = measurement_of(sweep)
    batch_size = measurement.batching(point).largest_before(min(sweep.samples, _EARLY_RUNS))
    may_stop_early = sweep.precision and not sweep.realizations  # a realization has all its runs
    whole_batches, last_runs = divmod(missing_runs, batch_size)
    # A kernel takes as long for a few runs as for all that it can make side by side.
    is_last_timed = last_runs > 0 and whole_batches < _FEW_BATCHES and not may_stop_early
    if is_last_timed and whole_batches:
        whole = _time_point(sweep, point, stored_runs, missing_runs - last_runs, patience / 2)
        last = _time_point(sweep, point, stored_runs, last_runs, patience / 2)
        return _Forecast(missing_runs, whole.seconds + last.seconds, whole.batches)

    timed_runs = last_runs if is_last_timed else batch_size
    timed = measurement.time_point(point, timed_runs, missing_runs, patience)
    if may_stop_early and not stored_runs:
        # The forecast was a mere guess, and the timed runs tell better.
        missing_runs = _runs_for_precision(sweep, point, timed.sums, batch_size)
    if may_stop_early:
        missing_runs = _to_end_of_batch(sweep, point, stored_runs + missing_runs) - stored_runs
    return _forecast(sweep, point, stored_runs, missing_runs, timed.run_seconds)


def _to_end_of_batch(sweep: Sweep, point: Point, runs: int) -> int:
    """Return the runs of a point that needs so many, and can stop only after a batch."""
    size = measurement_of(sweep).batching(point).size_at(runs - 1)
    return min(math.ceil(runs / size) * size, sweep.samples)


def _runs_for_precision(sweep: Sweep, point: Point, sums: Sums | None, batch_size: int) -> int:
    """Return the runs that a point will need, to judge by the sums of its timed runs.

    If those were cut short or are too few, it is taken to need all its `samples`.
    """
    least_runs = measurement_of(sweep).least_runs
    if not sums or sums["samples"][0] < min(batch_size, least_runs):
        return sweep.samples
    needed = runs_needed(sweep, sums, [point])[0]
    return int(min(sweep.samples, max(least_runs, needed)))
