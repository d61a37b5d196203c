"""Large rings under traffic-majority: packed while their walls are dense, and then wall by wall."""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.coins import Coins
from tmr.kernels.jit import inlined, kernel, spliced
from tmr.kernels.starts import draw_start
from tmr.kernels.traffic.eta_coins import CoinSupply, open_supply, step_cells
from tmr.kernels.traffic.final_phase import cells_further, close_ring, ending_within, erode, in_ring
from tmr.kernels.traffic.follow_stretches import follow
from tmr.kernels.traffic.stretches import STRETCH, Stretches
from tmr.kernels.vectors import LANES, Words, allocate, load, splat, store
from tmr.kernels.words import Pointer, address, low_bits, lowest_bit, offset, popcount, shift_down

_STEPS_BETWEEN_COUNTS = 8


def wall_memory(n: int, most_stretches: int) -> tuple[Words, Stretches, np.ndarray]:
    """A packed ring, its stretches and its fronts. A stretch across the ring's end counts twice."""
    room = most_stretches + 1
    return allocate(n // LANES + 2), np.empty(room, STRETCH), np.empty(room, np.uint32)


@spliced
def _step(supply: CoinSupply, ring: Pointer, n: int) -> None:
    """A new cell lies where its left neighbour did. The bits past the end become meaningless."""
    for index in range((n - 1) // LANES + 1):
        left, following = load(ring, index), load(offset(ring, 1), index)
        centre = left >> splat(1) | following << splat(63)
        right = left >> splat(2) | following << splat(62)
        store(ring, index, step_cells(supply, left, centre, right))


@inlined
def _count_tails(ring: Pointer, n: int) -> tuple[int, bool, bool]:
    """The number of tails, and whether there are stretches of ones and of zeros."""
    tails = ones = zeros = 0
    for word in range(n // 64 + 1):
        cells, mask, following = ring[word], in_ring(n, word), cells_further(ring, word, 1)
        tails += popcount(cells & ~cells_further(ring, word, 2) & mask)
        ones |= cells & following & mask
        zeros |= ~(cells | following) & mask
    return tails, ones != 0, zeros != 0


@inlined
def _list_stretches(ring: Pointer, n: int, stretches: Stretches) -> int:
    """Returns their number. One across the ring's end is listed as two, with no gap between."""
    count, begin, carry = 0, -1, 0
    for word in range(n // 64 + 1):
        equal = ~(ring[word] ^ cells_further(ring, word, 1)) & in_ring(n, word)
        walls = equal ^ (equal << 1 | carry)
        carry = shift_down(equal, 63)
        while walls:
            place = 64 * word + lowest_bit(walls)
            walls &= walls - 1
            if begin < 0:
                begin = place
                continue
            stretch, is_ones = stretches[np.uint32(count)], ring[begin >> 6] >> (begin & 63) & 1
            stretch.head = -begin if is_ones else place
            stretch.tail = stretch.head - (place - begin)
            stretch.clock = stretch.lasts_until = 0
            stretch.left, stretch.right = count - 1, count + 1
            stretch.is_ones, stretch.is_gone = is_ones, False
            count, begin = count + 1, -1
    if count:
        stretches[0].left, stretches[count - 1].right = count - 1, 0
    return count


@kernel
def run_walls(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    cells: Words,
    stretches: Stretches,
    fronts: np.ndarray,
) -> None:
    """Step all cells until the stretches fit their list, and then `follow` only those.

    Between the stretches a ring alternates, so they are its whole state. Each has one coin a
    step, at its tail. A jump counts the heads among that many coins, and ends before the order of
    its coins can matter. So each jump is an exact binomial draw, and no rounding decides it.
    """
    supply, ring, n = open_supply(batch, coins, supply_words), address(cells), batch.n
    sample = low_bits(min(n, 63))
    for run in range(len(batch.endings)):
        ones = draw_start(batch, run, ring)
        if ones in (0, n):
            batch.endings[run] = 0
            continue
        for time in range(batch.max_steps + 1):
            if must_stop(batch, run, time):
                return
            close_ring(ring, n)
            # The step at which a ring becomes uniform must not be missed.
            if time % _STEPS_BETWEEN_COUNTS == 0 or ring[0] & sample in (0, sample):
                tails, ones_win, has_zeros = _count_tails(ring, n)
                steps_left = batch.max_steps - time
                if ones_win != has_zeros:
                    rest = erode(supply, ring, n, -1 if ones_win else 0, steps_left)
                elif tails < len(stretches):
                    listed = stretches[: _list_stretches(ring, n, stretches)]
                    rest, ones_win = follow(batch, run, supply, listed, fronts, steps_left)
                else:
                    rest = -1
                if rest >= 0:
                    is_correct = ones_win == (2 * ones > n)
                    batch.endings[run] = ending_within(batch.max_steps, time + rest, is_correct)
                    break
            _step(supply, ring, n)
