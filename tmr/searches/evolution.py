"""The genetic algorithm: a few tables breed, and the best offspring go on, until none is better."""

from typing import NamedTuple

import numpy as np

from tmr.automaton.starts.given import pack_cells
from tmr.searches.table_space import Genes, Symmetry
from tmr.searches.training_sets import TrainingSet

_LEAST_GAIN = 0.03  # of the loss, for a generation to count as progress


class SelectionScheme(NamedTuple):
    offspring: int
    rounds: tuple[int, ...]  # the runs of each table. A quarter go on to the next round.
    parents: int
    patience: int  # generations without progress

    @property
    def cost(self) -> int:
        """The most runs that a generation takes."""
        runs = sum(self.offspring // 4**number * runs for number, runs in enumerate(self.rounds))
        return runs + self.parents * self.rounds[-1]


class Optimum(NamedTuple):
    genes: Genes  # best first
    loss: float


class Exclusion(NamedTuple):
    """It keeps an evolution away from known optima, to which most would return."""

    optima: Genes
    radius: float  # in genes

    def outside(self, offspring: Genes, count: int) -> Genes:
        """Those outside it come first. A matrix product would leave BLAS's threads spinning."""
        differences = pack_cells(self.optima)[:, None] ^ pack_cells(offspring)
        distances = np.bitwise_count(differences.view(np.uint64)).sum(axis=2, dtype=np.int16)
        return offspring[(distances.min(axis=0) <= self.radius).argsort(kind="stable")[:count]]


def evolve(
    training_set: TrainingSet,
    symmetry: Symmetry,
    offspring: Genes,
    selection: SelectionScheme,
    enough: float = -1,
    exclusion: Exclusion | None = None,
) -> Optimum:
    """It also ends when the budget does, or once the loss is below `enough`."""
    optimum, least, stalled = Optimum(offspring[:0], np.inf), np.inf, 0
    while (
        stalled < selection.patience
        and optimum.loss >= enough
        and training_set.budget.left >= selection.cost
    ):
        if len(optimum.genes):
            offspring = breed(
                optimum.genes,
                selection.offspring * (3 if exclusion else 1),
                training_set.budget.rng,
            )
        offspring = exclusion.outside(offspring, selection.offspring) if exclusion else offspring
        optimum = _select(training_set, symmetry, offspring, optimum.genes, selection)
        stalled = 0 if optimum.loss < (1 - _LEAST_GAIN) * least else stalled + 1
        least = min(least, optimum.loss)
    return optimum if len(optimum.genes) else Optimum(offspring[: selection.parents], np.inf)


def _select(
    training_set: TrainingSet,
    symmetry: Symmetry,
    offspring: Genes,
    parents: Genes,
    selection: SelectionScheme,
) -> Optimum:
    """Most changes ruin a table, which a few runs show. The last round starts from nothing, so
    that neither the parents nor their offspring live on earlier luck.
    """
    outcomes = np.zeros((3, len(offspring)), np.int64)
    for runs in selection.rounds[:-1]:
        outcomes += training_set.run(symmetry.tables(offspring), runs)
        best = training_set.loss(outcomes).argsort(kind="stable")[: len(offspring) // 4]
        offspring, outcomes = offspring[best], outcomes[:, best]
    candidates = np.concatenate(
        [offspring, parents]
    )  # a tie goes to the offspring, so a plateau is crossed
    losses = training_set.loss(training_set.run(symmetry.tables(candidates), selection.rounds[-1]))
    best = losses.argsort(kind="stable")[: selection.parents]
    return Optimum(candidates[best], float(losses[best].mean()))


def breed(parents: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Half have two parents. Each then has one gene flipped or more, and two on average."""
    mothers, fathers = rng.integers(len(parents), size=(2, count))
    offspring, half = parents[mothers], count // 2
    offspring[:half] = cross(offspring[:half], parents[fathers[:half]], half, rng)
    rows = np.arange(count).repeat(rng.geometric(0.5, count))
    offspring[rows, rng.integers(offspring.shape[1], size=len(rows))] ^= 1
    return offspring


def cross(mothers: Genes, fathers: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Each gene comes from either parent."""
    genes = mothers.shape[-1]
    coins = rng.integers(256, size=(count, (genes + 7) // 8), dtype=np.uint8)
    return mothers ^ (mothers ^ fathers) & np.unpackbits(coins, axis=1, count=genes)
