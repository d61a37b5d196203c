"""The user's own starts."""

import hashlib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.base import Start
from tmr.errors import InputError, named, quote
from tmr.notes import notes_to
from tmr.parsing.numbers import to_integer
from tmr.parsing.starts.arrays import ties_allowed
from tmr.parsing.starts.files import Arrange, base_folder, read_starts
from tmr.parsing.user_paths import escape_path, user_path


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
    # None if they are still in the file, which is then read once they are needed.
    held: NDArray[np.int64] | None = field(default=None, compare=False, repr=False)
    first_held: int = field(default=0, compare=False)
    is_square: bool = field(default=False, compare=False)  # they came as side × side arrays
    path: str = field(default="", compare=False)  # as the user wrote it
    folder: Path | None = field(default=None, compare=False)  # where that path begins
    # The sweep's lengths over (y, x). A file that holds a Life pattern does not tell them.
    lattice: tuple[int, ...] = field(default=(), compare=False)

    name, description, example = "file", "the starts of a file", "starts.txt"

    @classmethod
    def of(cls, rings: Configurations) -> Self:
        """The rings are rows of 0 and 1, or arrays with more axes."""
        count, n = len(rings), math.prod(rings.shape[1:])
        words = pack_cells(rings.reshape(count, n))
        (hashed := hashlib.sha256(b"%d:" % n)).update(words.data)
        digest = hashed.hexdigest()[:32]
        return cls(digest=digest, n=n, count=count, held=words, is_square=rings.ndim == 3)

    @classmethod
    def from_argument(
        cls, argument: Any, arrange: Arrange = np.asarray, lattice: tuple[int, ...] = ()
    ) -> Self:
        """A path, or a `spec`, which knows the rings already and so needs no file."""
        known = dict(argument) if isinstance(argument, Mapping) else {"path": argument}
        path, folder = known.pop("path", ""), known.pop("folder", None)
        folder = user_path(folder) if folder else base_folder()
        if not known:
            given = cls.of(read_starts(user_path(path, folder), arrange, lattice))
            return replace(given, path=os.fspath(path), folder=folder, lattice=lattice)
        if set(known) != {"digest", "n", "count"} or not isinstance(path, str):
            raise InputError(f"expected a path, not {quote(argument)}")
        if not re.fullmatch("[0-9a-f]{32}", digest := str(known["digest"])):
            raise InputError(f"{quote(digest)} is not a digest of rings")
        n = to_integer(known["n"], 1, limits.CELLS)
        count = to_integer(known["count"], 1, limits.SAMPLES)
        return cls(digest=digest, n=n, count=count, path=path, folder=folder, lattice=lattice)

    @property
    def spec(self) -> Any:
        known = {"digest": self.digest, "n": self.n, "count": self.count}
        return {self.name: {"path": self.path, **known} if self.path else known}

    @property
    def absolute_spec(self) -> Any:
        folder = {"folder": escape_path(self.folder)} if self.folder else {}
        return {self.name: self.spec[self.name] | folder}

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
        held = self._read_again() if self.held is None else self.held
        begin, count = (first - self.first_held) % self.count, min(count, self.count)
        if begin + count <= len(held):
            return held[begin : begin + count]
        return held[np.arange(begin, begin + count) % self.count]

    def _read_again(self) -> NDArray[np.int64]:
        if not self.path:
            raise InputError("initial: these starts came from no file, so they must be given again")
        with named("initial"):
            return _words_in(user_path(self.path, self.folder), self)

    def rings(self, first: int, count: int) -> Configurations:
        rings = unpack_words(self.words(first, count), self.n)
        return rings if len(rings) == count else rings[np.arange(count) % len(rings)]

    def draw(self, n: int, count: int, rng: np.random.Generator, first: int = 0) -> Configurations:
        return self.rings(first, count)

    def count_listed(self, n: int) -> int:
        return self.count

    def listed(self, n: int) -> tuple[Configurations, NDArray[np.float64]]:
        return self.rings(0, self.count), np.ones(self.count)

    def window(self, first: int, count: int) -> Self:
        return replace(self, held=self.words(first, count), first_held=first % self.count)


@lru_cache(maxsize=4)
def _words_in(path: Path, expected: Given) -> NDArray[np.int64]:
    # The digest tells whether these are the rings that were accepted, with any notes on them.
    with ties_allowed(), notes_to(lambda text: None):
        cells = read_starts(path, lattice=expected.lattice)
    found = Given.of(cells if cells.size % expected.n else cells.reshape(-1, expected.n))
    if found.digest != expected.digest or found.held is None:
        raise InputError(f"{path} holds other rings than it did when the sweep was read")
    return found.held


def pack_cells(rings: Configurations) -> NDArray[np.int64]:
    count, n = rings.shape
    packed = np.zeros((count, 8 * (n // 64 + 1)), np.uint8)
    packed[:, : (n + 7) // 8] = np.packbits(rings, axis=1, bitorder="little")
    return packed.view("<i8")


def unpack_words(words: NDArray[np.int64], n: int) -> Configurations:
    return np.unpackbits(words.view(np.uint8), axis=1, count=n, bitorder="little")
