"""Update bit-sliced cells by any table, with noise and α: one tile of them, or a whole lattice.

A *tile* is up to `TILE` vectors of cells. The table's machine code writes a *plane* of that size
for each of its outputs.
"""

from typing import NamedTuple

from tmr.kernels.coins import SUPPLY, Coins, toss_supply
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.lanes import Lanes, fill_margins, row_at
from tmr.kernels.randomness import fill_randomly, load_state, random_vector, store_state
from tmr.kernels.tables.program import OFFSETS, OUTPUTS, TILE, call_loop
from tmr.kernels.vectors import (
    VECTOR_BYTES,
    WIDTH,
    Words,
    load,
    load_at,
    nonzero_words,
    store,
)
from tmr.kernels.words import Pointer, address, lowest_bit, offset, shift_down, word_at

DIGITS = 7  # of each probability, as planes. One more plane marks the cells that are not certain.


class CompiledTable(NamedTuple):
    """A table's machine code, and the memory that it works in."""

    loop: int  # the address of the code
    program: Words
    inputs: int
    leaf_words: int
    remainders: Words  # for each neighbourhood: 2⁶² · what follows its probability's `DIGITS`
    planes: Words


class Noise(NamedTuple):
    """The coins that change what the table gives."""

    is_noisy: bool
    is_biased: bool  # else `rises` serves both ways
    is_partial: bool  # α < 1
    own_offset: int  # from where a cell is written to its old state, in bytes
    rises: Coins
    falls: Coins
    updates: Coins


@inlined
def _draw_by_digits(stream: Pointer, planes: Pointer, vectors: int) -> None:
    """Turn the planes of digits into the new cells, in the first plane.

    Each uncertain cell tosses a fair coin until it shows heads, which takes k tosses with
    probability 2⁻ᵏ, and then takes the k-th binary digit of its p. So it is 1 with probability
    Σ dₖ 2⁻ᵏ = p. The few that are still tossing after `DIGITS` stay marked in the last plane.
    """
    state = load_state(stream)
    waiting = offset(planes, DIGITS * TILE * WIDTH)
    for x in range(vectors):
        tossing = load(waiting, x)
        if nonzero_words(tossing):
            ones = load(planes, x) & ~tossing
            for digit in range(DIGITS):
                state, heads = random_vector(state)
                ones |= heads & tossing & load(planes, digit * TILE + x)
                tossing &= ~heads
            store(planes, x, ones)
            store(waiting, x, tossing)
    store_state(stream, state)


@inlined
def _draw_by_remainders(stream: Pointer, table: CompiledTable, tile: Pointer, vectors: int) -> None:
    """Settle the cells that are still marked, one by one, by the rest of their probability."""
    planes = address(table.planes)
    offsets = offset(address(table.program), OFFSETS)
    waiting = offset(planes, DIGITS * TILE * WIDTH)
    # Two planes of digits are spent, and serve as scratch space.
    listed = offset(planes, TILE * WIDTH)
    coins = offset(planes, 2 * TILE * WIDTH)

    unsettled = 0
    for word in range(vectors * WIDTH):  # listed first, since a branch for each would mispredict
        listed[unsettled] = word
        unsettled += waiting[word] != 0
    while unsettled:
        kept = 0
        fill_randomly(stream, coins, (unsettled + WIDTH - 1) // WIDTH)
        for index in range(unsettled):
            word = listed[index]
            bit = lowest_bit(waiting[word])
            others = waiting[word] & (waiting[word] - 1)
            waiting[word] = others
            listed[kept] = word
            kept += others != 0
            entry = 0
            for neighbour in range(table.inputs):
                entry = 2 * entry + ((word_at(tile, 8 * word + offsets[neighbour]) >> bit) & 1)
            is_one = shift_down(coins[index], 2) < address(table.remainders)[entry]
            planes[word] |= is_one << bit
        unsettled = kept


@inlined
def _write_with_noise(
    noise: Noise, planes: Pointer, tile: Pointer, vectors: int, used: int
) -> None:
    for x in range(vectors):
        cell = load(planes, x)
        if noise.is_biased:
            rises = load(address(noise.rises.supply), used + x)
            falls = load(address(noise.falls.supply), used + x)
            cell = (cell & ~falls) | (~cell & rises)
        elif noise.is_noisy:
            cell ^= load(address(noise.rises.supply), used + x)
        if noise.is_partial:
            is_updated = load(address(noise.updates.supply), used + x)
            old = load_at(tile, x * VECTOR_BYTES + noise.own_offset)
            cell = (cell & is_updated) | (old & ~is_updated)
        store(tile, x, cell)


@inlined
def toss_noise(stream: Pointer, noise: Noise) -> None:
    """Toss a fresh supply of each kind of coin that is needed."""
    if noise.is_noisy:
        toss_supply(stream, noise.rises)
    if noise.is_biased:
        toss_supply(stream, noise.falls)
    if noise.is_partial:
        toss_supply(stream, noise.updates)


@spliced
def update_tile(
    stream: Pointer, table: CompiledTable, noise: Noise, tile: Pointer, vectors: int, used: int
) -> None:
    """Write the new states of a tile over its first vectors, with the coins from `used` on."""
    program = address(table.program)
    planes = address(table.planes)
    call_loop(table.loop, tile, planes, vectors, program)
    if program[OUTPUTS] > 1:
        _draw_by_digits(stream, planes, vectors)
        _draw_by_remainders(stream, table, tile, vectors)
    _write_with_noise(noise, planes, tile, vectors, used)


@outlined
def _step_by_chance(
    stream: Pointer, lanes: Lanes, table: CompiledTable, noise: Noise, used: int
) -> int:
    for y in range(lanes.rows):
        x = 0
        while x < lanes.row_vectors:
            if used == SUPPLY:
                toss_noise(stream, noise)
                used = 0
            tile = offset(row_at(lanes, y), x * WIDTH)
            vectors = min(TILE, min(lanes.row_vectors - x, SUPPLY - used))
            update_tile(stream, table, noise, tile, vectors, used)
            x += vectors
            used += vectors
    return used


@spliced
def step(stream: Pointer, lanes: Lanes, table: CompiledTable, noise: Noise, used: int) -> int:
    """Make one synchronous step of a periodic lattice, in all lanes.

    It works in place: a cell is written where its first neighbour lay, which only shifts the
    lattice. `used` counts the vectors of coins that are spent, and is returned.
    """
    fill_margins(lanes)
    program = address(table.program)
    if noise.is_noisy or noise.is_partial or program[OUTPUTS] > 1:
        return _step_by_chance(stream, lanes, table, noise, used)
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        call_loop(table.loop, row, row, lanes.row_vectors, program)
    return used
