"""Choose the exact problems of a sweep: all of them, none, or those that are cheap."""

import math
from collections.abc import Iterator
from functools import cached_property

from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.measurements import measurement_of
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.sweeps.planning.grid import cached_by_grid, points_at
from tmr.theory.costs import random_wiring
from tmr.theory.problem import ExactProblem

# `exact: auto` spends this share of the simulation's worth, or this many seconds if that is more.
# The *worth* is the sum of `Measurement.nominal_run_seconds` over all runs of the sweep.
_AUTO_SHARE = 0.1
_AUTO_SECONDS = 2.0

# The worth of a grid with this many places is estimated from only some of its points.
_MANY_PLACES = 10_000
_SAMPLING_STRIDE = 97  # a prime, so that it seldom falls in step with an axis

# A `precision` of ±w is taken to need (deviation / w)² runs. The quotient is capped.
_LARGEST_DEVIATION = 0.5  # the standard deviation of a fair coin
_MOST_ROOT_OF_RUNS = 1e6

Problems = dict[int, list[ExactProblem]]  # by n, from the smallest up


@cached_by_grid
def chosen_problems(sweep: Sweep) -> Problems:
    """Return the problems that the sweep's `exact` key asks for."""
    if not sweep.exact:
        return {}
    if sweep.exact == "auto":
        return _cheap_problems(sweep)
    return all_problems(sweep)


def distinct_problems(sweep: Sweep) -> list[ExactProblem]:
    """Return the sweep's chosen problems of all sizes."""
    return [problem for group in chosen_problems(sweep).values() for problem in group]


def all_problems(grid: Grid) -> Problems:
    """Return every problem of the grid, or raise an InputError if the solvers refuse one."""
    places = ProblemPlaces(grid)
    if places.random_lattice is not None:
        raise InputError(f"exact: {random_wiring(places.random_lattice)}")
    largest_first: Problems = {}
    for n in reversed(places.sizes):  # a refusal is likeliest for the largest
        for problem in _problems_of_size(places, n):
            reason = problem.refusal()
            if reason:
                raise InputError(f"exact: {reason}")
            largest_first.setdefault(n, []).append(problem)
    return dict(reversed(largest_first.items()))


def _cheap_problems(sweep: Sweep) -> Problems:
    """Return the problems that `exact: auto` can afford.

    It takes whole sizes, from the smallest up, so that a curve over η has no gaps. Points
    on a random graph have no problem, and keep no other point from its values.
    """
    places = ProblemPlaces(sweep)
    allowance = _Allowance(sweep, places)
    chosen: Problems = {}
    seconds_of_smaller_sizes = 0.0
    for n in places.sizes:
        problems = []
        seconds = 0.0
        for problem in _problems_of_size(places, n):
            seconds += problem.auto_seconds()
            if not allowance.covers(seconds_of_smaller_sizes + seconds):
                return chosen
            problems.append(problem)
        if problems:
            chosen[n] = problems
        seconds_of_smaller_sizes += seconds
    return chosen


def _problems_of_size(places: ProblemPlaces, n: int) -> Iterator[ExactProblem]:
    """Yield each problem of n cells once, even if the grid spells it in several ways."""
    seen_keys = set()
    for problem, _ in places.problems(n):
        if problem.key not in seen_keys:
            seen_keys.add(problem.key)
            yield problem


class _Allowance:
    """The time that `exact: auto` may spend on a sweep."""

    def __init__(self, sweep: Sweep, places: ProblemPlaces) -> None:
        self._sweep = sweep
        self._places = places

    def covers(self, seconds: float) -> bool:
        # The simulation's worth takes time to find, so it is asked for last.
        if seconds == math.inf:
            return False
        return seconds <= _AUTO_SECONDS or seconds <= _AUTO_SHARE * self._simulation_worth

    @cached_property
    def _simulation_worth(self) -> float:
        """The nominal seconds of all the sweep's runs."""
        sweep = self._sweep
        stride = 1 if sweep.place_count < _MANY_PLACES else _SAMPLING_STRIDE
        points = points_at(sweep, self._places.every(stride))
        measurement = measurement_of(sweep)
        run_seconds = sum(measurement.nominal_run_seconds(point) for point in points)
        return _nominal_runs(sweep) * stride * run_seconds


def _nominal_runs(sweep: Sweep) -> int:
    """Return the runs that a point counts for. Exact values depend on it, so it never changes."""
    most_runs = sweep.samples * (sweep.realizations or 1)
    if not sweep.precision:
        return most_runs
    finest_width = min(sweep.precision.widths().values())
    root_of_runs = min(_LARGEST_DEVIATION / finest_width, _MOST_ROOT_OF_RUNS)
    return min(most_runs, int(root_of_runs**2))
