"""What a sweep has in the ledger, and what finishing it would cost."""

from dataclasses import dataclass

import numpy as np

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.batches import BATCH_SECONDS
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import total
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.planning.stopping import runs_needed

TIMING_SECONDS = 5.0  # what `tmr plan` may spend on all its sweeps
_WORTH_TIMING = 1.0  # seconds. Loading the kernels takes longer.
_LEAST_TIMED, _MOST_TIMED, _SECONDS_A_TIMING = 4, 24, 0.05
_RUNS_OF_A_SAMPLE = 20_000


@dataclass
class Plan:
    points: int = 0
    stored_runs: int = 0
    missing_runs: int = 0  # with `precision`, a forecast
    stored_solves: int = 0
    missing_solves: int = 0
    seconds: float = 0


def plan(ledger: Ledger, sweep: Sweep, seed: int, timing_seconds: float = 0) -> Plan:
    """The cost is a rough formula's, unless some points may be timed for about this long."""
    return plan_of(SweepStatus(ledger, sweep, seed), timing_seconds)


def plan_of(status: SweepStatus, timing_seconds: float = 0) -> Plan:
    ledger, sweep = status.stored.ledger, status.sweep
    stored, missing = status.runs_so_far(), status.runs_to_come()
    result = Plan(int((status.index.point_at >= 0).sum()), total(stored), total(missing))
    if len(lacking := np.flatnonzero(missing)):
        costs = BATCH_SECONDS + missing[lacking] * status.index.run_seconds(lacking)
        result.seconds = float(costs.sum())
        if timing_seconds:
            _time_a_sample(result, status, lacking, _sample(costs, timing_seconds), timing_seconds)
    for solve in distinct_problems(sweep):
        if ledger.has_solution(solve.key):
            result.stored_solves += 1
        else:
            result.missing_solves += 1
            result.seconds += solve.seconds()
    return result


def _time_a_sample(
    result: Plan, status: SweepStatus, lacking: Indices, weights: dict[int, float], seconds: float
) -> None:
    sweep, numbers, counts = status.sweep, lacking[[*weights]], [*weights.values()]
    points = list(status.index.points(numbers))
    if (
        sweep.samples * np.dot(counts, [*map(status.index.measurement.longest_run_seconds, points)])
        <= _WORTH_TIMING
    ):
        return
    stored = status.runs_so_far()[numbers].tolist()
    missing = status.runs_to_come()[numbers].tolist()
    timed = [
        _timed(point, sweep, has, lacks, seconds / len(weights))
        for point, has, lacks in zip(points, stored, missing, strict=True)
    ]
    more_runs, result.seconds = np.dot(counts, timed).tolist()
    room = len(status.index) * sweep.samples - result.stored_runs
    result.missing_runs = max(len(lacking), min(room, result.missing_runs + round(more_runs)))


def _sample(costs: np.ndarray, seconds: float) -> dict[int, float]:
    """Some points, each with the number that it stands for.

    Half are picked by their cost, and half evenly, because the formula may miss a costly kind.
    """
    count = int(np.clip(seconds / _SECONDS_A_TIMING, _LEAST_TIMED, _MOST_TIMED))
    if len(costs) <= count:
        return dict.fromkeys(range(len(costs)), 1.0)
    chances = (costs / costs.sum() + 1 / len(costs)) / 2
    # One from each stretch, at a random place, so as not to fall in step with the grid.
    marks = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    picked, times = np.unique(np.searchsorted(chances.cumsum(), marks), return_counts=True)
    return dict(zip(picked.tolist(), times / (count * chances[picked]), strict=True))


def _timed(
    point: Point, sweep: Sweep, stored: int, missing: int, patience: float
) -> tuple[float, float]:
    """The runs that a sample adds to the forecast, and the seconds for all that are missing."""
    measurement = measurement_of(sweep)
    spans = measurement.batching(point).spans(0, min(sweep.samples, _RUNS_OF_A_SAMPLE))
    size, runs = max(size for _, size in spans), missing
    seconds, sums = measurement.time_point(point, size, missing, patience)
    if sweep.precision and not stored:
        needed, least = np.inf, measurement.least_runs
        if sums and sums["samples"][0] >= min(size, least):
            needed = runs_needed(sweep, sums, [point])[0]
        runs = int(min(sweep.samples, max(least, needed)))
    return runs - missing, BATCH_SECONDS * (1 + runs // size) + runs * seconds
