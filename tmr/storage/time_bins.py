"""Counts of the correct runs by time, which add exactly and give any quantile to within 1%.

Times below 128 have a bin each, and each later octave has 64. So a bin is at most 1/64 as wide as
its first time, and its middle is within 0.8% of every time in it. `kernels.tally` writes the blob.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

_BINS = 64 * 35  # for times below 2⁴⁰


def decode(blob: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The bins that are not empty, and their counts.

    >>> [part.tolist() for part in decode(bytes([5, 1, 2, 0b1000_0001, 1]))]
    [[5, 7], [1, 129]]
    """
    digits = np.frombuffer(blob, np.uint8).astype(np.int64)
    lengths = np.diff(np.flatnonzero(digits < 128), prepend=-1)
    firsts = np.cumsum(lengths) - lengths
    shifts = 7 * (np.arange(len(digits)) - np.repeat(firsts, lengths))
    numbers = np.add.reduceat((digits & 127) << shifts, firsts)
    return np.cumsum(numbers[::2]), numbers[1::2]


def quantiles(blobs: Iterable[bytes], shares: Sequence[float]) -> NDArray[np.float64]:
    """The least times by which these shares of the runs have ended. NaN if there is no run."""
    counts = np.zeros(_BINS, np.int64)
    for blob in filter(None, blobs):
        places, more = decode(blob)
        counts[places] += more
    ended = np.cumsum(counts)
    if not (runs := int(ended[-1])):
        return np.full(len(shares), np.nan)
    ranks = [max(1, math.ceil(_as_written(share) * runs)) for share in shares]
    places = np.searchsorted(ended, ranks)
    shifts = np.maximum(places // 64 - 1, 0)
    return ((places - 64 * shifts << shifts) + (1 << shifts) // 2).astype(float)


@cache
def _as_written(share: float) -> Fraction:
    """0.07 of 100 runs are 7, though the product of the floats is more."""
    return Fraction(f"{share:.15g}")
