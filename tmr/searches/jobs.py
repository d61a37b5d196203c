"""The `Work` of a search. A job's report depends on its fields alone."""

import hashlib
import json
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tmr.searches.archive import Find
from tmr.searches.climb import Pace, breed, climb
from tmr.searches.costs import seconds_at
from tmr.searches.courses import Course, Purse
from tmr.searches.league import Counts, bounds
from tmr.searches.problem import Problem
from tmr.searches.space import Tables, from_hex, to_hex


class Report(NamedTuple):
    runs: int
    finds: list[Find]  # for the archive
    counts: dict[str, Counts]  # for the league

    def packed(self) -> bytes:
        return zlib.compress(json.dumps(self).encode())

    @classmethod
    def unpacked(cls, record: bytes) -> "Report":
        runs, finds, counts = json.loads(zlib.decompress(record))
        return cls(runs, [Find(*find) for find in finds], {k: tuple(v) for k, v in counts.items()})


@dataclass(frozen=True)
class Job:
    problem: Problem
    key: str  # in the ledger. It also seeds the job.
    allowance: int  # the most runs

    def seconds(self) -> float:
        return self.allowance * self.seconds_a_run(self.problem)

    @classmethod
    def seconds_a_run(cls, problem: Problem) -> float:
        return seconds_at(problem.point)

    def new_purse(self) -> Purse:
        seed = int.from_bytes(hashlib.sha256(self.key.encode()).digest())
        return Purse(self.problem.neighbours, np.random.default_rng(seed), self.allowance)

    def perform(self) -> Report:
        raise NotImplementedError


def counts_of(course: Course, tables: Tables, runs: int) -> dict[str, Counts]:
    """The tables are all different."""
    _, wrong, undecided = course.run(tables, runs)
    correct = (runs - wrong - undecided).tolist()
    return {to_hex(table): (runs, count) for table, count in zip(tables, correct, strict=True)}


@dataclass(frozen=True)
class Heat(Job):
    """More runs for those in the league that may be the best, and most for the likeliest."""

    field: dict[str, Counts]

    @staticmethod
    def most_entrants(allowance: int) -> int:
        return max(16, min(1024, allowance // 128))

    def perform(self) -> Report:
        course, names = Course(self.new_purse(), self.problem.point), list(self.field)
        tables, before = from_hex(names), np.array(list(self.field.values()))
        made, running = np.zeros_like(before), np.arange(len(names))
        sizes = [size for size in (256, 64, 16, 4) if size < len(names)]
        for number, size in enumerate([len(names), *sizes]):
            high = bounds((before + made)[running])[1]
            running = running[(-high).argsort(kind="stable")[:size]]
            runs = course.purse.left // (len(sizes) + 1 - number) // size
            made[running] += list(counts_of(course, tables[running], runs).values())
        counts = dict(zip(names, map(tuple, made.tolist()), strict=True))
        return Report(self.allowance - course.purse.left, [], counts)


@dataclass(frozen=True)
class Polish(Job):
    """A slow climb from one of the league's leaders, in the real setting."""

    leaders: tuple[str, ...]

    def perform(self) -> Report:
        purse, space = self.new_purse(), self.problem.space
        course, rng = Course(purse, self.problem.point), purse.rng
        table = from_hex([self.leaders[min(rng.geometric(0.35), len(self.leaders)) - 1]])[0]
        # A symmetry halves the genes and doubles their effects, but the best table may lack it.
        keeps_symmetry = rng.random() < (0.75 if self.problem.is_even_handed else 0.25)
        symmetry = space.symmetry_of(table) if keeps_symmetry else space.no_symmetry
        unit = max(8, self.allowance // 4000)
        pace = Pace(128, (16, unit, 6 * unit, 36 * unit), parents=3, patience=self.allowance)
        purse.left -= (saved := self.allowance // 10)
        brood = breed(table[None, symmetry.free], pace.brood, rng)
        brood[0] = table[symmetry.free]
        best = np.unique(symmetry.tables(climb(course, symmetry, brood, pace).genes), axis=0)
        purse.left += saved
        counts = counts_of(course, best, purse.left // len(best))
        return Report(self.allowance - purse.left, [], counts)
