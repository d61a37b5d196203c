"""What a search has in the ledger, and what finishing it would cost."""

from time import thread_time
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.starts import Binomial
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.measurements.judging.costs import search_run_seconds, search_update_seconds
from tmr.searches.costs import seconds_a_table
from tmr.searches.engine import stored_state
from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import JobResult, SearchJob
from tmr.searches.stages import stages
from tmr.searches.state import SearchState
from tmr.searches.winners import measuring_sweeps
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.long_parts import Parts
from tmr.sweeps.planning.plan import Plan, plan

# The winners run for long enough to get circuits of their own, which are faster.
_SPEEDUP_OF_WINNERS = 2

# The small sample that is timed for `tmr plan`.
_LEAST_SECONDS_WORTH_TIMING = 5.0  # a search that is estimated to take less is not timed
_TIMED_TABLES = 16
_TIMED_SECONDS = 0.01
_LEAST_TIMED_RUNS = 16
_MOST_TIMED_RUNS = 4096
_MOST_TIMED_STEPS = 60
_MOST_TIMED_CELLS = 2000
_TIMINGS = 3  # the sample is timed this often, since the first time includes loading the kernel
_LEAST_MEAN_STEPS = 10  # shorter runs tell little about the cost of an update


class NeededWork(NamedTuple):
    """What a search uses of the ledger."""

    record_keys: list[str]
    sweeps: list[Sweep]  # these measure the search's winners, as far as the winners are known


def plan_search(ledger: Ledger, search: Search, seed: int, *, timed: bool = False) -> Plan:
    """Return the stored and the missing runs of a search, and the time that the missing need.

    The plan's points are the rules that the search measures in the end. If `timed`, the estimate
    of a long search is corrected by a small sample of runs on this machine.
    """
    problem = SearchProblem.of(search, seed)
    total, serial_seconds = _plan_jobs(ledger, problem, search.budget)
    state = None
    if not total.missing_runs:
        state = stored_state(ledger, problem, search.budget)
    for sweep in measuring_sweeps(search, state or SearchState(problem)):
        of_sweep = plan(ledger, sweep, seed)
        total.points += of_sweep.points
        total.stored_runs += of_sweep.stored_runs
        total.missing_runs += of_sweep.missing_runs
        seconds = of_sweep.missing_runs * search_run_seconds(problem.point)
        total.seconds += seconds / _SPEEDUP_OF_WINNERS
    if timed and total.seconds > _LEAST_SECONDS_WORTH_TIMING:
        training_points = problem.small_points() or [problem.point]
        start = Binomial(tie_share=problem.point.task.tie_share)
        timed_point = training_points[-1]._replace(start=start)
        correction = _measured_over_estimated(timed_point, problem.neighbours)
        total.seconds *= correction
        serial_seconds *= correction
    total.serial_parts.append(Parts(serial_seconds))
    total.whole_parts.append(Parts(total.seconds))
    return total


def needed_work(ledger: Ledger, search: Search, seed: int) -> NeededWork:
    """Return what a search uses of the ledger, so that `tmr prune` keeps it."""
    problem = SearchProblem.of(search, seed)
    record_keys = []
    for stage in stages(problem, search.budget):
        record_keys += [planned.key for planned in stage]
    state = stored_state(ledger, problem, search.budget) or SearchState(problem)
    return NeededWork(record_keys, measuring_sweeps(search, state))


def _plan_jobs(ledger: Ledger, problem: SearchProblem, budget: int) -> tuple[Plan, float]:
    """Return the plan of the search's jobs alone, and the seconds that they take on endless cores.

    The measuring of the winners is left out.
    """
    total = Plan()
    longest_jobs = []  # the seconds of each stage's longest
    seconds_a_run: dict[type[SearchJob], float] = {}
    for stage in stages(problem, budget):
        longest_jobs.append(0.0)
        for planned in stage:
            record = ledger.record(planned.key)
            if record:
                total.stored_runs += JobResult.unpacked(record).runs
                continue
            if planned.kind not in seconds_a_run:
                seconds_a_run[planned.kind] = planned.kind.seconds_a_run(problem)
            total.missing_runs += planned.allowance
            job_seconds = planned.allowance * seconds_a_run[planned.kind]
            total.seconds += job_seconds
            longest_jobs[-1] = max(longest_jobs[-1], job_seconds)
    # A stage waits for all earlier ones but the last, so every other stage forms a chain.
    return total, max(sum(longest_jobs[::2]), sum(longest_jobs[1::2]))


def _measured_over_estimated(point: Point, neighbours: tuple[Offset, ...]) -> float:
    """Return how many times as long an update takes on this machine as by the cost formula.

    It times a few random tables. The answer is 1 where that would be slow, or would tell little.
    """
    from tmr.kernels.dispatch import score_tables  # loads numba

    if point.n > _MOST_TIMED_CELLS or not point.max_steps:
        return 1.0
    point = point._replace(max_steps=min(point.max_steps, _MOST_TIMED_STEPS))
    affordable_runs = _TIMED_SECONDS / _TIMED_TABLES / search_run_seconds(point)
    runs = int(np.clip(affordable_runs, _LEAST_TIMED_RUNS, _MOST_TIMED_RUNS))

    shape = (_TIMED_TABLES, 2 ** len(neighbours))
    tables = np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)
    tables[:, [0, -1]] = point.task.after_uniform_states

    durations = []
    for _ in range(_TIMINGS):
        began = thread_time()
        steps = score_tables(point, neighbours, tables, "timing", runs).steps.sum()
        durations.append(thread_time() - began)
    if steps <= _LEAST_MEAN_STEPS * _TIMED_TABLES * runs:
        return 1.0
    estimated_seconds = steps * point.n * search_update_seconds(point)
    estimated_seconds += _TIMED_TABLES * seconds_a_table(point, neighbours)
    return min(durations) / estimated_seconds
