"""What a search knows after some stages: its results, folded in a fixed order."""

import numpy as np

from tmr import limits
from tmr.searches.exploration import Explore
from tmr.searches.parent_archive import Archive
from tmr.searches.problem import SearchProblem
from tmr.searches.ranking import Ranking
from tmr.searches.search_jobs import Evaluate, JobResult, Refine, SearchJob
from tmr.searches.stages import MOST_ENUMERATED, PlannedJob
from tmr.searches.table_space import to_hex

# Evolutions from random tables fill the archive, and then give way to crosses.
_FRESH_RUNS, _LEAST_FRESH_SHARE = 3e7, 0.04


class SearchState:
    """Each population has its own archive, and all enter their best in one ranking."""

    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        self.archives = [Archive(problem.space) for _ in range(problem.populations)]
        self.ranking = Ranking([*problem.first_tables, *_first_candidates(problem)])
        self.runs_spent: list[int] = []
        self.best_quality: list[float] = []

    @property
    def spent(self) -> int:
        return self.runs_spent[-1] if self.runs_spent else 0

    def add_stage(self, stage: list[PlannedJob], results: list[JobResult]) -> None:
        for planned, result in zip(stage, results, strict=True):
            for find in result.finds:
                self._archive_of(planned).offer(find)
        self.ranking.add([result.counts for result in results])
        self.runs_spent.append(self.spent + sum(result.runs for result in results))
        self.best_quality.append(max([self.ranking.proven_quality, *self.best_quality[-1:]]))

    def job_for(self, planned: PlannedJob) -> SearchJob:
        given = self.problem, planned.key, planned.allowance
        if planned.kind is Evaluate:
            most = Evaluate.most_candidates(planned.allowance)
            return Evaluate(*given, self.ranking.contenders(most, planned.part, planned.parts))
        if planned.kind is Refine:
            return Refine(*given, tuple(self.ranking.leaders()))
        spent = self.spent // self.problem.populations
        fresh_share = max(_LEAST_FRESH_SHARE, _FRESH_RUNS / (_FRESH_RUNS + 2 * spent))
        return Explore(*given, self._archive_of(planned).finds, fresh_share)

    def _archive_of(self, planned: PlannedJob) -> Archive:
        return self.archives[planned.part % len(self.archives)]


def _first_candidates(problem: SearchProblem) -> list[str]:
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
