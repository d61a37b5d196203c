"""The exact problems that a sweep asks for."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from tmr.automaton.point import Point
from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.sweeps.planning.grid import points_at
from tmr.sweeps.planning.grid_cache import cached_by_grid
from tmr.theory.costs import auto_seconds, refusal
from tmr.theory.problem import ExactProblem

__all__ = ["all_problems", "chosen_problems", "exact_columns"]

# `exact: auto` spends this share of the simulation's worth, or this many seconds if that is more.
_AUTO_SHARE, _AUTO_SECONDS = 0.1, 2.0

Problems = dict[int, list[ExactProblem]]  # by n


def all_problems(grid: Grid) -> Problems:
    """Every problem of the grid, or a refusal."""
    places, found = ProblemPlaces(grid), defaultdict(list)
    for n in reversed(places.sizes):  # a refusal is likeliest for the largest
        for problem in _distinct_problems(places, n):
            if reason := refusal(problem):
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
            seconds += auto_seconds(problem)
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
        width = min(filter(None, sweep.precision.model_dump().values()))
        samples = min(samples, int(min(0.5 / width, 1e6) ** 2))
    stride = 1 if math.prod(sweep.sizes.values()) < 10_000 else 97
    return samples * stride * sum(map(_run_worth, points_at(sweep, places.every(stride))))


def _run_worth(point: Point) -> float:
    """Nominal seconds of a run.

    They do not follow the kernels' speed, or a faster kernel would cost a sweep its exact values.
    """
    start, n, max_steps, eta = point.start, point.n, point.max_steps, point.eta
    words = n // 64 + 1
    if point.observe:
        return 1e-8 * words + max_steps * n * 6e-11
    if eta is None:
        if point.rule.is_deterministic and not point.update.changes:
            return 1e-8 * words + min(max_steps, n) * n * 8e-12
        ends_early = point.readout.during(n).correct_from <= n and not point.update.noise
        return 1e-8 * words + min(max_steps, n * n / 3 if ends_early else math.inf) * n * 6e-11
    minority = min(start.ell, n - start.ell) if start.has_ell else n // 4
    if eta in (0, 1):
        steps = eta * minority / 4
    else:
        diffusing = minority * n / (1 - eta)
        steps = min(diffusing, minority / (1 - 2 * eta)) if eta < 0.5 else diffusing
    steps = min(max_steps, steps)
    if start.is_block:
        return 2e-8 + 8e-10 * steps
    return 6e-8 * words + steps * (1e-9 + 1.5e-9 * words)
