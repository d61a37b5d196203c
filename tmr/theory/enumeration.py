"""Exact values of a deterministic rule that is not a table: run it from every start."""

import math
from collections.abc import Iterator

import numpy as np

from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.lattices import Configurations, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts
from tmr.automaton.rule184_classifiers import Procedure
from tmr.theory.chain import BINS, CHANCE, CORRECT, TIME, UNDECIDED, WRONG, Floats, Integers
from tmr.theory.problem import ExactProblem

_CELLS_AT_ONCE = 2**18


def enumerate_runs(problem: ExactProblem) -> Floats:
    """The sums over (verdict, row, sum), times the total weight of the row."""
    point, n, max_steps, bins = problem.point, problem.n, problem.max_steps, problem.bins
    if isinstance(point.rule, Procedure):  # it ends within 2n steps
        point = point._replace(max_steps=2 * n if max_steps is None else min(max_steps, 2 * n))
    sums = np.zeros((3, problem.shape[0], 2 + bins))
    for rings, rows, weights in _starts(point):
        endings = judge_starts(point, rings, np.random.default_rng(0))
        outcomes, times = outcomes_and_times(endings, point.max_steps)
        verdicts = np.array([UNDECIDED, CORRECT, WRONG])[outcomes]
        np.add.at(sums[..., CHANCE], (verdicts, rows), weights)
        np.add.at(sums[..., TIME], (verdicts, rows), weights * times)
        places = times if max_steps is None else times * bins // (max_steps + 1)
        kept = places < bins
        np.add.at(sums[..., BINS], (verdicts[kept], rows[kept], places[kept]), weights[kept])
    return sums


def _starts(point: Point) -> Iterator[tuple[Configurations, Integers, Floats]]:
    """The rings, a few at a time, each with its row and a weight."""
    start, n = point.start, point.n
    if start.placement:
        rings = (
            np.tri(n + 1, n, -1, np.uint8) if start.is_block else unpack_codes(np.arange(2**n), n)
        )
        rows, weights = rings.sum(axis=1, dtype=np.int64), np.ones(len(rings))
    else:
        rings, weights = start.listed(n)
        rows = np.zeros(len(rings), np.int64)
    untied = np.flatnonzero(2 * rings.sum(axis=1, dtype=np.int64) != n)
    for part in np.array_split(untied, math.ceil(len(untied) * n / _CELLS_AT_ONCE)):
        yield rings[part], rows[part], weights[part]
