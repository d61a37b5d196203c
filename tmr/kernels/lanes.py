"""Bit-sliced rings: vector x holds cell x of 512 rings, one in each lane."""

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.job import Job
from tmr.kernels.starts import draw_ring
from tmr.kernels.vectors import (
    LANES,
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    nonzero_words,
    splat,
    store,
)
from tmr.kernels.words import Pointer, lowest_bit, offset, popcount

# The vectors of a workspace: three masks, two words for each lane, and then the staging area.
ACTIVE, _MAJORITY, _MARKED = range(3)
_RUN = 3 * WIDTH
BORN = _RUN + LANES
_STAGING = BORN + LANES


def new_workspace(n: int) -> Words:
    return allocate(_STAGING // WIDTH + 64 * (n // 64 + 1) + n // LANES + 1)


@inlined
def count_active(lanes: Pointer) -> int:
    count = 0
    for group in range(WIDTH):
        count += popcount(lanes[group])
    return count


@inlined
def _transpose(rows: Pointer) -> None:
    """Transpose eight 64 × 64 matrices of bits at once, by swapping ever smaller blocks."""
    size, mask = 32, 0xFFFFFFFF
    while size:
        row = 0
        while row < 64:
            upper, lower = load(rows, row), load(rows, row + size)
            swapped = (upper >> splat(size) ^ lower) & splat(mask)
            store(rows, row, upper ^ swapped << splat(size))
            store(rows, row + size, lower ^ swapped)
            row = (row + size + 1) & ~size
        size >>= 1
        mask ^= mask << size


@outlined
def start_runs(
    job: Job,
    lanes: Pointer,
    rings: Pointer,
    run: int,
    runs: int,
    time: int,
) -> int:
    """Draw a ring for each idle lane while runs are left. Returns the next run's number."""
    n = job.n
    words = n // 64 + 1
    staging = offset(lanes, _STAGING)
    ring = offset(staging, words * LANES)
    kept = load(lanes, ACTIVE)
    store(lanes, _MAJORITY, load(lanes, _MAJORITY) & kept)
    for group in range(WIDTH):
        idle = ~lanes[group]
        while idle and run < runs:
            bit = lowest_bit(idle)
            idle &= idle - 1
            ones = draw_ring(job, run, ring)
            for word in range(words):
                staging[word * LANES + bit * WIDTH + group] = ring[word]
            lanes[_MAJORITY * WIDTH + group] |= (2 * ones > n) << bit
            lanes[_RUN + 64 * group + bit] = run
            lanes[BORN + 64 * group + bit] = time
            run += 1
        lanes[group] = ~idle
    fresh = load(lanes, ACTIVE) & ~kept
    for word in range(words):
        _transpose(offset(staging, word * LANES))
        for x in range(64 * word, min(64 * word + 64, n)):
            store(rings, x, load(rings, x) & kept | load(staging, x) & fresh)
    return run


@inlined
def uniform_lanes(rings: Pointer, n: int) -> tuple[Vector, Vector]:
    """The lanes whose ring is all ones, and those whose ring is all zeros."""
    every, some = splat(-1), splat(0)
    for x in range(n):
        every &= load(rings, x)
        some |= load(rings, x)
    return every, ~some


@inlined
def end_runs(lanes: Pointer, outcomes: Pointer, ones: Vector, zeros: Vector, time: int) -> None:
    """Record and free the active lanes that answer 1 and those that answer 0."""
    ended = (ones | zeros) & load(lanes, ACTIVE)
    if not nonzero_words(ended):
        return
    store(lanes, ACTIVE, load(lanes, ACTIVE) ^ ended)
    store(lanes, _MAJORITY, load(lanes, _MAJORITY) ^ ones & ended)  # now marks the wrong ones
    store(lanes, _MARKED, ended)
    for group in range(WIDTH):
        marked, wrong = lanes[_MARKED * WIDTH + group], lanes[_MAJORITY * WIDTH + group]
        while marked:
            bit = lowest_bit(marked)
            marked &= marked - 1
            age = time - lanes[BORN + 64 * group + bit]
            outcomes[lanes[_RUN + 64 * group + bit]] = -2 - age if wrong >> bit & 1 else age
