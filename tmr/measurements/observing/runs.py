"""Simulate observed runs, to add up their sums or to time them for `tmr plan`. It loads numba."""

import bisect
from time import thread_time
from typing import Any

from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.kernels.dispatch import run_observed
from tmr.measurements import shared_costs
from tmr.measurements.base import GROWTH, LONG_ENOUGH, MOST_TIMED_CELLS, WARMING_SECONDS, Timed
from tmr.measurements.observing.costs import run_seconds
from tmr.storage.sums import Sums, with_room


class ObservedSums:
    """Runs batches, and adds up their totals."""

    def __init__(self) -> None:
        self._sums: Sums = {}

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None:
        for name, values in run_observed(point, stream_name, runs, first).items():
            if name in self._sums:
                values = with_room(self._sums[name], 2) + with_room(values, 2)
            self._sums[name] = values

    def take(self) -> dict[str, Any]:
        sums = self._sums
        self._sums = {}
        return sums


def time_point(point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
    """Time the first steps of a sample of runs, and scale that to whole runs by the cost formula.

    The scaling is sound because no observed run ends early.
    """
    runs = min(batch_size, 512, max(8, MOST_TIMED_CELLS // point.n))
    if point.update.order.is_shared:  # fewer runs would each cost more
        runs = min(batch_size, shared_costs.most_lanes(point))
    steps = min(1, point.max_steps)
    _try(point, runs, steps)  # loads the kernel
    seconds, timed = _try(point, runs, steps)
    warm_at = thread_time()
    if timed.run_seconds * all_runs > 3 * WARMING_SECONDS:
        warm_at += WARMING_SECONDS
    while True:
        if seconds < max(LONG_ENOUGH, patience / GROWTH**2) and steps < point.max_steps:
            steps = min(GROWTH * steps, point.max_steps)
        elif thread_time() >= warm_at:
            _, again = _try(point, runs, steps)
            return min(timed, again, key=lambda each: each.run_seconds)
        seconds, timed = _try(point, runs, steps)


def _try(point: Point, runs: int, steps: int) -> tuple[float, Timed]:
    """Run the first steps. Return the seconds that they took, and what they say of whole runs."""
    short = _shortened_to(point, steps)
    began = thread_time()
    sums = run_observed(short, "timing", runs)
    seconds = thread_time() - began
    whole_run = seconds / runs * run_seconds(point) / run_seconds(short)
    if short != point:
        return seconds, Timed(whole_run, None)
    return seconds, Timed.of(whole_run, sums | {"samples": runs})


def _shortened_to(point: Point, steps: int) -> Point:
    """Return the point with only the times up to this step, which is then observed too."""
    whole = point.observation
    times = whole.times[: bisect.bisect_right(whole.times, steps)]
    if not times or times[-1] < steps:
        times = (*times, steps)
    early = Observation.of(times, is_window=whole.is_window, optional=whole.optional)
    return point._replace(max_steps=steps, readout=early)
