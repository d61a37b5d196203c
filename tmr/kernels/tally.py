"""From the endings of a batch to exact integer sums, and to counts by time."""

from operator import add

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import NO_ENDING
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.vectors import Words

_MOST_BINS = 64 * 35  # for times below 2⁴⁰
_MOST_SHORT = 2048
_NO_SUMS: tuple[int, ...] = (0,) * 6

# The words of a tally's memory. The correct and the wrong runs each have five sums: their number,
# ΣT, and three parts of ΣT².
_RIGHT, _WRONG, _BINS = 0, 5, 10
_SHORT = _BINS + _MOST_BINS


class Tally:
    """Adds up batches."""

    def __init__(self) -> None:
        self._memory = np.empty(_SHORT + 2 * _MOST_SHORT, np.int64)
        self._blob = np.empty(
            8 * _MOST_BINS, np.uint8
        )  # 2 bytes for a bin's place, 6 for its count
        self._sums, self._used, self._length = _NO_SUMS, 0, 0

    def add(self, endings: Words) -> None:
        self._used, self._length = _tally(endings, self._memory, self._blob, self._used)
        words = self._memory[:_BINS].tolist()
        right, wrong = words[_RIGHT:_WRONG], words[_WRONG:]
        right_squares = (right[2] << 40) + (right[3] << 21) + right[4]
        wrong_squares = (wrong[2] << 40) + (wrong[3] << 21) + wrong[4]
        sums = (right[0], wrong[0], right[1], right_squares, wrong[1], wrong_squares)
        self._sums = sums if self._sums is _NO_SUMS else tuple(map(add, self._sums, sums))

    def take(self) -> tuple[tuple[int, ...], bytes]:
        """Start anew. Returns `estimates.Counts` but for `samples`, and a `time_bins` blob."""
        taken = self._sums, self._blob[: self._length].tobytes()
        self._sums, self._used, self._length = _NO_SUMS, 0, 0
        return taken


def tally(endings: Words) -> tuple[tuple[int, ...], bytes]:
    """Of one batch, with its number of runs first."""
    (counter := Tally()).add(endings)
    sums, blob = counter.take()
    return (len(endings), *sums), blob


@kernel
def _tally(endings: Words, memory: Words, blob: NDArray[np.uint8], used: int) -> tuple[int, int]:
    """Add to the `used` bins. Returns how many are used then, and the length of the blob.

    Short runs are the cheap ones, so they cost only a count here, and are summed together.
    """
    short = min(len(endings) // 4, _MOST_SHORT)
    for word in range(_BINS):
        memory[word] = 0
    for place in range(2 * short):
        memory[_SHORT + place] = 0
    for run in range(len(endings)):
        if -short <= endings[run] < short:
            memory[np.uint64(_SHORT + short + endings[run])] += 1
        else:
            used = _add(memory, used, endings[run], 1)
    for place in range(2 * short):
        if memory[_SHORT + place]:
            used = _add(memory, used, place - short, memory[_SHORT + place])
    length = previous = 0
    for place in range(used):
        if memory[_BINS + place]:
            length = _append(blob, _append(blob, length, place - previous), memory[_BINS + place])
            previous = place
    return used, length


@inlined
def _add(memory: Words, used: int, ending: int, runs: int) -> int:
    """Returns the number of bins in use. The others are not yet cleared.

    T < 2⁴⁰ is squared in two halves, so 2²³ runs cannot overflow any of the sums.
    """
    if ending == NO_ENDING:
        return used
    time, sums = max(ending, NO_ENDING - 1 - ending), _RIGHT if ending >= 0 else _WRONG
    high, low = time >> 20, time & 0xFFFFF
    memory[sums] += runs
    memory[sums + 1] += runs * time
    memory[sums + 2] += runs * high * high
    memory[sums + 3] += runs * high * low
    memory[sums + 4] += runs * low * low
    if ending >= 0:
        place = _bin_of(time)
        while used <= place:
            memory[_BINS + used] = 0
            used += 1
        memory[_BINS + place] += runs
    return used


@inlined
def _bin_of(time: int) -> int:
    """A double's exponent and its first six binary digits cut each octave into 64 bins."""
    return time if time < 64 else int(np.float64(time).view(np.int64) >> 46) - 1028 * 64


@inlined
def _append(blob: NDArray[np.uint8], length: int, number: int) -> int:
    """Seven bits a byte, the lowest first. The eighth says that more follow."""
    while number >= 128:
        blob[length] = number & 127 | 128
        number, length = number >> 7, length + 1
    blob[length] = number
    return length + 1
