"""What a sweep has in the ledger, and what finishing it would cost."""

from dataclasses import dataclass

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.sweeps.costs import BATCH_SECONDS, run_seconds
from tmr.sweeps.solves import distinct_solves
from tmr.sweeps.survey import survey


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
        for standing in standings:
            result.stored_runs += standing.counts.samples
            if runs := standing.forecast - standing.counts.samples:
                result.missing_runs += runs
                result.seconds += BATCH_SECONDS + runs * run_seconds(standing.point)
    for solve in distinct_solves(sweep):
        if ledger.has_solution(solve.key):
            result.stored_solves += 1
        else:
            result.missing_solves += 1
            result.seconds += solve.seconds()
    return result
