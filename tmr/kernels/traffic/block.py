"""Blocks under traffic-majority, without their cells."""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.coins import Coins
from tmr.kernels.jit import inlined, kernel, spliced
from tmr.kernels.starts import draw_ell
from tmr.kernels.traffic.eta_coins import (
    EVEN_BITS,
    PAIRS_AT_ONCE,
    CoinSupply,
    coins_at,
    deepest_fall,
    open_supply,
    reserve,
    wait_for_heads,
)
from tmr.kernels.traffic.final_phase import ending_within
from tmr.kernels.vectors import Words
from tmr.kernels.words import popcount

# Runs take turns, so that the processor overlaps them and has no branch to mispredict.
_RUNS_AT_ONCE = 256
_BLOCK = np.dtype([(name, np.int64) for name in ("a", "m", "jump", "time", "ell")], align=True)


def block_memory() -> tuple[np.ndarray, np.ndarray]:
    return np.empty(_RUNS_AT_ONCE, _BLOCK), np.empty(_RUNS_AT_ONCE, np.uint32)


@inlined
def _longest_jump(a: int, m: int) -> int:
    """It is found a turn ahead. On the path to the next run's coins, it would become a branch."""
    return min(min(a, m) - 1, PAIRS_AT_ONCE)


@spliced
def _jump_each(
    supply: CoinSupply, blocks: np.ndarray, walking: np.ndarray, count: int, n: int, last_step: int
) -> int:
    """Returns how many still walk, and keeps those in `walking`."""
    kept, position = 0, reserve(supply, 2 * PAIRS_AT_ONCE * count)
    for index in range(count):
        place = walking[np.uint64(index)]
        block = blocks[place]
        a, m, steps = block.a, block.m, block.jump
        pairs = coins_at(supply, position, 2 * steps)
        position += 2 * steps
        blocked = max(0, deepest_fall(pairs) - ((n - a - m) >> 1))
        block.a = a = a + 2 * popcount(pairs & EVEN_BITS) - steps - blocked
        block.m = m = m + 2 * popcount(pairs & ~EVEN_BITS) - steps - blocked
        block.time = time = block.time + steps
        block.jump = jump = _longest_jump(a, m)
        walking[np.uint64(kept)] = place
        kept += (jump > 0) & (time <= last_step)
    supply.used[0] = position
    return kept


@kernel
def run_blocks(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    contest: int,
    blocks: np.ndarray,
    walking: np.ndarray,
) -> None:
    """A block stays a rotation of 1ᵃ(01)ᵏ0ᵐ, so a run only follows a and m.

    While a, m ≥ 2, each grows by 1 with probability η and else shrinks by 1. Neither reaches 1
    in under min(a, m) − 1 steps, so up to that many are taken at once, by counting coins. Both
    cannot grow at k = 0: that blocks as many steps as k would have fallen below 0 at its lowest.
    When a or m is 1, the ring is an archipelago with one cluster of k + 1 cells. When both are,
    it alternates for ever. A run is undecided if neither is 1 after `contest` steps.
    """
    supply, n, runs = open_supply(batch, coins, supply_words), batch.n, len(batch.endings)
    for first in range(0, runs, _RUNS_AT_ONCE):
        size, count = min(_RUNS_AT_ONCE, runs - first), 0
        for index in range(size):
            block, ell = blocks[index], draw_ell(supply.stream, batch.start, n, batch.ell, False)
            block.a, block.m, block.time, block.ell = ell, n - ell, 0, ell
            block.jump = jump = _longest_jump(ell, n - ell)
            walking[count] = index
            count += jump > 0
        while count and not must_stop(batch, first + size - count, blocks[walking[0]].time):
            count = _jump_each(supply, blocks, walking, count, n, contest)
        if must_stop(batch, first + size, 0):
            return
        for index in range(size):
            block = blocks[index]
            a, m, time = block.a, block.m, block.time
            if a == m or min(a, m) > 1:
                continue
            if min(a, m):
                time += wait_for_heads(supply, ((n - a - m) >> 1) + 1, batch.max_steps - time)
            is_correct = (a > m) == (2 * block.ell > n)
            batch.endings[first + index] = ending_within(batch.max_steps, time, is_correct)
