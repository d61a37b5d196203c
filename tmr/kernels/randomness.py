"""A batch's random stream: nine SFC64 generators.

Eight generators run as one vector, and the ninth gives single words. A stream is one array:
the vector state, and then the single state.
"""

import hashlib
from typing import TypeAlias

import numpy as np

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.vectors import (
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    splat,
    store,
)
from tmr.kernels.words import LOW_HALF, Pointer, offset
from tmr.kernels.words import shift_down as down

State: TypeAlias = tuple[Vector, Vector, Vector, Vector]

_SINGLE = 4 * WIDTH
STATE_WORDS = 5 * WIDTH


def new_stream(name: str) -> Words:
    """All of the state comes from a hash, so streams of different names are unrelated."""
    stream = allocate(STATE_WORDS // WIDTH)
    stream[:] = np.frombuffer(hashlib.shake_256(name.encode()).digest(8 * STATE_WORDS), "<i8")
    return stream


@inlined
def random_word(stream: Pointer) -> int:
    state = offset(stream, _SINGLE)
    a, b, c, counter = state[0], state[1], state[2], state[3]
    word = a + b + counter
    state[0] = b ^ down(b, 11)
    state[1] = c + (c << 3)
    state[2] = (c << 24 | down(c, 40)) + word
    state[3] = counter + 1
    return word


@inlined
def random_below(stream: Pointer, bound: int) -> int:
    """Exactly uniform on 0..bound − 1, for bound < 2³¹, by Lemire's multiply-and-reject."""
    while True:
        product = down(random_word(stream), 32) * bound
        fraction = product & LOW_HALF
        if fraction >= bound or fraction >= 2**32 % bound:
            return product >> 32


@inlined
def load_state(stream: Pointer) -> State:
    return load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)


@inlined
def store_state(stream: Pointer, state: State) -> None:
    for index in range(4):
        store(stream, index, state[index])


@inlined
def random_vector(state: State) -> tuple[State, Vector]:
    a, b, c, counter = state
    vector = a + b + counter
    rotated = c << splat(24) | c >> splat(40)
    return (b ^ b >> splat(11), c + (c << splat(3)), rotated + vector, counter + splat(1)), vector


@outlined
def fill_randomly(stream: Pointer, words: Pointer, vectors: int) -> None:
    state = load_state(stream)
    for index in range(vectors):
        state, vector = random_vector(state)
        store(words, index, vector)
    store_state(stream, state)
