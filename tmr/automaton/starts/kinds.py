"""The kinds of start that tmr draws itself. The user's own starts are in `given.py`."""

from dataclasses import dataclass, replace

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
    """Each cell is a one with probability ½. A tied start is drawn again."""

    name = "binomial"
    description = "a fair coin for each cell"
    placement = "density"  # given their number, the ones are at random places

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Configurations:
        starts = self._toss(n, count, rng)
        tie = self.tie(n)
        while tie is not None:
            is_tied = starts.sum(axis=1) == tie
            if not is_tied.any():
                break
            starts[is_tied] = self._toss(n, is_tied.sum(), rng)
        return starts

    def _toss(self, n: int, count: int, rng: np.random.Generator) -> Configurations:
        return rng.integers(0, 2, (count, n), dtype=np.uint8)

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


@dataclass(frozen=True, kw_only=True)
class Bernoulli(Binomial):
    """Each cell is a one with the probability `chance`. A tied start is drawn again."""

    chance: float = 0.5

    name = "bernoulli"
    description = "a biased coin for each cell"
    has_chance = True

    @property
    def key(self) -> str:
        return f"{self.name}:{self.chance!r}"

    def with_chance(self, chance: float) -> Start:
        if chance == 0.5:  # two spellings of one start make one point
            return Binomial(tie_share=self.tie_share)
        return replace(self, chance=chance + 0.0)

    def _toss(self, n: int, count: int, rng: np.random.Generator) -> Configurations:
        return (rng.random((count, n)) < self.chance).astype(np.uint8)

    def ell_weights(self, n: int) -> NDArray[np.float64]:
        # From the likeliest number outwards, each weight is a fraction of the one before.
        p = self.chance
        likeliest = min(int((n + 1) * p), n)
        above = np.arange(likeliest, n)
        below = np.arange(likeliest, 0, -1)
        upwards = np.cumprod((n - above) * p / ((above + 1) * (1 - p)))
        downwards = np.cumprod(below * (1 - p) / ((n - below + 1) * p))
        return self.normalized(np.concatenate([downwards[::-1], [1], upwards]))
