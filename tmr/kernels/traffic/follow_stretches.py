"""Follow a ring's list of stretches to the end of its run. `stretches` explains that list.

Stretches vanish at *fronts*, where one of zeros, moving right, runs into one of ones, moving left.
A front is known by the index of its stretch of zeros.
"""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, Position, must_pause, position_type
from tmr.kernels.jit import spliced
from tmr.kernels.traffic.eta_coins import CoinSupply, wait_for_heads
from tmr.kernels.traffic.stretches import Stretches, advance, behind, collision_time, remove

# What becomes of a front, if it is not to be taken up again.
_CLOSED = -1  # zeros no longer run into ones there
_GIVEN_UP = -2  # the run has reached its step limit
_PAUSED = -3  # the kernel must return

# For all of `walls`. `listed` is the number of stretches that a paused run was following, or 0.
# The last four fields are the variables of `follow`.
WALL_POSITION = position_type(
    "run", "is_started", "ones", "time", "listed", "open_fronts", "turn", "kept", "front"
)


@spliced
def _collide(
    batch: KernelBatch,
    run: int,
    supply: CoinSupply,
    stretches: Stretches,
    front: int,
    steps_left: int,
    position: Position,
) -> int:
    """Let the stretches at a front wear each other down, until a tail has to wait.

    Return the front as it is then, or `_CLOSED`, `_GIVEN_UP` or `_PAUSED`.

    A stretch vanishes when as many steps have passed since the collision as it has bonds. Coins
    only add bonds, so the tail of the shorter one can be brought up to that time at once. If it
    has not grown by then, the stretch vanishes, and the other head moves on.
    """
    while True:
        left = front
        right = stretches[front].right
        zeros = stretches[left]
        ones = stretches[right]
        collided_at = collision_time(stretches, batch.n, left, right)
        zeros_vanish_at = collided_at + zeros.head - zeros.tail
        ones_vanish_at = collided_at + ones.head - ones.tail
        time = min(zeros_vanish_at, ones_vanish_at)
        if time > steps_left:
            return _GIVEN_UP
        if must_pause(batch, run, time):
            position[0].front = front
            return _PAUSED

        # A stretch that would vanish then may yet grow, if its tail has coins left to toss.
        zeros_are_lagging = zeros_vanish_at == time and zeros.clock < time
        if zeros_are_lagging or (ones_vanish_at == time and ones.clock < time):
            lagging = left if zeros_are_lagging else right
            if advance(supply, stretches, batch.n, lagging, time):
                continue
            return front

        bonds_lost = time - collided_at
        zeros.head -= bonds_lost
        ones.head -= bonds_lost
        if zeros_vanish_at == time:
            left = zeros.left
            remove(stretches, zeros)
        if ones_vanish_at == time:
            right = ones.right
            remove(stretches, ones)
        if stretches[left].is_ones or not stretches[right].is_ones:
            return _CLOSED
        front = left


@spliced
def _list_fronts(stretches: Stretches, fronts: np.ndarray) -> int:
    """Write the fronts, and return their number."""
    count = 0
    for index in range(len(stretches)):
        stretch = stretches[np.uint32(index)]
        # Without a branch: an entry is always written, and counts only if it is a front.
        fronts[np.uint32(count)] = index
        count += stretches[stretch.right].is_ones > stretch.is_ones
    return count


@spliced
def follow(
    batch: KernelBatch,
    run: int,
    supply: CoinSupply,
    stretches: Stretches,
    fronts: np.ndarray,
    steps_left: int,
    position: Position,
) -> tuple[int, bool]:
    """Return the time until the ring is uniform, and whether it is all ones then.

    If it is not uniform within `steps_left`, the time is just some number above `steps_left`.
    `fronts` is memory to work in, with an entry for each stretch. If the kernel must pause, the
    result means nothing, and the position's `listed` is set.
    """
    saved = position[0]
    if saved.listed:
        saved.listed = 0
        open_fronts = saved.open_fronts
        first_turn = saved.turn
        kept = saved.kept
        fronts[first_turn] = saved.front
    else:
        open_fronts = _list_fronts(stretches, fronts)
        first_turn = 0
        kept = 0

    # The fronts take turns. The one with the earliest time never has to wait, so each round makes
    # progress.
    while open_fronts:
        for turn in range(first_turn, open_fronts):
            front = _collide(batch, run, supply, stretches, fronts[turn], steps_left, position)
            if front < _CLOSED:
                if front == _PAUSED:
                    saved.listed = len(stretches)
                    saved.open_fronts = open_fronts
                    saved.turn = turn
                    saved.kept = kept
                return steps_left + 1, False
            fronts[kept] = front
            kept += front != _CLOSED  # without a branch, as in `_list_fronts`
        open_fronts = kept
        first_turn = 0
        kept = 0

    # The stretches that are left all have the same state, and the run ends when the last gap
    # between them closes. No clock is past the last collision, and that collision left a gap open.
    # So a gap that has closed already cannot be the last to close.
    end_time = -1
    is_ones = False
    for index in range(len(stretches)):
        stretch = stretches[index]
        if not stretch.is_gone and end_time <= steps_left:
            other_index, lap = behind(stretches, batch.n, index)
            heads_to_merge = (stretch.tail - stretches[other_index].head + lap) >> 1
            wait = 0
            if heads_to_merge:
                wait = wait_for_heads(supply, heads_to_merge, steps_left - stretch.clock)
            end_time = max(end_time, stretch.clock + wait)
            is_ones = stretch.is_ones
    if end_time < 0:  # with no stretch left, the ring alternates for ever
        end_time = steps_left + 1
    return end_time, is_ones
