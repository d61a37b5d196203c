"""The exact problems that a sweep asks for, and the columns that their solutions give."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError
from tmr.sweeps.costs import run_seconds
from tmr.sweeps.grid import ells, points
from tmr.theory.chain import Floats
from tmr.theory.exact import Problem, mix_ells, refusal, solve_seconds

# `exact: auto` spends this share of the simulation's cost, or this many seconds if that is more.
_AUTO_SHARE, _AUTO_SECONDS = 0.1, 2.0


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


def exact_columns(
    sweep: Grid, problems: Mapping[int, list[Problem]], solution: Callable[[Problem], Floats]
) -> dict[str, np.ndarray]:
    lengths, sizes = ells(sweep), sweep.n.values()
    rules = math.prod(sweep.sizes.values()) // lengths.size
    sums = np.full((rules, *lengths.shape, 2 + (sweep.histogram or 0)), np.nan)
    for index, group in problems.items():
        valid = lengths[:, index] <= sizes[index]
        for place, problem in enumerate(group):
            rows = solution(problem)
            chosen = (
                rows[lengths[valid, index]]
                if sweep.initial.has_ell
                else mix_ells(rows, sweep.initial)
            )
            sums[place, valid, index] = chosen
    quality, time_sum = np.clip(sums[..., 0], 0, 1), sums[..., 1]
    limit = np.array([sweep.max_steps.at(n) if sweep.max_steps else np.nan for n in sizes])
    # Within rounding of 1, the difference is noise, and a huge step limit would magnify it.
    failing = np.where(1 - quality < 1e-14, 0, 1 - quality)
    columns = {
        "exact_quality": quality.ravel(),
        "exact_capped_time": (time_sum + failing * limit).ravel(),
        "exact_mean_time": (time_sum / np.where(quality > 0, quality, np.nan)).ravel(),
    }
    if sweep.histogram:
        columns["exact_histogram"] = sums[..., 2:].reshape(-1, sweep.histogram)
    return columns
