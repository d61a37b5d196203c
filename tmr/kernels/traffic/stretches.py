"""A ring under traffic-majority as a circular list of stretches, and how their tails move.

A *stretch* is two or more adjacent cells that are equal, and its length is counted in *bonds*, the
pairs of adjacent cells. In the *gap* between two stretches the cells alternate.

A stretch of ones moves left by one bond a step, and one of zeros moves right. Its *head* goes
first. Its *tail* follows, but goes the other way when its coin shows heads. Each stretch measures
positions in its own direction, from a mark that moves with it. So its head stays put, and its tail
drops by 2 whenever its coin shows heads.

Two stretches are *like* if both are of ones or both are of zeros, and otherwise *unlike*.

Every tail has its own clock, and tosses its coins only when its position is asked for.
"""

from typing import Any, TypeAlias

import numpy as np

from tmr.kernels.jit import inlined, spliced
from tmr.kernels.traffic.eta_coins import (
    AT_ONCE,
    EVEN_BITS,
    PAIRS_AT_ONCE,
    CoinSupply,
    count_heads,
    deepest_fall,
    take,
)
from tmr.kernels.words import low_bits, popcount

STRETCH = np.dtype(
    [
        ("head", np.int64),  # the position of its head, in bonds
        ("tail", np.int64),  # the position of its tail. head − tail is its length.
        ("clock", np.int64),  # the time at which its tail has that position
        ("lasts_until", np.int64),  # a time before which the stretch is known not to vanish
        ("left", np.uint32),  # the indices of its neighbours in the list
        ("right", np.uint32),
        ("is_ones", np.bool_),
        ("is_gone", np.bool_),  # it has vanished, or merged into another
    ],
    align=True,
)
Stretch: TypeAlias = Any  # one record of the type `STRETCH`
Stretches: TypeAlias = np.ndarray


@inlined
def _lap(n: int, left: int, right: int) -> int:
    """Return what to add to a distance between neighbours: n where the list closes, and else 0."""
    return n if right <= left else 0


@inlined
def behind(stretches: Stretches, n: int, index: int) -> tuple[int, int]:
    """Return the index of the neighbour on the side of the tail, and the `_lap` to it."""
    stretch = stretches[index]
    if stretch.is_ones:
        return stretch.right, _lap(n, index, stretch.right)
    return stretch.left, _lap(n, stretch.left, index)


@inlined
def remove(stretches: Stretches, stretch: Stretch) -> None:
    """Unlink a stretch from the list."""
    stretches[stretch.left].right = stretch.right
    stretches[stretch.right].left = stretch.left
    stretch.is_gone = True


@inlined
def collision_time(stretches: Stretches, n: int, zeros: int, ones: int) -> int:
    """Return the time at which a stretch of zeros meets the stretch of ones to its right.

    The gap between their heads is 1 then. From then on, each loses a bond a step.
    """
    gap_at_time_0 = _lap(n, zeros, ones) - stretches[zeros].head - stretches[ones].head
    return (gap_at_time_0 - 1) >> 1


@inlined
def _earliest_end(stretches: Stretches, n: int, index: int) -> int:
    """Return a time before which a stretch cannot vanish.

    Its bonds, and those of the like stretches ahead of it, go one a step once the first collides.
    """
    stretch = stretches[index]
    bonds = 0
    while True:
        bonds += stretch.head - stretch.tail
        ahead = stretch.left if stretch.is_ones else stretch.right
        if stretches[ahead].is_ones != stretch.is_ones:
            zeros = ahead if stretch.is_ones else index
            return collision_time(stretches, n, zeros, stretches[zeros].right) + bonds
        index = ahead
        stretch = stretches[ahead]


@spliced
def _advance_together(
    supply: CoinSupply, first: Stretch, second: Stretch, room: int, time: int
) -> None:
    """Bring two tails that face each other up to a time. They have the same clock.

    The gap between them is 2 · room + 1. Both stay in place if they show heads with no room. That
    cancels as many steps as the room would have fallen below 0 at its lowest, as for a block.
    """
    steps_left = time - first.clock
    first_drop = 0
    second_drop = 0
    while steps_left:
        steps = min(steps_left, AT_ONCE // 2)
        pairs = take(supply, 2 * steps)
        first_heads = popcount(pairs & EVEN_BITS)
        second_heads = popcount(pairs & ~EVEN_BITS)
        cancelled = 0
        if room < steps:  # else it cannot run out
            depth = -room  # how far below 0 the room would be, before each part of the pairs
            for shift in range(0, AT_ONCE, 2 * PAIRS_AT_ONCE):
                part = (pairs >> shift) & low_bits(2 * PAIRS_AT_ONCE)
                cancelled = max(cancelled, depth + deepest_fall(part))
                depth += popcount(part) - PAIRS_AT_ONCE
        first_drop += 2 * first_heads - cancelled
        second_drop += 2 * second_heads - cancelled
        room += steps - first_heads - second_heads + cancelled
        steps_left -= steps
    first.tail -= first_drop
    second.tail -= second_drop
    first.clock = time
    second.clock = time


@inlined
def advance(supply: CoinSupply, stretches: Stretches, n: int, index: int, time: int) -> bool:
    """Bring a tail up to a time before which its stretch cannot vanish.

    Return False if it gets only part of the way, and has to wait for the stretch behind it.
    """
    stretch = stretches[index]

    # A like stretch behind it is merged if the tail has reached its head by then. The gap between
    # them only shrinks, so it does not matter when.
    while True:
        other_index, lap = behind(stretches, n, index)
        other = stretches[other_index]
        if other.is_ones != stretch.is_ones:
            break
        heads_to_merge = (stretch.tail - other.head + lap) >> 1
        heads = count_heads(supply, time - stretch.clock, heads_to_merge)
        if heads < heads_to_merge:
            stretch.tail -= 2 * heads
            stretch.clock = time
            return True
        stretch.tail = other.tail - lap
        stretch.clock = other.clock
        remove(stretches, other)
        if stretch.clock >= time:
            return True

    # An unlike stretch can only stop it, tail to tail. Until they would meet if all coins showed
    # heads, the tail moves alone. Past that both move together, but no further than the other is
    # sure to last.
    half_distance = (stretch.tail + other.tail + lap) >> 1
    apart_until = half_distance + stretch.clock + other.clock
    if apart_until < time and other.lasts_until < time:
        other.lasts_until = _earliest_end(stretches, n, other_index)
    reached = min(time, max(apart_until, other.lasts_until))
    move_together = reached > apart_until

    alone = stretch
    alone_until = reached
    if move_together:
        # The tail with the earlier clock first catches up with the other.
        alone = stretch if stretch.clock < other.clock else other
        alone_until = max(stretch.clock, other.clock)
    steps = alone_until - alone.clock
    alone.tail -= 2 * count_heads(supply, steps, steps)
    alone.clock = alone_until

    if move_together:
        room = ((stretch.tail + other.tail + lap) >> 1) + alone_until
        _advance_together(supply, stretch, other, room, reached)
    return reached == time
