"""What every kind of start provides."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations
from tmr.automaton.named_option import NamedOption
from tmr.automaton.shares import whole_cells
from tmr.automaton.tasks import MAJORITY


@dataclass(frozen=True)
class Start(NamedOption):
    """A distribution of the configuration at time 0.

    The methods here serve a kind that has ℓ ones, or else a uniformly random number of them.
    """

    ell: int = 0  # the number of ones. It is 0 unless the kind `has_ell`
    # The share of ones at which a start is *tied*: it has no goal, and is never drawn. It is None
    # for observed runs and for some tasks. A point's key tells those apart without this field.
    tie_share: float | None = field(default=MAJORITY, kw_only=True, repr=False)

    has_ell: ClassVar[bool] = False  # whether the user chooses the number of ones
    has_chance: ClassVar[bool] = False  # whether the user chooses each cell's chance of a one
    # Where the ones lie, for the exact solvers: "block" if they are the first cells, "density" if
    # all arrangements of them are equally likely, and None for any other distribution.
    placement: ClassVar[str | None] = None

    @property
    def key(self) -> str:
        """Its part of a point's key, without ℓ."""
        return self.name

    @property
    def absolute_spec(self) -> Any:
        """The start as a config writes it, with the path of any file made absolute."""
        return self.spec

    @property
    def is_block(self) -> bool:
        """Whether its ones are the first cells."""
        return self.placement == "block"

    def at(self, ell: int) -> Self:
        """Return this kind of start with ℓ ones. A kind that takes no ℓ stays as it is."""
        if self.has_ell:
            return replace(self, ell=ell)
        return self

    def with_chance(self, chance: float) -> "Start":
        """Return this kind of start with that chance of a one, if the kind `has_chance`."""
        raise NotImplementedError

    def fits(self, n: int) -> bool:
        """Return whether it can be drawn on n cells. If not, its point has no samples."""
        if not self.has_ell:
            return True
        if self.ell > n:
            return False
        return self.ell != self.tie(n)

    def tie(self, n: int) -> int | None:
        """Return the number of ones that a start of n cells must not have, if there is one."""
        return None if self.tie_share is None else whole_cells(self.tie_share, n)

    def ell_weights(self, n: int) -> NDArray[np.float64]:
        """Return the probability of each number of ones in 0..n, for a kind with a `placement`."""
        if self.has_ell:
            return self.normalized(np.arange(n + 1) == self.ell)
        return self.normalized(np.ones(n + 1))

    def normalized(self, weights: NDArray[np.generic]) -> NDArray[np.float64]:
        """Return probabilities from the weights of 0..n ones, without the tie."""
        n = len(weights) - 1
        kept = np.array(weights, np.float64)
        tie = self.tie(n)
        if tie is not None:
            kept[tie] = 0.0
        return kept / kept.sum()

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Configurations:
        """Return the starts of `count` runs from run `first` on, one to a row."""
        ells = self._draw_ells(n, count, rng)
        blocks = (np.arange(n) < ells[:, None]).astype(np.uint8)
        if self.is_block:
            return blocks
        return rng.permuted(blocks, axis=1)

    def _draw_ells(self, n: int, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Return the number of ones of each of `count` starts."""
        if self.has_ell:
            return np.full(count, self.ell)
        tie = self.tie(n)
        if tie is None:
            return rng.integers(0, n + 1, count)
        # Draw from one number fewer, and move the upper ones past the tie.
        ells = rng.integers(0, n, count)
        ells[ells >= tie] += 1
        return ells

    def count_listed(self, n: int) -> int:
        """Return how many starts `listed` gives.

        The exact solvers take a kind with no `placement` only if it defines this and `listed`.
        """
        return 0

    def listed(self, n: int) -> tuple[Configurations, NDArray[np.float64]]:
        """Return every possible start, one to a row, and weights in proportion to their chances."""
        raise NotImplementedError

    def window(self, first: int, count: int) -> Self:
        """Return what a worker needs of this start to make `count` runs from run `first` on.

        Only the user's own starts hold data, of which they then leave the rest out.
        """
        return self
