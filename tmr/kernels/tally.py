"""From the endings of a batch to exact integer sums, and to counts by time."""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import UNDECIDED
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.vectors import Words

_MOST_BINS = 64 * 35  # for times below 2⁴⁰


def tally(endings: Words) -> tuple[tuple[int, ...], bytes]:
    """The fields of `storage.records.Counts`, and the blob that `storage.time_bins` reads."""
    # A bin takes at most two bytes for its place, and four for its count.
    bins, blob = np.empty(_MOST_BINS, np.int64), np.empty(6 * _MOST_BINS, np.uint8)
    right, wrong, length = _tally(endings, bins, blob)
    right_squares = (right[2] << 40) + (right[3] << 21) + right[4]
    wrong_squares = (wrong[2] << 40) + (wrong[3] << 21) + wrong[4]
    counts = (len(endings), right[0], wrong[0], right[1], right_squares, wrong[1], wrong_squares)
    return counts, blob[:length].tobytes()


@kernel
def _tally(
    endings: Words, bins: Words, blob: NDArray[np.uint8]
) -> tuple[tuple[int, ...], tuple[int, ...], int]:
    longest = 0
    for run in range(len(endings)):
        longest = max(longest, endings[run])
    used = _bin_of(longest) + 1
    for place in range(used):
        bins[place] = 0
    for run in range(len(endings)):
        if endings[run] >= 0:
            bins[_bin_of(endings[run])] += 1
    length = previous = 0
    for place in range(used):
        if bins[place]:
            length = _append(blob, _append(blob, length, place - previous), bins[place])
            previous = place
    return _sums(endings, 0, 1), _sums(endings, UNDECIDED - 1, -1), length


@inlined
def _sums(endings: Words, origin: int, direction: int) -> tuple[int, int, int, int, int]:
    """Count, ΣT and ΣT² in three parts, of the runs that ended as origin + direction · T.

    T < 2⁴⁰ is squared in two halves, so 2²³ runs cannot overflow any of the sums.
    """
    count = total = highs = mixed = lows = 0
    for run in range(len(endings)):
        signed = direction * (endings[run] - origin)
        time = max(signed, 0)
        high, low = time >> 20 & 0xFFFFF, time & 0xFFFFF
        count += signed >= 0
        total += time
        highs += high * high
        mixed += high * low
        lows += low * low
    return count, total, highs, mixed, lows


@inlined
def _bin_of(time: int) -> int:
    """A double's exponent and its first six binary digits cut each octave into 64 bins."""
    return time if time < 64 else (np.float64(time).view(np.int64) >> 46) - 1028 * 64


@inlined
def _append(blob: NDArray[np.uint8], length: int, number: int) -> int:
    """Seven bits a byte, the lowest first. The eighth says that more follow."""
    while number >= 128:
        blob[length] = number & 127 | 128
        number, length = number >> 7, length + 1
    blob[length] = number
    return length + 1
