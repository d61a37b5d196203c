"""An entry: one checked piece of stored work, in the ledger's database or in a shard file."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The kinds of entry, as they are stored.
SEGMENT = "block"  # the sums of some ranges of runs
SOLUTION = "solution"  # the values of an exact problem
RECORD = "record"  # the result of one job of a search
MARK = "mark"  # says that some work is complete, and so holds only in its own ledger
KINDS = (SEGMENT, SOLUTION, RECORD)  # those that hold work


class Damaged(Exception):
    """An entry is not what was written."""


class Entry(NamedTuple):
    """Some stored bytes, which are found by their kind and key."""

    kind: str
    key: str
    data: bytes

    @property
    def checksum(self) -> int:
        """The CRC-32 of the kind, the key and the data.

        SQLite checks its own structure, but would not notice a changed digit.
        """
        of_name = zlib.crc32(f"{self.kind}|{self.key}".encode())
        return zlib.crc32(self.data, of_name)

    def check(self, checksum: Any) -> None:
        """Raise `Damaged` unless the entry matches the checksum that was stored with it."""
        if not isinstance(self.data, bytes) or self.checksum != checksum:
            raise Damaged("it fails its checksum")


class Amount(NamedTuple):
    """How much work some entries hold. It is false if they hold none."""

    runs: int = 0
    solutions: int = 0
    records: int = 0
    checkpoints: int = 0  # only a merge counts them

    def __bool__(self) -> bool:
        return any(self)

    def __str__(self) -> str:
        return (
            f"{self.runs:,} runs, {self.solutions:,} exact solutions "
            f"and {self.records:,} search steps"
        )


def pack_solution(values: NDArray[np.float64], *, compress: bool = True) -> bytes:
    """Return the data of a solution's entry: a line with the shape, and then the values."""
    shape = " ".join(str(length) for length in values.shape)
    level = zlib.Z_DEFAULT_COMPRESSION if compress else zlib.Z_NO_COMPRESSION
    packed_values = zlib.compress(values.astype("<f8").tobytes(), level)
    return f"{shape}\n".encode() + packed_values


def unpack_solution(data: bytes) -> NDArray[np.float64]:
    """Return the values of a solution's entry. One from format 1 has no shape, and is flat."""
    shape_line, _, packed_values = data.partition(b"\n")
    shape = [int(length) for length in shape_line.split()]
    values = np.frombuffer(zlib.decompress(packed_values), "<f8")
    if not shape:
        return values
    return values.reshape(shape)
