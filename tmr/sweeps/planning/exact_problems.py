"""The exact problems that a sweep asks for."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError
from tmr.measurements import measurement_of
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.sweeps.planning.grid import points_at
from tmr.sweeps.planning.grid_cache import cached_by_grid
from tmr.theory.problem import ExactProblem

# `exact: auto` spends this share of the simulation's worth, or this many seconds if that is more.
_AUTO_SHARE, _AUTO_SECONDS = 0.1, 2.0

Problems = dict[int, list[ExactProblem]]  # by n


def all_problems(grid: Grid) -> Problems:
    """Every problem of the grid, or a refusal."""
    places, found = ProblemPlaces(grid), defaultdict(list)
    for n in reversed(places.sizes):  # a refusal is likeliest for the largest
        for problem in _distinct_problems(places, n):
            if reason := problem.refusal():
                raise InputError(f"exact: {reason}")
            found[n].append(problem)
    return dict(reversed(found.items()))


@cached_by_grid
def chosen_problems(sweep: Sweep) -> Problems:
    """The problems that the sweep's `exact` key asks for."""
    if not sweep.exact:
        return {}
    return _cheap_problems(sweep) if sweep.exact == "auto" else all_problems(sweep)


def _cheap_problems(sweep: Sweep) -> Problems:
    """Whole sizes, from the smallest up, so that a curve over η has no gaps."""
    places, spent = ProblemPlaces(sweep), 0.0
    found: Problems = {}
    allowance = cache(lambda: _AUTO_SHARE * _worth(sweep, places))
    for n in places.sizes:
        problems, seconds = [], 0.0
        for problem in _distinct_problems(places, n):
            seconds += problem.auto_seconds()
            if (total := spent + seconds) == math.inf or (
                total > _AUTO_SECONDS and total > allowance()
            ):
                return found
            problems.append(problem)
        if problems:
            found[n] = problems
        spent += seconds
    return found


def _distinct_problems(places: ProblemPlaces, n: int) -> Iterator[ExactProblem]:
    seen = set()
    for problem, _ in places.problems(n):
        if problem.key not in seen:
            seen.add(problem.key)
            yield problem


def _worth(sweep: Sweep, places: ProblemPlaces) -> float:
    samples = sweep.samples
    if sweep.precision:
        width = min(sweep.precision.widths().values())
        samples = min(samples, int(min(0.5 / width, 1e6) ** 2))
    stride = 1 if math.prod(sweep.sizes.values()) < 10_000 else 97
    return (
        samples
        * stride
        * sum(
            map(measurement_of(sweep).nominal_run_seconds, points_at(sweep, places.every(stride)))
        )
    )


def distinct_problems(sweep: Sweep) -> list[ExactProblem]:
    """Return the sweep's chosen problems of all sizes."""
    return [problem for group in chosen_problems(sweep).values() for problem in group]
