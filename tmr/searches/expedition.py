"""The job that explores: many quick climbs on a small lattice, each judged on the real one.

A climb soon ends on a summit that no few flips improve. What leads further is to cross the
summits of two families, and to climb again from their brood, away from the known summits.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tmr.searches.archive import Archive, Find
from tmr.searches.climb import Pace, Summit, breed, climb, cross
from tmr.searches.costs import seconds_at
from tmr.searches.courses import Course, telling_lead, with_leads
from tmr.searches.jobs import Job, Report, counts_of
from tmr.searches.problem import Problem
from tmr.searches.space import Genes, Symmetry, Tables, from_hex, to_hex

_USUAL_PACE = Pace(256, (16, 64, 768), parents=8, patience=3)
_THRIFTY_PACE, _THRIFTY_BELOW = Pace(64, (16, 32, 128), parents=4, patience=4), 300_000
_REFINING_PACE = Pace(128, (16, 96, 768), parents=3, patience=2)
_MOST_FENCED = 0.85
_LEAPS, _LEAP = (
    0.3,
    0.1,
)  # the share of fenced climbs that have one parent, and of its genes to flip
_EASY_ROUNDS, _EASY_ENOUGH, _HOPELESS = (16, 16, 48), 0.15, 0.3
_JUDGING_ROUNDS = (128, 640, 3328)
_TOP, _ENTRANTS = 12, 3
# A table that fails to decide from a middling lead does so more often from a small one.
_STRICTNESS_OF_LEADS = 1.5


@dataclass(frozen=True)
class Expedition(Job):
    finds: tuple[Find, ...]
    fresh_share: float  # of the climbs, which begin from random tables

    @classmethod
    def seconds_a_run(cls, problem: Problem) -> float:
        practice = problem.practice_points() or [problem.point]
        return 0.97 * seconds_at(practice[len(practice) // 2]) + 0.03 * seconds_at(problem.point)

    def perform(self) -> Report:
        party = _Party(self)
        party.purse.left -= (saved := min(self.allowance // 10, 6000))
        while party.purse.left >= party.pace.cost + party.judging_runs:
            party.climb_once()
        party.purse.left += saved
        known = {find.hex for find in self.finds}
        new = [find.hex for find in party.archive.finds[:_TOP] if find.hex not in known][:_ENTRANTS]
        real = Course(party.purse, self.problem.point)
        counts = counts_of(real, from_hex(new), saved // len(new)) if new else {}
        held = {find.hex for find in party.archive.finds}
        finds = [find for find in party.finds if find.hex in held]
        return Report(self.allowance - party.purse.left, finds, counts)


class _Party:
    """An expedition under way. It adds to its own copy of the archive as it goes."""

    def __init__(self, job: Expedition) -> None:
        self.job, self.purse, self.space = job, job.new_purse(), job.problem.space
        self.archive, self.rng = Archive(self.space, job.finds), self.purse.rng
        self.finds: list[Find] = []
        self.pace = _THRIFTY_PACE if job.allowance < _THRIFTY_BELOW else _USUAL_PACE
        self.judging_runs = min(sum(_JUDGING_ROUNDS), job.allowance // 10)
        self.judge, self.practice = self._real_course(), Course(self.purse, job.problem.point)
        if points := job.problem.practice_points():
            small = points[self.rng.integers(len(points))]
            small = with_leads(small, telling_lead(small.n), 4096, self.rng)
            self.practice = Course(self.purse, small, float(self.rng.choice([0.1, 0.25])))

    def climb_once(self) -> None:
        has_room = self.purse.left > 15 * self.pace.cost
        if len(self.archive.finds) < 2 or (has_room and self.rng.random() < self.job.fresh_share):
            self._judge(newcomer := self._newcomer())
            if len(self.archive.finds) > 8 or self.job.problem.first_tables:
                self._cross(newcomer, *self.archive.pick(1, self.rng))
        else:
            self._cross(*self.archive.pick(2, self.rng))

    def _newcomer(self) -> Tables:
        first = self.job.problem.first_tables
        if first and self.rng.random() < 0.5:
            return from_hex([first[self.rng.integers(len(first))]])[0]
        symmetry, count = self._any_symmetry(), self.pace.brood
        ones = self.rng.random((count, 1)) if symmetry is self.space.no_symmetry else 0.5
        brood = (self.rng.random((count, len(symmetry.free))) < ones).astype(np.uint8)
        # A random table gets only the easiest starts right, so the lead is lowered by steps.
        point, easy = self.practice.point, self.pace._replace(rounds=_EASY_ROUNDS, patience=6)
        lead = 0.65 * point.n
        while self.job.problem.has_practice and lead > telling_lead(point.n):
            course = replace(self.practice, point=with_leads(point, lead, 256, self.rng))
            genes, loss = self._climb(course, symmetry, brood, easy, enough=_EASY_ENOUGH)
            if loss > _HOPELESS:
                return symmetry.tables(genes[0])
            brood, lead = breed(genes, count, self.rng), 0.65 * lead
        pace = self.pace._replace(patience=5)
        return symmetry.tables(self._climb(self.practice, symmetry, brood, pace)[0][0])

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
        brood = cross(mother[symmetry.free], father[symmetry.free], 4 * self.pace.brood, rng)
        pace = self.pace
        # While the archive is young, its own families still have much to gain.
        if rng.random() < _MOST_FENCED * (1 - self.job.fresh_share):
            if rng.random() < _LEAPS:
                brood = mother[symmetry.free] ^ (rng.random(brood.shape) < _LEAP)
            fence = self.archive.fence(symmetry, brood)
            genes, _ = self._climb(self.practice, symmetry, brood, pace, fence=fence)
            brood, pace = breed(genes, pace.brood, rng), pace._replace(patience=1)
            brood[: len(genes)] = genes
        genes, _ = self._climb(self.practice, symmetry, brood[: pace.brood], pace)
        if self._judge(symmetry.tables(genes[0])) and self.practice.point.n < self.judge.point.n:
            self._refine(symmetry, genes)

    def _refine(self, symmetry: Symmetry, genes: Genes) -> None:
        """A family's best table on the real lattice is a few flips from that on a small one."""
        if self.purse.left < 3 * _REFINING_PACE.cost + self.judging_runs:
            return
        brood = breed(genes[:1], _REFINING_PACE.brood, self.rng)
        brood[: len(genes)] = genes
        genes, _ = self._climb(self._real_course(), symmetry, brood, _REFINING_PACE)
        self._judge(symmetry.tables(genes[0]))

    def _real_course(self) -> Course:
        """Each has starts of its own, so no table is judged on those that it was bred on."""
        point = self.job.problem.point
        if not self.job.problem.is_judged_by_leads:
            return Course(self.purse, point)
        point = with_leads(point, telling_lead(point.n), self.judging_runs, self.rng)
        return Course(self.purse, point, _STRICTNESS_OF_LEADS)

    def _climb(
        self, course: Course, symmetry: Symmetry, brood: Genes, pace: Pace, **options: Any
    ) -> Summit:
        """It leaves the runs to judge its summit."""
        self.purse.left -= self.judging_runs
        summit = climb(course, symmetry, brood, pace, **options)
        self.purse.left += self.judging_runs
        return summit

    def _judge(self, table: Tables) -> bool:
        """Whether it is new among the best. These runs are dear, and stop once it has no chance."""
        name, tally = to_hex(table), np.zeros((3, 1), np.int64)
        to_beat, left = self.archive.loss_to_beat(name), min(self.judging_runs, self.purse.left)
        earlier_runs = self.archive.runs_of(name)
        if not left or earlier_runs >= 3 * self.judging_runs:
            return False
        for most in _JUDGING_ROUNDS:
            if runs := min(most, left - int(tally[0, 0])):
                tally += self.judge.run(table[None], runs)
            find = Find(name, float(self.judge.loss(tally)[0]), int(tally[0, 0]))
            if find.loss > to_beat + 1.5 * (max(to_beat, 0.01) / find.runs) ** 0.5:
                break
        if self.archive.offer(find):
            self.finds.append(find)
        return not earlier_runs and find in self.archive.finds[:_TOP]
