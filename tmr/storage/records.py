"""What the ledger keeps of a batch."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Counts(NamedTuple):
    """Integers, which add exactly and in any order."""

    samples: int = 0
    correct: int = 0
    wrong: int = 0
    time_sum: int = 0  # ΣT and ΣT² over the correct runs
    time_squares: int = 0
    wrong_sum: int | None = 0  # and over the wrong ones, which format 1 did not record
    wrong_squares: int | None = 0

    def plus(self, other: "Counts") -> "Counts":
        if not self.samples:
            return other
        pairs = zip(self, other, strict=True)
        return Counts._make([None if a is None or b is None else a + b for a, b in pairs])


class Record(NamedTuple):
    """One batch. All of it comes from the same runs."""

    counts: Counts
    sampler: int
    histogram: bytes  # empty if it has none
    time_bins: bytes | None  # format 1 has none


class Slot(NamedTuple):
    """Which batch a record is of."""

    point: str  # `point.key(seed)`
    start: int  # the number of its first run
    size: int
    bins: int


Stored = dict[tuple[int, int], Record]  # a point's batches, by start and size


def pack_histogram(histogram: NDArray[np.int64]) -> bytes:
    return zlib.compress(histogram.astype("<i8").tobytes())


def total_histogram(records: Iterable[Record]) -> NDArray[np.int64] | int:
    return sum(np.frombuffer(zlib.decompress(record.histogram), "<i8") for record in records)
