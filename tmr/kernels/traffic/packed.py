"""Any ring under traffic-majority: 64 cells to a word, and eight rings to a vector."""

from tmr.kernels.jit import inlined, kernel
from tmr.kernels.job import Job
from tmr.kernels.randomness import NO_COINS_LEFT, toss_coins
from tmr.kernels.starts import complement, draw_ring
from tmr.kernels.traffic.archipelago import erode, outcome
from tmr.kernels.vectors import (
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    nonzero_words,
    signs,
    splat,
    store,
)
from tmr.kernels.words import Pointer, address, low_bits, lowest_bit, offset, popcount

# The vectors of a workspace: four that describe the eight runs, their coins, and their rings.
_RUN, _ONES, _BORN, _DEADLINE, _COINS, _RINGS = range(6)


def packed_workspace(n: int) -> Words:
    return allocate(_RINGS + n // 64 + 1 + n // (64 * WIDTH) + 1)


@inlined
def _step_word(
    supply: tuple[Pointer, Pointer, Pointer],
    purse: tuple[Vector, int],
    left: Vector,
    centre: Vector,
    right: Vector,
) -> tuple[Vector, tuple[Vector, int]]:
    """Rule 184, with the cells of `left & ~right` flipped, each by a coin of its own.

    The purse holds a word of coins for each ring, and their number. The result lies where
    `left` did, which rotates the ring by one place and leaves T as it is.
    """
    coins, unused = purse
    cells, waiting = centre & right | left & ~centre, left & ~right
    while True:
        if not unused:
            toss_coins(supply[0], supply[1], supply[2], 1)
            coins, unused = load(supply[2], 0), 64
        for _ in range(4):
            others = waiting & waiting + splat(-1)
            cells = cells ^ (waiting ^ others) & signs(coins)
            waiting, coins = others, coins + coins
        unused -= 4
        if not nonzero_words(waiting):
            return cells, (coins, unused)


@inlined
def _step(
    supply: tuple[Pointer, Pointer, Pointer], purse: tuple[Vector, int], rings: Pointer, n: int
) -> tuple[int, int, tuple[Vector, int]]:
    """Also marks the rings that had two adjacent ones before the step, and two adjacent zeros."""
    last, cells = n >> 6, n & 63
    first = left = load(rings, 0)
    final, mask = load(rings, last), splat(low_bits(cells))
    closed = final | first << splat(cells)  # the word before the last may need a cell of the first
    ones = zeros = splat(0)
    for word in range(last):
        following = load(rings, word + 1) if word + 1 < last else closed
        centre = left >> splat(1) | following << splat(63)
        right = left >> splat(2) | following << splat(62)
        ones |= left & centre
        zeros |= ~(left | centre)
        stepped, purse = _step_word(supply, purse, left, centre, right)
        store(rings, word, stepped)
        left = following
    centre = closed >> splat(1) & mask
    right = (centre >> splat(1) | first >> splat(1) << splat(cells - 1)) & mask
    stepped, purse = _step_word(supply, purse, final, centre, right)
    store(rings, last, stepped)
    ones |= final & centre
    zeros |= ~(final | centre) & mask
    return nonzero_words(ones), nonzero_words(zeros), purse


@kernel
def run_packed(job: Job, eta: Words, workspace: Words) -> None:
    """Step a ring until it is an archipelago, which settles its outcome, and then `erode` it.

    An archipelago is noticed one step late. It is still one then, or has just become uniform.
    A lane whose run has ended takes the next, and every run that starts is followed to its end.
    """
    stream, digits, lanes = address(job.stream), address(eta), address(workspace)
    outcomes, n, max_steps = job.endings, job.n, job.max_steps
    words, rings = n // 64 + 1, offset(lanes, _RINGS * WIDTH)
    ring = offset(rings, words * WIDTH)
    supply, purse = (stream, digits, offset(lanes, _COINS * WIDTH)), (splat(0), 0)
    used, run, time, active = NO_COINS_LEFT, 0, 0, 0
    while active or run < len(outcomes):
        if run < len(outcomes) and popcount(active) < WIDTH:
            ones = draw_ring(job, run, ring)
            outcomes[run] = 0
            if 0 < ones < n:
                lane = lowest_bit(~active)
                for word in range(words):
                    rings[word * WIDTH + lane] = ring[word]
                facts = offset(lanes, lane)
                facts[_RUN * WIDTH], facts[_ONES * WIDTH] = run, ones
                facts[_BORN * WIDTH], facts[_DEADLINE * WIDTH] = time, time + max_steps
                active |= 1 << lane
            run += 1
            continue
        ended = has_ones = 0
        while not ended:
            has_ones, has_zeros, purse = _step(supply, purse, rings, n)
            time += 1
            overdue = nonzero_words(signs(load(lanes, _DEADLINE) + splat(-time)))
            ended = active & (overdue | ~(has_ones & has_zeros))
        active ^= ended
        while ended:
            lane = lowest_bit(ended)
            ended &= ended - 1
            facts, ones_win = offset(lanes, lane), has_ones >> lane & 1
            for word in range(words):
                ring[word], rings[word * WIDTH + lane] = rings[word * WIDTH + lane], 0
            age = time - facts[_BORN * WIDTH]
            if age <= max_steps:
                complement(ring, n, -ones_win)
                left, used = erode(stream, digits, used, ring, n, max_steps - age)
                age += left
            is_correct = ones_win == (2 * facts[_ONES * WIDTH] > n)
            outcomes[facts[_RUN * WIDTH]] = outcome(age, max_steps, is_correct)
