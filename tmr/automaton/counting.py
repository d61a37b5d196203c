"""Counting rules, which see only a cell's own state, its degree, and how many neighbours are ones.

On a lattice such a rule becomes a table. Only on a graph does it stay a `Counting`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.graphs.graph import Graph
from tmr.automaton.lattices import Lattice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.tables import Table, rule_from_neighbours
from tmr.automaton.updates import Update

Chances: TypeAlias = NDArray[np.float64]
# From a degree above 0 and some numbers of ones, P(next = 1) over (own state, those numbers).
Law: TypeAlias = Callable[[int, NDArray[np.int64]], Chances]

# Before it runs, a rule is tried at so many degrees, and at so many counts of each.
_MOST_DEGREES_TRIED = 24
_MOST_COUNTS_TRIED = 17
_OWN_STATES = np.array([[0], [1]])


@dataclass(frozen=True)
class Counting(Rule):
    """A counting rule on a graph."""

    law: Law = field(compare=False, repr=False)

    has_stages = True

    @property
    def kind(self) -> str:
        return "counting"

    @property
    def is_deterministic(self) -> bool:
        """Whether it is known to leave nothing to chance, at any degree."""
        return self.law is local_majority

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        """It runs in every setting that a graph has."""

    def chances(self, degree: int) -> Chances:
        """Return P(next = 1) over (own state, ones among the neighbours). Do not write to it.

        A cell with no neighbour keeps its state.
        """
        return _chances(self, degree)

    def sampled(self, degree: int) -> Chances:
        """Return what `chances` does for some counts, from none to all. It is always quick."""
        return _sampled(self, degree)

    def some_chances(self, graph: Lattice) -> list[float]:
        """Return values of P(next = 1) on such a graph, from one among zeros to one among ones."""
        samples = [self.sampled(degree).ravel() for degree in degrees_to_try([graph])]
        return np.concatenate(samples or [self.chances(0).ravel()]).tolist()

    def as_table(self, dimensions: int) -> Table:
        """Return the rule that counts the nearest neighbours on a lattice of so many axes.

        >>> Counting("count:local-majority", local_majority).as_table(1).key
        'traffic:1.0'
        """
        lattice = Lattice(*[1] * dimensions)
        forwards = lattice.unit_offsets
        backwards = [tuple(-part for part in offset) for offset in forwards]
        degree = 2 * dimensions
        ones = np.bitwise_count(np.arange(2**degree))
        table = self.chances(degree)[:, ones].ravel().tolist()
        return rule_from_neighbours(table, [lattice.origin, *forwards, *backwards])


@lru_cache(maxsize=2**12)
def _chances(rule: Counting, degree: int) -> Chances:
    if degree == 0:
        return _OWN_STATES.astype(float)
    chances = rule.law(degree, np.arange(degree + 1))
    return np.broadcast_to(chances, (2, degree + 1))


@lru_cache(maxsize=2**12)
def _sampled(rule: Counting, degree: int) -> Chances:
    counts = min(degree + 1, _MOST_COUNTS_TRIED)
    return rule.law(degree, np.arange(counts) * degree // (counts - 1))


def degrees_to_try(lattices: Iterable[Lattice]) -> list[int]:
    """Return some degrees above 0 that the nodes of these graphs can have, the largest too."""
    degrees: set[int] = set()
    for lattice in lattices:
        if isinstance(lattice, Graph):
            degrees.update(lattice.graph.usual_degrees(lattice))
    rising = sorted(degrees - {0})
    return sorted({*rising[:_MOST_DEGREES_TRIED], *rising[-1:]})


def majority_vote(degree: int, ones: NDArray[np.int64]) -> Chances:
    """The majority of the neighbours, and a fair coin for a tie."""
    chances = (1 + np.sign(2 * ones - degree)) / 2
    return np.stack([chances, chances])


def local_majority(degree: int, ones: NDArray[np.int64]) -> Chances:
    """The majority of the neighbours and the cell itself. A tie keeps the cell's state."""
    lead = 2 * (ones + _OWN_STATES) - (degree + 1)
    return np.where(lead == 0, _OWN_STATES, lead > 0).astype(float)


def voter(degree: int, ones: NDArray[np.int64]) -> Chances:
    """The state of a neighbour that is drawn at random."""
    return np.stack([ones / degree] * 2)
