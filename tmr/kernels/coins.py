"""Biased coins in bulk: a few fair bits each, and a sparse correction.

A *coin* is a random bit that is 1, or *heads*, with probability p. Coins are tossed in two stages:

1. Let q be p, cut off after a few binary digits. A coin for q costs one fair bit for each digit.
2. A Poisson number of *hits* falls on uniformly chosen coins, and sets them. That sets each coin,
   independently, with probability 1 − exp(−rate), which makes up the rest of p.

The Poisson law is tabulated in doubles by sums, products and quotients alone, so it is the same on
any CPU, and right to about 10⁻¹³ for a whole supply.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.randomness import fill_randomly, load_state, random_vector, store_state
from tmr.kernels.vectors import LANES, WIDTH, Words, allocate, splat, store
from tmr.kernels.words import Pointer, address, offset, shift_down

# A hit picks a coin with 16 random bits, so a random word serves four hits.
_POSITION_BITS = 16
SUPPLY = 2**_POSITION_BITS // LANES  # the vectors of coins that are tossed together
_HITS_AT_ONCE = 256
_POSITION_VECTORS = _HITS_AT_ONCE // (4 * WIDTH)
SUPPLY_WORDS = (SUPPLY + _POSITION_VECTORS) * WIDTH  # the length of `Coins.supply`

_MOST_DIGITS = 12
_HITS_FOR_A_DIGIT = 5  # a fair vector costs as much as this many hits
_LOGARITHM_TERMS = 39


class Coins(NamedTuple):
    """How to toss coins of one probability p, and the memory that holds them."""

    digits: int  # the binary digits of q, as the integer q · 2^digit_count
    digit_count: int
    inverted: int  # −1 if it is cheaper to toss for 1 − p and invert the coins, and else 0
    least_hits: int  # the smallest number of hits on one supply that can be drawn
    hit_limits: Words  # entry i is 2⁶² · P(hits ≤ least_hits + i)
    supply: Words  # `SUPPLY` vectors of coins, and then room for the positions of hits


class _Rounding(NamedTuple):
    """One way to split a probability into binary digits and hits."""

    digit_count: int
    inverted: int  # as in `Coins`
    q: float  # the probability that the digits give
    hit_chance: float  # the probability with which each coin must be hit, to make up the rest

    def cost(self) -> float:
        """Return the time that a vector of coins takes, in hits."""
        return _HITS_FOR_A_DIGIT * self.digit_count + LANES * self.hit_chance


def new_coins(p: float, memory: Words | None = None, span: int = SUPPLY) -> Coins:
    """Return coins of probability p, yet to be tossed. They may reuse a `coin_memory()`.

    Coins with a `span` of their own are for `toss_coins`.
    """
    if memory is None:
        memory = coin_memory()
    return Coins(*_coin_parameters(p, span), supply=memory)


def coin_memory() -> Words:
    """Return the memory for `Coins.supply`."""
    return allocate(SUPPLY_WORDS // WIDTH)


@lru_cache(maxsize=4096)
def _coin_parameters(p: float, span: int) -> tuple[int, int, int, int, Words]:
    """Return all fields of `Coins` but the last, for the cheapest way to toss them."""
    rounding = min(_roundings(p), key=_Rounding.cost)
    digits = int(rounding.q * 2**rounding.digit_count)
    mean_hits = _hit_rate(rounding.hit_chance) * span * LANES
    least_hits, hit_limits = _poisson_limits(mean_hits)
    return digits, rounding.digit_count, rounding.inverted, least_hits, hit_limits


def _roundings(p: float) -> list[_Rounding]:
    """Return p rounded down, and 1 − p rounded down, to each number of digits."""
    roundings = []
    for digit_count in range(_MOST_DIGITS + 1):
        scale = 2**digit_count
        below = math.floor(p * scale) / scale
        if below < 1:
            hit_chance = (p - below) / (1 - below)
            roundings.append(_Rounding(digit_count, inverted=0, q=below, hit_chance=hit_chance))
        above = math.ceil(p * scale) / scale
        if above > 0:
            hit_chance = (above - p) / above
            roundings.append(
                _Rounding(digit_count, inverted=-1, q=1 - above, hit_chance=hit_chance)
            )
    return roundings


def _hit_rate(hit_chance: float) -> float:
    """Return −ln(1 − hit_chance) by its series, since libm's rounding varies between machines."""
    rate = 0.0
    power = 1.0
    for order in range(1, _LOGARITHM_TERMS + 1):
        power *= hit_chance
        rate += power / order
    return rate


def _poisson_limits(mean: float) -> tuple[int, Words]:
    """Return `least_hits` and `hit_limits` of `Coins`, for a Poisson law of this mean."""
    reach = int(10 * math.sqrt(mean)) + 20  # counts further from the mean are left out
    counts = np.arange(max(0, int(mean) - reach), int(mean) + reach)
    weights = np.cumprod(np.append(1, mean / counts[1:]))
    # Summed from the top, so that a tiny chance of any hit keeps its digits.
    weight_from = np.cumsum(weights[::-1])[::-1]
    chance_of_more = np.append(weight_from[1:], 0) / weight_from[0]
    limits = 2**62 - (chance_of_more * 2**62).astype(np.int64)
    return int(counts[0]), limits


@inlined
def _draw_extra_hits(limits: Pointer, length: int, random_bits: int) -> int:
    """Return the number of hits beyond `least_hits`, by bisection of `hit_limits`."""
    uniform = shift_down(random_bits, 2)  # below 2⁶²
    low = 0
    high = length - 1
    while low < high:
        middle = (low + high) >> 1
        if uniform < limits[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _hit(supply: Pointer, span: int, position: int, inverted: int) -> None:
    """Set the coin that the low bits of `position` pick, or clear it if coins are inverted."""
    word = (position >> 6) & (span * WIDTH - 1)
    bit = 1 << (position & 63)
    supply[word] = (supply[word] & ~bit) if inverted else (supply[word] | bit)


@inlined
def _hit_all(supply: Pointer, span: int, positions: Pointer, hits: int, inverted: int) -> None:
    """Make so many hits. Each word of `positions` holds four."""
    whole_words = hits >> 2
    for word in range(whole_words):
        four_positions = positions[word]
        for shift in range(0, 64, _POSITION_BITS):
            _hit(supply, span, four_positions >> shift, inverted)
    for index in range(hits & 3):
        _hit(supply, span, positions[whole_words] >> (_POSITION_BITS * index), inverted)


@outlined
def toss_supply(stream: Pointer, coins: Coins) -> None:
    """Fill the first `SUPPLY` vectors of `coins.supply`, from the vector generators alone."""
    toss_coins(stream, coins, SUPPLY, SUPPLY)


@spliced
def toss_coins(stream: Pointer, coins: Coins, vectors: int, span: int) -> None:
    """Fill so many vectors of `coins.supply`.

    The hits fall on `span` vectors, which must be what `new_coins` was told. It is a power of two
    from `vectors` to `SUPPLY`.
    """
    supply = address(coins.supply)

    # Each digit of q takes a fair bit, from the last digit to the first. An OR with that bit turns
    # a chance c of heads into (1 + c)/2, and an AND turns it into c/2.
    state = load_state(stream)
    for index in range(vectors):
        heads = splat(0)
        for digit in range(coins.digit_count):
            state, fair = random_vector(state)
            digit_is_one = (coins.digits >> digit) & 1
            heads = (heads | fair) if digit_is_one else (heads & fair)
        store(supply, index, heads ^ splat(coins.inverted))
    store_state(stream, state)

    random_words = offset(supply, SUPPLY * WIDTH)
    fill_randomly(stream, random_words, 1)
    extra_hits = _draw_extra_hits(address(coins.hit_limits), len(coins.hit_limits), random_words[0])
    for hits_left in range(coins.least_hits + extra_hits, 0, -_HITS_AT_ONCE):
        fill_randomly(stream, random_words, _POSITION_VECTORS)
        # With `inverted` as a constant, each case gets a loop without that test.
        if coins.inverted:
            _hit_all(supply, span, random_words, min(hits_left, _HITS_AT_ONCE), -1)
        else:
            _hit_all(supply, span, random_words, min(hits_left, _HITS_AT_ONCE), 0)
