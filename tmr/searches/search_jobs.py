"""The `Work` of a search. A job's result depends on its fields alone."""

import hashlib
import json
import zlib
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tmr.measurements.judging.costs import search_run_seconds
from tmr.searches.evolution import SelectionScheme, breed, evolve
from tmr.searches.parent_archive import RatedTable
from tmr.searches.problem import SearchProblem
from tmr.searches.ranking import Score, bounds
from tmr.searches.table_space import Tables, from_hex, to_hex
from tmr.searches.training_sets import RunBudget, TrainingSet


class JobResult(NamedTuple):
    runs: int
    finds: list[RatedTable]  # for the archive
    counts: dict[str, Score]  # for the ranking

    def packed(self) -> bytes:
        return zlib.compress(json.dumps(self).encode())

    @classmethod
    def unpacked(cls, record: bytes) -> "JobResult":
        runs, finds, counts = json.loads(zlib.decompress(record))
        return cls(
            runs, [RatedTable(*find) for find in finds], {k: tuple(v) for k, v in counts.items()}
        )


@dataclass(frozen=True)
class SearchJob:
    problem: SearchProblem
    key: str  # in the ledger. It also seeds the job.
    allowance: int  # the most runs

    # The kind's part of each key. It seeds the jobs and finds stored ones, so it must never change.
    key_name: ClassVar[str]

    def seconds(self) -> float:
        return self.allowance * self.seconds_a_run(self.problem)

    @classmethod
    def seconds_a_run(cls, problem: SearchProblem) -> float:
        return search_run_seconds(problem.point)

    def new_budget(self) -> RunBudget:
        seed = int.from_bytes(hashlib.sha256(self.key.encode()).digest())
        return RunBudget(self.problem.neighbours, np.random.default_rng(seed), self.allowance)

    def perform(self) -> JobResult:
        raise NotImplementedError


def counts_of(training_set: TrainingSet, tables: Tables, runs: int) -> dict[str, Score]:
    """The tables are all different."""
    _, wrong, undecided = training_set.run(tables, runs)
    correct = (runs - wrong - undecided).tolist()
    return {to_hex(table): (runs, count) for table, count in zip(tables, correct, strict=True)}


@dataclass(frozen=True)
class Evaluate(SearchJob):
    """More runs for the tables that may be the best, and most for the likeliest."""

    candidates: dict[str, Score]

    key_name = "heat"

    @staticmethod
    def most_candidates(allowance: int) -> int:
        return max(16, min(1024, allowance // 128))

    def perform(self) -> JobResult:
        training_set, names = (
            TrainingSet(self.new_budget(), self.problem.point),
            list(self.candidates),
        )
        tables, before = from_hex(names), np.array(list(self.candidates.values()))
        made, running = np.zeros_like(before), np.arange(len(names))
        sizes = [size for size in (256, 64, 16, 4) if size < len(names)]
        for number, size in enumerate([len(names), *sizes]):
            high = bounds((before + made)[running])[1]
            running = running[(-high).argsort(kind="stable")[:size]]
            runs = training_set.budget.left // (len(sizes) + 1 - number) // size
            made[running] += list(counts_of(training_set, tables[running], runs).values())
        counts = dict(zip(names, map(tuple, made.tolist()), strict=True))
        return JobResult(self.allowance - training_set.budget.left, [], counts)


@dataclass(frozen=True)
class Refine(SearchJob):
    """Slow evolution from one of the ranking's leaders, in the real setting."""

    leaders: tuple[str, ...]

    key_name = "polish"

    def perform(self) -> JobResult:
        budget, space = self.new_budget(), self.problem.space
        training_set, rng = TrainingSet(budget, self.problem.point), budget.rng
        table = from_hex([self.leaders[min(rng.geometric(0.35), len(self.leaders)) - 1]])[0]
        # A symmetry halves the genes and doubles their effects, but the best table may lack it.
        keeps_symmetry = rng.random() < (0.75 if self.problem.is_even_handed else 0.25)
        symmetry = space.symmetry_of(table) if keeps_symmetry else space.no_symmetry
        unit = max(8, self.allowance // 4000)
        selection = SelectionScheme(
            128, (16, unit, 6 * unit, 36 * unit), parents=3, patience=self.allowance
        )
        budget.left -= (saved := self.allowance // 10)
        offspring = breed(table[None, symmetry.free], selection.offspring, rng)
        offspring[0] = table[symmetry.free]
        best = np.unique(
            symmetry.tables(evolve(training_set, symmetry, offspring, selection).genes), axis=0
        )
        budget.left += saved
        counts = counts_of(training_set, best, budget.left // len(best))
        return JobResult(self.allowance - budget.left, [], counts)
