"""Any ring under traffic-majority, 64 cells to a word."""

from tmr.kernels.block import outcome
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.randomness import NO_COINS_LEFT, next_coins, wait_for_heads
from tmr.kernels.starts import complement, draw_ring
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address, deposit, low_bits, popcount, shift_down


@inlined
def _further(word: int, following: int, places: int) -> int:
    """The cells that lie `places` further along the ring."""
    return shift_down(word, places) | following << (64 - places)


@inlined
def _last_word(word: int, first: int, cells: int) -> tuple[int, int]:
    """`_further` by one and by two places, in the word of `cells` cells where the ring closes."""
    mask = low_bits(cells)
    one = (word >> 1 | first << (cells - 1)) & mask
    return one, (one >> 1 | (first >> 1) << (cells - 1)) & mask


@inlined
def _step_word(
    stream: Pointer, digits: Pointer, used: int, left: int, centre: int, right: int
) -> tuple[int, int]:
    random_cells = left & ~right  # at most 32
    coins, used = next_coins(stream, digits, used)
    traffic = centre & right | left & ~centre
    return traffic ^ deposit(coins, random_cells), used + popcount(random_cells)


@inlined
def _step_short_ring(
    stream: Pointer, digits: Pointer, used: int, ring: Pointer, n: int, max_steps: int
) -> tuple[int, bool, int]:
    """`_step_long_ring` for a ring that stays in one register."""
    left, time = ring[0], 0
    while True:
        centre, right = _last_word(left, left, n)
        pairs_of_ones = left & centre
        if not pairs_of_ones or left | centre == low_bits(n) or time > max_steps:
            ring[0] = left
            return time, pairs_of_ones != 0, used
        left, used = _step_word(stream, digits, used, left, centre, right)
        time += 1


@inlined
def _step_long_ring(
    stream: Pointer, digits: Pointer, used: int, ring: Pointer, n: int, max_steps: int
) -> tuple[int, bool, int]:
    """Step until the ring is an archipelago. Returns the time, and whether 1 will win.

    The pairs are found while stepping, so this takes one step more than it must.
    """
    last, cells, time = n >> 6, n & 63, 0
    while True:
        first = left = ring[0]
        ring[last] |= first << cells  # the word before the last needs two cells of it
        pairs_of_ones, no_pairs_of_zeros = 0, -1
        for word in range(last):
            following = ring[word + 1]
            centre, right = _further(left, following, 1), _further(left, following, 2)
            pairs_of_ones |= left & centre
            no_pairs_of_zeros &= left | centre
            ring[word], used = _step_word(stream, digits, used, left, centre, right)
            left = following
        left &= low_bits(cells)
        centre, right = _last_word(left, first, cells)
        pairs_of_ones |= left & centre
        no_pairs_of_zeros &= left | centre | ~low_bits(cells)
        ring[last], used = _step_word(stream, digits, used, left, centre, right)
        if not pairs_of_ones or no_pairs_of_zeros == -1 or time > max_steps:
            return time + 1, pairs_of_ones != 0, used
        time += 1


@inlined
def _erode_archipelago(
    stream: Pointer, digits: Pointer, used: int, ring: Pointer, n: int, patience: int
) -> tuple[int, int]:
    """The time until a ring without two adjacent ones has none left."""
    last, cells = n >> 6, n & 63
    longest, size, wrapped_size = 0, 0, 0
    for word in range(last + 1):
        ones = ring[word]
        if word < last:
            following = ring[word + 1] | (ring[0] << cells if word + 1 == last else 0)
            cluster_ends = ones & ~_further(ones, following, 2)
        else:
            cluster_ends = ones & ~_last_word(ones, ring[0], cells)[1]
        while cluster_ends:
            cluster = cluster_ends ^ (cluster_ends - 1)
            size += popcount(ones & cluster)
            if wrapped_size:
                time, used = wait_for_heads(stream, digits, used, size, patience)
                longest = max(longest, time)
            else:
                wrapped_size = size  # the first cluster may begin at the end of the ring
            ones &= ~cluster
            cluster_ends &= ~cluster
            size = 0
        size += popcount(ones)
    if wrapped_size:
        time, used = wait_for_heads(stream, digits, used, wrapped_size + size, patience)
        longest = max(longest, time)
    return longest, used


@kernel
def run_packed(
    outcomes: Words,
    memory: Words,
    eta: Words,
    cells: Words,
    kind: int,
    ell: int,
    n: int,
    max_steps: int,
) -> None:
    """A step is rule 184 with the cells of `left & ~right` flipped, each by a coin of its own.

    Every cell is written one place to the left, which rotates the ring and leaves T as it is.

    In an archipelago, the minority forms clusters like 1010101 that all move at one speed and so
    never meet. In each step each cluster loses its leading cell with probability η. The time
    left is therefore the longest of independent waits, for as many heads as a cluster has cells.
    """
    stream, digits, ring = address(memory), address(eta), address(cells)
    used = NO_COINS_LEFT
    for run in range(len(outcomes)):
        ones = draw_ring(stream, ring, kind, ell, n)
        if ones in (0, n):
            outcomes[run] = 0
            continue
        if n < 64:
            time, ones_win, used = _step_short_ring(stream, digits, used, ring, n, max_steps)
        else:
            time, ones_win, used = _step_long_ring(stream, digits, used, ring, n, max_steps)
        if time <= max_steps:
            complement(ring, n, -1 if ones_win else 0)
            left, used = _erode_archipelago(stream, digits, used, ring, n, max_steps - time)
            time += left
        outcomes[run] = outcome(time, max_steps, ones_win == (2 * ones > n))
