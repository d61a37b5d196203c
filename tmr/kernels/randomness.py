"""A batch's random stream: nine SFC64 generators, and exact biased coins made from them.

Eight generators run as one vector, and the ninth gives single words. A stream is one array:
the vector state, and then the single state.
"""

import hashlib
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from tmr.kernels.jit import inlined, outlined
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
from tmr.kernels.words import Pointer, bits_at, deposit, low_bits, lowest_bit, offset, popcount
from tmr.kernels.words import shift_down as down

State: TypeAlias = tuple[Vector, Vector, Vector, Vector]

_SINGLE = 4 * WIDTH
STATE_WORDS = 5 * WIDTH


def new_stream(name: str) -> Words:
    """All of the state comes from a hash, so streams of different names are unrelated."""
    stream = allocate(STATE_WORDS // WIDTH)
    stream[:] = np.frombuffer(hashlib.shake_256(name.encode()).digest(8 * STATE_WORDS), "<i8")
    return stream


@lru_cache(maxsize=4096)
def binary_digits(probabilities: tuple[float, ...]) -> Words:
    """[rounds, count, digits…]: each binary digit as a mask, four of each probability a round."""
    # 1 is 0.111…, cut off where the smallest float ends.
    exact = [min(Fraction(p), 1 - Fraction(1, 2**1076)) for p in probabilities]
    rounds = max([(p.denominator.bit_length() + 2) // 4 for p in exact], default=0)
    text = "".join(f"{int((1 + p) * 16**rounds):b}"[1:] for p in exact)
    digits = np.frombuffer(text.encode(), np.uint8).reshape(len(exact), rounds, 4)
    masks = ord("0") - digits.transpose(1, 0, 2).astype(np.int64)
    return np.concatenate([[rounds, len(exact)], masks.ravel()])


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
        fraction = product & 0xFFFFFFFF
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


@inlined
def biased_bits(state: State, digits: Pointer, masks: Pointer, stride: int) -> tuple[State, Vector]:
    """Set each bit of the j-th mask with the j-th probability. The masks are disjoint.

    Each bit tosses a fair coin until it shows heads, which takes k tosses with probability 2⁻ᵏ,
    and then takes the k-th binary digit of p. So it is 1 with probability Σ dₖ 2⁻ᵏ = p, exactly.
    """
    rounds, count = digits[0], digits[1]
    digit = offset(digits, 2)
    tossing = result = splat(0)
    for j in range(count):
        tossing |= load(masks, j * stride)
    while rounds and nonzero_words(tossing):
        state, first = random_vector(state)
        state, second = random_vector(state)
        state, third = random_vector(state)
        state, fourth = random_vector(state)
        first &= tossing
        tossing &= ~first
        second &= tossing
        tossing &= ~second
        third &= tossing
        tossing &= ~third
        fourth &= tossing
        tossing &= ~fourth
        for j in range(count):
            early = first & splat(digit[0]) | second & splat(digit[1])
            late = third & splat(digit[2]) | fourth & splat(digit[3])
            result |= (early | late) & load(masks, j * stride)
            digit = offset(digit, 4)
        rounds -= 1
    return state, result


@outlined
def toss_coins(stream: Pointer, digits: Pointer, coins: Pointer, vectors: int) -> None:
    """Fill vectors with bits that are 1 with the one probability of `digits`."""
    state = load_state(stream)
    for index in range(vectors):
        store(coins, index, splat(-1))
        state, tossed = biased_bits(state, digits, offset(coins, index * WIDTH), 0)
        store(coins, index, tossed)
    store_state(stream, state)
