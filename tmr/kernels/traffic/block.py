"""The kernel for runs of traffic-majority that start from a block. It stores no cells.

A block stays a rotation of 1ᵃ(01)ᵏ0ᵐ, so a run only follows a and m, which are called `ones` and
`zeros` here. While both are at least 2, the run *walks*: in each step, each of them grows by 1 with
probability η, and else shrinks by 1.

Neither reaches 1 in under min(a, m) − 1 steps. So up to that many are taken in one *jump*, by
counting coins. Both cannot grow at k = 0: that cancels as many steps as k would have fallen below 0
at its lowest.

When a or m is 1, the ring is an *archipelago*: one state has no two adjacent cells. Its k + 1 cells
are one *cluster*, which loses a cell with probability η in each step. When both a and m are 1, the
ring alternates for ever.
"""

import numpy as np

from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    must_pause,
    position_type,
    report_runs_under_way,
)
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
_BLOCK = np.dtype(
    [
        ("ones", np.int64),  # a, which leaves out the ones of the pairs 01
        ("zeros", np.int64),  # m, which leaves out the zeros of the pairs 01
        ("jump", np.int64),  # the number of steps in the run's next jump
        ("time", np.int64),  # the number of steps that the run has made
        ("ell", np.int64),  # the number of ones in the run's start
    ],
    align=True,
)
# `unfinished` counts the runs of the group at `first_run` that have no ending yet.
BLOCK_POSITION = position_type("first_run", "walkers", "unfinished")


def block_memory() -> tuple[np.ndarray, np.ndarray]:
    """Return the memory for the states of some runs, and for the indices of those that walk."""
    blocks = np.zeros(_RUNS_AT_ONCE, _BLOCK)
    walking = np.zeros(_RUNS_AT_ONCE, np.uint32)
    return blocks, walking


@inlined
def _longest_jump(ones: int, zeros: int) -> int:
    """Return the steps of a run's next jump. It is not positive once the walk is over.

    It is computed one turn before that jump, and stored. The position of the next run's coins
    depends on it, so computed in the same turn it would be compiled to a branch.
    """
    return min(min(ones, zeros) - 1, PAIRS_AT_ONCE)


@spliced
def _jump_each(
    supply: CoinSupply, blocks: np.ndarray, walking: np.ndarray, count: int, n: int, last_step: int
) -> int:
    """Let the first `count` runs of `walking` jump once.

    Keep those that still walk at the front of `walking`, and return their number.
    """
    kept = 0
    position = reserve(supply, 2 * PAIRS_AT_ONCE * count)
    for turn in range(count):
        index = walking[np.uint64(turn)]
        block = blocks[index]
        ones = block.ones
        zeros = block.zeros
        steps = block.jump

        # Each step has a pair of coins: the first for the ones, and the second for the zeros.
        pairs = coins_at(supply, position, 2 * steps)
        position += 2 * steps
        k = (n - ones - zeros) >> 1
        cancelled = max(0, deepest_fall(pairs) - k)
        ones = ones + 2 * popcount(pairs & EVEN_BITS) - steps - cancelled
        block.ones = ones
        zeros = zeros + 2 * popcount(pairs & ~EVEN_BITS) - steps - cancelled
        block.zeros = zeros
        time = block.time + steps
        block.time = time
        next_jump = _longest_jump(ones, zeros)
        block.jump = next_jump

        # Without a branch: the entry is always written, and counts only if the run walks on.
        walking[np.uint64(kept)] = index
        kept += (next_jump > 0) & (time <= last_step)
    supply.used[0] = position
    return kept


@spliced
def _draw_blocks(
    batch: KernelBatch, supply: CoinSupply, blocks: np.ndarray, walking: np.ndarray, count: int
) -> int:
    """Draw the starts of so many runs. List those that walk in `walking`, and count them."""
    n = batch.n
    walkers = 0
    for index in range(count):
        block = blocks[index]
        ell = draw_ell(supply.stream, batch.start, n, batch.ell, batch.tie)
        block.ones = ell
        block.zeros = n - ell
        block.time = 0
        block.ell = ell
        first_jump = _longest_jump(ell, n - ell)
        block.jump = first_jump
        walking[walkers] = index
        walkers += first_jump > 0  # without a branch, as in `_jump_each`
    return walkers


@kernel
def run_blocks(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    steps_to_settle: int,
    blocks: np.ndarray,
    walking: np.ndarray,
    position: Position,
) -> None:
    """Make the runs of a batch, and write their endings.

    A run is undecided if it still walks after `steps_to_settle` steps.
    """
    supply = open_supply(batch, coins, supply_words)
    n = batch.n
    runs = len(batch.endings)
    saved = position[0]
    for first_run in range(saved.first_run, runs, _RUNS_AT_ONCE):
        group_size = min(_RUNS_AT_ONCE, runs - first_run)
        if not saved.unfinished:  # else the group goes on after a pause
            saved.first_run = first_run
            saved.walkers = _draw_blocks(batch, supply, blocks, walking, group_size)
            saved.unfinished = group_size

        # Jump until no run walks.
        while saved.walkers:
            report_runs_under_way(batch, saved.walkers)
            runs_ended = first_run + group_size - saved.walkers
            if must_pause(batch, runs_ended, blocks[walking[0]].time):
                return
            saved.walkers = _jump_each(supply, blocks, walking, saved.walkers, n, steps_to_settle)

        # Wait for the one cluster of each archipelago to erode.
        for index in range(group_size - saved.unfinished, group_size):
            if must_pause(batch, first_run + group_size, 0):
                saved.unfinished = group_size - index
                return
            block = blocks[index]
            ones = block.ones
            zeros = block.zeros
            time = block.time
            if ones == zeros or min(ones, zeros) > 1:
                continue  # it alternates for ever, or has not settled in time
            if min(ones, zeros):  # else the start was uniform
                k = (n - ones - zeros) >> 1
                time += wait_for_heads(supply, k + 1, batch.max_steps - time)
            is_correct = (ones > zeros) == (2 * block.ell > n)
            batch.endings[first_run + index] = ending_within(batch.max_steps, time, is_correct)
        saved.unfinished = 0
