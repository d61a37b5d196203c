"""Simulate observed runs, to add up their sums or to time them for `tmr plan`. It loads numba."""

import bisect
from time import thread_time
from typing import Any, NamedTuple

from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.kernels.batch_record import point_key_in
from tmr.kernels.dispatch import run_observed
from tmr.kernels.graphs import drawn
from tmr.measurements import turn_costs
from tmr.measurements.base import GROWTH, LONG_ENOUGH, MOST_TIMED_CELLS, WARMING_SECONDS, Timed
from tmr.measurements.observing.bonds import bond_sums, has_random_bond_count
from tmr.measurements.observing.costs import run_seconds
from tmr.storage.sums import Sums, with_room


class ObservedSums:
    """Runs batches, and adds up their totals."""

    def __init__(self) -> None:
        self._sums: Sums = {}

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None:
        for name, values in _sums_of_batch(point, stream_name, runs, first).items():
            if name in self._sums:
                values = with_room(self._sums[name], 2) + with_room(values, 2)
            self._sums[name] = values

    def take(self) -> dict[str, Any]:
        sums = self._sums
        self._sums = {}
        return sums


def _sums_of_batch(point: Point, stream_name: str, runs: int, first: int = 0) -> Sums:
    """Simulate one batch. Return its sums, with those of the bonds if only its graph tells them."""
    if not has_random_bond_count(point.lattice):
        return run_observed(point, stream_name, runs, first)
    point = drawn(point, point_key_in(stream_name))
    sums = run_observed(point, stream_name, runs, first)
    return sums | bond_sums(sums, point.lattice.bond_count, runs)


class _Trial(NamedTuple):
    """The first steps of some runs."""

    point: Point  # shortened to those steps
    seconds: float
    sums: Sums


def time_point(point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
    """Time the first steps of a sample of runs, and scale that to whole runs by the cost formula.

    The scaling is sound because no observed run ends early. It leaves out the time for setting up,
    which on a large lattice is that of dozens of steps.
    """
    runs = min(batch_size, 512, max(8, MOST_TIMED_CELLS // point.n))
    if turn_costs.goes_by_turns(point):  # fewer runs would each cost more
        runs = min(batch_size, turn_costs.most_lanes(point))
    _try(point, runs, 1)  # loads the kernel
    setting_up = _try(point, runs, 1)
    warm_at = thread_time()
    rough_run_seconds = (
        setting_up.seconds / runs * run_seconds(point) / run_seconds(setting_up.point)
    )
    if rough_run_seconds * all_runs > 3 * WARMING_SECONDS:
        warm_at += WARMING_SECONDS

    long_enough = max(LONG_ENOUGH, patience / GROWTH**2, 2 * setting_up.seconds)
    trial = setting_up
    while True:
        steps = trial.point.max_steps
        if trial.seconds < long_enough and steps < point.max_steps:
            trial = _try(point, runs, GROWTH * steps)
            continue
        is_warm = thread_time() >= warm_at
        # A try that was long only because it compiled a faster loop is found out by its repeat.
        trial = min(trial, _try(point, runs, steps), key=lambda each: each.seconds)
        if is_warm and (trial.seconds >= long_enough or steps == point.max_steps):
            break

    if trial.point.max_steps == point.max_steps:
        return Timed.of(trial.seconds / runs, trial.sums | {"samples": runs})
    return Timed(_extrapolated(point, setting_up, trial) / runs, None)


def _extrapolated(point: Point, shorter: _Trial, longer: _Trial) -> float:
    """Return the seconds that the runs of two trials would take with all the point's steps."""
    added_seconds = longer.seconds - shorter.seconds
    added_cost = run_seconds(longer.point) - run_seconds(shorter.point)
    further_cost = run_seconds(point) - run_seconds(longer.point)
    return longer.seconds + added_seconds / added_cost * further_cost


def _try(point: Point, runs: int, steps: int) -> _Trial:
    short = _shortened_to(point, min(steps, point.max_steps))
    began = thread_time()
    sums = _sums_of_batch(short, "timing", runs)
    return _Trial(short, thread_time() - began, sums)


def _shortened_to(point: Point, steps: int) -> Point:
    """Return the point with only the times up to this step, which is then observed too."""
    whole = point.observation
    times = whole.times[: bisect.bisect_right(whole.times, steps)]
    if not times or times[-1] < steps:
        times = (*times, steps)
    early = Observation.of(times, is_window=whole.is_window, optional=whole.optional)
    return point._replace(max_steps=steps, readout=early)
