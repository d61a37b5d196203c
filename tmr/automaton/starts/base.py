"""What every kind of start provides."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations
from tmr.automaton.named_option import NamedOption


@dataclass(frozen=True)
class Start(NamedOption):
    """A distribution of the configuration at time 0.

    The methods here serve a kind that has ℓ ones, or else a uniformly random number of them.
    """

    ell: int = 0  # the number of ones. It is 0 unless the kind `has_ell`
    # Whether a start may have as many ones as zeros. That is so for runs that are observed and not
    # judged. A point's key already tells those apart, so this field is left out of it.
    allows_ties: bool = field(default=False, kw_only=True, repr=False)

    has_ell: ClassVar[bool] = False  # whether the user chooses the number of ones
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

    def fits(self, n: int) -> bool:
        """Return whether it can be drawn on n cells. If not, its point has no samples."""
        if not self.has_ell:
            return True
        if self.ell > n:
            return False
        return self.allows_ties or 2 * self.ell != n

    def ell_weights(self, n: int) -> NDArray[np.float64]:
        """Return the probability of each number of ones in 0..n, for a kind with a `placement`."""
        if self.has_ell:
            return self.normalized(np.arange(n + 1) == self.ell)
        return self.normalized(np.ones(n + 1))

    def normalized(self, weights: NDArray[np.generic]) -> NDArray[np.float64]:
        """Return probabilities from the weights of 0..n ones, with no tie unless it is allowed."""
        n = len(weights) - 1
        kept = np.array(weights, np.float64)
        if self._must_avoid_a_tie(n):
            kept[n // 2] = 0.0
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
        if not self._must_avoid_a_tie(n):
            return rng.integers(0, n + 1, count)
        # Draw from one number fewer, and move the upper half past the tie.
        ells = rng.integers(0, n, count)
        ells[ells >= n // 2] += 1
        return ells

    def _must_avoid_a_tie(self, n: int) -> bool:
        """Return whether n cells can be half ones, and that is not allowed."""
        return n % 2 == 0 and not self.allows_ties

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
