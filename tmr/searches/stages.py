"""The stages of a search and their jobs. They do not depend on the budget, which takes the first
few of them, nor on any result, so a search can be priced before it has begun.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tmr.config.search import LEAST_BUDGET
from tmr.searches.exploration import Explore
from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import Evaluate, Refine, SearchJob

# Spaces of up to this many neighbours are ranked from the start, whole.
MOST_ENUMERATED = 4
_LEAST_REFINE = 40_000
# Several populations are for large clusters, which one process can only feed with long jobs. So
# their stages are this many times as large, and are cut into about so many jobs at most.
_LARGER_STAGES, _MOST_JOBS = 4, 1024
_COST_OF_REAL_RUNS = 10  # over that of exploring on a small lattice


class PlannedJob(NamedTuple):
    kind: type[SearchJob]
    key: str
    allowance: int
    part: int  # among the stage's jobs of its kind
    parts: int


def stage_sizes(budget: int, populations: int = 1) -> Iterator[int]:
    """The runs of one population in each stage.

    They double at first, and then grow slowly, for each stage must learn from those before. A
    stage is cut down to what is left only where that is much of the budget. A larger budget then
    has that one stage to do again.

    >>> list(stage_sizes(100_000)), list(stage_sizes(100_000, populations=2))
    ([10000, 10000, 20000, 40000, 20000], [10000, 10000, 20000, 10000])
    """
    budget, spent, pace = budget // populations, 0, 1 if populations == 1 else _LARGER_STAGES
    while True:
        size = max(LEAST_BUDGET, min(spent, 700 * pace * math.isqrt(spent)), pace * spent // 64)
        if (left := budget - spent) < size:
            yield from [left] * (left >= max(LEAST_BUDGET, budget // (10 * pace)))
            return
        yield size
        spent += size


def stages(problem: SearchProblem, budget: int) -> Iterator[list[PlannedJob]]:
    for number, size in enumerate(stage_sizes(budget, problem.populations)):
        stage, shares = [], _shares(problem, size, is_first=not number)
        for kind, parts in _count_jobs(problem, shares).items():
            name = f"{problem.key}|{number}|{size}|{kind.key_name}"
            allowance = shares[kind] * problem.populations // parts
            stage += [PlannedJob(kind, f"{name}|{i}", allowance, i, parts) for i in range(parts)]
        yield stage


def _count_jobs(
    problem: SearchProblem, shares: dict[type[SearchJob], int]
) -> dict[type[SearchJob], int]:
    """Each population explores on its own. The other kinds work on the ranking that all share."""
    populations = problem.populations
    counts = {kind: _parts(runs, kind is Explore) for kind, runs in shares.items() if runs}
    if populations == 1:
        return counts
    main = Explore if Explore in counts else Evaluate
    jobs = populations * min(counts[main], math.ceil(_MOST_JOBS / populations))
    cost = _COST_OF_REAL_RUNS if problem.small_points() else 1
    # The others are cut into jobs that take about as long.
    return {
        kind: jobs
        if kind is main
        else min(populations * count, -(-jobs * cost * shares[kind] // shares[main]))
        for kind, count in counts.items()
    }


def _shares(problem: SearchProblem, size: int, *, is_first: bool) -> dict[type[SearchJob], int]:
    """Longest jobs first. Runs in the real setting get a small share where they are dear."""
    if is_first or len(problem.neighbours) < MOST_ENUMERATED:
        return {Evaluate: size}
    if len(problem.neighbours) == MOST_ENUMERATED:
        refine, evaluate = size // 10, size // 2
    elif problem.small_points():
        refine = max(size // 100, min(size // 20, 100_000))
        evaluate = max(size // 120, min(size // 8, 30_000))
    else:
        refine, evaluate = size // 5, size // 5
    refine *= refine >= _LEAST_REFINE
    return {Refine: refine, Evaluate: evaluate, Explore: size - refine - evaluate}


def _parts(runs: int, is_cheap: bool) -> int:
    """Enough jobs for many workers, yet each long enough for a few rounds of evolution."""
    usual = 10**6 if is_cheap else 3 * 10**5
    return max(
        1, min(4, 3 * runs // usual if is_cheap else 1), min(64, runs // usual), runs // 10**7
    )
