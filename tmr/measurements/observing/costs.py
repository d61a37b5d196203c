"""The batches of a point with `observe`: their sizes and their cost."""

from tmr.automaton.point import Point
from tmr.automaton.updates import PERFECT, RandomOrder, Synchronous

# (until this many runs, batches of this size), in powers of two to fill the kernel's lanes.
# These and the next four decide the random streams, so they must never change.
TIERS = ((2**13, 2**9), (2**19, 2**13), (2**60, 2**17))
_MOST_SLICED_UPDATES, _MOST_SINGLE_UPDATES = 2**37, 2**32  # some 10 s each
_ROW_BITS = 2**12  # shorter rows, in cells × runs, waste too much of the kernel's vectors
_SINGLE_CELLS = 2**18  # cell by cell, it pays to run lattices together up to this size in all
_LEAST_CELLS = 256  # observing a run costs at least as much as a step of so many cells

# Rough seconds for each cell. They size tasks, and never change a number.
_DETERMINISTIC, _NOISY, _STOCHASTIC, _AT_RANDOM, _IN_TURN = 2e-11, 5e-11, 8e-11, 3e-9, 3e-9
_SLICED_COUNT, _SINGLE_COUNT, _START = 1.5e-11, 3e-10, 2e-10


def largest_batch(point: Point) -> int:
    """A costly point gets small batches, so that they spread over workers."""
    updates = max(point.n, _LEAST_CELLS) * (point.max_steps + 1)
    if not isinstance(point.update, Synchronous):
        least = min(32, _SINGLE_CELLS // point.n)
        return _power_of_two(max(least, _MOST_SINGLE_UPDATES // updates))
    least = min(max(_ROW_BITS // point.lattice.width, 8), 512)
    return _power_of_two(max(least, _MOST_SLICED_UPDATES // updates))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)


def run_seconds(point: Point) -> float:
    assert point.observe
    update, counting = point.update, _SLICED_COUNT
    if not isinstance(update, Synchronous):
        stepping = _AT_RANDOM if isinstance(update, RandomOrder) else _IN_TURN
        counting = _SINGLE_COUNT
    elif not point.rule.is_deterministic:
        stepping = _STOCHASTIC
    else:
        stepping = _DETERMINISTIC if update is PERFECT else _NOISY
    observing = len(point.observe.times) * (point.n * counting + 1e-8)
    return 1e-7 + point.n * (_START + point.max_steps * stepping) + observing
