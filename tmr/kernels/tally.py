"""From the endings of a batch to exact integer sums, and to counts by time."""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import UNDECIDED
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.vectors import Words

_MOST_BINS = 64 * 35  # for times below 2⁴⁰
_MOST_SHORT = 2048

# The words of a tally's memory. The correct and the wrong runs each have five sums: their number,
# ΣT, and three parts of ΣT².
_RIGHT, _WRONG, _BINS = 0, 5, 10
_SHORT = _BINS + _MOST_BINS


def tally(endings: Words) -> tuple[tuple[int, ...], bytes]:
    """The fields of `storage.records.Counts`, and the blob that `storage.time_bins` reads."""
    memory = np.empty(_SHORT + 2 * _MOST_SHORT, np.int64)
    blob = np.empty(6 * _MOST_BINS, np.uint8)  # two bytes for a bin's place, and four for its count
    length = _tally(endings, memory, blob)
    right, wrong = memory[_RIGHT:_WRONG].tolist(), memory[_WRONG:_BINS].tolist()
    right_squares = (right[2] << 40) + (right[3] << 21) + right[4]
    wrong_squares = (wrong[2] << 40) + (wrong[3] << 21) + wrong[4]
    counts = (len(endings), right[0], wrong[0], right[1], right_squares, wrong[1], wrong_squares)
    return counts, blob[:length].tobytes()


@kernel
def _tally(endings: Words, memory: Words, blob: NDArray[np.uint8]) -> int:
    """Short runs are the cheap ones, so they cost only a count here, and are summed together."""
    short, used = min(len(endings) // 4, _MOST_SHORT), 0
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
    return length


@inlined
def _add(memory: Words, used: int, ending: int, runs: int) -> int:
    """Returns the number of bins in use. The others are not yet cleared.

    T < 2⁴⁰ is squared in two halves, so 2²³ runs cannot overflow any of the sums.
    """
    if ending == UNDECIDED:
        return used
    time, sums = max(ending, UNDECIDED - 1 - ending), _RIGHT if ending >= 0 else _WRONG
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
