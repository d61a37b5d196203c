"""The coins of the traffic kernels, which show heads with probability η.

They are tossed ahead in bulk, and no coin serves twice. A kernel takes them as bits, as a count of
heads, as a wait for heads, or as a whole step of a vector of cells.
"""

from typing import NamedTuple

import numpy as np

from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.coins import SUPPLY, Coins, toss_supply
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.vectors import LANES, WIDTH, Vector, Words, allocate, load, splat, store
from tmr.kernels.words import (
    Pointer,
    address,
    bits_at,
    low_bits,
    nth_bit,
    offset,
    popcount,
    read_afresh,
)
from tmr.task_control import STOP

AT_ONCE = 56  # the coins that one load gives, from any bit position
PAIRS_AT_ONCE = 7  # the pairs of coins that `deepest_fall` takes
EVEN_BITS = 0x5555555555555555  # the first coin of each pair

_SUPPLY_COINS = SUPPLY * LANES
_CELL_VECTORS = 64  # the vectors of coins for `step_cells` that are prepared together
_FIRST_TWO_OF_FOUR = 0x3333333333333333


class CoinSupply(NamedTuple):
    """The coins that are tossed and not yet used, and all that it takes to toss more."""

    stream: Pointer
    control: Pointer  # the task's words, which tell a long wait to stop
    coins: Coins
    used: Pointer  # `used[0]` is the number of coins of `coins.supply` that are spent
    for_cells: Pointer  # the vectors of coins for `step_cells`, in which each coin stands twice
    for_cells_used: Pointer  # `for_cells_used[0]` is the number of those vectors that are spent


def supply_memory() -> Words:
    """Return the memory for `open_supply`: the vectors for cells, and then the two counters."""
    return allocate(_CELL_VECTORS + 1)


def empty_supply(supply_words: Words) -> None:
    """Mark all coins of a supply as used up, so that its next use tosses new ones."""
    supply_words[_CELL_VECTORS * WIDTH] = _SUPPLY_COINS
    supply_words[_CELL_VECTORS * WIDTH + 1] = _CELL_VECTORS


@inlined
def open_supply(batch: KernelBatch, coins: Coins, supply_words: Words) -> CoinSupply:
    """Return a batch's supply, with the coins that are left in `supply_words`."""
    counters = offset(address(supply_words), _CELL_VECTORS * WIDTH)
    return CoinSupply(
        stream=address(batch.stream),
        control=address(batch.control),
        coins=coins,
        used=counters,
        for_cells=address(supply_words),
        for_cells_used=offset(counters, 1),
    )


@outlined
def _fill_for_cells(supply: CoinSupply) -> None:
    """Spread each of some fresh vectors of coins over two, with bits 2 apart sharing a coin."""
    source = (supply.used[0] + LANES - 1) // LANES  # the first vector that is wholly fresh
    for index in range(0, _CELL_VECTORS, 2):
        if source == SUPPLY:
            toss_supply(supply.stream, supply.coins)
            source = 0
        coins = load(address(supply.coins.supply), source)
        low = coins & splat(_FIRST_TWO_OF_FOUR)
        high = coins & splat(~_FIRST_TWO_OF_FOUR)
        store(supply.for_cells, index, low | (low << splat(2)))
        store(supply.for_cells, index + 1, high | (high >> splat(2)))
        source += 1
    supply.used[0] = source * LANES


@spliced
def step_cells(supply: CoinSupply, left: Vector, centre: Vector, right: Vector) -> Vector:
    """Return the next states of a vector of cells under traffic-majority.

    Rule 232 differs from rule 184 only where the left neighbour is 1 and the right one 0. Each such
    cell takes rule 232 by a coin of its own. Two cells that lie two apart never both need a coin,
    so they are offered the same one.
    """
    used = supply.for_cells_used[0]
    if used == _CELL_VECTORS:
        _fill_for_cells(supply)
        used = 0
    supply.for_cells_used[0] = used + 1
    by_rule_184 = (centre & right) | (left & ~centre)
    rule_232_differs = left & ~right
    heads = load(supply.for_cells, used)
    return by_rule_184 ^ (rule_232_differs & heads)


@spliced
def reserve(supply: CoinSupply, count: int) -> int:
    """Return the position of so many fresh coins, and toss a new supply if too few are left.

    Whoever looks at some of them must move `supply.used` past those.
    """
    if supply.used[0] + count > _SUPPLY_COINS - 64:
        toss_supply(supply.stream, supply.coins)
        supply.used[0] = 0
    return supply.used[0]


@inlined
def coins_at(supply: CoinSupply, position: int, count: int) -> int:
    """Return up to `AT_ONCE` reserved coins, as the low bits of a word."""
    return bits_at(address(supply.coins.supply), position) & low_bits(count)


@spliced
def take(supply: CoinSupply, count: int) -> int:
    """Use up to `AT_ONCE` fresh coins, and return them as the low bits of a word."""
    position = reserve(supply, AT_ONCE)
    supply.used[0] = position + count
    return coins_at(supply, position, count)


@outlined
def _count_in_bulk(supply: CoinSupply, tosses: int, enough: int) -> tuple[int, int]:
    """Count heads a vector at a time. Return the heads, and the tosses that are left to count.

    The second result is 0 once there are `enough` heads, or if a request to stop ended the count.
    """
    heads = 0
    while tosses >= LANES and heads < enough and not read_afresh(supply.control, STOP):
        first_word = (reserve(supply, LANES) + 63) >> 6  # the first that is wholly fresh
        for word in range(WIDTH):
            heads += popcount(address(supply.coins.supply)[first_word + word])
        supply.used[0] = 64 * first_word + LANES
        tosses -= LANES
    tosses_left = tosses if heads < enough and tosses < LANES else 0
    return heads, tosses_left


@spliced
def count_heads(supply: CoinSupply, tosses: int, enough: int) -> int:
    """Return the heads among so many tosses. It may stop once it has seen `enough`."""
    heads = 0
    if tosses >= LANES:
        heads, tosses = _count_in_bulk(supply, tosses, enough)
    while tosses > AT_ONCE:
        heads += popcount(take(supply, AT_ONCE))
        tosses -= AT_ONCE
    return heads + popcount(take(supply, tosses))


@spliced
def wait_for_heads(supply: CoinSupply, heads: int, most_tosses: int) -> int:
    """Return the number of tosses that it takes until `heads` ≥ 1 coins have shown heads.

    If it takes more than `most_tosses`, the result is just some number above `most_tosses`.
    """
    tosses = 0
    while tosses <= most_tosses and not read_afresh(supply.control, STOP):
        coins = take(supply, AT_ONCE)
        found = popcount(coins)
        if found >= heads:
            coins_needed = nth_bit(coins, heads - 1) + 1
            supply.used[0] -= AT_ONCE - coins_needed  # the later ones are still fresh
            return tosses + coins_needed
        heads -= found
        tosses += AT_ONCE
    return tosses


def _tabulate_deepest_falls() -> np.ndarray:
    """Return `deepest_fall` for every word of `PAIRS_AT_ONCE` pairs."""
    words = np.arange(4**PAIRS_AT_ONCE)
    shifts = 2 * np.arange(PAIRS_AT_ONCE)
    pairs = (words[:, None] >> shifts) & 0b11  # over (word, step)
    falls = np.select([pairs == 0b11, pairs == 0b00], [1, -1], default=0)
    depths = np.cumsum(falls, axis=1)
    return depths.max(axis=1, initial=0).astype(np.uint8)


_DEEPEST_FALL = _tabulate_deepest_falls()


@inlined
def deepest_fall(pairs: int) -> int:
    """Return how far below its start a walk gets, at its lowest.

    The walk makes a step for each pair of coins in the word, from the lowest bits on. It falls by
    1 on two heads, rises by 1 on two tails, and else stays.
    """
    return _DEEPEST_FALL[np.uint64(pairs)]
