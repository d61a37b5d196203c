"""The end of a run under traffic-majority, drawn without stepping."""

from tmr.automaton.endings import NO_ENDING
from tmr.kernels.batch_record import ending
from tmr.kernels.jit import inlined, spliced
from tmr.kernels.traffic.eta_coins import CoinSupply, count_heads, wait_for_heads
from tmr.kernels.words import Pointer, popcount, shift_down


@inlined
def ending_within(max_steps: int, time: int, is_correct: bool) -> int:
    return ending(time, is_correct) if time <= max_steps else NO_ENDING


@inlined
def close_ring(ring: Pointer, n: int) -> None:
    """Repeat the first two cells after the last. A ring has room for one more word."""
    last, cells, first_two = n >> 6, n & 63, ring[0] & 3
    ring[last] = ring[last] & ~(-1 << cells) | first_two << cells
    ring[last + 1] = first_two >> 1 >> (63 - cells)


@inlined
def cells_further(ring: Pointer, word: int, places: int) -> int:
    return shift_down(ring[word], places) | ring[word + 1] << (64 - places)


@inlined
def in_ring(n: int, word: int) -> int:
    """The bits of a word that are cells."""
    return -1 if word < n >> 6 else ~(-1 << (n & 63))


@spliced
def _longer_erosion(supply: CoinSupply, longest: int, heads: int, steps_left: int) -> int:
    """The later of `longest` and the wait for so many heads."""
    if longest > steps_left:
        return longest
    heads -= count_heads(supply, longest, heads)
    return longest + wait_for_heads(supply, heads, steps_left - longest) if heads > 0 else longest


@inlined
def erode(supply: CoinSupply, ring: Pointer, n: int, winner: int, steps_left: int) -> int:
    """The time until an archipelago is uniform, or any time past `steps_left`.

    `winner` is a word of the state that has adjacent cells. The other cells form clusters like
    1010101, which all move at one speed and so never meet. In each step each cluster loses its
    leading cell with probability η. So the time is the longest of independent waits, each for as
    many heads as its cluster has cells.
    """
    close_ring(ring, n)
    longest = size = wrapped_size = 0
    for word in range(n // 64 + 1):
        losers = (ring[word] ^ winner) & in_ring(n, word)
        cluster_ends = losers & ~(cells_further(ring, word, 2) ^ winner)
        while cluster_ends:
            cluster = cluster_ends ^ (cluster_ends - 1)
            size += popcount(losers & cluster)
            if wrapped_size:
                longest = _longer_erosion(supply, longest, size, steps_left)
            else:
                wrapped_size = size  # the first cluster may begin at the end of the ring
            losers &= ~cluster
            cluster_ends &= ~cluster
            size = 0
        size += popcount(losers)
    return _longer_erosion(supply, longest, wrapped_size + size, steps_left)
