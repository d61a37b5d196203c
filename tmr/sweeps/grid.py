"""From a sweep to its points, and to the exact problems that it asks for."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError
from tmr.sweeps.costs import run_seconds
from tmr.theory.exact import Problem, refusal, solve_seconds

# `exact: auto` spends this share of the simulation's cost, or this many seconds if that is more.
_AUTO_SHARE, _AUTO_SECONDS = 0.1, 2.0


def ells(grid: Grid) -> NDArray[np.int64]:
    """ℓ over (ell or density, n). One row of zeros for an initial kind that draws it."""
    sizes = grid.n.values()
    if grid.density is not None:
        ratios = [Fraction(repr(density)).as_integer_ratio() for density in grid.density.values()]
        return np.array([[top * n // bottom for n in sizes] for top, bottom in ratios])
    lengths = grid.ell.values() if grid.ell is not None else [0]
    return np.repeat(np.array(lengths)[:, None], len(sizes), axis=1)


def points(sweep: Sweep) -> Iterator[tuple[int, Point]]:
    """Each valid point, with its index in the flattened grid."""
    sizes, lengths = sweep.n.values(), ells(sweep).ravel().tolist()
    limits = [sweep.max_steps.at(n) for n in sizes]
    index = itertools.count()
    for rule in sweep.rules():
        for ell, (n, max_steps) in zip(lengths, itertools.cycle(zip(sizes, limits, strict=True))):
            place = next(index)
            if ell <= n:
                yield place, Point(rule, sweep.initial.at(ell), Ring(n), max_steps)


def problems_by_n(grid: Grid) -> Iterator[tuple[int, Iterator[Problem]]]:
    """For the index of each n with a valid point, a problem for each of `grid.rules()`."""
    rules, shortest = list(grid.rules()), ells(grid).min(axis=0)

    def problems(n: int) -> Iterator[Problem]:
        max_steps = grid.max_steps.at(n) if grid.max_steps else None
        for rule in rules:
            yield Problem(rule, grid.initial.is_block, n, max_steps, grid.histogram or 0)

    for index, n in enumerate(grid.n.values()):
        if shortest[index] <= n:
            yield index, problems(n)


def all_problems(grid: Grid) -> dict[int, list[Problem]]:
    """Every problem of the grid, or a refusal."""
    chosen: dict[int, list[Problem]] = {}
    for index, problems in problems_by_n(grid):
        for problem in problems:
            if reason := refusal(problem):
                raise InputError(f"exact: {reason}")
            chosen.setdefault(index, []).append(problem)
    return chosen


def chosen_problems(sweep: Sweep) -> dict[int, list[Problem]]:
    """The problems that the sweep's `exact` key asks for, by the index of n.

    `auto` takes whole ring sizes, from the smallest up, so that a curve over η has no gaps.
    """
    if sweep.exact != "auto":
        return all_problems(sweep) if sweep.exact else {}
    chosen: dict[int, list[Problem]] = {}
    spent, budget = 0.0, max(_AUTO_SECONDS, _AUTO_SHARE * _sweep_seconds(sweep))
    for index, problems in problems_by_n(sweep):
        group = []
        for problem in problems:
            spent += math.inf if refusal(problem) else solve_seconds(problem)
            if spent > budget:
                return chosen
            group.append(problem)
        chosen[index] = group
    return chosen


def _sweep_seconds(sweep: Sweep) -> float:
    samples = sweep.samples
    if sweep.precision:
        width = min(sweep.precision.quality or math.inf, sweep.precision.capped_time or math.inf)
        samples = min(samples, int(min(0.5 / width, 1e6) ** 2))
    stride = 1 if math.prod(sweep.sizes.values()) < 10_000 else 97
    some = itertools.islice(points(sweep), 0, None, stride)
    return samples * stride * sum(run_seconds(point) for _, point in some)
