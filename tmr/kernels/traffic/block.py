"""Blocks under traffic-majority, without their cells."""

import numpy as np

from tmr.kernels.jit import inlined, kernel
from tmr.kernels.job import Job
from tmr.kernels.randomness import NO_COINS_LEFT, next_coins, wait_for_heads
from tmr.kernels.starts import draw_ell
from tmr.kernels.traffic.archipelago import outcome
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address, low_bits, offset, popcount

# Runs take turns, so that the processor overlaps them and has no branch to mispredict.
_COHORT = 256
_LONGEST_JUMP = 7
_EVEN_BITS = 0x5555


def block_workspace() -> Words:
    """Four words for each run of a cohort, and a list of those that still walk."""
    return np.empty(5 * _COHORT, np.int64)


def _deepest_falls() -> np.ndarray:
    """For two coins a step: how far k would fall below its start, if nothing stopped it."""
    pairs = np.arange(4**_LONGEST_JUMP)[:, None] >> 2 * np.arange(_LONGEST_JUMP) & 3
    falls = np.cumsum((pairs == 3).astype(int) - (pairs == 0), axis=1)
    return falls.max(axis=1, initial=0).astype(np.uint8)


_DEEPEST_FALL = _deepest_falls()


@inlined
def _walk(
    stream: Pointer, digits: Pointer, used: int, runs: Pointer, count: int, n: int, max_steps: int
) -> int:
    """Advance each run (a, m, time, ℓ) until a or m is 1, or its time is up."""
    waiting = offset(runs, 4 * _COHORT)
    while count:
        kept = 0
        for index in range(count):
            run = offset(runs, waiting[index])
            a, m = run[0], run[1]
            steps = min(min(a, m) - 1, _LONGEST_JUMP)
            coins, used = next_coins(stream, digits, used)
            coins &= low_bits(2 * steps)
            used += 2 * steps
            blocked = max(0, _DEEPEST_FALL[np.uint64(coins)] - ((n - a - m) >> 1))
            run[0] = a = a + 2 * popcount(coins & _EVEN_BITS) - steps - blocked
            run[1] = m = m + 2 * popcount(coins & ~_EVEN_BITS) - steps - blocked
            run[2] = time = run[2] + steps
            waiting[kept] = waiting[index]
            kept += (min(a, m) > 1) & (time <= max_steps)
        count = kept
    return used


@kernel
def run_blocks(job: Job, eta: Words, workspace: Words) -> None:
    """A block stays a rotation of 1ᵃ(01)ᵏ0ᵐ, so a run only follows a and m.

    While a, m ≥ 2, each grows by 1 with probability η and else shrinks by 1. Neither reaches 1
    in under min(a, m) − 1 steps, so up to that many are taken at once, by counting coins. Both
    cannot grow at k = 0: that blocks as many steps as k would have fallen below 0 at its lowest.
    When a or m is 1, the ring is an archipelago with one cluster of k + 1 cells.
    """
    stream, digits, runs = address(job.stream), address(eta), address(workspace)
    outcomes, n, max_steps = job.endings, job.n, job.max_steps
    used = NO_COINS_LEFT
    for first in range(0, len(outcomes), _COHORT):
        size, walking = min(_COHORT, len(outcomes) - first), 0
        for index in range(size):
            ones, run = draw_ell(job), offset(runs, 4 * index)
            run[0], run[1], run[2], run[3] = ones, n - ones, 0, ones
            runs[4 * _COHORT + walking] = 4 * index
            walking += min(ones, n - ones) > 1
        used = _walk(stream, digits, used, runs, walking, n, max_steps)
        for index in range(size):
            run = offset(runs, 4 * index)
            a, m, time, ones = run[0], run[1], run[2], run[3]
            if min(a, m) == 1:
                cells = ((n - a - m) >> 1) + 1
                tosses, used = wait_for_heads(stream, digits, used, cells, max_steps - time)
                time += tosses
            outcomes[first + index] = outcome(time, max_steps, (a > m) == (2 * ones > n))
