"""The user's own starts, held as packed bits."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.base import Start
from tmr.errors import InputError

DIGEST_LENGTH = 32  # in hex digits


class Source(Protocol):
    """The file that given starts came from. `tmr.parsing.starts.files` implements it."""

    @property
    def path(self) -> str:
        """The file's path as the user wrote it, or nothing if it is not known."""

    @property
    def folder_spec(self) -> str:
        """The folder where that path begins, as a config spells it."""

    def read_words(self, expected: "Given") -> NDArray[np.int64]:
        """Return the file's starts, packed. Refuse them if they are not the expected ones."""


@dataclass(frozen=True, kw_only=True)
class Given(Start):
    """A list of starts. Run i takes start i, and after the last start comes the first again.

    Two lists are equal if their cells are, wherever they came from.

    >>> start = Given.of(np.array([[0, 0, 1], [1, 1, 0], [0, 0, 0]], np.uint8))
    >>> start.window(4, 1).configurations(4, 1).tolist()
    [[1, 1, 0]]
    """

    digest: str  # a hash of all the starts
    n: int  # the cells of one start
    count: int  # the number of starts
    # The starts from number `first_held` on, as `pack_cells` packs them.
    # None if they are still in the `source`, which is then read once they are needed.
    held: NDArray[np.int64] | None = field(default=None, compare=False, repr=False)
    first_held: int = field(default=0, compare=False)
    is_square: bool = field(default=False, compare=False)  # they came as side × side arrays
    source: Source | None = field(default=None, compare=False)

    name = "file"
    description = "the starts of a file"
    example = "starts.txt"

    @classmethod
    def of(cls, starts: Configurations) -> Self:
        """Return the list of these starts, which are rows of 0 and 1 or arrays with more axes."""
        count = len(starts)
        n = math.prod(starts.shape[1:])
        words = pack_cells(starts.reshape(count, n))
        hashed = hashlib.sha256(b"%d:" % n)
        hashed.update(words.data)
        digest = hashed.hexdigest()[:DIGEST_LENGTH]
        return cls(digest=digest, n=n, count=count, held=words, is_square=starts.ndim == 3)

    @property
    def path(self) -> str:
        """The path of the starts' file as the user wrote it, or nothing if they have no file."""
        return self.source.path if self.source else ""

    @property
    def spec(self) -> Any:
        identity = {"digest": self.digest, "n": self.n, "count": self.count}
        if self.path:
            return {self.name: {"path": self.path, **identity}}
        return {self.name: identity}

    @property
    def absolute_spec(self) -> Any:
        spec = self.spec
        if self.source:
            spec[self.name]["folder"] = self.source.folder_spec
        return spec

    @property
    def key(self) -> str:
        return f"{self.name}:{self.digest}"

    @property
    def side(self) -> int:
        """The side of the square that each start fills."""
        side = math.isqrt(self.n)
        if side**2 != self.n:
            raise InputError(f"the starts have {self.n} cells, which make no square")
        return side

    def fits(self, n: int) -> bool:
        return n == self.n

    def words(self, first: int, count: int) -> NDArray[np.int64]:
        """Return the packed starts of `count` runs from run `first` on, each start at most once.

        Run `first` + i has row i, modulo the number of rows.
        """
        held = self._read_again() if self.held is None else self.held
        begin = (first - self.first_held) % self.count
        end = begin + min(count, self.count)
        if end <= len(held):
            return held[begin:end]
        # The runs go past the last start, and on from the first.
        rows = np.arange(begin, end) % self.count
        return held[rows]

    def _read_again(self) -> NDArray[np.int64]:
        """Return all the packed starts, from their file."""
        if not self.source or not self.source.path:
            raise InputError("initial: these starts came from no file, so they must be given again")
        return self.source.read_words(self)

    def configurations(self, first: int, count: int) -> Configurations:
        """Return the starts of `count` runs from run `first` on, one to a row."""
        distinct = unpack_words(self.words(first, count), self.n)
        if len(distinct) == count:
            return distinct
        rows = np.arange(count) % len(distinct)
        return distinct[rows]

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Configurations:
        return self.configurations(first, count)

    def count_listed(self, n: int) -> int:
        return self.count

    def listed(self, n: int) -> tuple[Configurations, NDArray[np.float64]]:
        return self.configurations(0, self.count), np.ones(self.count)

    def window(self, first: int, count: int) -> Self:
        needed = self.words(first, count)
        return replace(self, held=needed, first_held=first % self.count)


def pack_cells(configurations: Configurations) -> NDArray[np.int64]:
    """Return a row of n // 64 + 1 words for each row of n cells. Cell x is bit x."""
    count, n = configurations.shape
    words_in_a_row = n // 64 + 1
    used_bytes = (n + 7) // 8
    packed = np.zeros((count, 8 * words_in_a_row), np.uint8)
    packed[:, :used_bytes] = np.packbits(configurations, axis=1, bitorder="little")
    return packed.view("<i8")


def unpack_words(words: NDArray[np.int64], n: int) -> Configurations:
    """Return the rows of n cells that `pack_cells` packed into these words."""
    return np.unpackbits(words.view(np.uint8), axis=1, count=n, bitorder="little")
