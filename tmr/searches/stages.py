"""The stages of a search, and the jobs of each.

The sequence of stages depends on no result, so a search can be priced before it has begun. The
budget only decides how many of the stages are made, and may shorten the last.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from tmr.config.search import LEAST_BUDGET, MOST_ENUMERATED_NEIGHBOURS
from tmr.searches.exploration import Explore
from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import Evaluate, Refine, SearchJob

# Once stages stop doubling, a stage that follows r runs has `_SQUARE_ROOT_FACTOR` · √r runs, but at
# least r / `_LEAST_GROWTH_DIVISOR`.
_SQUARE_ROOT_FACTOR = 700
_LEAST_GROWTH_DIVISOR = 64

_LEAST_RUNS_TO_REFINE = 40_000

# The runs of a job.
_USUAL_EXPLORING_RUNS = 10**6
_USUAL_REAL_RUNS = 3 * 10**5  # for the kinds that run in the user's setting
_LONG_JOB_RUNS = 10**7
# A stage has up to so many jobs of the usual size, and up to so many shorter ones that explore.
_MOST_USUAL_JOBS = 64
_MOST_SHORT_JOBS = 4

# Several populations are for large clusters, which one process can only feed with long jobs. So
# their stages are this many times as large, and are cut into about so many jobs at most.
_STAGE_SCALE_OF_POPULATIONS = 4
_MOST_JOBS_OF_POPULATIONS = 1024
_COST_OF_REAL_RUNS = 10  # a run in the user's setting costs as much as this many on a small lattice

JobKind: TypeAlias = type[SearchJob]


class PlannedJob(NamedTuple):
    """A job as far as it is known before any result. `SearchState.job_for` completes it."""

    kind: JobKind
    key: str
    allowance: int  # the most runs that the job may make
    part: int  # its number among the stage's jobs of its kind
    parts: int  # how many those are


# The jobs that are planned from the same results, and so can run at once.
SearchStage: TypeAlias = list[PlannedJob]


def stage_sizes(budget: int, populations: int = 1) -> Iterator[int]:
    """Yield the runs of one population in each stage.

    They double at first, and then grow slowly, for each stage must learn from those before. A
    stage is cut down to what is left only where that is much of the budget. A larger budget then
    has that one stage to do again.

    >>> list(stage_sizes(100_000)), list(stage_sizes(100_000, populations=2))
    ([10000, 10000, 20000, 40000, 20000], [10000, 10000, 20000, 10000])
    """
    own_budget = budget // populations
    scale = 1 if populations == 1 else _STAGE_SCALE_OF_POPULATIONS
    spent = 0
    size = _next_stage_size(spent, scale)
    while spent + size <= own_budget:
        yield size
        spent += size
        size = _next_stage_size(spent, scale)

    left = own_budget - spent
    least_worth_a_stage = max(LEAST_BUDGET, own_budget // (10 * scale))
    if left >= least_worth_a_stage:
        yield left


def _next_stage_size(spent: int, scale: int) -> int:
    """Return the size of the stage that follows `spent` runs."""
    by_square_root = _SQUARE_ROOT_FACTOR * scale * math.isqrt(spent)
    at_most_doubling = min(spent, by_square_root)
    least_growth = scale * spent // _LEAST_GROWTH_DIVISOR
    return max(LEAST_BUDGET, at_most_doubling, least_growth)


def stages(problem: SearchProblem, budget: int) -> Iterator[SearchStage]:
    """Yield each stage that the budget allows."""
    for number, size in enumerate(stage_sizes(budget, problem.populations)):
        runs_by_kind = _runs_by_kind(problem, size, is_first=number == 0)
        stage = []
        for kind, parts in _job_counts(problem, runs_by_kind).items():
            allowance = runs_by_kind[kind] * problem.populations // parts
            key_prefix = f"{problem.key}|{number}|{size}|{kind.key_name}"
            for part in range(parts):
                stage.append(PlannedJob(kind, f"{key_prefix}|{part}", allowance, part, parts))
        yield stage


def _runs_by_kind(problem: SearchProblem, size: int, *, is_first: bool) -> dict[JobKind, int]:
    """Divide one population's runs in a stage among the kinds of job, the longest jobs first."""
    neighbour_count = len(problem.neighbours)
    if is_first or neighbour_count < MOST_ENUMERATED_NEIGHBOURS:
        return {Evaluate: size}
    if neighbour_count == MOST_ENUMERATED_NEIGHBOURS:
        refine = size // 10
        evaluate = size // 2
    elif problem.small_points():
        # Runs in the real setting are dear beside those that explore, so they get a small share.
        refine = max(size // 100, min(size // 20, 100_000))
        evaluate = max(size // 120, min(size // 8, 30_000))
    else:
        refine = size // 5
        evaluate = size // 5
    if refine < _LEAST_RUNS_TO_REFINE:
        refine = 0
    return {Refine: refine, Evaluate: evaluate, Explore: size - refine - evaluate}


def _job_counts(problem: SearchProblem, runs_by_kind: dict[JobKind, int]) -> dict[JobKind, int]:
    """Return how many jobs of each kind a stage has, over all populations.

    Each population explores on its own. The other kinds work on the ranking that all share.
    """
    counts_of_one = {
        kind: _job_count_of_one_population(kind, runs)
        for kind, runs in runs_by_kind.items()
        if runs
    }
    populations = problem.populations
    if populations == 1:
        return counts_of_one

    main_kind = Explore if Explore in counts_of_one else Evaluate
    most_of_one = math.ceil(_MOST_JOBS_OF_POPULATIONS / populations)
    main_count = populations * min(counts_of_one[main_kind], most_of_one)
    relative_cost = _COST_OF_REAL_RUNS if problem.small_points() else 1

    counts: dict[JobKind, int] = {}
    for kind, count_of_one in counts_of_one.items():
        if kind is main_kind:
            counts[kind] = main_count
            continue
        # The other kinds are cut into jobs that take about as long as those of the main kind.
        cost = relative_cost * runs_by_kind[kind]
        equally_long_count = -(-main_count * cost // runs_by_kind[main_kind])  # rounded up
        counts[kind] = min(populations * count_of_one, equally_long_count)
    return counts


def _job_count_of_one_population(kind: JobKind, runs: int) -> int:
    """Return into how many jobs these runs are cut.

    There are enough for many workers, yet each is long enough for a few rounds of evolution.
    """
    if kind is Explore:
        usual_runs = _USUAL_EXPLORING_RUNS
        short_jobs = min(_MOST_SHORT_JOBS, 3 * runs // usual_runs)  # a third of the usual size
    else:
        usual_runs = _USUAL_REAL_RUNS
        short_jobs = 0
    usual_jobs = min(_MOST_USUAL_JOBS, runs // usual_runs)
    long_jobs = runs // _LONG_JOB_RUNS
    return max(1, short_jobs, usual_jobs, long_jobs)
