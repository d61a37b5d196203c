"""Carry out a stage of a counting rule, for 64 to 512 runs at a time.

A *turn* is the update of one cell in all lanes: it counts the ones among the cell's neighbours,
draws the new state from that count, and applies the noise. The timings differ only in the list of
their turns, and in whether these read the cells or a copy of them. Runs that each have a random
order of their own are left to `counting_own_orders`.
"""

from typing import NamedTuple

from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY
from tmr.kernels.general.counting_draws import (
    DRAWN,
    by_threshold,
    draw_a_neighbour,
    draw_by_changes,
    draw_by_share,
    draw_lane_by_lane,
)
from tmr.kernels.general.counting_laws import (
    BY_SHARE,
    BY_THRESHOLD,
    CHANGE_COUNT,
    DIGIT_COUNT,
    FIRST_ENTRY,
    OWN_CHANGE_COUNT,
    ROW_WORDS,
    WAY,
)
from tmr.kernels.general.counting_neighbours import (
    Cells,
    count_all_cells,
    count_neighbours,
    count_other_cells,
    fetch_ahead,
    load_words,
    set_total,
    store_cell,
    store_low_digits,
)
from tmr.kernels.general.counting_own_orders import draw_cells, update_in_own_orders
from tmr.kernels.general.counting_stages import (
    AT_ONCE,
    COIN_WORDS,
    COUNT,
    DEGREE_OF_A_LONG_TURN,
    IN_OWN_ORDERS,
    IN_SHARED_ORDER,
    CountingStages,
)
from tmr.kernels.general.shared_order import begin_order
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.lanes import ACTIVE, Lanes
from tmr.kernels.randomness import fill_randomly
from tmr.kernels.tables.step import Noise, toss_noise
from tmr.kernels.vectors import WIDTH, Vector, load, store
from tmr.kernels.words import Pointer, address, offset

# These say when it costs less to draw for each lane alone. They decide how the random stream is
# used, so they must never change.
_NEIGHBOURS_FOR_A_WORD = 128  # counting so many costs as much as drawing one in each of 64 lanes
_CHANGES_FOR_A_WORD = 16  # so many changes cost as much as looking up a chance in 64 lanes
_CHANGES_FOR_A_TRANSPOSE = 64


class _Memory(NamedTuple):
    """Where the turns of a stage find what they need."""

    stream: Pointer
    written: Pointer  # the cells that get the new states
    active: Pointer  # the mask of the lanes that hold a run
    laws: Pointer  # the rows of the stage's rule
    # The rest are as in `Laws` and `CountingStages`.
    changes: Pointer
    limits: Pointer
    fair_coins: Pointer
    scratch: Pointer


@inlined
def _with_noise(noise: Noise, used: int, words: int, new: Vector, own: Vector) -> Vector:
    """Return the states that the noise and α make of the rule's, by the coins from `used` on."""
    if noise.is_biased:
        rises = load_words(address(noise.rises.supply), used, words)
        falls = load_words(address(noise.falls.supply), used, words)
        new = (new & ~falls) | (~new & rises)
    elif noise.is_noisy:
        new ^= load_words(address(noise.rises.supply), used, words)
    if noise.is_partial:
        is_updated = load_words(address(noise.updates.supply), used, words)
        new = (new & is_updated) | (own & ~is_updated)
    return new


@outlined
def _toss_coins(stream: Pointer, noise: Noise, has_a_tie: bool, fair_coins: Pointer) -> None:
    """Toss a fresh supply of each kind of coin that the turns spend."""
    toss_noise(stream, noise)
    if has_a_tie:
        fill_randomly(stream, fair_coins, SUPPLY)


@inlined
def _draw_from_count(memory: _Memory, law: Pointer, degree: int, own: Pointer, words: int) -> None:
    """Draw a cell's new state from the count at `COUNT`, by a law that is no threshold."""
    stream = memory.stream
    scratch = memory.scratch
    limits = offset(memory.limits, law[FIRST_ENTRY])
    change_count = law[CHANGE_COUNT] + law[OWN_CHANGE_COUNT]
    if law[WAY] == BY_SHARE:
        draw_by_share(stream, degree, scratch, memory.active)
    elif change_count > _CHANGES_FOR_A_TRANSPOSE + _CHANGES_FOR_A_WORD * words:
        draw_lane_by_lane(stream, limits, law[DIGIT_COUNT], degree, own, words, scratch)
    else:
        draw_by_changes(stream, law, memory.changes, limits, degree, own, scratch, memory.active)


@inlined
def _new_state(
    memory: _Memory, cells: Cells, cell: int, law: Pointer, used: int, is_complete: bool
) -> Vector:
    """Return the state that the rule gives a cell. The fair coins from `used` on are unspent."""
    words = cells.words
    scratch = memory.scratch
    first = cells.first[cell]
    degree = cells.first[cell + 1] - first
    if is_complete:
        own = load_words(cells.states, cell * words, words)
        low_digits = count_other_cells(scratch, law[DIGIT_COUNT], own)
    elif law[WAY] == BY_SHARE and degree > _NEIGHBOURS_FOR_A_WORD * words:
        draw_a_neighbour(memory.stream, cells, first, degree, scratch, memory.active)
        return load(scratch, DRAWN)
    else:
        low_digits = count_neighbours(cells, first, degree, scratch)

    if law[WAY] == BY_THRESHOLD:
        own = load_words(cells.states, cell * words, words)
        coin = load_words(memory.fair_coins, used, words)
        return by_threshold(law, low_digits, scratch, own, coin)
    store_low_digits(scratch, low_digits)
    _draw_from_count(memory, law, degree, offset(cells.states, cell * words), words)
    return load(scratch, DRAWN)


@spliced
def _take_turns(
    batch: KernelBatch,
    counting: CountingStages,
    memory: _Memory,
    cells: Cells,
    turns: Pointer,
    count: int,
) -> None:
    """Update the cells that `turns` lists, one after another."""
    graph = counting.graph
    words = cells.words
    used = counting.coins_used[0]
    for turn in range(count):
        if used == COIN_WORDS:
            if is_stopped(batch):
                return
            _toss_coins(memory.stream, counting.noise, counting.has_a_tie, memory.fair_coins)
            used = 0
        cell = turns[turn]
        degree = cells.first[cell + 1] - cells.first[cell]
        if degree > DEGREE_OF_A_LONG_TURN and is_stopped(batch):
            return
        if graph.is_large:
            fetch_ahead(cells, turns, turn, count)

        law = offset(memory.laws, address(graph.ranks)[degree] * ROW_WORDS)
        new = _new_state(memory, cells, cell, law, used, graph.is_complete)
        own = load_words(cells.states, cell * words, words)
        new = _with_noise(counting.noise, used, words, new, own)
        store_cell(memory.written, cell, words, new)
        if graph.is_complete and counting.timing != AT_ONCE:
            set_total(memory.scratch, COUNT, law[DIGIT_COUNT], new)
        used += words
    counting.coins_used[0] = used


@outlined
def _update_all_lanes_alike(
    batch: KernelBatch, lanes: Lanes, counting: CountingStages, stage: int, time: int
) -> None:
    """Carry out a stage in which all runs update the same cells in the same order."""
    graph = counting.graph
    memory = _Memory(
        address(batch.stream),
        address(lanes.cells),
        offset(address(lanes.masks), ACTIVE * WIDTH),
        address(counting.laws.rows[counting.rule_numbers[stage]]),
        address(counting.laws.changes),
        address(counting.limits),
        address(counting.fair_coins),
        address(counting.scratch),
    )
    read = memory.written
    if counting.timing == AT_ONCE:
        read = address(counting.old_cells)
        for vector in range(lanes.row_vectors):
            store(read, vector, load(memory.written, vector))
    cells = Cells(read, lanes.cell_bytes >> 3, address(graph.first), address(graph.near))
    if graph.is_complete:
        count_all_cells(cells, batch.n, memory.laws[DIGIT_COUNT], memory.scratch)

    is_shared = counting.timing == IN_SHARED_ORDER
    turns = offset(address(counting.updated), counting.firsts[stage])
    if is_shared:
        turns = address(counting.order)
        begin_order(address(batch.shared_seed), turns, time, stage)
    left = counting.sizes[stage]
    while left and not is_stopped(batch):
        count = draw_cells(counting, stage, left) if is_shared else left
        left -= count
        # With the number of words as a constant, the widest cells get a loop of their own.
        if cells.words == WIDTH:
            wide_cells = Cells(read, WIDTH, cells.first, cells.near)
            _take_turns(batch, counting, memory, wide_cells, turns, count)
        else:
            _take_turns(batch, counting, memory, cells, turns, count)


@spliced
def update_by_counts(
    batch: KernelBatch, lanes: Lanes, counting: CountingStages, stage: int, time: int
) -> None:
    """Carry out one stage of the step from `time` on, in all active lanes."""
    if counting.timing == IN_OWN_ORDERS:
        update_in_own_orders(batch, lanes, counting, stage)
    else:
        _update_all_lanes_alike(batch, lanes, counting, stage, time)
