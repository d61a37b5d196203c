"""What a sweep has in the ledger, and what finishing it would cost."""

from dataclasses import dataclass

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.costs import BATCH_SECONDS, run_seconds
from tmr.sweeps.exact import chosen_problems
from tmr.sweeps.survey import survey
from tmr.theory.exact import Problem, solve_seconds


@dataclass
class Plan:
    points: int = 0
    stored_runs: int = 0
    missing_runs: int = 0  # with `precision`, a forecast
    stored_solves: int = 0
    missing_solves: int = 0
    seconds: float = 0


def plan(ledger: Ledger, sweep: Sweep, seed: int) -> Plan:
    result = Plan()
    for standings in survey(ledger, sweep, seed):
        result.points += len(standings)
        for _, point, counts, _, _, forecast in standings:
            result.stored_runs += counts.samples
            if runs := forecast - counts.samples:
                result.missing_runs += runs
                result.seconds += BATCH_SECONDS + runs * run_seconds(point)
    for problem in distinct_problems(sweep):
        if ledger.has_solution(problem):
            result.stored_solves += 1
        else:
            result.missing_solves += 1
            result.seconds += solve_seconds(problem)
    return result


def distinct_problems(sweep: Sweep) -> list[Problem]:
    groups = chosen_problems(sweep).values()
    return list(dict.fromkeys(problem for group in groups for problem in group))
