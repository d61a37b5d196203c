"""What a sweep has in the ledger, and what finishing it would cost."""

from array import array
from dataclasses import dataclass

import numpy as np

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.batches import spans
from tmr.sweeps.costs import BATCH_SECONDS, longest_run_seconds, run_seconds
from tmr.sweeps.solves import distinct_solves
from tmr.sweeps.stopping import runs_needed
from tmr.sweeps.survey import Standing, survey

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
    result, at_worst = Plan(), 0.0
    costs = array("d")  # of each point that lacks runs
    for standings in survey(ledger, sweep, seed):
        result.points += len(standings)
        for standing in standings:
            result.stored_runs += standing.counts.samples
            if runs := standing.forecast - standing.counts.samples:
                result.missing_runs += runs
                costs.append(BATCH_SECONDS + runs * run_seconds(standing.point))
                if timing_seconds:
                    at_worst += sweep.samples * longest_run_seconds(standing.point)
    result.seconds = sum(costs)
    if at_worst > _WORTH_TIMING:
        weights = _sample(np.array(costs), timing_seconds)
        lacking = (s for some in survey(ledger, sweep, seed) for s in some if s.missing)
        timed = [
            _timed(standing, sweep, timing_seconds / len(weights))
            for index, standing in enumerate(lacking)
            if index in weights
        ]
        more_runs, result.seconds = np.dot([*weights.values()], timed).tolist()
        room = result.points * sweep.samples - result.stored_runs
        result.missing_runs = min(room, result.missing_runs + round(more_runs))
    for solve in distinct_solves(sweep):
        if ledger.has_solution(solve.key):
            result.stored_solves += 1
        else:
            result.missing_solves += 1
            result.seconds += solve.seconds()
    return result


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


def _timed(standing: Standing, sweep: Sweep, patience: float) -> tuple[float, float]:
    """The runs that a sample adds to the forecast, and the seconds for all that are missing."""
    from tmr.sweeps.timing import time_point  # loads numba

    point, forecast = standing.point, standing.forecast
    size = max(size for _, size in spans(point, min(sweep.samples, _RUNS_OF_A_SAMPLE)))
    seconds, counts = time_point(point, size, forecast - standing.counts.samples, patience)
    if sweep.precision and not standing.counts.samples:
        is_telling = counts and counts.samples >= min(size, 100)
        needed = runs_needed(counts, point, sweep.precision) if counts and is_telling else np.inf
        forecast = int(min(sweep.samples, max(forecast, needed)))
    runs = forecast - standing.counts.samples
    return forecast - standing.forecast, BATCH_SECONDS * (1 + runs // size) + runs * seconds
