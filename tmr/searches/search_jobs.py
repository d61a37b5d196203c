"""The jobs of a search: what they all share, and the two kinds that work on the ranking.

The third kind is in `exploration`. A job is a piece of `Work` for a runner, and its result depends
on its fields alone.
"""

import hashlib
import json
import zlib
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tmr.searches.costs import seconds_a_run
from tmr.searches.evolution import SelectionScheme, breed, evolve
from tmr.searches.parent_archive import RatedTable
from tmr.searches.problem import SearchProblem
from tmr.searches.ranking import Score, quality_bounds
from tmr.searches.table_space import Symmetry, Tables, from_hex, table_from_hex, to_hex
from tmr.searches.training_sets import RunBudget, TrainingSet

# Evaluating.
_LEAST_CANDIDATES = 16
_MOST_CANDIDATES = 1024
_ALLOWANCE_PER_CANDIDATE = 128
_TABLES_IN_LATER_ROUNDS = (256, 64, 16, 4)

# Refining.
_CHANCE_OF_EACH_LEADER = 0.35  # leaders are tried best first, and each is taken with this chance
_CHANCE_TO_KEEP_SYMMETRY = 0.75  # this applies in an even-handed setting, and the next in any other
_CHANCE_TO_KEEP_SYMMETRY_OTHERWISE = 0.25


class JobResult(NamedTuple):
    """What a job has spent and found. The ledger keeps it as a record."""

    runs: int
    finds: list[RatedTable]  # for the archive
    scores: dict[str, Score]  # for the ranking, by each table's hex

    def packed(self) -> bytes:
        """Return the record: compressed JSON, in which each tuple is a list of its fields."""
        return zlib.compress(json.dumps(self).encode())

    @classmethod
    def unpacked(cls, record: bytes) -> "JobResult":
        """Return the result that a record holds."""
        runs, stored_finds, stored_scores = json.loads(zlib.decompress(record))
        finds = [RatedTable(*fields) for fields in stored_finds]
        scores = {name: Score(*fields) for name, fields in stored_scores.items()}
        return cls(runs, finds, scores)


@dataclass(frozen=True)
class SearchJob:
    """A piece of a search that one worker does. Each kind of job is a subclass."""

    problem: SearchProblem
    key: str  # names the job's result in the ledger, and seeds the job
    allowance: int  # the most runs that the job may make

    # The kind's part of each key. It seeds the jobs and finds stored ones, so it must never change.
    key_name: ClassVar[str]
    runs_at_once: ClassVar[int]  # about so many runs of one table follow each other, on average

    def seconds(self) -> float:
        """Return the job's estimated time."""
        return self.allowance * self.seconds_a_run(self.problem)

    @classmethod
    def seconds_a_run(cls, problem: SearchProblem) -> float:
        """Return the estimated time of one run in a job of this kind."""
        return seconds_a_run(problem.point, problem.neighbours, cls.runs_at_once)

    def new_budget(self) -> RunBudget:
        """Return the job's whole allowance, with random numbers that are seeded by its key."""
        seed = int.from_bytes(hashlib.sha256(self.key.encode()).digest())
        return RunBudget(self.problem.neighbours, np.random.default_rng(seed), self.allowance)

    def perform(self) -> JobResult:
        """Do the job."""
        raise NotImplementedError


def scores_of(training_set: TrainingSet, tables: Tables, runs: int) -> dict[str, Score]:
    """Run each table `runs` times, and return its score by its hex. The tables all differ."""
    correct_counts = training_set.run(tables, runs).correct.tolist()
    scores = {}
    for table, correct in zip(tables, correct_counts, strict=True):
        scores[to_hex(table)] = Score(runs, correct)
    return scores


@dataclass(frozen=True)
class Evaluate(SearchJob):
    """A job that gives more runs to the tables that may be the best, and most to the likeliest."""

    candidates: dict[str, Score]  # with their scores so far

    key_name = "heat"
    runs_at_once = 500

    @staticmethod
    def most_candidates(allowance: int) -> int:
        """Return how many tables a job with this allowance can usefully compare."""
        affordable = allowance // _ALLOWANCE_PER_CANDIDATE
        return max(_LEAST_CANDIDATES, min(_MOST_CANDIDATES, affordable))

    def perform(self) -> JobResult:
        """Spend the allowance in equal rounds, each on fewer tables: those that may be highest."""
        budget = self.new_budget()
        training_set = TrainingSet(budget, self.problem.point)
        names = list(self.candidates)
        tables = from_hex(names)
        earlier_runs = np.array([score.runs for score in self.candidates.values()])
        earlier_correct = np.array([score.correct for score in self.candidates.values()])
        new_runs = np.zeros_like(earlier_runs)
        new_correct = np.zeros_like(earlier_correct)

        round_sizes = [len(names)]
        round_sizes += [size for size in _TABLES_IN_LATER_ROUNDS if size < len(names)]
        remaining = np.arange(len(names))  # the indices of the tables that still take part
        for rounds_done, size in enumerate(round_sizes):
            bounds = quality_bounds(earlier_runs + new_runs, earlier_correct + new_correct)
            highest_first = (-bounds.high[remaining]).argsort(kind="stable")
            remaining = remaining[highest_first[:size]]
            rounds_left = len(round_sizes) - rounds_done
            runs = budget.left // rounds_left // size
            new_runs[remaining] += runs
            new_correct[remaining] += training_set.run(tables[remaining], runs).correct

        scores = {}
        for name, runs, correct in zip(names, new_runs.tolist(), new_correct.tolist(), strict=True):
            scores[name] = Score(runs, correct)
        return JobResult(self.allowance - budget.left, finds=[], scores=scores)


@dataclass(frozen=True)
class Refine(SearchJob):
    """A job that evolves one of the ranking's leaders slowly, in the user's setting."""

    leaders: tuple[str, ...]  # best first

    key_name = "polish"
    runs_at_once = 100

    def perform(self) -> JobResult:
        """Evolve with nine tenths of the allowance, and score the best tables with the rest."""
        budget = self.new_budget()
        training_set = TrainingSet(budget, self.problem.point)
        leader = self._draw_leader(budget.rng)
        symmetry = self._draw_symmetry(leader, budget.rng)
        selection = self._selection_scheme()

        leader_genes = leader[symmetry.free]
        offspring = breed(leader_genes[None], selection.offspring, budget.rng)
        offspring[0] = leader_genes
        with budget.holding_back(self.allowance // 10):
            optimum = evolve(training_set, symmetry, offspring, selection)

        best_tables = np.unique(symmetry.tables(optimum.genes), axis=0)
        scores = scores_of(training_set, best_tables, budget.left // len(best_tables))
        return JobResult(self.allowance - budget.left, finds=[], scores=scores)

    def _draw_leader(self, rng: np.random.Generator) -> Tables:
        """Draw the table to refine, and the better ones more often."""
        rank = min(rng.geometric(_CHANCE_OF_EACH_LEADER), len(self.leaders))
        return table_from_hex(self.leaders[rank - 1])

    def _draw_symmetry(self, leader: Tables, rng: np.random.Generator) -> Symmetry:
        """Return the leader's symmetry or, by chance, none.

        A symmetry halves the genes and doubles their effects, but the best table may lack it.
        """
        chance_to_keep = _CHANCE_TO_KEEP_SYMMETRY_OTHERWISE
        if self.problem.is_even_handed:
            chance_to_keep = _CHANCE_TO_KEEP_SYMMETRY
        if rng.random() < chance_to_keep:
            return self.problem.space.symmetry_of(leader)
        return self.problem.space.no_symmetry

    def _selection_scheme(self) -> SelectionScheme:
        """Return a scheme whose rounds grow with the allowance, and that only the budget ends."""
        runs = max(8, self.allowance // 4000)
        rounds = (16, runs, 6 * runs, 36 * runs)
        return SelectionScheme(offspring=128, rounds=rounds, parents=3, patience=self.allowance)
