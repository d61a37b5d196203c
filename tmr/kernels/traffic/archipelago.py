"""The end of a run under traffic-majority, drawn without stepping."""

from tmr.automaton.endings import UNDECIDED
from tmr.kernels.jit import inlined
from tmr.kernels.randomness import wait_for_heads
from tmr.kernels.words import Pointer, popcount, shift_down


@inlined
def outcome(time: int, max_steps: int, correct: bool) -> int:
    if time > max_steps:
        return UNDECIDED
    return time if correct else -2 - time


@inlined
def erode(
    stream: Pointer, digits: Pointer, used: int, ring: Pointer, n: int, patience: int
) -> tuple[int, int]:
    """The time until a ring without two adjacent ones has no ones left.

    Its ones form clusters like 1010101, which all move at one speed and so never meet. In each
    step each cluster loses its leading cell with probability η. So the time is the longest of
    independent waits, each for as many heads as its cluster has cells.
    """
    last, cells = n >> 6, n & 63
    longest, size, wrapped_size = 0, 0, 0
    for word in range(last + 1):
        ones = ring[word]
        if word < last:
            following = ring[word + 1] | (ring[0] << cells if word + 1 == last else 0)
            two_further = shift_down(ones, 2) | following << 62
        else:
            two_further = shift_down(ones | ring[0] << cells, 2) | ring[0] >> 1 << (cells - 1)
        cluster_ends = ones & ~two_further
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
