"""What a point costs on this machine, from a small sample. It only informs `tmr plan`.

One run may take hours. So the sample begins with a short step limit, which grows until the runs
end or the time is up. What is left of the runs is then extrapolated.
"""

import bisect
import math
from time import thread_time
from typing import Any, NamedTuple

from tmr.automaton.endings import Endings, outcomes_and_times
from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Synchronous
from tmr.kernels.dispatch import run_endings
from tmr.kernels.observed import observe
from tmr.kernels.tally import tally
from tmr.measurements.judging.costs import run_seconds, run_steps
from tmr.measurements.judging.estimates import Counts
from tmr.storage.sums import Sums, column_of

_GROWTH = 4
_LONG_ENOUGH = 0.004  # seconds, against the clock's noise
_WARMING_SECONDS = 0.15
_MOST_CELLS = 2**25


class Timing(NamedTuple):
    run_seconds: float
    sums: Sums | None  # of the sample, as one entry, unless its runs were cut short

    @classmethod
    def of(cls, run_seconds: float, sums: dict[str, Any]) -> "Timing":
        columns: Any = {name: column_of([value]) for name, value in sums.items()}
        return cls(run_seconds, columns)


class _Trial(NamedTuple):
    max_steps: int
    endings: Endings
    seconds: float

    @property
    def times(self) -> Endings:
        return outcomes_and_times(self.endings, self.max_steps)[1]


def time_point(point: Point, batch_size: int, all_runs: int, patience: float) -> Timing:
    """It takes about `patience` seconds, and a moment more for a costly table."""
    if point.observe:
        return _time_observed(point, batch_size, all_runs, patience)
    is_table = isinstance(point.rule, Table) and isinstance(point.update, Synchronous)
    is_table = is_table and point.eta is None
    # A kernel that runs many rings at once is cheap only when it is full.
    runs = min(batch_size, 1000 if is_table else 16, max(8, _MOST_CELLS // point.n))
    _try(point, 1, 1)  # loads the kernel

    def settled(trial: _Trial) -> _Trial:
        """A table that is run for long gets a faster loop of its own, and compiling takes time."""
        is_costly = is_table and trial.seconds / runs * all_runs > 3 * _WARMING_SECONDS
        until = thread_time() + is_costly * _WARMING_SECONDS
        while thread_time() < until:
            _try(point, runs, trial.max_steps)
        tries = [trial, *(_try(point, runs, trial.max_steps) for _ in range(1 + is_table))]
        return min(tries, key=lambda each: each.seconds)

    trial = _try(point, runs, 1)
    while trial.max_steps < point.max_steps and trial.times.max() == trial.max_steps:
        earlier = trial.max_steps
        trial = _try(point, runs, _GROWTH * earlier)
        if trial.seconds > patience / _GROWTH**2 and trial.max_steps < point.max_steps:
            trial = settled(trial)
            if trial.seconds > patience / _GROWTH**2 and trial.times.max() == trial.max_steps:
                return Timing(_extrapolated(point, _try(point, runs, earlier), trial) / runs, None)
    while runs < batch_size and trial.seconds < max(_LONG_ENOUGH, patience / _GROWTH**3):
        runs = min(_GROWTH * runs, batch_size)
        trial = _try(point, runs, _GROWTH * trial.max_steps)
    return Timing.of(settled(trial).seconds / runs, Counts(*tally(trial.endings)[0])._asdict())


def _time_observed(point: Point, batch_size: int, all_runs: int, patience: float) -> Timing:
    """No run ends early, so the formula leads from a run's first steps to all of them."""
    observation, runs = point.observe, min(batch_size, 512, max(8, _MOST_CELLS // point.n))
    assert observation

    def attempt(steps: int) -> tuple[float, Timing]:
        times = observation.times[: bisect.bisect_right(observation.times, steps)]
        if not times or times[-1] < steps:
            times = (*times, steps)
        seen = Observation.of(times, is_window=observation.is_window)
        short, began = point._replace(max_steps=steps, observe=seen), thread_time()
        sums = observe(short, "timing", runs) | {"samples": runs}
        seconds = thread_time() - began
        a_run = seconds / runs * run_seconds(point) / run_seconds(short)
        return seconds, Timing.of(a_run, sums) if short == point else Timing(a_run, None)

    attempt(steps := min(1, point.max_steps))  # loads the kernel
    until = 0.0
    while True:
        seconds, timing = attempt(steps)
        if not until:  # a table that is run for long gets a faster loop of its own
            is_costly = timing.run_seconds * all_runs > 3 * _WARMING_SECONDS
            until = thread_time() + is_costly * _WARMING_SECONDS
        if seconds < max(_LONG_ENOUGH, patience / _GROWTH**2) and steps < point.max_steps:
            steps = min(_GROWTH * steps, point.max_steps)
        elif thread_time() > until:
            return min(timing, attempt(steps)[1], key=lambda each: each.run_seconds)


def _try(point: Point, runs: int, max_steps: int) -> _Trial:
    max_steps, began = min(max_steps, point.max_steps), thread_time()
    endings = run_endings(point._replace(max_steps=max_steps), "timing", runs)
    return _Trial(max_steps, endings, thread_time() - began)


def _extrapolated(point: Point, before: _Trial, trial: _Trial) -> float:
    limit = trial.max_steps
    if point.eta is not None:  # a step gets cheaper as walls merge, which the formula knows
        return trial.seconds * run_seconds(point) / run_seconds(point._replace(max_steps=limit))
    # A run that ends only at the limit would go on under a later one.
    times = trial.times
    going_on, ended = (times == limit).sum(), ((times > limit / 2) & (times < limit)).sum()
    if ended > 2:
        rate = ended / (times - limit / 2).clip(0).sum()
        further = -math.expm1(-rate * (point.max_steps - limit)) / rate
    else:
        further = min(point.max_steps, max(run_steps(point), _GROWTH * limit)) - limit
    later_steps = max(1, (times - before.max_steps).clip(0).sum())
    a_step = max(trial.seconds - before.seconds, trial.seconds / _GROWTH**2) / later_steps
    return float(trial.seconds + a_step * going_on * further)
