"""The kinds of start that tmr draws itself. The user's own starts are in `given.py`."""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.base import Start


class Block(Start):
    """The first ℓ cells are ones."""

    name = "block"
    description = "a block of ℓ ones"
    placement = "block"
    has_ell = True


class UniformBlock(Start):
    """The first cells are ones, and each number of them is equally likely."""

    name = "uniform-block"
    description = "a block of uniformly random length"
    placement = "block"


class Density(Start):
    """ℓ cells, chosen at random, are ones."""

    name = "density"
    description = "ℓ ones at random places"
    placement = "density"
    has_ell = True


class UniformDensity(Start):
    """Cells chosen at random are ones, and each number of them is equally likely."""

    name = "uniform-density"
    description = "random starts of uniformly random density"
    placement = "density"


class Binomial(Start):
    """Each cell is a one with probability ½. A tied start is drawn again, unless it is allowed."""

    name = "binomial"
    description = "a fair coin for each cell"
    placement = "density"  # given their number, the ones are at random places

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Configurations:
        starts = rng.integers(0, 2, (count, n), dtype=np.uint8)
        if self.allows_ties:
            return starts
        while True:
            is_tied = 2 * starts.sum(axis=1) == n
            if not is_tied.any():
                return starts
            starts[is_tied] = rng.integers(0, 2, (is_tied.sum(), n), dtype=np.uint8)

    def ell_weights(self, n: int) -> NDArray[np.float64]:
        # The binomial coefficients from the middle outwards, each a fraction of the one before.
        ells = np.arange((n + 1) // 2, n)
        ratios = (n - ells) / (ells + 1)
        from_the_middle = np.cumprod(np.append(1, ratios))
        to_the_middle = from_the_middle[::-1]
        if n % 2 == 0:  # there is one middle coefficient, and not two
            from_the_middle = from_the_middle[1:]
        coefficients = np.concatenate([to_the_middle, from_the_middle])
        return self.normalized(coefficients)
