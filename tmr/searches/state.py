"""What a search knows after some stages: its reports, folded in a fixed order."""

import numpy as np

from tmr import limits
from tmr.searches.archive import Archive
from tmr.searches.expedition import Expedition
from tmr.searches.jobs import Heat, Job, Polish, Report
from tmr.searches.league import League
from tmr.searches.problem import Problem
from tmr.searches.space import to_hex
from tmr.searches.stages import MOST_ENUMERATED, Slot

# Climbs from random tables fill the archive, and then give way to crosses.
_FRESH_RUNS, _LEAST_FRESH_SHARE = 3e7, 0.04


class State:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.archive = Archive(problem.space)
        self.league = League([*problem.first_tables, *_first_entrants(problem)])
        self.runs_spent: list[int] = []
        self.best_quality: list[float] = []

    @property
    def spent(self) -> int:
        return self.runs_spent[-1] if self.runs_spent else 0

    def add_stage(self, reports: list[Report]) -> None:
        for report in reports:
            for find in report.finds:
                self.archive.offer(find)
        self.league.add([report.counts for report in reports])
        self.runs_spent.append(self.spent + sum(report.runs for report in reports))
        self.best_quality.append(max([self.league.proven_quality, *self.best_quality[-1:]]))

    def job_for(self, slot: Slot) -> Job:
        given = self.problem, slot.key, slot.allowance
        if slot.kind is Heat:
            most = Heat.most_entrants(slot.allowance)
            return Heat(*given, self.league.contenders(most, slot.part, slot.parts))
        if slot.kind is Polish:
            return Polish(*given, tuple(self.league.leaders()))
        fresh_share = max(_LEAST_FRESH_SHARE, _FRESH_RUNS / (_FRESH_RUNS + 2 * self.spent))
        return Expedition(*given, self.archive.finds, fresh_share)


def _first_entrants(problem: Problem) -> list[str]:
    """All of a small space. Of a large one, random tables: as many as there can be winners."""
    space, rng = problem.space, np.random.default_rng(problem.seed)
    if len(problem.neighbours) <= MOST_ENUMERATED:
        return [to_hex(table) for table in rng.permutation(space.every_table())]
    names: dict[str, None] = {}
    while len(names) < limits.WINNERS:
        ones = rng.uniform(0.1, 0.9, (limits.WINNERS - len(names), 1))
        genes = (rng.random((len(ones), space.length - 2)) < ones).astype(np.uint8)
        names |= dict.fromkeys(map(to_hex, space.no_symmetry.tables(genes)))
    return list(names)
