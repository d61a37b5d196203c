"""Any table, one cell at a time: in random order, or in turn."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import NO_ENDING
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, ending_by_count, must_stop
from tmr.kernels.cellwise_neighbours import Cells, may_flip, new_cells, set_run, update_cell
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.randomness import (
    fill_randomly,
    load_state,
    random_below,
    random_vector,
    store_state,
)
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import WIDTH, Words, allocate, signs, splat, store, times_low_halves
from tmr.kernels.words import LOW_HALF, Pointer, address, shift_down

_CHUNK = 256  # updates whose random words are drawn together


class Draws(NamedTuple):
    """The random words of a chunk. A word's low half is a coin, and its high half picks a cell."""

    words: Words
    updates: Words  # the words with the cell's number as their high half
    halves: NDArray[np.uint32]  # the memory of `updates`


def run_cellwise(batch: KernelBatch, point: Point) -> None:
    updates, ring = allocate(_CHUNK // WIDTH + 1), np.empty(point.n // 64 + 1, np.int64)
    draws = Draws(allocate(_CHUNK // WIDTH), updates, updates.view(np.uint32))
    _run(batch, new_cells(point, 1), point.update.order.timing is Timing.AT_RANDOM, draws, ring)


@inlined
def _update_in_turn(stream: Pointer, cells: Cells, words: Pointer, first: int, count: int) -> int:
    fill_randomly(stream, words, (count + WIDTH - 1) // WIDTH)
    gain = 0
    for turn in range(count):
        gain += update_cell(stream, cells, first + turn, words[turn] & LOW_HALF, cells.bits)
    return gain


@inlined
def _choose_cells(stream: Pointer, draws: Draws, count: int, n: int) -> None:
    """A coin of 0 always calls for a second look, so it marks a doubtful choice, and the end."""
    updates, low, state = address(draws.updates), splat(LOW_HALF), load_state(stream)
    for index in range((count + WIDTH - 1) // WIDTH):
        state, word = random_vector(state)
        product = times_low_halves(word >> splat(32), splat(n))
        may_be_rejected = signs((product & low) + splat(-n))
        store(address(draws.words), index, word)
        store(updates, index, product & ~low | word & low & ~may_be_rejected)
    updates[count] = 0
    store_state(stream, state)


@inlined
def _update_chosen(batch: KernelBatch, cells: Cells, draws: Draws, count: int, bits: int) -> int:
    stream, n, turn, gain = address(batch.stream), batch.n, 0, 0
    while True:
        coin: Any = np.int64(draws.halves[np.uint64(2 * turn)])
        place: Any = np.int64(draws.halves[np.uint64(2 * turn + 1)])
        if may_flip(cells, place, coin):
            if not coin:
                if turn == count:
                    return gain
                word = address(draws.words)[turn]
                coin = word & LOW_HALF
                if shift_down(word, 32) * n & LOW_HALF < 2**32 % n:
                    place = random_below(stream, n)  # Lemire's rejection, which keeps it uniform
            gain += update_cell(stream, cells, place, coin, bits)
        turn += 1


@inlined
def _update_at_random(batch: KernelBatch, cells: Cells, draws: Draws, count: int) -> int:
    _choose_cells(address(batch.stream), draws, count, batch.n)
    if cells.bits == 3:  # the usual sizes get loops without a counter
        return _update_chosen(batch, cells, draws, count, 3)
    if cells.bits == 5:
        return _update_chosen(batch, cells, draws, count, 5)
    return _update_chosen(batch, cells, draws, count, cells.bits)


@kernel
def _run(batch: KernelBatch, cells: Cells, at_random: bool, draws: Draws, ring: Words) -> None:
    """Every run has an order of its own. Runs that shared one would be correlated."""
    stream, n = address(batch.stream), batch.n
    for run in range(len(batch.endings)):
        ones = draw_start(batch, run, address(ring))
        set_run(cells, 0, address(ring), n)
        ones_lead, time = 2 * ones > n, 0
        while True:
            batch.endings[run] = ending_by_count(batch, ones, ones_lead, time)
            if batch.endings[run] != NO_ENDING or time == batch.max_steps:
                break
            for first in range(0, n, _CHUNK):
                if must_stop(batch, run, time):
                    return
                count = min(_CHUNK, n - first)
                if at_random:
                    ones += _update_at_random(batch, cells, draws, count)
                else:
                    ones += _update_in_turn(stream, cells, address(draws.words), first, count)
            time += 1
        if must_stop(batch, run + 1, 0):
            return
