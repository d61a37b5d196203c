"""Exact values of a deterministic rule that is not a table: run it from every start."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.lattices import Configurations, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts
from tmr.automaton.rule184_classifiers import Procedure
from tmr.theory.chain import (
    BINS,
    CHANCE,
    CORRECT,
    TIME,
    UNDECIDED,
    WRONG,
    Floats,
    Integers,
    bin_of,
    zero_sums,
)
from tmr.theory.problem import ExactProblem

_CELLS_AT_ONCE = 2**18
_VERDICT_OF_OUTCOME = np.array([UNDECIDED, CORRECT, WRONG])  # for the outcomes 0, 1 and −1


class _Starts(NamedTuple):
    """Some starts, each with the row of the sums to which it adds, and its weight there."""

    cells: Configurations
    rows: Integers
    weights: Floats


def enumerate_runs(problem: ExactProblem) -> Floats:
    """Return the sums over (verdict, row, sum), times the total weight of the row."""
    point = _point_to_run(problem)
    sums = zero_sums(problem.shape[0], problem.bins)
    for starts in _untied_starts(point):
        endings = judge_starts(point, starts.cells, np.random.default_rng(0))
        outcomes, times = outcomes_and_times(endings, point.max_steps)
        _add_runs(sums, problem, starts, _VERDICT_OF_OUTCOME[outcomes], times)
    return sums


def _point_to_run(problem: ExactProblem) -> Point:
    """Return the problem's point, with a step limit no later than its rule can end."""
    point = problem.point
    if not isinstance(point.rule, Procedure):
        return point
    max_steps = 2 * problem.n  # a procedure ends within so many steps
    if problem.max_steps is not None:
        max_steps = min(problem.max_steps, max_steps)
    return point._replace(max_steps=max_steps)


def _add_runs(
    sums: Floats, problem: ExactProblem, starts: _Starts, verdicts: Integers, times: Integers
) -> None:
    """Add the run from each start to the sums, with the start's weight."""
    np.add.at(sums[..., CHANCE], (verdicts, starts.rows), starts.weights)
    np.add.at(sums[..., TIME], (verdicts, starts.rows), starts.weights * times)

    if problem.max_steps is None:
        run_bins = times  # each bin is one step wide, so a late run is in none
    else:
        run_bins = bin_of(times, problem.max_steps, problem.bins)
    has_bin = run_bins < problem.bins
    indices = (verdicts[has_bin], starts.rows[has_bin], run_bins[has_bin])
    np.add.at(sums[..., BINS], indices, starts.weights[has_bin])


def _untied_starts(point: Point) -> Iterator[_Starts]:
    """Yield all starts that have a majority, a few at a time."""
    starts = _all_starts(point)
    untied = np.flatnonzero(2 * _count_ones(starts.cells) != point.n)
    parts = math.ceil(len(untied) * point.n / _CELLS_AT_ONCE)
    for part in np.array_split(untied, parts):
        yield _Starts(starts.cells[part], starts.rows[part], starts.weights[part])


def _all_starts(point: Point) -> _Starts:
    """Return the starts of every ℓ, each ℓ in its own row, or else the listed starts in one row."""
    n = point.n
    if not point.start.placement:
        cells, weights = point.start.listed(n)
        return _Starts(cells, np.zeros(len(cells), np.int64), weights)
    if point.start.is_block:
        cells = np.tri(n + 1, n, -1, np.uint8)  # row ℓ begins with ℓ ones
    else:
        cells = unpack_codes(np.arange(2**n), n)
    return _Starts(cells, _count_ones(cells), np.ones(len(cells)))


def _count_ones(cells: Configurations) -> Integers:
    return cells.sum(axis=1, dtype=np.int64)
