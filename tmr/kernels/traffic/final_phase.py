"""The end of a run under traffic-majority, drawn without stepping.

A ring is an *archipelago* if it has no two adjacent ones, or no two adjacent zeros. `erode` draws
the time that such a ring takes to become uniform. The helpers here that read a ring, packed 64
cells to a word, also serve `walls`.
"""

from tmr.automaton.endings import NO_ENDING
from tmr.kernels.batch_record import ending
from tmr.kernels.jit import inlined, spliced
from tmr.kernels.traffic.eta_coins import CoinSupply, count_heads, wait_for_heads
from tmr.kernels.words import Pointer, popcount, shift_down


@inlined
def ending_within(max_steps: int, time: int, is_correct: bool) -> int:
    """Return the ending of a run that becomes uniform at `time`: undecided if past `max_steps`."""
    return ending(time, is_correct) if time <= max_steps else NO_ENDING


@inlined
def close_ring(ring: Pointer, n: int) -> None:
    """Make a ring *closed*: repeat its first two cells after its last.

    The memory must have room for n // 64 + 2 words, which is one more than a start takes.
    """
    last_word = n >> 6
    cells_in_last = n & 63
    first_two = ring[0] & 0b11
    last_cells = ring[last_word] & ~(-1 << cells_in_last)
    ring[last_word] = last_cells | (first_two << cells_in_last)
    # In two shifts, since a single one by 64 is not defined.
    ring[last_word + 1] = (first_two >> 1) >> (63 - cells_in_last)


@inlined
def cells_further(ring: Pointer, word: int, distance: int) -> int:
    """Return, for each cell of a word of a closed ring, the cell 1 or 2 to its right."""
    return shift_down(ring[word], distance) | (ring[word + 1] << (64 - distance))


@inlined
def in_ring(n: int, word: int) -> int:
    """Return a mask of the bits of a word that are cells."""
    return -1 if word < (n >> 6) else ~(-1 << (n & 63))


@spliced
def _longer_erosion(supply: CoinSupply, longest: int, cluster_size: int, steps_left: int) -> int:
    """Return the later of `longest` and the time at which one more cluster is gone.

    The cluster loses a cell each time that its coin shows heads. Up to the time `longest`, it is
    enough to count how often that happens.
    """
    if longest > steps_left:
        return longest
    cells_left = cluster_size - count_heads(supply, longest, cluster_size)
    if cells_left > 0:
        return longest + wait_for_heads(supply, cells_left, steps_left - longest)
    return longest


@inlined
def erode(supply: CoinSupply, ring: Pointer, n: int, winner: int, steps_left: int) -> int:
    """Return the number of steps until an archipelago is uniform.

    If that is more than `steps_left`, the result is just some number above `steps_left`.

    `winner` is a word full of the state that has adjacent cells. The other cells form clusters like
    1010101, which all move at one speed and so never meet. In each step each cluster loses its
    leading cell with probability η. So the time is the longest of independent waits, each for as
    many heads as its cluster has cells.
    """
    close_ring(ring, n)
    longest = 0
    size = 0  # of the cluster that is being read
    first_size = 0  # the first cluster comes last, since it may begin at the end of the ring
    for word in range(n // 64 + 1):
        losers = (ring[word] ^ winner) & in_ring(n, word)
        losers_two_further = cells_further(ring, word, 2) ^ winner
        cluster_ends = losers & ~losers_two_further
        while cluster_ends:
            up_to_first_end = cluster_ends ^ (cluster_ends - 1)
            size += popcount(losers & up_to_first_end)
            if first_size:
                longest = _longer_erosion(supply, longest, size, steps_left)
            else:
                first_size = size
            losers &= ~up_to_first_end
            cluster_ends &= ~up_to_first_end
            size = 0
        size += popcount(losers)  # their cluster goes on in the next word
    return _longer_erosion(supply, longest, first_size + size, steps_left)
