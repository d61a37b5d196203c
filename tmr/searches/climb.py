"""A climb: a few tables breed, their brood is raced, and the best go on, until none is better."""

from typing import NamedTuple

import numpy as np

from tmr.automaton.starts.given import pack_rings
from tmr.searches.courses import Course
from tmr.searches.space import Genes, Symmetry

_LEAST_GAIN = 0.03  # of the loss, for a generation to count as progress


class Pace(NamedTuple):
    brood: int
    rounds: tuple[int, ...]  # the runs of each table. A quarter go on to the next round.
    parents: int
    patience: int  # generations without progress

    @property
    def cost(self) -> int:
        """The most runs that a generation takes."""
        runs = sum(self.brood // 4**number * runs for number, runs in enumerate(self.rounds))
        return runs + self.parents * self.rounds[-1]


class Summit(NamedTuple):
    genes: Genes  # best first
    loss: float


class Fence(NamedTuple):
    """It keeps a climb away from known summits, to which nine climbs in ten would return."""

    summits: Genes
    radius: float  # in genes

    def outside(self, brood: Genes, count: int) -> Genes:
        """Those outside it come first. A matrix product would leave BLAS's threads spinning."""
        differences = pack_rings(self.summits)[:, None] ^ pack_rings(brood)
        distances = np.bitwise_count(differences.view(np.uint64)).sum(axis=2, dtype=np.int16)
        return brood[(distances.min(axis=0) <= self.radius).argsort(kind="stable")[:count]]


def climb(
    course: Course,
    symmetry: Symmetry,
    brood: Genes,
    pace: Pace,
    enough: float = -1,
    fence: Fence | None = None,
) -> Summit:
    """It also ends with the purse, or once the loss is below `enough`."""
    summit, least, stalled = Summit(brood[:0], np.inf), np.inf, 0
    while stalled < pace.patience and summit.loss >= enough and course.purse.left >= pace.cost:
        if len(summit.genes):
            brood = breed(summit.genes, pace.brood * (3 if fence else 1), course.purse.rng)
        brood = fence.outside(brood, pace.brood) if fence else brood
        summit = _race(course, symmetry, brood, summit.genes, pace)
        stalled = 0 if summit.loss < (1 - _LEAST_GAIN) * least else stalled + 1
        least = min(least, summit.loss)
    return summit if len(summit.genes) else Summit(brood[: pace.parents], np.inf)


def _race(course: Course, symmetry: Symmetry, brood: Genes, parents: Genes, pace: Pace) -> Summit:
    """Most changes ruin a table, which a few runs show. The last round starts from nothing, so
    that neither the parents nor their brood live on earlier luck.
    """
    tally = np.zeros((3, len(brood)), np.int64)
    for runs in pace.rounds[:-1]:
        tally += course.run(symmetry.tables(brood), runs)
        best = course.loss(tally).argsort(kind="stable")[: len(brood) // 4]
        brood, tally = brood[best], tally[:, best]
    field = np.concatenate([brood, parents])  # a tie goes to the brood, so a plateau is crossed
    losses = course.loss(course.run(symmetry.tables(field), pace.rounds[-1]))
    best = losses.argsort(kind="stable")[: pace.parents]
    return Summit(field[best], float(losses[best].mean()))


def breed(parents: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Half have two parents. Each then has one gene flipped or more, and two on average."""
    mothers, fathers = rng.integers(len(parents), size=(2, count))
    brood, half = parents[mothers], count // 2
    brood[:half] = cross(brood[:half], parents[fathers[:half]], half, rng)
    rows = np.arange(count).repeat(rng.geometric(0.5, count))
    brood[rows, rng.integers(brood.shape[1], size=len(rows))] ^= 1
    return brood


def cross(mothers: Genes, fathers: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Each gene comes from either parent."""
    genes = mothers.shape[-1]
    coins = rng.integers(256, size=(count, (genes + 7) // 8), dtype=np.uint8)
    return mothers ^ (mothers ^ fathers) & np.unpackbits(coins, axis=1, count=genes)
