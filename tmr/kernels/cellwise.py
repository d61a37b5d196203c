"""The kernel for any table that is applied to one cell at a time: in random order, or in turn.

A step is n updates. Every run has an order of its own, since runs that shared one would be
correlated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.endings import NO_ENDING
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    ending_by_count,
    goal_is_ones,
    is_stopped,
    must_pause,
    position_type,
)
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

_CHUNK = 256  # the number of updates whose random words are drawn together
_POSITION = position_type("run", "time", "ones", "ones_lead")


class Draws(NamedTuple):
    """The random words of a chunk of updates, one for each.

    A word's low half is the update's coin. In random order, its high half picks the cell.
    """

    words: Words  # as they were drawn
    # For random order: each word with the chosen cell's number as its high half. A 0 ends them.
    updates: Words
    halves: NDArray[np.uint32]  # the memory of `updates`: a coin, a cell, a coin, and so on


def run_cellwise(batch: KernelBatch, point: Point) -> None:
    """Simulate a batch under random or sequential updating, and write its endings."""
    cells = new_cells(point, 1)
    at_random = point.update.order.timing is Timing.AT_RANDOM
    updates = allocate(_CHUNK // WIDTH + 1)
    draws = Draws(words=allocate(_CHUNK // WIDTH), updates=updates, halves=updates.view(np.uint32))
    start = np.empty(point.n // 64 + 1, np.int64)
    position = np.zeros(1, _POSITION)
    keep(views=cells.words, position=position)
    _run(batch, cells, at_random, draws, start, position)


@inlined
def _update_in_turn(stream: Pointer, cells: Cells, words: Pointer, first: int, count: int) -> int:
    """Update `count` cells from `first` on, and return the gain in ones."""
    fill_randomly(stream, words, (count + WIDTH - 1) // WIDTH)
    gain = 0
    for turn in range(count):
        coin = words[turn] & LOW_HALF
        gain += update_cell(stream, cells, first + turn, coin, cells.bits)
    return gain


@inlined
def _choose_cells(stream: Pointer, draws: Draws, count: int, n: int) -> None:
    """Draw the cell and the coin of `count` updates.

    The cell is the high half of n × 32 random bits, as in `random_below`, which rejects a few
    products. A coin of 0 passes `may_flip` for any cell, and so always gets a second look. So 0
    replaces the coin of each update whose cell may have to be rejected. One more 0 follows the
    last update, to mark the end.
    """
    updates = address(draws.updates)
    low_halves = splat(LOW_HALF)
    state = load_state(stream)
    for index in range((count + WIDTH - 1) // WIDTH):
        state, words = random_vector(state)
        products = times_low_halves(words >> splat(32), splat(n))
        may_be_rejected = signs((products & low_halves) + splat(-n))  # the low half is below n
        store(address(draws.words), index, words)
        chosen_cells = products & ~low_halves
        coins = words & low_halves & ~may_be_rejected
        store(updates, index, chosen_cells | coins)
    updates[count] = 0
    store_state(stream, state)


@inlined
def _update_chosen(batch: KernelBatch, cells: Cells, draws: Draws, count: int, bits: int) -> int:
    """Make the updates that `_choose_cells` drew, and return the gain in ones.

    An update that changes nothing costs one test: even the end of the loop is found by its mark.
    """
    stream = address(batch.stream)
    n = batch.n
    turn = 0
    gain = 0
    while True:
        coin: Any = np.int64(draws.halves[np.uint64(2 * turn)])
        cell: Any = np.int64(draws.halves[np.uint64(2 * turn + 1)])
        if may_flip(cells, cell, coin):
            if not coin:
                if turn == count:
                    return gain
                word = address(draws.words)[turn]
                coin = word & LOW_HALF
                fraction = (shift_down(word, 32) * n) & LOW_HALF
                if fraction < 2**32 % n:
                    cell = random_below(stream, n)  # Lemire's rejection, which keeps it uniform
            gain += update_cell(stream, cells, cell, coin, bits)
        turn += 1


@inlined
def _update_at_random(batch: KernelBatch, cells: Cells, draws: Draws, count: int) -> int:
    """Update `count` random cells, and return the gain in ones."""
    _choose_cells(address(batch.stream), draws, count, batch.n)
    # The usual sizes of a view are passed as constants, so that their flips are unrolled.
    if cells.bits == 3:
        return _update_chosen(batch, cells, draws, count, 3)
    if cells.bits == 5:
        return _update_chosen(batch, cells, draws, count, 5)
    return _update_chosen(batch, cells, draws, count, cells.bits)


@kernel
def _run(
    batch: KernelBatch,
    cells: Cells,
    at_random: bool,
    draws: Draws,
    start: Words,
    position: Position,
) -> None:
    """Make the runs one after another, and judge each after every step."""
    stream = address(batch.stream)
    n = batch.n
    saved = position[0]
    time = saved.time
    ones = saved.ones
    ones_lead = saved.ones_lead != 0
    for run in range(saved.run, len(batch.endings)):
        if not time:  # else the run goes on after a pause
            ones = draw_start(batch, run, address(start))
            set_run(cells, 0, address(start), n)
            ones_lead = goal_is_ones(batch, ones)
        while True:
            batch.endings[run] = ending_by_count(batch, ones, ones_lead, time)
            if batch.endings[run] != NO_ENDING or time == batch.max_steps:
                break
            for first in range(0, n, _CHUNK):
                if is_stopped(batch):
                    return
                count = min(_CHUNK, n - first)
                if at_random:
                    ones += _update_at_random(batch, cells, draws, count)
                else:
                    ones += _update_in_turn(stream, cells, address(draws.words), first, count)
            time += 1
            if must_pause(batch, run, time):
                saved.run = run
                saved.time = time
                saved.ones = ones
                saved.ones_lead = ones_lead
                return
        time = 0
        if must_pause(batch, run + 1, time):
            saved.run = run + 1
            saved.time = time
            return
