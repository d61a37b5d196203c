"""Counts of the correct runs by time, which add exactly and give any quantile to within 0.8%.

Times below 128 have a bin each, and each later octave has 64. So a bin is at most 1/64 as wide as
its first time, and its middle is within 0.8% of every time in it.

`kernels.tally` writes the counts as a blob. For each bin that is not empty, that has two LEB128
numbers: the bin's distance from the previous such bin, and its count.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.storage.sums import Blobs, Integers

_BINS_PER_OCTAVE = 64

# A byte of a LEB128 number has seven of its bits, the lowest first. The eighth says more follow.
_DIGIT_BITS = 7
_DIGIT_MASK = 0x7F
_MORE_FOLLOWS = 0x80


class FilledBins(NamedTuple):
    """The bins that are not empty, of several blobs. Each array has an element for each bin."""

    blobs: Integers  # the number of its blob
    bins: Integers  # its own number
    counts: Integers


def decode(blobs: Blobs) -> FilledBins:
    """Return the bins that these blobs list.

    >>> blobs = Blobs.of([bytes([5, 1, 2, 0b1000_0001, 1]), b"", bytes([3, 9])])
    >>> [part.tolist() for part in decode(blobs)]
    [[0, 0, 2], [5, 7, 3], [1, 129, 9]]
    """
    numbers, offsets = _read_leb128(blobs.data)
    distances = numbers[::2]
    counts = numbers[1::2]
    blob_ends = blobs.lengths.cumsum()
    blob_of_bin = blob_ends.searchsorted(offsets[::2], side="right")

    # The distances add up to the bins' numbers, but each blob begins again at 0.
    running_total = distances.cumsum()
    first_of_same_blob = blob_of_bin.searchsorted(blob_of_bin)
    total_of_earlier_blobs = (running_total - distances)[first_of_same_blob]
    return FilledBins(blob_of_bin, running_total - total_of_earlier_blobs, counts)


def _read_leb128(data: NDArray[np.uint8]) -> tuple[Integers, Integers]:
    """Return the LEB128 numbers in these bytes, and the offset at which each begins."""
    digits = data.astype(np.int64)
    last_offsets = np.flatnonzero(digits < _MORE_FOLLOWS)
    lengths = np.diff(last_offsets, prepend=-1)
    first_offsets = np.cumsum(lengths) - lengths
    shifts = _DIGIT_BITS * (np.arange(len(digits)) - np.repeat(first_offsets, lengths))
    numbers = np.add.reduceat((digits & _DIGIT_MASK) << shifts, first_offsets)
    return numbers, first_offsets


def quantiles(
    blobs: Blobs, points: Integers, count: int, shares: Sequence[float]
) -> NDArray[np.float64]:
    """Return the least times by which these shares of the runs have ended, over (point, share).

    There are `count` points, and `points` has the point of each blob. A point with no run gets NaN.
    """
    filled = decode(blobs)
    bin_count = int(filled.bins.max(initial=0)) + 1
    histograms = np.zeros((count, bin_count), np.int64)
    np.add.at(histograms, (points[filled.blobs], filled.bins), filled.counts)
    runs = histograms.sum(axis=1, keepdims=True)

    # One search serves all the points, with their runs laid end to end.
    runs_of_earlier_points = runs.cumsum(axis=0) - runs
    overall_ranks = runs_of_earlier_points + _ranks(runs, shares)
    bins = histograms.cumsum().searchsorted(overall_ranks) % bin_count
    return np.where(runs > 0, _middle_times(bins), np.nan)


def _ranks(runs: Integers, shares: Sequence[float]) -> NDArray[np.int64]:
    """Return how many of each point's runs make up each share: rounded up, and at least 1."""
    fractions = [_as_written(share) for share in shares]
    # As Python ints, whose products are exact.
    numerators = np.array([fraction.numerator for fraction in fractions], object)
    denominators = np.array([fraction.denominator for fraction in fractions], object)
    rounded_up = -(-numerators * runs.astype(object) // denominators)
    return np.maximum(1, rounded_up).astype(np.int64)


def _middle_times(bins: Integers) -> Integers:
    """Return the time in the middle of each of these bins."""
    doublings = np.maximum(bins // _BINS_PER_OCTAVE - 1, 0)
    widths = 1 << doublings
    first_times = (bins - _BINS_PER_OCTAVE * doublings) * widths
    return first_times + widths // 2


@cache
def _as_written(share: float) -> Fraction:
    """Return a share as the decimal fraction that the user wrote.

    So 0.07 of 100 runs are 7, though the product of the floats is more.
    """
    return Fraction(f"{share:.15g}")
