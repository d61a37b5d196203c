"""The best tables that are unlike each other: the parents of later generations."""

from typing import NamedTuple

import numpy as np

from tmr.searches.evolution import Exclusion
from tmr.searches.table_space import Genes, Symmetry, Tables, TableSpace, from_hex

SIZE = 128
_NICHE = 0.08  # tables that differ in no more than this share of their entries are one family
_EXCLUDED = 64
_MEAN_RANK = 16  # of a parent


class RatedTable(NamedTuple):
    hex: str
    loss: float  # on the real lattice
    runs: int


class Archive:
    """It holds one table of each family. Otherwise the first good family would crowd out those
    that are worse now, and yet have the genes for a better one.
    """

    def __init__(self, space: TableSpace, finds: tuple[RatedTable, ...] = ()) -> None:
        self._space = space
        self._hold(list(finds))

    def _hold(self, finds: list[RatedTable]) -> None:
        self.finds = tuple(sorted(finds, key=lambda find: find.loss)[:SIZE])
        names = [find.hex for find in self.finds]
        self._tables = from_hex(names) if names else np.zeros((0, self._space.length), np.uint8)

    def _family(self, name: str) -> list[RatedTable]:
        distances = self._space.distances(from_hex([name])[0], self._tables)
        return [self.finds[i] for i in np.flatnonzero(distances <= _NICHE * self._space.length)]

    def loss_to_beat(self, name: str) -> float:
        last = self.finds[-1].loss if len(self.finds) == SIZE else np.inf
        return min([last, *(find.loss for find in self._family(name))])

    def runs_of(self, name: str) -> int:
        return sum(find.runs for find in self.finds if find.hex == name)

    def offer(self, new: RatedTable) -> bool:
        """Whether it changed anything. A table that is found again has its runs pooled."""
        family = self._family(new.hex)
        if old := next((find for find in family if find.hex == new.hex), None):
            runs = old.runs + new.runs
            new = RatedTable(new.hex, (old.loss * old.runs + new.loss * new.runs) / runs, runs)
        elif new.loss >= self.loss_to_beat(new.hex):
            return False
        self._hold([*(find for find in self.finds if find not in family), new])
        return True

    def exclusion(self, symmetry: Symmetry, offspring: Genes) -> Exclusion:
        """Of the families that are nearest to some offspring."""
        optima = self._space.images(self._tables)[..., symmetry.free].reshape(
            -1, offspring.shape[1]
        )
        optima = optima[np.unique(np.packbits(optima, axis=1), True, axis=0)[1]]
        nearest = (
            (optima != offspring[:4, None]).sum(axis=(0, 2)).argsort(kind="stable")[:_EXCLUDED]
        )
        return Exclusion(optima[nearest], _NICHE * offspring.shape[1])

    def pick(self, count: int, rng: np.random.Generator) -> Tables:
        """Different tables, and the better ones more often."""
        keys = np.arange(len(self.finds)) - _MEAN_RANK * rng.gumbel(size=len(self.finds))
        return self._tables[keys.argsort()[:count]]
