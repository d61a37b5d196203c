"""When a point has met its `precision`. Its measurement tells the runs that the errors call for."""

import math
from collections.abc import Iterable

import numpy as np

from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.base import Columns
from tmr.measurements.intervals import Floats
from tmr.measurements.realizations import Realizations
from tmr.storage.sums import Sums
from tmr.sweeps.planning.point_index import Indices

_USUAL_FIRST_BATCH = 1000
# Fewer realizations too often scatter little by chance, and would stop a point too soon.
_LEAST_REALIZATIONS = 10
# From one check to the next, the realizations grow by one in so many. Results depend on it.
_ONE_MORE_IN = 5


def runs_needed(sweep: Sweep, sums: Sums, points: Iterable[Point]) -> Floats:
    """Return for each entry of the sums 0 if it is precise enough, or else a forecast of its runs.

    Each entry has some runs. `points` has its point, and is read only if the target needs that.
    """
    assert sweep.precision
    measurement = measurement_of(sweep)
    samples = sums["samples"]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        needs = measurement.runs_for_precision(sums, points, sweep.precision)
    if isinstance(sweep.initial, Given):
        needs = np.maximum(needs, _runs_for_even_use(sweep, samples, sweep.initial.count))
    forecast = np.where(needs > samples, needs, 0)
    return np.where(samples < measurement.least_runs, measurement.least_runs, forecast)


def realizations_needed(
    sweep: Sweep, realizations: Realizations, pooled: Columns, points: list[Point]
) -> Floats:
    """Return for each point 0 if it is precise enough, or else a forecast of its realizations.

    `pooled` has the points' estimates. Scatter says nothing of runs that are too rare to be seen,
    so a point must also have the runs that it would need if they were independent.
    """
    assert sweep.precision
    measurement = measurement_of(sweep)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        runs = measurement.runs_for_precision(realizations.pooled, points, sweep.precision)
        growth = np.maximum(runs, measurement.least_runs) / realizations.distinct_runs
        for name, width in sweep.precision.widths().items():
            half_width = measurement.pooled_half_width(name, realizations, pooled)
            growth = np.fmax(growth, (half_width / width) ** 2)
        return np.where(growth > 1, growth * realizations.count, 0)


def counts_to_check(most: int) -> list[int]:
    """Return the numbers of realizations at which a point is held against its `precision`.

    All but the last are the same for any `most`, so raising it moves no point that has stopped.

    >>> counts_to_check(50), counts_to_check(4)
    ([10, 12, 14, 16, 19, 22, 26, 31, 37, 44, 50], [4])
    """
    counts = []
    count = _LEAST_REALIZATIONS
    while count < most:
        counts.append(count)
        count += count // _ONE_MORE_IN
    return [*counts, most]


def last_run(sweep: Sweep, runs: Indices) -> Indices:
    """Return the final number of runs of points that have become precise enough after `runs`.

    A point with a file of starts first finishes its round through the file.
    """
    if not isinstance(sweep.initial, Given):
        return runs
    count = sweep.initial.count
    end_of_round = -(-runs // count) * count
    end_of_last_round = sweep.samples // count * count
    return np.minimum(end_of_round, end_of_last_round or sweep.samples)


def first_forecast(sweep: Sweep) -> int:
    """Return a guess at the runs of a point, before it has any. It changes no result.

    They are those of all its realizations.
    """
    guess = measurement_of(sweep).guess_runs_for(_finest_width(sweep))
    if not sweep.realizations:
        return min(sweep.samples, guess)
    realizations = max(math.ceil(guess / sweep.samples), _LEAST_REALIZATIONS)
    return min(realizations, sweep.realizations) * sweep.samples


def _runs_for_even_use(sweep: Sweep, samples: Indices, starts: int) -> Floats:
    """Return the runs after which a file's starts have been used evenly enough, or 0 if they are.

    `starts` is their number. The file may be sorted, and then its first starts alone mislead.
    """
    whole_rounds = math.lcm(starts, _USUAL_FIRST_BATCH)
    next_even_end = (samples // whole_rounds + 1) * whole_rounds
    needs = np.minimum(next_even_end, starts / _finest_width(sweep))
    return np.where(samples % starts == 0, 0, needs)


def _finest_width(sweep: Sweep) -> float:
    assert sweep.precision
    return min(sweep.precision.widths().values())
