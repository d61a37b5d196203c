"""Coins that show heads with probability η, tossed ahead in bulk. No coin serves twice."""

from typing import NamedTuple

import numpy as np

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.job import Job
from tmr.kernels.randomness import toss_coins
from tmr.kernels.vectors import LANES, WIDTH, Vector, Words, allocate, load, splat, store
from tmr.kernels.words import (
    Pointer,
    address,
    bits_at,
    low_bits,
    lowest_bit,
    offset,
    popcount,
    read_afresh,
)
from tmr.pulse import STOP

AT_ONCE = 56
PAIRS_AT_ONCE = 7
EVEN_BITS = 0x5555555555555555
_VECTORS = 32
_FIRST_TWO_OF_FOUR = 0x3333333333333333


class Coins(NamedTuple):
    stream: Pointer
    eta: Pointer
    pulse: Pointer
    loose: Pointer  # taken a few at a time
    loose_used: Pointer
    for_cells: Pointer  # taken a vector at a time
    for_cells_used: Pointer


def new_purse() -> Words:
    return allocate(1 + 3 * _VECTORS)


@inlined
def open_purse(job: Job, eta: Words, purse: Words) -> Coins:
    counts = address(purse)
    counts[0], counts[1] = _VECTORS * LANES, 2 * _VECTORS
    return Coins(
        stream=address(job.stream),
        eta=address(eta),
        pulse=address(job.pulse),
        loose=offset(counts, WIDTH),
        loose_used=counts,
        for_cells=offset(counts, WIDTH * (1 + _VECTORS)),
        for_cells_used=offset(counts, 1),
    )


@outlined
def _toss_for_cells(stream: Pointer, eta: Pointer, vectors: Pointer) -> None:
    toss_coins(stream, eta, vectors, _VECTORS)
    for index in range(_VECTORS):
        tossed = load(vectors, index)
        low, high = tossed & splat(_FIRST_TWO_OF_FOUR), tossed & splat(~_FIRST_TWO_OF_FOUR)
        store(vectors, index, low | low << splat(2))
        store(vectors, index + _VECTORS, high | high >> splat(2))


@inlined
def step_cells(coins: Coins, left: Vector, centre: Vector, right: Vector) -> Vector:
    """Rule 184, with the cells of `left & ~right` flipped, each by a coin of its own.

    Two cells that lie two places apart never both need a coin, so they are offered the same one.
    """
    used = coins.for_cells_used[0]
    if used == 2 * _VECTORS:
        _toss_for_cells(coins.stream, coins.eta, coins.for_cells)
        used = 0
    coins.for_cells_used[0] = used + 1
    return (centre & right | left & ~centre) ^ left & ~right & load(coins.for_cells, used)


@inlined
def take(coins: Coins, count: int) -> int:
    """Up to `AT_ONCE` coins, as the low bits of a word."""
    used = coins.loose_used[0]
    if used > _VECTORS * LANES - 64:
        toss_coins(coins.stream, coins.eta, coins.loose, _VECTORS)
        used = 0
    coins.loose_used[0] = used + count
    return bits_at(coins.loose, used) & low_bits(count)


@inlined
def count_heads(coins: Coins, tosses: int, enough: int) -> int:
    """The heads among so many tosses. It may stop once it has seen `enough`."""
    heads = 0
    while tosses > AT_ONCE and heads < enough and not read_afresh(coins.pulse, STOP):
        heads += popcount(take(coins, AT_ONCE))
        tosses -= AT_ONCE
    return heads + popcount(take(coins, min(tosses, AT_ONCE)))


@inlined
def wait_for_heads(coins: Coins, heads: int, patience: int) -> int:
    """The tosses until `heads` ≥ 1 coins have shown heads, or any number past `patience`."""
    tosses = 0
    while tosses <= patience and not read_afresh(coins.pulse, STOP):
        tossed = take(coins, AT_ONCE)
        found = popcount(tossed)
        if found >= heads:
            for _ in range(heads - 1):
                tossed &= tossed - 1
            last = lowest_bit(tossed) + 1
            coins.loose_used[0] -= AT_ONCE - last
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
