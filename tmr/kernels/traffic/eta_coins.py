"""Coins that show heads with probability η, tossed ahead in bulk. No coin serves twice."""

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

AT_ONCE = 56
PAIRS_AT_ONCE = 7
EVEN_BITS = 0x5555555555555555
_FOR_CELLS = 64
_FIRST_TWO_OF_FOUR = 0x3333333333333333


class CoinSupply(NamedTuple):
    stream: Pointer
    control: Pointer
    coins: Coins
    used: Pointer  # coins of their supply
    for_cells: Pointer  # vectors in which each coin stands twice
    for_cells_used: Pointer


def supply_memory() -> Words:
    return allocate(_FOR_CELLS + 1)


@inlined
def open_supply(batch: KernelBatch, coins: Coins, supply_words: Words) -> CoinSupply:
    counts = offset(address(supply_words), _FOR_CELLS * WIDTH)
    counts[0], counts[1] = SUPPLY * LANES, _FOR_CELLS
    return CoinSupply(
        stream=address(batch.stream),
        control=address(batch.control),
        coins=coins,
        used=counts,
        for_cells=address(supply_words),
        for_cells_used=offset(counts, 1),
    )


@outlined
def _fill_for_cells(supply: CoinSupply) -> None:
    source = (supply.used[0] + LANES - 1) // LANES
    for index in range(0, _FOR_CELLS, 2):
        if source == SUPPLY:
            toss_supply(supply.stream, supply.coins)
            source = 0
        drawn = load(address(supply.coins.supply), source)
        low, high = drawn & splat(_FIRST_TWO_OF_FOUR), drawn & splat(~_FIRST_TWO_OF_FOUR)
        store(supply.for_cells, index, low | low << splat(2))
        store(supply.for_cells, index + 1, high | high >> splat(2))
        source += 1
    supply.used[0] = source * LANES


@spliced
def step_cells(supply: CoinSupply, left: Vector, centre: Vector, right: Vector) -> Vector:
    """Rule 184, with the cells of `left & ~right` flipped, each by a coin of its own.

    Two cells that lie two places apart never both need a coin, so they are offered the same one.
    """
    used = supply.for_cells_used[0]
    if used == _FOR_CELLS:
        _fill_for_cells(supply)
        used = 0
    supply.for_cells_used[0] = used + 1
    return (centre & right | left & ~centre) ^ left & ~right & load(supply.for_cells, used)


@spliced
def reserve(supply: CoinSupply, count: int) -> int:
    """The position of so many fresh coins. Whoever looks at some moves `supply.used` past them."""
    if supply.used[0] + count > SUPPLY * LANES - 64:
        toss_supply(supply.stream, supply.coins)
        supply.used[0] = 0
    return supply.used[0]


@inlined
def coins_at(supply: CoinSupply, position: int, count: int) -> int:
    """Up to `AT_ONCE` coins, as the low bits of a word."""
    return bits_at(address(supply.coins.supply), position) & low_bits(count)


@spliced
def take(supply: CoinSupply, count: int) -> int:
    position = reserve(supply, AT_ONCE)
    supply.used[0] = position + count
    return coins_at(supply, position, count)


@outlined
def _count_in_bulk(supply: CoinSupply, tosses: int, enough: int) -> tuple[int, int]:
    """Returns the heads, and the tosses that are left."""
    heads = 0
    while tosses >= LANES and heads < enough and not read_afresh(supply.control, STOP):
        first = (reserve(supply, LANES) + 63) >> 6
        for word in range(WIDTH):
            heads += popcount(address(supply.coins.supply)[first + word])
        supply.used[0] = 64 * first + LANES
        tosses -= LANES
    return heads, tosses if heads < enough and tosses < LANES else 0


@spliced
def count_heads(supply: CoinSupply, tosses: int, enough: int) -> int:
    """The heads among so many tosses. It may stop once it has seen `enough`."""
    heads = 0
    if tosses >= LANES:
        heads, tosses = _count_in_bulk(supply, tosses, enough)
    while tosses > AT_ONCE:
        heads += popcount(take(supply, AT_ONCE))
        tosses -= AT_ONCE
    return heads + popcount(take(supply, tosses))


@spliced
def wait_for_heads(supply: CoinSupply, heads: int, most_tosses: int) -> int:
    """The tosses until `heads` ≥ 1 coins have shown heads, or any number past `most_tosses`."""
    tosses = 0
    while tosses <= most_tosses and not read_afresh(supply.control, STOP):
        drawn = take(supply, AT_ONCE)
        found = popcount(drawn)
        if found >= heads:
            last = nth_bit(drawn, heads - 1) + 1
            supply.used[0] -= AT_ONCE - last
            return tosses + last
        heads -= found
        tosses += AT_ONCE
    return tosses


def _deepest_falls() -> np.ndarray:
    pairs = np.arange(4**PAIRS_AT_ONCE)[:, None] >> 2 * np.arange(PAIRS_AT_ONCE) & 3
    falls = np.cumsum((pairs == 3).astype(int) - (pairs == 0), axis=1)
    return falls.max(axis=1, initial=0).astype(np.uint8)


_DEEPEST_FALL = _deepest_falls()


@inlined
def deepest_fall(pairs: int) -> int:
    """How far below its start a walk gets that falls on two heads, and rises on two tails."""
    return _DEEPEST_FALL[np.uint64(pairs)]
