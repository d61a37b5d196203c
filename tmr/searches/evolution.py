"""The genetic algorithm: a few tables breed, and the best offspring go on, until none is better."""

from typing import NamedTuple

import numpy as np

from tmr.automaton.starts.given import pack_cells
from tmr.searches.table_space import Genes, Symmetry
from tmr.searches.training_sets import Outcomes, TrainingSet

_LEAST_GAIN = 0.03  # a generation is progress if it lowers the least loss by more than this share
_ONE_SURVIVOR_IN = 4  # one table in this many survives each round of selection but the last
_SURPLUS_FOR_EXCLUSION = 3  # with an `Exclusion`, this many times as many offspring are bred
_CHANCE_OF_NO_FURTHER_FLIP = 0.5


class SelectionScheme(NamedTuple):
    """How large a generation is, how its best tables are found, and when an evolution ends."""

    offspring: int  # the number of new tables in a generation
    # For each round, the runs that each table gets. A quarter of the tables go on to the next.
    rounds: tuple[int, ...]
    parents: int  # the number of tables that are kept to breed the next generation
    patience: int  # the evolution ends after this many generations in a row without progress

    @property
    def cost(self) -> int:
        """The most runs that a generation takes."""
        total = self.parents * self.rounds[-1]  # the parents join only the last round
        tables = self.offspring
        for runs in self.rounds:
            total += tables * runs
            tables //= _ONE_SURVIVOR_IN
        return total


class Optimum(NamedTuple):
    """The best tables of a generation, and their mean loss."""

    genes: Genes  # best first
    loss: float


class Exclusion(NamedTuple):
    """The surroundings of known optima, which an evolution avoids. Most would return to them."""

    optima: Genes
    radius: float  # a table that differs from an optimum in no more genes than this is avoided

    def prefer_outside(self, offspring: Genes, count: int) -> Genes:
        """Return `count` of the offspring, taking first those that are far from every optimum."""
        # Bits are counted, because a matrix product would leave BLAS's threads spinning.
        differences = pack_cells(self.optima)[:, None] ^ pack_cells(offspring)
        distances = np.bitwise_count(differences.view(np.uint64)).sum(axis=2, dtype=np.int16)
        is_inside = distances.min(axis=0) <= self.radius
        outside_first = is_inside.argsort(kind="stable")
        return offspring[outside_first[:count]]


def evolve(
    training_set: TrainingSet,
    symmetry: Symmetry,
    offspring: Genes,
    selection: SelectionScheme,
    good_enough_loss: float = -1,
    exclusion: Exclusion | None = None,
) -> Optimum:
    """Select and breed, from `offspring` as the first generation, until there is no more progress.

    It also ends when the budget does, or once the loss is below `good_enough_loss`. If the budget
    allows no generation, the optimum is some of the given offspring, with an infinite loss.
    """
    budget = training_set.budget
    offspring_to_breed = selection.offspring
    if exclusion is not None:
        offspring_to_breed *= _SURPLUS_FOR_EXCLUSION

    optimum = Optimum(genes=offspring[:0], loss=np.inf)  # the first generation has no parents
    least_loss = np.inf
    stalled_generations = 0
    while (
        stalled_generations < selection.patience
        and optimum.loss >= good_enough_loss
        and budget.left >= selection.cost
    ):
        parents = optimum.genes
        if len(parents):
            offspring = breed(parents, offspring_to_breed, budget.rng)
        if exclusion is not None:
            offspring = exclusion.prefer_outside(offspring, selection.offspring)
        optimum = _select(training_set, symmetry, offspring, parents, selection)
        if optimum.loss < (1 - _LEAST_GAIN) * least_loss:
            stalled_generations = 0
        else:
            stalled_generations += 1
        least_loss = min(least_loss, optimum.loss)

    if not len(optimum.genes):
        return Optimum(offspring[: selection.parents], np.inf)
    return optimum


def _select(
    training_set: TrainingSet,
    symmetry: Symmetry,
    offspring: Genes,
    parents: Genes,
    selection: SelectionScheme,
) -> Optimum:
    """Return the best of the offspring and their parents, who are the next parents.

    Most changes ruin a table, which a few runs show, so the early rounds are short. The last round
    forgets their outcomes, so that neither the parents nor their offspring live on earlier luck.
    """
    outcomes = Outcomes.of_no_runs(len(offspring))
    for runs in selection.rounds[:-1]:
        outcomes = outcomes.plus(training_set.run(symmetry.tables(offspring), runs))
        best_first = training_set.loss(outcomes).argsort(kind="stable")
        survivors = best_first[: len(offspring) // _ONE_SURVIVOR_IN]
        offspring = offspring[survivors]
        outcomes = outcomes.take(survivors)

    # The offspring come first and so win a tie, which lets an evolution cross a plateau.
    candidates = np.concatenate([offspring, parents])
    final_outcomes = training_set.run(symmetry.tables(candidates), selection.rounds[-1])
    losses = training_set.loss(final_outcomes)
    best = losses.argsort(kind="stable")[: selection.parents]
    return Optimum(candidates[best], float(losses[best].mean()))


def breed(parents: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Return `count` offspring of these parents.

    Half have two parents, and the others one. Each then has at least one gene flipped, and about
    two on average.
    """
    mothers, fathers = rng.integers(len(parents), size=(2, count))
    offspring = parents[mothers]
    half = count // 2
    offspring[:half] = cross(offspring[:half], parents[fathers[:half]], half, rng)

    flip_counts = rng.geometric(_CHANCE_OF_NO_FURTHER_FLIP, count)
    flipped_offspring = np.arange(count).repeat(flip_counts)
    flipped_genes = rng.integers(offspring.shape[1], size=len(flipped_offspring))
    offspring[flipped_offspring, flipped_genes] ^= 1
    return offspring


def cross(mothers: Genes, fathers: Genes, count: int, rng: np.random.Generator) -> Genes:
    """Return `count` offspring that have each gene from either parent, by a fair coin.

    Give one pair of parents for all the offspring, or a pair for each.
    """
    gene_count = mothers.shape[-1]
    random_bytes = rng.integers(256, size=(count, (gene_count + 7) // 8), dtype=np.uint8)
    is_from_father = np.unpackbits(random_bytes, axis=1, count=gene_count)
    differences = mothers ^ fathers
    return mothers ^ (differences & is_from_father)
