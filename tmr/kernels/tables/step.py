"""Update cells by any table, with noise: one tile of them, or a whole lattice.

Each bit of a cell's memory belongs to another run, as `kernels.lanes` explains.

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

# A stochastic table writes a plane for each of so many binary digits of a cell's probability. One
# more plane marks the cells that are *waiting*: their new state has yet to be drawn.
DIGITS = 7


class CompiledTable(NamedTuple):
    """A table's machine code, and the memory that it works in."""

    loop: int  # the address of the code
    program: Words  # the data that the code reads: see `program.py`
    inputs: int  # the number of neighbours
    leaf_words: int  # the distance between two of the code's partial results, for `write_leaves`
    remainders: Words  # for each neighbourhood: the next 62 binary digits of its probability
    planes: Words


class Noise(NamedTuple):
    """The coins that change what the table gives."""

    is_noisy: bool
    is_biased: bool  # else `rises` serves both ways
    is_partial: bool  # a cell takes its new state only with a probability α < 1
    own_offset: int  # the bytes from where a cell's new state is written to where its old one lies
    rises: Coins  # turn a 0 into a 1
    falls: Coins  # turn a 1 into a 0
    updates: Coins  # let a cell take its new state


@inlined
def _draw_by_digits(stream: Pointer, planes: Pointer, vectors: int) -> None:
    """Turn the planes of digits into the new cells, in the first plane.

    Each waiting cell tosses a fair coin until it shows heads, which takes k tosses with
    probability 2⁻ᵏ, and then takes the k-th binary digit of its p. So it is 1 with probability
    Σ dₖ 2⁻ᵏ = p. The few that are still tossing after `DIGITS` keep waiting.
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
    """Settle the cells that are still waiting, one by one, by the rest of their probability."""
    planes = address(table.planes)
    offsets = offset(address(table.program), OFFSETS)
    waiting = offset(planes, DIGITS * TILE * WIDTH)
    # Two planes of digits are spent, and serve as scratch space.
    listed = offset(planes, TILE * WIDTH)
    coins = offset(planes, 2 * TILE * WIDTH)

    # List the words with waiting cells. To avoid a branch, an entry is always written, and counts
    # only if its word has some.
    unsettled = 0
    for word in range(vectors * WIDTH):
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
            entry = 0  # of the table, for this cell's neighbourhood
            for neighbour in range(table.inputs):
                entry = 2 * entry + ((word_at(tile, 8 * word + offsets[neighbour]) >> bit) & 1)
            is_one = shift_down(coins[index], 2) < address(table.remainders)[entry]
            planes[word] |= is_one << bit
        unsettled = kept


@inlined
def _write_with_noise(
    noise: Noise, planes: Pointer, tile: Pointer, vectors: int, used: int
) -> None:
    """Copy the new states from the first plane to the tile, and apply the noise on the way."""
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
    """Replace so many vectors of cells at `tile` by their new states.

    `used` is the number of vectors of coins that earlier tiles have spent.
    """
    program = address(table.program)
    planes = address(table.planes)
    call_loop(table.loop, tile, planes, vectors, program)
    is_stochastic = program[OUTPUTS] > 1
    if is_stochastic:
        _draw_by_digits(stream, planes, vectors)
        _draw_by_remainders(stream, table, tile, vectors)
    _write_with_noise(noise, planes, tile, vectors, used)


@outlined
def _step_by_chance(
    stream: Pointer, lanes: Lanes, table: CompiledTable, noise: Noise, used: int
) -> int:
    """Make a step that needs random numbers, tile by tile, and return the new `used`."""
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

    It needs no second lattice: each new state overwrites the first of the cells that it read, which
    no later cell needs. So the whole lattice shifts a little, and no count is changed by that.
    `used` counts the vectors of coins that are spent, and is returned.
    """
    fill_margins(lanes)
    program = address(table.program)
    if noise.is_noisy or noise.is_partial or program[OUTPUTS] > 1:
        return _step_by_chance(stream, lanes, table, noise, used)
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        call_loop(table.loop, row, row, lanes.row_vectors, program)
    return used
