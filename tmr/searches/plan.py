"""What a search has in the ledger, and what finishing it would cost."""

from collections.abc import Callable
from functools import cache
from typing import Any

from tmr.automaton.starts import Binomial
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.measurements.judging.costs import search_run_seconds
from tmr.searches.engine import stored_state
from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import JobResult
from tmr.searches.stages import stages
from tmr.searches.state import SearchState
from tmr.searches.timing import slowness
from tmr.searches.winners import measurements
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.plan import Plan, plan

_WORTH_TIMING = 5.0  # seconds


def plan_search(ledger: Ledger, search: Search, seed: int, *, timed: bool = False) -> Plan:
    """Its points are the rules that it measures in the end."""
    problem, result = SearchProblem.of(search, seed), Plan()
    seconds_a_run: Callable[[Any], float] = cache(lambda kind: kind.seconds_a_run(problem))
    for stage in stages(problem, search.budget):
        for planned in stage:
            if record := ledger.record(planned.key):
                result.stored_runs += JobResult.unpacked(record).runs
            else:
                result.missing_runs += planned.allowance
                result.seconds += planned.allowance * seconds_a_run(planned.kind)
    state = None if result.missing_runs else stored_state(ledger, problem, search.budget)
    for sweep in measurements(search, state or SearchState(problem)):
        each = plan(ledger, sweep, seed)
        result.points += each.points
        result.stored_runs += each.stored_runs
        result.missing_runs += each.missing_runs
        # The winners run for long enough to get circuits of their own.
        result.seconds += each.missing_runs * search_run_seconds(problem.point) / 2
    if timed and result.seconds > _WORTH_TIMING:
        point = (problem.small_points() or [problem.point])[-1]
        result.seconds *= slowness(point._replace(start=Binomial()), problem.neighbours)
    return result


def needed_work(ledger: Ledger, search: Search, seed: int) -> tuple[list[str], list[Sweep]]:
    """The keys of its records, and the sweeps that measure its winners, as far as known."""
    problem = SearchProblem.of(search, seed)
    keys = [planned.key for stage in stages(problem, search.budget) for planned in stage]
    state = stored_state(ledger, problem, search.budget)
    return keys, measurements(search, state or SearchState(problem))
