"""The kernel for traffic-majority on large rings.

A *stretch* is two or more adjacent cells that are equal, and a *wall* is one of its ends. A ring is
stepped cell by cell, 64 to a word, while its walls are dense. After that only they are followed.

Between the stretches a ring alternates, so they are its whole state. Each has one coin a step, at
its tail. A *jump* moves a tail through many steps at once, by counting how many of their coins show
heads. It ends before the order of those coins can matter. So each jump is an exact binomial draw,
and no rounding decides it.

`stretches` defines a *tail*, `follow_stretches` a *front*, and this package an *archipelago*.
"""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, Position, must_pause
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
_KEEP_STEPPING = -1  # in place of the steps that a run has yet to make
_NO_STRETCH = -1  # in place of the cell at which a stretch began


def wall_memory(n: int, most_stretches: int) -> tuple[Words, Stretches, np.ndarray]:
    """Return the memory for a packed ring, for its stretches, and for the fronts between them."""
    capacity = most_stretches + 1  # a stretch across the ring's end counts twice
    cells = allocate(n // LANES + 2)
    stretches = np.zeros(capacity, STRETCH)
    fronts = np.zeros(capacity, np.uint32)
    return cells, stretches, fronts


@spliced
def _step(supply: CoinSupply, ring: Pointer, n: int) -> None:
    """Step all cells of a ring in place. `close_ring` must have been called on it.

    A new cell lies where its left neighbour did. The bits past the end become meaningless.
    """
    for index in range((n - 1) // LANES + 1):
        left = load(ring, index)
        following = load(offset(ring, 1), index)  # the word after each of those
        centre = (left >> splat(1)) | (following << splat(63))
        right = (left >> splat(2)) | (following << splat(62))
        store(ring, index, step_cells(supply, left, centre, right))


@inlined
def _count_tails(ring: Pointer, n: int) -> tuple[int, bool, bool]:
    """Return the number of tails, and whether there are stretches of ones, and of zeros.

    Each stretch has one tail, which reads 110 for ones and 100 for zeros.
    """
    tails = 0
    adjacent_ones = 0
    adjacent_zeros = 0
    for word in range(n // 64 + 1):
        cells = ring[word]
        inside = in_ring(n, word)
        following = cells_further(ring, word, 1)
        tails += popcount(cells & ~cells_further(ring, word, 2) & inside)
        adjacent_ones |= cells & following & inside
        adjacent_zeros |= ~(cells | following) & inside
    return tails, adjacent_ones != 0, adjacent_zeros != 0


@inlined
def _list_stretches(ring: Pointer, n: int, stretches: Stretches) -> int:
    """Write the stretches of a closed ring as a circular list, and return their number.

    One across the ring's end is listed as two, with no gap between.
    """
    count = 0
    begins_at = _NO_STRETCH  # the first cell of the stretch that is being read
    carry = 0  # the top bit of the previous word's `equals_next`
    for word in range(n // 64 + 1):
        equals_next = ~(ring[word] ^ cells_further(ring, word, 1)) & in_ring(n, word)
        equals_previous = (equals_next << 1) | carry
        walls = equals_next ^ equals_previous
        carry = shift_down(equals_next, 63)
        while walls:
            cell = 64 * word + lowest_bit(walls)
            walls &= walls - 1
            if begins_at < 0:
                begins_at = cell
                continue
            stretch = stretches[np.uint32(count)]
            is_ones = (ring[begins_at >> 6] >> (begins_at & 63)) & 1
            # Ones move left, and so measure their positions leftwards.
            stretch.head = -begins_at if is_ones else cell
            stretch.tail = stretch.head - (cell - begins_at)
            stretch.clock = 0
            stretch.lasts_until = 0
            next_index = count + 1
            stretch.left = count - 1
            stretch.right = next_index
            stretch.is_ones = is_ones
            stretch.is_gone = False
            count = next_index
            begins_at = _NO_STRETCH
    if count:
        last = count - 1
        stretches[0].left = last
        stretches[last].right = 0
    return count


@kernel
def run_walls(
    batch: KernelBatch,
    coins: Coins,
    supply_words: Words,
    cells: Words,
    stretches: Stretches,
    fronts: np.ndarray,
    position: Position,
) -> None:
    """Make the runs of a batch, and write their endings.

    All cells of a run are stepped until it is an archipelago, which `erode` finishes, or until its
    stretches fit their list, which `follow` finishes.
    """
    supply = open_supply(batch, coins, supply_words)
    ring = address(cells)
    n = batch.n
    first_cells = low_bits(min(n, 63))
    saved = position[0]
    for run in range(saved.run, len(batch.endings)):
        if not saved.is_started:  # else the run goes on after a pause
            saved.run = run
            if must_pause(batch, run, 0):
                return
            saved.ones = draw_start(batch, run, ring)
            saved.time = 0
        ones = saved.ones
        if ones in (0, n):
            batch.endings[run] = 0  # correct at time 0
            continue
        saved.is_started = True
        for time in range(saved.time, batch.max_steps + 1):
            close_ring(ring, n)
            # The step at which a ring becomes uniform must not be missed. So the tails are also
            # counted whenever its first cells are all equal.
            if time % _STEPS_BETWEEN_COUNTS == 0 or (ring[0] & first_cells) in (0, first_cells):
                tails, has_adjacent_ones, has_adjacent_zeros = _count_tails(ring, n)
                steps_left = batch.max_steps - time
                ones_win = has_adjacent_ones
                if has_adjacent_ones != has_adjacent_zeros:
                    winner = -1 if ones_win else 0
                    steps_to_end = erode(supply, ring, n, winner, steps_left)
                elif tails < len(stretches):
                    count = saved.listed if saved.listed else _list_stretches(ring, n, stretches)
                    steps_to_end, ones_win = follow(
                        batch, run, supply, stretches[:count], fronts, steps_left, position
                    )
                    if saved.listed:
                        return
                else:
                    steps_to_end = _KEEP_STEPPING
                if steps_to_end >= 0:
                    is_correct = ones_win == (2 * ones > n)
                    end_time = time + steps_to_end
                    batch.endings[run] = ending_within(batch.max_steps, end_time, is_correct)
                    break
            _step(supply, ring, n)
            saved.time = time + 1
            if must_pause(batch, run, time + 1):
                return
        saved.is_started = False
