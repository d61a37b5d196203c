"""The user's own starts."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Rings
from tmr.automaton.starts.base import Start
from tmr.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Given(Start):
    """Run i starts from ring i, going round again if need be. It is known by its rings alone.

    >>> start = Given.of(np.array([[0, 0, 1], [1, 1, 0], [0, 0, 0]], np.uint8))
    >>> start.window(4, 1).rings(4, 1).tolist()
    [[1, 1, 0]]
    """

    digest: str
    n: int
    count: int
    # A row of words for each ring from `first_held` on. Cell x is bit x, and n // 64 + 1 words.
    held: NDArray[np.int64] = field(compare=False, repr=False)
    first_held: int = field(default=0, compare=False)
    is_square: bool = field(default=False, compare=False)  # they came as side × side arrays

    name, description, example = "file", "the starts of a file", "starts.txt"

    @classmethod
    def of(cls, rings: Rings) -> Self:
        """The rings are rows of 0 and 1, and none is tied."""
        count, n = rings.shape
        words = pack_rings(rings)
        digest = hashlib.sha256(b"%d:" % n + words.tobytes()).hexdigest()[:32]
        return cls(digest=digest, n=n, count=count, held=words)

    @property
    def key(self) -> str:
        return f"{self.name}:{self.digest}"

    @property
    def side(self) -> int:
        if math.isqrt(self.n) ** 2 != self.n:
            raise InputError(f"the starts have {self.n} cells, which make no square")
        return math.isqrt(self.n)

    def fits(self, n: int) -> bool:
        return n == self.n

    def words(self, first: int, count: int) -> NDArray[np.int64]:
        """Packed rings for these runs: run `first` + i has row i, modulo the number of rows."""
        rows = (np.arange(min(count, self.count)) + (first - self.first_held)) % self.count
        return self.held[rows]

    def rings(self, first: int, count: int) -> Rings:
        rings = unpack_words(self.words(first, count), self.n)
        return rings if len(rings) == count else rings[np.arange(count) % len(rings)]

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Rings:
        return self.rings(first, count)

    def count_listed(self, n: int) -> int:
        return self.count

    def listed(self, n: int) -> tuple[Rings, NDArray[np.float64]]:
        return self.rings(0, self.count), np.ones(self.count)

    def window(self, first: int, count: int) -> Self:
        return replace(self, held=self.words(first, count), first_held=first % self.count)


def pack_rings(rings: Rings) -> NDArray[np.int64]:
    count, n = rings.shape
    packed = np.zeros((count, 8 * (n // 64 + 1)), np.uint8)
    packed[:, : (n + 7) // 8] = np.packbits(rings, axis=1, bitorder="little")
    return packed.view("<i8")


def unpack_words(words: NDArray[np.int64], n: int) -> Rings:
    return np.unpackbits(words.view(np.uint8), axis=1, count=n, bitorder="little")
