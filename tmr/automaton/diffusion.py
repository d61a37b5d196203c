"""A many-state rule: strong diffusion with a weak amplification."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tmr.automaton.lattices import Configurations
from tmr.automaton.rules import Rule
from tmr.errors import InputError

DIFFUSION = "diffusion"
MOST_LEVELS = 2**40  # a double then places a value to 10⁻⁴ of a level


@dataclass(frozen=True)
class Diffusion(Rule):
    """A rule whose cells have values from 0 to 1, and count as ones above ½.

    Each cell takes the mean m of three cells, and moves it by σ·m(1 − m)(m − ½).

    A cell holds its distance from ½ in levels, which is a whole number plus a half. So the two
    sides of ½ mirror each other exactly, in rounding too. The step uses only sums and products of
    doubles, in a fixed order, and IEEE 754 gives those the same bits on any CPU.
    """

    sigma: float = field(compare=False)  # σ, the strength of the amplification
    levels: int = field(compare=False)  # the number of values that a cell can have

    @property
    def kind(self) -> str:
        return DIFFUSION

    @property
    def extreme(self) -> float:
        """What a cell holds for the value 1."""
        return (self.levels - 1) / 2

    @property
    def coefficients(self) -> tuple[float, float]:
        """The two numbers of the step s · (linear − cubic · s²), where s is three cells' sum."""
        linear = (1 + self.sigma / 4) / 3
        cubic = self.sigma / (27 * (self.levels - 1) ** 2)
        return linear, cubic

    def begin(self, starts: Configurations) -> Any:
        return np.where(starts, self.extreme, -self.extreme)

    def values(self, cells: Any) -> Any:
        """Return the cells' values on the scale from 0 to 1."""
        return 0.5 + cells / (self.levels - 1)

    def step(self, cells: Any, time: int) -> Any:
        linear, cubic = self.coefficients
        left = np.roll(cells, 1, axis=-1)
        right = np.roll(cells, -1, axis=-1)
        total = left + cells + right
        moved = total * (linear - cubic * (total * total))
        nearest_level = np.floor(np.abs(moved)) + 0.5
        level = np.minimum(nearest_level, self.extreme)
        return np.copysign(level, moved)

    def count_ones(self, cells: Any, time: int) -> Any:
        return (cells > 0).sum(axis=-1)


def diffusion(sigma: float, levels: float) -> Diffusion:
    """Check the two parameters, and return their rule."""
    if not 0 <= sigma <= 1000:
        raise InputError(f"sigma: {sigma} is outside 0..1000")
    if levels % 2 != 0 or not 2 <= levels <= MOST_LEVELS:
        raise InputError(f"levels: must be even and from 2 to 2**40, not {levels:.15g}")
    sigma += 0.0  # −0.0 would give the rule a second key
    key = f"{DIFFUSION}:{sigma!r}:{int(levels)}"
    return Diffusion(key, sigma, int(levels))
