"""Small rings under traffic-majority: 64 cells to a word, and eight rings to a vector."""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.coins import Coins
from tmr.kernels.jit import kernel, spliced
from tmr.kernels.starts import draw_start
from tmr.kernels.traffic.eta_coins import CoinSupply, open_supply, step_cells
from tmr.kernels.traffic.final_phase import ending_within, erode
from tmr.kernels.vectors import WIDTH, Words, allocate, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, address, lowest_bit, shift_down

_LANE = np.dtype([(name, np.int64) for name in ("run", "ones", "born")], align=True)
_ALL_LANES = 2**WIDTH - 1
_WORD_STEPS_BETWEEN_CHECKS = 2**16


def packed_memory(n: int) -> tuple[np.ndarray, Words, Words]:
    """What each lane holds; their rings, with a vector for each word; and one spare ring."""
    return np.zeros(WIDTH, _LANE), allocate(n // 64 + 1), np.zeros(n // 64 + 2, np.int64)


@spliced
def _step(supply: CoinSupply, rings: Pointer, n: int) -> tuple[int, int]:
    """Marks the rings that had two adjacent ones before the step, and two adjacent zeros.

    A new cell lies where its left neighbour did, which rotates the ring and leaves T as it is.
    """
    last, top = (n - 1) >> 6, (n - 1) & 63
    first = left = load(rings, 0)
    final, mask = load(rings, last), splat(shift_down(-1, 63 - top))
    # The word before the last may need a cell of the first.
    closed = final | first + first << splat(top)
    ones = zeros = splat(0)
    for word in range(last):
        following = load(rings, word + 1) if word + 1 < last else closed
        centre = left >> splat(1) | following << splat(63)
        right = left >> splat(2) | following << splat(62)
        ones |= left & centre
        zeros |= ~(left | centre)
        store(rings, word, step_cells(supply, left, centre, right))
        left = following
    centre = (final >> splat(1) | first << splat(top)) & mask
    right = (centre >> splat(1) | first >> splat(1) << splat(top)) & mask
    store(rings, last, step_cells(supply, final, centre, right))
    ones |= final & centre
    zeros |= ~(final | centre) & mask
    return nonzero_words(ones), nonzero_words(zeros)


@kernel
def run_packed(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    contest: int,
    lanes: np.ndarray,
    cells: Words,
    spare: Words,
) -> None:
    """Step a ring until it is an archipelago, which settles its outcome, and then `erode` it.

    An archipelago is noticed one step late. It is still one then, or has just become uniform.
    A run is undecided if it is none after `contest` steps, or if its ring alternates.
    A lane whose run has ended takes the next, and every run that starts is followed to its end.
    """
    supply, rings, ring = open_supply(batch, coins, supply_words), address(cells), address(spare)
    n, runs, words = batch.n, len(batch.endings), batch.n // 64 + 1
    started = finished = time = active = 0
    alarm = 0  # no run is overdue until after this time
    while finished < runs and not must_stop(batch, finished, time):
        if started < runs and active != _ALL_LANES:
            ones = draw_start(batch, started, ring)
            if 0 < ones < n:
                lane = lowest_bit(~active)
                for word in range(words):
                    rings[word * WIDTH + lane] = ring[word]
                lanes[lane].run, lanes[lane].ones, lanes[lane].born = started, ones, time
                active |= 1 << lane
            else:
                batch.endings[started] = 0
                finished += 1
            started += 1
            continue
        while True:
            has_ones, has_zeros = _step(supply, rings, n)
            time += 1
            ended = active & ~(has_ones & has_zeros)
            if ended or time > alarm:
                break
        if time > alarm:
            alarm = time + min(contest, _WORD_STEPS_BETWEEN_CHECKS // words)
            for lane in range(WIDTH):
                deadline = lanes[lane].born + contest
                if time > deadline:
                    ended |= active & 1 << lane
                else:
                    alarm = min(alarm, deadline)
        active ^= ended
        while ended:
            lane = lowest_bit(ended)
            ended &= ended - 1
            finished += 1
            if (has_ones ^ has_zeros) >> lane & 1:
                for word in range(words):
                    ring[word] = rings[word * WIDTH + lane]
                ones_win, age = has_ones >> lane & 1, time - lanes[lane].born
                age += erode(supply, ring, n, -ones_win, batch.max_steps - age)
                is_correct = ones_win == (2 * lanes[lane].ones > n)
                batch.endings[lanes[lane].run] = ending_within(batch.max_steps, age, is_correct)
