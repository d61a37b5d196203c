"""The order of updates that the runs of a realization share.

A *turn* is the update of one cell. The turns of a stage follow from the point's key, the number of
the step and the number of the stage alone. So every batch and every lane finds the same turns at
the same step of its runs, and nothing has to be kept from one step to the next.

Each turn is exactly uniform on the stage's cells. The turns come from generators of their own, so
they are independent of a run's start and coins, and each single run has the law of `random`.
"""

from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import outlined
from tmr.kernels.randomness import (
    STATE_WORDS,
    fill_randomly,
    load_state,
    random_vector,
    store_state,
)
from tmr.kernels.vectors import WIDTH, Words, allocate, splat
from tmr.kernels.words import LOW_HALF, Pointer, offset, shift_down

MOST_TURNS = SUPPLY * WIDTH  # that are drawn at once. A supply of coins serves no more.
_DRAWS_A_VECTOR = 2 * WIDTH  # a draw takes 32 random bits
_MIXING_ROUNDS = 18  # that the author of SFC64 prescribes for a seed of three words

# An order's memory begins with the latest turns, each as an index into the stage's cells. These
# are the words at which its other parts begin.
_STREAM = MOST_TURNS  # the generators of the stage's turns
_BITS = _STREAM + STATE_WORDS  # their latest random bits


def new_order() -> Words:
    """Return the memory in which a stage's turns are drawn. It keeps nothing between two stages."""
    return allocate(_BITS // WIDTH + MOST_TURNS // _DRAWS_A_VECTOR)


@outlined
def begin_order(shared_seed: Pointer, order: Pointer, time: int, stage: int) -> None:
    """Seed the generators for a stage of the step that follows `time`.

    All stages and steps begin with the same counter and with different states. A round of SFC64
    can be undone, so their sequences never merge.
    """
    a, b, c, counter = load_state(shared_seed)
    state = (a ^ splat(time), b ^ splat(stage), c, counter)
    for _ in range(_MIXING_ROUNDS):
        state, _bits = random_vector(state)
    store_state(offset(order, _STREAM), state)


@outlined
def draw_turns(order: Pointer, size: int, most: int) -> int:
    """Write the next turns among `size` cells to `order`, and return how many there are.

    This is Lemire's multiply-and-reject, so there may be fewer than `most`. The sequence of turns
    does not depend on `most`, if that is a multiple of 16 or all that the stage still needs.
    """
    bits = offset(order, _BITS)
    vectors = (most + _DRAWS_A_VECTOR - 1) // _DRAWS_A_VECTOR
    fill_randomly(offset(order, _STREAM), bits, vectors)
    least_fraction = 2**32 % size
    count = 0
    for word in range(vectors * WIDTH):
        for half in (bits[word] & LOW_HALF, shift_down(bits[word], 32)):
            # To avoid a branch, a turn is always written, and counts only if it is accepted.
            product = half * size
            order[count] = product >> 32
            count += (product & LOW_HALF) >= least_fraction
    return min(count, most)
