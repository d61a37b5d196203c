"""An entry: one checked piece of stored work, in the ledger's database or in a shard file."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The kinds: sums of runs, the values of an exact problem, and a step of a search.
SEGMENT, SOLUTION, RECORD = "block", "solution", "record"
KINDS = (SEGMENT, SOLUTION, RECORD)
MARK = "mark"  # says that some work is complete, and so holds only in its own ledger


class Damaged(Exception):
    """An entry is not what was written."""


class Entry(NamedTuple):
    kind: str
    key: str
    data: bytes

    @property
    def checksum(self) -> int:
        """SQLite checks its structure, but would not notice a changed digit."""
        return zlib.crc32(self.data, zlib.crc32(f"{self.kind}|{self.key}".encode()))

    def check(self, checksum: Any) -> None:
        if not isinstance(self.data, bytes) or self.checksum != checksum:
            raise Damaged("it fails its checksum")


class Amount(NamedTuple):
    """How much work some entries hold."""

    runs: int = 0
    solutions: int = 0
    records: int = 0

    def __bool__(self) -> bool:
        return any(self)

    def __str__(self) -> str:
        return (
            f"{self.runs:,} runs, {self.solutions:,} exact solutions "
            f"and {self.records:,} search steps"
        )


def pack_solution(values: NDArray[np.float64], *, compress: bool = True) -> bytes:
    shape = " ".join(map(str, values.shape))
    level = zlib.Z_DEFAULT_COMPRESSION if compress else zlib.Z_NO_COMPRESSION
    return f"{shape}\n".encode() + zlib.compress(values.astype("<f8").tobytes(), level)


def unpack_solution(data: bytes) -> NDArray[np.float64]:
    """One that was stored in format 1 has no shape, and is flat."""
    shape, _, packed = data.partition(b"\n")
    values = np.frombuffer(zlib.decompress(packed), "<f8")
    return values.reshape([*map(int, shape.split())] or -1)
