"""A batch's random stream: nine SFC64 generators.

Eight generators run as one vector, and the ninth gives single words. A stream is one array: four
vectors of state for the eight, and then four words for the ninth. The four parts of a state are
a, b, c and a counter, as in the definition of SFC64.
"""

import hashlib
from typing import TypeAlias

import numpy as np

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.vectors import WIDTH, Vector, Words, allocate, load, splat, store
from tmr.kernels.words import LOW_HALF, Pointer, offset, shift_down

# The state of the vector generators, which a loop keeps in registers.
State: TypeAlias = tuple[Vector, Vector, Vector, Vector]

_SINGLE_STATE = 4 * WIDTH  # the word at which the state of the ninth generator begins
STATE_WORDS = 5 * WIDTH


def new_stream(name: str) -> Words:
    """Return the stream of this name.

    All of the state comes from a hash, so streams of different names are unrelated.
    """
    hashed = hashlib.shake_256(name.encode()).digest(8 * STATE_WORDS)
    stream = allocate(STATE_WORDS // WIDTH)
    stream[:] = np.frombuffer(hashed, "<i8")
    return stream


@inlined
def random_word(stream: Pointer) -> int:
    """Draw 64 fair bits from the single generator."""
    state = offset(stream, _SINGLE_STATE)
    a = state[0]
    b = state[1]
    c = state[2]
    counter = state[3]
    word = a + b + counter
    state[0] = b ^ shift_down(b, 11)
    state[1] = c + (c << 3)
    rotated = (c << 24) | shift_down(c, 40)
    state[2] = rotated + word
    state[3] = counter + 1
    return word


@inlined
def random_below(stream: Pointer, bound: int) -> int:
    """Draw a number that is exactly uniform on 0..bound − 1, for bound < 2³¹.

    This is Lemire's multiply-and-reject.
    """
    while True:
        product = shift_down(random_word(stream), 32) * bound
        fraction = product & LOW_HALF
        # The first test implies the second, and nearly always saves its division.
        if fraction >= bound or fraction >= 2**32 % bound:
            return product >> 32


@inlined
def load_state(stream: Pointer) -> State:
    """Return the state of the vector generators. Whoever draws from it must `store_state`."""
    return load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)


@inlined
def store_state(stream: Pointer, state: State) -> None:
    """Write the state of the vector generators back to their stream."""
    for index in range(4):
        store(stream, index, state[index])


@inlined
def random_vector(state: State) -> tuple[State, Vector]:
    """Return the next state of the vector generators, and a vector of fair bits."""
    a, b, c, counter = state
    vector = a + b + counter
    rotated = (c << splat(24)) | (c >> splat(40))
    next_a = b ^ (b >> splat(11))
    next_b = c + (c << splat(3))
    next_c = rotated + vector
    next_state = (next_a, next_b, next_c, counter + splat(1))
    return next_state, vector


@outlined
def fill_randomly(stream: Pointer, words: Pointer, vectors: int) -> None:
    """Write so many vectors of fair bits to `words`."""
    state = load_state(stream)
    for index in range(vectors):
        state, vector = random_vector(state)
        store(words, index, vector)
    store_state(stream, state)
