"""The job that explores: many short evolutions on a small lattice, each judged on the real one.

An evolution soon ends in a local optimum, which no few flips improve. What leads further is to
cross the optima of two families, and to evolve their offspring, away from the known optima.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tmr.measurements.judging.costs import search_run_seconds
from tmr.searches.evolution import Optimum, SelectionScheme, breed, cross, evolve
from tmr.searches.parent_archive import Archive, RatedTable
from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import JobResult, SearchJob, counts_of
from tmr.searches.table_space import Genes, Symmetry, Tables, from_hex, to_hex
from tmr.searches.training_sets import TrainingSet, telling_lead, with_leads

_USUAL = SelectionScheme(256, (16, 64, 768), parents=8, patience=3)
_CHEAP, _CHEAP_BELOW = SelectionScheme(64, (16, 32, 128), parents=4, patience=4), 300_000
_REFINING = SelectionScheme(128, (16, 96, 768), parents=3, patience=2)
_MOST_EXCLUDING = 0.85
# The share of evolutions with an exclusion that have one parent, and of its genes to flip.
_MUTATED_SHARE, _MUTATION_RATE = 0.3, 0.1
_EASY_ROUNDS, _EASY_ENOUGH, _HOPELESS = (16, 16, 48), 0.15, 0.3
_JUDGING_ROUNDS = (128, 640, 3328)
_TOP, _CANDIDATES = 12, 3
# A table that fails to decide from a middling lead does so more often from a small one.
_STRICTNESS_OF_LEADS = 1.5


@dataclass(frozen=True)
class Explore(SearchJob):
    finds: tuple[RatedTable, ...]
    fresh_share: float  # of the evolutions, which begin from random tables

    key_name = "expedition"

    @classmethod
    def seconds_a_run(cls, problem: SearchProblem) -> float:
        training = problem.small_points() or [problem.point]
        middle = training[len(training) // 2]
        return 0.97 * search_run_seconds(middle) + 0.03 * search_run_seconds(problem.point)

    def perform(self) -> JobResult:
        explorer = _Explorer(self)
        explorer.budget.left -= (saved := min(self.allowance // 10, 6000))
        while explorer.budget.left >= explorer.selection.cost + explorer.judging_runs:
            explorer.evolve_once()
        explorer.budget.left += saved
        known = {find.hex for find in self.finds}
        new = [find.hex for find in explorer.archive.finds[:_TOP] if find.hex not in known][
            :_CANDIDATES
        ]
        real = TrainingSet(explorer.budget, self.problem.point)
        counts = counts_of(real, from_hex(new), saved // len(new)) if new else {}
        held = {find.hex for find in explorer.archive.finds}
        finds = [find for find in explorer.finds if find.hex in held]
        return JobResult(self.allowance - explorer.budget.left, finds, counts)


class _Explorer:
    """An exploration under way. It adds to its own copy of the archive as it goes."""

    def __init__(self, job: Explore) -> None:
        self.job, self.budget, self.space = job, job.new_budget(), job.problem.space
        self.archive, self.rng = Archive(self.space, job.finds), self.budget.rng
        self.finds: list[RatedTable] = []
        self.selection = _CHEAP if job.allowance < _CHEAP_BELOW else _USUAL
        self.judging_runs = min(sum(_JUDGING_ROUNDS), job.allowance // 10)
        self.judge, self.training = (
            self._real_training_set(),
            TrainingSet(self.budget, job.problem.point),
        )
        if points := job.problem.small_points():
            small = points[self.rng.integers(len(points))]
            small = with_leads(small, telling_lead(small.n), 4096, self.rng)
            self.training = TrainingSet(self.budget, small, float(self.rng.choice([0.1, 0.25])))

    def evolve_once(self) -> None:
        has_room = self.budget.left > 15 * self.selection.cost
        if len(self.archive.finds) < 2 or (has_room and self.rng.random() < self.job.fresh_share):
            self._judge(fresh := self._fresh_table())
            if len(self.archive.finds) > 8 or self.job.problem.first_tables:
                self._cross(fresh, *self.archive.pick(1, self.rng))
        else:
            self._cross(*self.archive.pick(2, self.rng))

    def _fresh_table(self) -> Tables:
        first = self.job.problem.first_tables
        if first and self.rng.random() < 0.5:
            return from_hex([first[self.rng.integers(len(first))]])[0]
        symmetry, count = self._any_symmetry(), self.selection.offspring
        ones = self.rng.random((count, 1)) if symmetry is self.space.no_symmetry else 0.5
        offspring = (self.rng.random((count, len(symmetry.free))) < ones).astype(np.uint8)
        # A random table gets only the easiest starts right, so the lead is lowered by steps.
        point, easy = self.training.point, self.selection._replace(rounds=_EASY_ROUNDS, patience=6)
        lead = 0.65 * point.n
        while self.job.problem.trains_on_small and lead > telling_lead(point.n):
            training_set = replace(self.training, point=with_leads(point, lead, 256, self.rng))
            genes, loss = self._evolve(training_set, symmetry, offspring, easy, enough=_EASY_ENOUGH)
            if loss > _HOPELESS:
                return symmetry.tables(genes[0])
            offspring, lead = breed(genes, count, self.rng), 0.65 * lead
        selection = self.selection._replace(patience=5)
        return symmetry.tables(self._evolve(self.training, symmetry, offspring, selection)[0][0])

    def _any_symmetry(self) -> Symmetry:
        symmetries, chance = self.space.symmetries, self.rng.random()
        if self.job.problem.is_even_handed and self.space.has_mirror:
            return symmetries[0 if chance < 0.75 else self.rng.integers(len(symmetries))]
        return symmetries[0 if chance < 0.4 else -1]

    def _cross(self, mother: Tables, father: Tables) -> None:
        symmetry, rng = self.space.symmetry_of(mother), self.rng
        if rng.random() < (0.03 if self.job.problem.is_even_handed else 0.5):
            symmetry = self.space.no_symmetry
        if rng.random() < 0.7:
            father = self.space.nearest_image(father, mother)
        else:
            father = rng.choice(self.space.images(father))
        offspring = cross(
            mother[symmetry.free], father[symmetry.free], 4 * self.selection.offspring, rng
        )
        selection = self.selection
        # While the archive is young, its own families still have much to gain.
        if rng.random() < _MOST_EXCLUDING * (1 - self.job.fresh_share):
            if rng.random() < _MUTATED_SHARE:
                offspring = mother[symmetry.free] ^ (rng.random(offspring.shape) < _MUTATION_RATE)
            exclusion = self.archive.exclusion(symmetry, offspring)
            genes, _ = self._evolve(
                self.training, symmetry, offspring, selection, exclusion=exclusion
            )
            offspring, selection = (
                breed(genes, selection.offspring, rng),
                selection._replace(patience=1),
            )
            offspring[: len(genes)] = genes
        genes, _ = self._evolve(
            self.training, symmetry, offspring[: selection.offspring], selection
        )
        if self._judge(symmetry.tables(genes[0])) and self.training.point.n < self.judge.point.n:
            self._refine(symmetry, genes)

    def _refine(self, symmetry: Symmetry, genes: Genes) -> None:
        """A family's best table on the real lattice is a few flips from that on a small one."""
        if self.budget.left < 3 * _REFINING.cost + self.judging_runs:
            return
        offspring = breed(genes[:1], _REFINING.offspring, self.rng)
        offspring[: len(genes)] = genes
        genes, _ = self._evolve(self._real_training_set(), symmetry, offspring, _REFINING)
        self._judge(symmetry.tables(genes[0]))

    def _real_training_set(self) -> TrainingSet:
        """Each has starts of its own, so no table is judged on those that it was bred on."""
        point = self.job.problem.point
        if not self.job.problem.is_judged_by_leads:
            return TrainingSet(self.budget, point)
        point = with_leads(point, telling_lead(point.n), self.judging_runs, self.rng)
        return TrainingSet(self.budget, point, _STRICTNESS_OF_LEADS)

    def _evolve(
        self,
        training_set: TrainingSet,
        symmetry: Symmetry,
        offspring: Genes,
        selection: SelectionScheme,
        **options: Any,
    ) -> Optimum:
        """It leaves the runs to judge its optimum."""
        self.budget.left -= self.judging_runs
        optimum = evolve(training_set, symmetry, offspring, selection, **options)
        self.budget.left += self.judging_runs
        return optimum

    def _judge(self, table: Tables) -> bool:
        """Whether it is new among the best. The runs stop once it has no chance."""
        name, outcomes = to_hex(table), np.zeros((3, 1), np.int64)
        to_beat, left = self.archive.loss_to_beat(name), min(self.judging_runs, self.budget.left)
        earlier_runs = self.archive.runs_of(name)
        if not left or earlier_runs >= 3 * self.judging_runs:
            return False
        for most in _JUDGING_ROUNDS:
            if runs := min(most, left - int(outcomes[0, 0])):
                outcomes += self.judge.run(table[None], runs)
            find = RatedTable(name, float(self.judge.loss(outcomes)[0]), int(outcomes[0, 0]))
            if find.loss > to_beat + 1.5 * (max(to_beat, 0.01) / find.runs) ** 0.5:
                break
        if self.archive.offer(find):
            self.finds.append(find)
        return not earlier_runs and find in self.archive.finds[:_TOP]
