"""Follow a list of stretches to the end of its run."""

import numpy as np

from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.jit import spliced
from tmr.kernels.traffic.eta_coins import CoinSupply, wait_for_heads
from tmr.kernels.traffic.stretches import Stretches, advance, behind, collision_time, remove

# What becomes of a front, if it is not to be taken up again.
_CLOSED, _GIVEN_UP = -1, -2


@spliced
def _collide(
    batch: KernelBatch,
    run: int,
    supply: CoinSupply,
    stretches: Stretches,
    front: int,
    steps_left: int,
) -> int:
    """Work at a front, where zeros meet ones, until it has to wait. Returns its stretch of zeros.

    A stretch vanishes when as many steps have passed since the collision as it has bonds. Coins
    only add bonds, so the tail of the shorter one can be brought up to that time at once. If it
    has not grown by then, the stretch vanishes, and the other head moves on.
    """
    while True:
        left, right = front, stretches[front].right
        zeros, ones = stretches[left], stretches[right]
        began = collision_time(stretches, batch.n, left, right)
        zeros_end, ones_end = began + zeros.head - zeros.tail, began + ones.head - ones.tail
        time = min(zeros_end, ones_end)
        if time > steps_left or must_stop(batch, run, time):
            return _GIVEN_UP
        zeros_lag = zeros_end == time and zeros.clock < time
        if zeros_lag or (ones_end == time and ones.clock < time):
            if advance(supply, stretches, batch.n, left if zeros_lag else right, time):
                continue
            return front
        zeros.head -= time - began
        ones.head -= time - began
        if zeros_end == time:
            left = zeros.left
            remove(stretches, zeros)
        if ones_end == time:
            right = ones.right
            remove(stretches, ones)
        if stretches[left].is_ones or not stretches[right].is_ones:
            return _CLOSED
        front = left


@spliced
def follow(
    batch: KernelBatch,
    run: int,
    supply: CoinSupply,
    stretches: Stretches,
    fronts: np.ndarray,
    steps_left: int,
) -> tuple[int, bool]:
    """The time until the ring is uniform, or any time past `steps_left`; and whether in ones.

    The fronts take turns. The one with the earliest time never has to wait, so each round makes
    progress. Once they have all closed, what is left is of one kind, and the run ends with its last
    gap. No clock is past the last collision, which left a gap open, so no earlier merger is last.
    """
    count = 0
    for index in range(len(stretches)):
        stretch = stretches[np.uint32(index)]
        fronts[np.uint32(count)] = index
        count += stretches[stretch.right].is_ones > stretch.is_ones
    while count:
        kept = 0
        for turn in range(count):
            front = _collide(batch, run, supply, stretches, fronts[turn], steps_left)
            if front == _GIVEN_UP:
                return steps_left + 1, False
            fronts[kept] = front
            kept += front != _CLOSED
        count = kept
    time, is_ones = -1, False
    for index in range(len(stretches)):
        stretch = stretches[index]
        if not stretch.is_gone and time <= steps_left:
            neighbour, lap = behind(stretches, batch.n, index)
            needed = (stretch.tail - stretches[neighbour].head + lap) >> 1
            wait = wait_for_heads(supply, needed, steps_left - stretch.clock) if needed else 0
            time, is_ones = max(time, stretch.clock + wait), stretch.is_ones
    # With no stretch left, the ring alternates for ever.
    return time if time >= 0 else steps_left + 1, is_ones
