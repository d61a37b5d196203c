"""What a search knows after some stages, and the jobs that follow from that."""

import numpy as np

from tmr import limits
from tmr.config.search import MOST_ENUMERATED_NEIGHBOURS
from tmr.searches.exploration import Explore
from tmr.searches.parent_archive import Archive
from tmr.searches.problem import SearchProblem
from tmr.searches.ranking import Ranking
from tmr.searches.search_jobs import Evaluate, JobResult, Refine, SearchJob
from tmr.searches.stages import PlannedJob, SearchStage
from tmr.searches.table_space import to_hex

# Evolutions from random tables fill the archive, and then give way to crosses. Their share is a
# half once a population has spent this many runs.
_RUNS_AT_HALF_FRESH = 1.5e7
_LEAST_FRESH_SHARE = 0.04

# Each random table that the ranking begins with has its own share of ones, in this range.
_SHARES_OF_ONES = (0.1, 0.9)


class SearchState:
    """The results of a search's stages so far, which are added in a fixed order.

    Each population has its own archive, and all enter their best in one ranking.
    """

    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        self.archives = [Archive(problem.space) for _ in range(problem.populations)]
        self.ranking = Ranking([*problem.first_tables, *_first_candidates(problem)])
        # For each stage, up to its end:
        self.runs_spent: list[int] = []
        self.best_quality: list[float] = []

    @property
    def spent(self) -> int:
        """The runs of all stages so far."""
        return self.runs_spent[-1] if self.runs_spent else 0

    def add_stage(self, stage: SearchStage, results: list[JobResult]) -> None:
        """Take in the results of the next stage, which are in the order of its jobs."""
        for planned, result in zip(stage, results, strict=True):
            archive = self._archive_of(planned)
            for find in result.finds:
                archive.offer(find)
        self.ranking.add([result.scores for result in results])

        stage_runs = sum(result.runs for result in results)
        self.runs_spent.append(self.spent + stage_runs)
        best_quality = self.ranking.proven_quality
        if self.best_quality:
            best_quality = max(best_quality, self.best_quality[-1])
        self.best_quality.append(best_quality)

    def job_for(self, planned: PlannedJob) -> SearchJob:
        """Return a planned job, complete with the tables that it is to work on."""
        if planned.kind is Evaluate:
            most = Evaluate.most_candidates(planned.allowance)
            candidates = self.ranking.contenders(most, planned.part, planned.parts)
            return Evaluate(self.problem, planned.key, planned.allowance, candidates)
        if planned.kind is Refine:
            leaders = tuple(self.ranking.leaders())
            return Refine(self.problem, planned.key, planned.allowance, leaders)
        finds = self._archive_of(planned).finds
        return Explore(self.problem, planned.key, planned.allowance, finds, self._fresh_share())

    def _archive_of(self, planned: PlannedJob) -> Archive:
        """Return the archive of a job's population. The jobs are dealt to those in turn."""
        return self.archives[planned.part % len(self.archives)]

    def _fresh_share(self) -> float:
        """Return the share of the next evolutions that are to begin from random tables."""
        spent_by_each = self.spent // self.problem.populations
        share = _RUNS_AT_HALF_FRESH / (_RUNS_AT_HALF_FRESH + spent_by_each)
        return max(_LEAST_FRESH_SHARE, share)


def _first_candidates(problem: SearchProblem) -> list[str]:
    """Return the hex of each table that the ranking begins with, in a random order.

    With few neighbours, these are all possible tables. Otherwise they are random tables, as many
    as a search may be asked to keep as winners.
    """
    space = problem.space
    rng = np.random.default_rng(problem.seed)
    if len(problem.neighbours) <= MOST_ENUMERATED_NEIGHBOURS:
        return [to_hex(table) for table in rng.permutation(space.every_table())]

    gene_count = len(space.no_symmetry.free)
    names: dict[str, None] = {}  # a set that keeps its order
    while len(names) < limits.WINNERS:
        missing = limits.WINNERS - len(names)
        share_of_ones = rng.uniform(*_SHARES_OF_ONES, size=(missing, 1))
        is_one = rng.random((missing, gene_count)) < share_of_ones
        for table in space.no_symmetry.tables(is_one.astype(np.uint8)):
            names[to_hex(table)] = None
    return list(names)
