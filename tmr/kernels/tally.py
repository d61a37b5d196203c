"""Add up the endings of runs: to exact integer sums, and to counts by time.

The counts are those of the correct runs, in the bins of `storage.time_bins`. They are returned as a
*blob*, a string of bytes in the format of that module.
"""

from operator import add

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import NO_ENDING
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.vectors import Words

_BINS_AN_OCTAVE = 64
_MOST_BINS = _BINS_AN_OCTAVE * 35  # for times below 2⁴⁰
_MOST_BYTES_A_BIN = 8  # in a blob: 2 for its index, and 6 for its count
# A double's exponent and its first six binary digits are its bits from 46 on. As one number, they
# exceed the time's bin by a constant: 64 = 2⁶ has the exponent 1023 + 6, and the bin 64.
_DROPPED_DIGITS = 52 - 6
_BIN_BIAS = (1023 + 6 - 1) * _BINS_AN_OCTAVE

# A time T < 2⁴⁰ is squared in two halves, as T = high · 2²⁰ + low. So 2²³ runs overflow no sum.
_HALF_BITS = 20
_LOW_MASK = 2**_HALF_BITS - 1
# The five sums over the runs of one outcome: of 1, T, high², high · low and low².
_RUNS, _TIME, _HIGH_HIGH, _HIGH_LOW, _LOW_LOW = range(5)

# The words of a tally's memory at which its parts begin.
_CORRECT_SUMS = 0
_WRONG_SUMS = 5
_BINS = 10
_SHORT_COUNTS = _BINS + _MOST_BINS  # the number of short runs with each ending code

# A run is *short* if its ending code is near 0. At most so many codes on each side of 0 count so.
_MOST_SHORT = 2048

_NO_SUMS: tuple[int, ...] = (0,) * 6


class Tally:
    """The sums, and the counts by time, of the batches that have been added."""

    def __init__(self) -> None:
        self._memory = np.empty(_SHORT_COUNTS + 2 * _MOST_SHORT, np.int64)
        self._blob = np.empty(_MOST_BYTES_A_BIN * _MOST_BINS, np.uint8)
        self._reset()

    def _reset(self) -> None:
        self._sums = _NO_SUMS
        self._used_bins = 0
        self._blob_length = 0

    def add(self, endings: Words) -> None:
        """Add the runs of one batch."""
        self._used_bins, self._blob_length = _tally(
            endings, self._memory, self._blob, self._used_bins
        )
        words = self._memory[:_BINS].tolist()
        correct = words[_CORRECT_SUMS:_WRONG_SUMS]
        wrong = words[_WRONG_SUMS:]
        sums = (
            correct[_RUNS],
            wrong[_RUNS],
            correct[_TIME],
            _sum_of_squares(correct),
            wrong[_TIME],
            _sum_of_squares(wrong),
        )
        if self._sums is _NO_SUMS:
            self._sums = sums
        else:
            self._sums = tuple(map(add, self._sums, sums))

    def take(self) -> tuple[tuple[int, ...], bytes]:
        """Return the sums and the blob of counts by time, and start anew.

        The sums are the fields of `estimates.Counts` that follow `samples`.
        """
        sums = self._sums
        blob = self._blob[: self._blob_length].tobytes()
        self._reset()
        return sums, blob


def tally(endings: Words) -> tuple[tuple[int, ...], bytes]:
    """Return all fields of `estimates.Counts`, and the blob of counts by time, for one batch."""
    counter = Tally()
    counter.add(endings)
    sums, blob = counter.take()
    return (len(endings), *sums), blob


def _sum_of_squares(sums: list[int]) -> int:
    """Return ΣT² from the five sums of one outcome. It may not fit in a word."""
    high_part = sums[_HIGH_HIGH] << (2 * _HALF_BITS)
    mixed_part = (2 * sums[_HIGH_LOW]) << _HALF_BITS
    return high_part + mixed_part + sums[_LOW_LOW]


@kernel
def _tally(
    endings: Words, memory: Words, blob: NDArray[np.uint8], used_bins: int
) -> tuple[int, int]:
    """Write the sums of these endings, add them to the bins, and write the blob of all bins.

    Return the number of bins that are then in use, and the length of the blob.
    """
    short_codes = min(len(endings) // 4, _MOST_SHORT)
    for word in range(_BINS):
        memory[word] = 0
    for index in range(2 * short_codes):
        memory[_SHORT_COUNTS + index] = 0

    # Short runs are the cheap ones, so they cost only a count here, and are summed together.
    for run in range(len(endings)):
        if -short_codes <= endings[run] < short_codes:
            memory[np.uint64(_SHORT_COUNTS + short_codes + endings[run])] += 1
        else:
            used_bins = _add_runs(memory, used_bins, endings[run], 1)
    for index in range(2 * short_codes):
        runs = memory[_SHORT_COUNTS + index]
        if runs:
            used_bins = _add_runs(memory, used_bins, index - short_codes, runs)

    # For each bin that holds runs, the blob has its distance from the last such bin, and its count.
    length = 0
    previous_bin = 0
    for time_bin in range(used_bins):
        if memory[_BINS + time_bin]:
            length = _append_number(blob, length, time_bin - previous_bin)
            length = _append_number(blob, length, memory[_BINS + time_bin])
            previous_bin = time_bin
    return used_bins, length


@inlined
def _add_runs(memory: Words, used_bins: int, ending: int, runs: int) -> int:
    """Add so many runs of one ending code, and return the number of bins that are then in use.

    A bin is cleared only when it comes into use.
    """
    if ending == NO_ENDING:
        return used_bins
    time = max(ending, NO_ENDING - 1 - ending)
    sums = _CORRECT_SUMS if ending >= 0 else _WRONG_SUMS
    high = time >> _HALF_BITS
    low = time & _LOW_MASK
    memory[sums + _RUNS] += runs
    memory[sums + _TIME] += runs * time
    memory[sums + _HIGH_HIGH] += runs * high * high
    memory[sums + _HIGH_LOW] += runs * high * low
    memory[sums + _LOW_LOW] += runs * low * low
    if ending >= 0:
        time_bin = _bin_of(time)
        while used_bins <= time_bin:
            memory[_BINS + used_bins] = 0
            used_bins += 1
        memory[_BINS + time_bin] += runs
    return used_bins


@inlined
def _bin_of(time: int) -> int:
    """Return the bin of a time. Below 64 each time has its own, and then each octave has 64."""
    if time < _BINS_AN_OCTAVE:
        return time
    bits_of_double = np.float64(time).view(np.int64)
    return int(bits_of_double >> _DROPPED_DIGITS) - _BIN_BIAS


@inlined
def _append_number(blob: NDArray[np.uint8], length: int, number: int) -> int:
    """Append a number to the blob, and return the blob's new length.

    Each byte holds seven bits, the lowest first. Its eighth bit says that more follow.
    """
    while number >= 128:
        blob[length] = (number & 127) | 128
        number >>= 7
        length += 1
    blob[length] = number
    return length + 1
