"""Simulate judged runs, to add up their sums or to time them for `tmr plan`. It loads numba."""

import math
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.endings import Endings, outcomes_and_times
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.kernels.dispatch import run_endings
from tmr.kernels.tally import Tally, tally
from tmr.measurements import turn_costs
from tmr.measurements.base import GROWTH, LONG_ENOUGH, MOST_TIMED_CELLS, WARMING_SECONDS, Timed
from tmr.measurements.judging.costs import run_seconds, run_steps
from tmr.measurements.judging.estimates import Counts
from tmr.storage.sums import TIME_BINS, histogram_name

_TALLIED = [name for name in Counts._fields if name != "samples"]


class JudgedSums:
    """Runs batches, and adds up their outcomes and times."""

    def __init__(self, bins: int) -> None:
        self._bins = bins
        self._tally = Tally()
        self._histogram: Any = 0

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None:
        endings = run_endings(point, stream_name, runs, first)
        self._tally.add(endings)
        if self._bins:
            correct_times = endings[endings >= 0]
            bin_of_run = correct_times * self._bins // (point.max_steps + 1)
            self._histogram += np.bincount(bin_of_run, minlength=self._bins)

    def take(self) -> dict[str, Any]:
        counts, time_bins = self._tally.take()
        sums: dict[str, Any] = dict(zip(_TALLIED, counts, strict=True))
        sums[TIME_BINS] = time_bins
        if self._bins:
            sums[histogram_name(self._bins)] = self._histogram
            self._histogram = 0
        return sums


class _Trial(NamedTuple):
    """Some runs under a step limit that may be shorter than the point's."""

    max_steps: int
    endings: Endings
    seconds: float

    @property
    def times(self) -> Endings:
        _, times = outcomes_and_times(self.endings, self.max_steps)
        return times

    @property
    def reaches_the_limit(self) -> bool:
        return self.times.max() == self.max_steps


def time_point(point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
    """Time a sample, for about `patience` seconds, and a moment more for a costly table.

    One run may take hours. So the sample begins with a short step limit, which grows until the runs
    end or the time is up. What is left of the runs is then extrapolated.
    """
    # A kernel that has many runs in its lanes is cheap only when they are full.
    runs = min(batch_size, 1000 if _is_sliced(point) else 16, max(8, MOST_TIMED_CELLS // point.n))
    if turn_costs.goes_by_turns(point):
        runs = min(batch_size, turn_costs.most_lanes(point))
    _try(point, 1, 1)  # loads the kernel

    too_slow = patience / GROWTH**2
    trial = _try(point, runs, 1)
    while trial.max_steps < point.max_steps and trial.reaches_the_limit:
        earlier_limit = trial.max_steps
        trial = _try(point, runs, GROWTH * earlier_limit)
        if trial.seconds > too_slow and trial.max_steps < point.max_steps:
            trial = _warmed_up(point, trial, all_runs)
            if trial.seconds > too_slow and trial.reaches_the_limit:
                seconds = _extrapolated(point, _try(point, runs, earlier_limit), trial)
                return Timed(seconds / runs, None)

    while runs < batch_size and trial.seconds < max(LONG_ENOUGH, patience / GROWTH**3):
        runs = min(GROWTH * runs, batch_size)
        trial = _try(point, runs, GROWTH * trial.max_steps)
    sums, _ = tally(trial.endings)
    return Timed.of(_warmed_up(point, trial, all_runs).seconds / runs, Counts(*sums)._asdict())


def _is_sliced(point: Point) -> bool:
    """Return whether the point's kernel makes many runs side by side, one in each lane."""
    if turn_costs.goes_by_turns(point):
        return True
    is_table = isinstance(point.rule, Table)
    return is_table and not point.update.is_one_by_one and point.eta is None


def _try(point: Point, runs: int, max_steps: int) -> _Trial:
    max_steps = min(max_steps, point.max_steps)
    began = thread_time()
    endings = run_endings(point._replace(max_steps=max_steps), "timing", runs)
    return _Trial(max_steps, endings, thread_time() - began)


def _warmed_up(point: Point, trial: _Trial, all_runs: int) -> _Trial:
    """Return the quickest of some repeats. A table that is run for long gets a faster loop."""
    runs = len(trial.endings)
    is_sliced = _is_sliced(point)
    if is_sliced and trial.seconds / runs * all_runs > 3 * WARMING_SECONDS:
        until = thread_time() + WARMING_SECONDS
        while thread_time() < until:
            _try(point, runs, trial.max_steps)
    repeats = [_try(point, runs, trial.max_steps) for _ in range(2 if is_sliced else 1)]
    return min([trial, *repeats], key=lambda each: each.seconds)


def _extrapolated(point: Point, shorter: _Trial, trial: _Trial) -> float:
    """Return the seconds that the runs of `trial` would take under the point's own step limit."""
    limit = trial.max_steps
    if point.eta is not None:  # a step gets cheaper as walls merge, which the formula knows
        return trial.seconds * run_seconds(point) / run_seconds(point._replace(max_steps=limit))
    # A run that ends only at the limit would go on under a later one.
    times = trial.times
    going_on = (times == limit).sum()
    ended_late = ((times > limit / 2) & (times < limit)).sum()
    # By turns, all lanes go on until the last run has ended.
    goes_by_turns = turn_costs.goes_by_turns(point)
    if ended_late > 2:
        rate = ended_late / (times - limit / 2).clip(0).sum()
        further_steps = -math.expm1(-rate * (point.max_steps - limit)) / rate
        if goes_by_turns:
            further_steps = min(point.max_steps - limit, (1 + math.log(going_on)) / rate)
    else:
        further_steps = min(point.max_steps, max(run_steps(point), GROWTH * limit)) - limit
    added_seconds = max(trial.seconds - shorter.seconds, trial.seconds / GROWTH**2)
    if goes_by_turns:
        return float(trial.seconds + added_seconds / (limit - shorter.max_steps) * further_steps)
    added_steps = max(1, (times - shorter.max_steps).clip(0).sum())
    return float(trial.seconds + added_seconds / added_steps * going_on * further_steps)
