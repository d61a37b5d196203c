"""When cells take their new state, and how faithfully."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations, Lattice, Offset
from tmr.automaton.named_option import refuse_several
from tmr.errors import InputError, quote, suggest


@dataclass(frozen=True)
class Update:
    noise: float = 0.0
    bias: float = 0.0
    alpha: float = 1.0

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for key, least in (("noise", 0), ("bias", -1), ("alpha", 0)):
            value = float(getattr(self, key)) + 0.0
            if not least <= value <= 1:
                raise InputError(f"{key}: {value} is outside {least}..1")
            object.__setattr__(self, key, value)
        if not self.noise:  # then the bias changes nothing, and makes no other point
            object.__setattr__(self, "bias", 0.0)
        if self.noise * (1 + abs(self.bias)) > 1 + 2**-51:
            raise InputError(
                f"noise: with bias {self.bias}, a noise of {self.noise} would flip a cell "
                "with a probability above 1"
            )

    @property
    def rise(self) -> float:
        """The probability that noise turns a 0 into a 1."""
        return min(1.0, self.noise * (1 + self.bias))

    @property
    def fall(self) -> float:
        return min(1.0, self.noise * (1 - self.bias))

    @property
    def changes(self) -> dict[str, Any]:
        """The keys of a sweep that are not at their defaults."""
        keys = {"noise": self.noise, "bias": self.bias, "alpha": self.alpha, "update": self.name}
        defaults = (0, 0, 1, Synchronous.name)
        return {k: v for (k, v), usual in zip(keys.items(), defaults, strict=True) if v != usual}

    @property
    def key(self) -> str:
        return "".join(f"|{key}:{value}" for key, value in self.changes.items())

    def chance_of_one(self, by_rule: Any, old: Any) -> Any:
        """P(next = 1) for a cell whose turn it is, from the rule's probability and its state."""
        noisy = by_rule * (1 - self.fall) + (1 - by_rule) * self.rise
        return self.alpha * noisy + (1 - self.alpha) * old

    def chances_of_change(self, by_rule: Any) -> tuple[Any, Any]:
        """For a 0 and for a 1. Each is a sum of products, so a small chance keeps its digits."""
        rises = self.alpha * (by_rule * (1 - self.fall) + (1 - by_rule) * self.rise)
        return rises, self.alpha * (by_rule * self.fall + (1 - by_rule) * (1 - self.rise))

    def step(
        self,
        table: NDArray[np.float64],
        neighbours: tuple[Offset, ...],
        lattice: Lattice,
        rings: Configurations,
        rng: np.random.Generator,
    ) -> Configurations:
        """One update of one cell at a time, in the order of `turns`."""
        cells, places = rings.reshape(-1, lattice.n).copy(), lattice.places(neighbours)
        runs, weights = np.arange(len(cells)), 1 << np.arange(len(neighbours))[::-1]
        for place in self.turns(lattice.n, len(cells), rng):
            by_rule = table[weights @ cells[runs, places[:, place]]]
            chance = self.chance_of_one(by_rule, cells[runs, place])
            cells[runs, place] = rng.random(len(cells)) < chance
        return cells.reshape(rings.shape)

    def turns(self, n: int, runs: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """The cell to update, over (turn, run)."""
        raise NotImplementedError


class Synchronous(Update):
    name = "synchronous"

    def step(
        self,
        table: NDArray[np.float64],
        neighbours: tuple[Offset, ...],
        lattice: Lattice,
        rings: Configurations,
        rng: np.random.Generator,
    ) -> Configurations:
        chance = table[neighbourhoods(neighbours, lattice, rings)]
        if self.noise or self.alpha < 1:
            chance = self.chance_of_one(chance, rings)
        return (rng.random(rings.shape) < chance).astype(np.uint8)


class RandomOrder(Update):
    name = "random"

    def turns(self, n: int, runs: int, rng: np.random.Generator) -> NDArray[np.int64]:
        return rng.integers(0, n, (n, runs))


class Sequential(Update):
    name = "sequential"

    def turns(self, n: int, runs: int, rng: np.random.Generator) -> NDArray[np.int64]:
        return np.broadcast_to(np.arange(n)[:, None], (n, runs))


UPDATES: dict[str, type[Update]] = {
    update.name: update for update in (Synchronous, RandomOrder, Sequential)
}
PERFECT = Synchronous()


def parse_update(spec: object) -> type[Update]:
    refuse_several(spec)
    name = str(spec).strip().lower()
    if name not in UPDATES:
        raise InputError(f"unknown way of updating {quote(spec)}; {suggest(name, UPDATES)}")
    return UPDATES[name]


def neighbourhoods(
    neighbours: tuple[Offset, ...], lattice: Lattice, rings: Configurations
) -> NDArray[np.uint16]:
    """Each cell's index into a table. The first neighbour is the highest bit."""
    index = np.zeros(rings.shape, np.uint16)
    for offset in neighbours:
        index = 2 * index + lattice.shifted(rings, offset)
    return index
