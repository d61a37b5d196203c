"""The archive of the best tables that are unlike each other: the parents of later evolutions.

A *find* is a table with its measured loss, a `RatedTable`. Two tables are of one *family* if they
differ in few entries, once one is turned, mirrored or inverted to resemble the other most.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tmr.searches.evolution import Exclusion
from tmr.searches.table_space import Genes, Symmetry, Tables, TableSpace, from_hex, table_from_hex

_MOST_FAMILIES = 128
# Tables that differ in no more than this share of their entries are one family.
_FAMILY_RADIUS = 0.08
_MEAN_RANK_OF_PARENT = 16
# An exclusion has so many optima: those that are nearest to the first few offspring.
_EXCLUDED_OPTIMA = 64
_SAMPLED_OFFSPRING = 4


class RatedTable(NamedTuple):
    """A table that a search has found, with its loss and the runs that measured it."""

    hex: str
    loss: float  # on the real lattice
    runs: int


class Archive:
    """The best table of each of the best families. `finds` lists them, best first.

    If it kept several tables of a family, the first good family would crowd out other families,
    which are worse so far and yet may have the genes for a better table.
    """

    def __init__(self, space: TableSpace, finds: tuple[RatedTable, ...] = ()) -> None:
        self._space = space
        self._keep_best_of(finds)

    def loss_to_beat(self, name: str) -> float:
        """Return the loss that a table with this hex must stay below to enter the archive."""
        losses = [find.loss for find in self._family_of(name)]
        if len(self.finds) == _MOST_FAMILIES:
            losses.append(self.finds[-1].loss)
        return min(losses, default=np.inf)

    def runs_of(self, name: str) -> int:
        """Return the runs behind the loss of the table with this hex, or 0 if it is not held."""
        return sum(find.runs for find in self.finds if find.hex == name)

    def offer(self, new: RatedTable) -> bool:
        """Let a table replace its family if it is better, and return whether anything changed.

        A table that is found again has its runs pooled.
        """
        family = self._family_of(new.hex)
        same_table = [find for find in family if find.hex == new.hex]
        if same_table:
            new = _pooled(same_table[0], new)
        elif new.loss >= self.loss_to_beat(new.hex):
            return False
        other_families = [find for find in self.finds if find not in family]
        self._keep_best_of([*other_families, new])
        return True

    def exclusion(self, symmetry: Symmetry, offspring: Genes) -> Exclusion:
        """Return the exclusion that keeps these offspring from the families nearest to them."""
        gene_count = offspring.shape[1]
        images = self._space.images(self._tables)
        optima = images[..., symmetry.free].reshape(-1, gene_count)
        _, distinct = np.unique(np.packbits(optima, axis=1), return_index=True, axis=0)
        optima = optima[distinct]

        differs = optima != offspring[:_SAMPLED_OFFSPRING, None]  # over (offspring, optimum, gene)
        total_distances = differs.sum(axis=(0, 2))
        nearest = total_distances.argsort(kind="stable")[:_EXCLUDED_OPTIMA]
        return Exclusion(optima[nearest], _FAMILY_RADIUS * gene_count)

    def pick(self, count: int, rng: np.random.Generator) -> Tables:
        """Draw `count` different tables as parents, and the better ones more often."""
        # With Gumbel noise, the chance to come first falls exponentially with the rank.
        ranks = np.arange(len(self.finds))
        noisy_ranks = ranks - _MEAN_RANK_OF_PARENT * rng.gumbel(size=len(self.finds))
        return self._tables[noisy_ranks.argsort()[:count]]

    def _keep_best_of(self, finds: Iterable[RatedTable]) -> None:
        """Make the best of these finds the archive's whole content."""
        best_first = sorted(finds, key=lambda find: find.loss)
        self.finds = tuple(best_first[:_MOST_FAMILIES])
        if self.finds:
            self._tables = from_hex([find.hex for find in self.finds])
        else:
            self._tables = np.zeros((0, self._space.length), np.uint8)

    def _family_of(self, name: str) -> list[RatedTable]:
        """Return the finds that are of one family with the table that has this hex."""
        distances = self._space.distances(table_from_hex(name), self._tables)
        is_near = distances <= _FAMILY_RADIUS * self._space.length
        return [self.finds[index] for index in np.flatnonzero(is_near)]


def _pooled(old: RatedTable, new: RatedTable) -> RatedTable:
    """Return one rating from two of the same table."""
    runs = old.runs + new.runs
    loss = (old.loss * old.runs + new.loss * new.runs) / runs
    return RatedTable(new.hex, loss, runs)
