"""Starting rings, packed 64 cells to a word."""

from tmr.automaton.initial import Initial
from tmr.kernels.jit import inlined
from tmr.kernels.randomness import random_below, random_word
from tmr.kernels.words import Pointer, deposit, low_bits, popcount

BLOCK, DENSITY, UNIFORM_BLOCK, UNIFORM_DENSITY, BINOMIAL = range(5)
KINDS = {
    Initial.BLOCK: BLOCK,
    Initial.DENSITY: DENSITY,
    Initial.UNIFORM_BLOCK: UNIFORM_BLOCK,
    Initial.UNIFORM_DENSITY: UNIFORM_DENSITY,
    Initial.BINOMIAL: BINOMIAL,
}


@inlined
def draw_ell(stream: Pointer, kind: int, ell: int, n: int) -> int:
    return random_below(stream, n + 1) if kind in (UNIFORM_BLOCK, UNIFORM_DENSITY) else ell


@inlined
def complement(ring: Pointer, n: int, mask: int) -> None:
    """Invert the ring if `mask` is all ones, and clear the bits past its end."""
    for word in range(n // 64 + 1):
        ring[word] ^= mask
    ring[n >> 6] &= low_bits(n & 63)


@inlined
def _fill_with_block(ring: Pointer, n: int, ell: int) -> None:
    for word in range(n // 64 + 1):
        left = ell - 64 * word
        ring[word] = -1 if left >= 64 else low_bits(max(left, 0))


@inlined
def _fill_with_coins(stream: Pointer, ring: Pointer, n: int) -> int:
    ones = 0
    for word in range(n // 64 + 1):
        cells = random_word(stream) & (-1 if word < n >> 6 else low_bits(n & 63))
        ring[word] = cells
        ones += popcount(cells)
    return ones


@inlined
def _clear_random_ones(stream: Pointer, ring: Pointer, n: int, surplus: int) -> None:
    if n < 64:  # within one word, a 1 can be picked by its rank
        cells = ring[0]
        ones = popcount(cells)
        for cleared in range(surplus):
            cells ^= deposit(1 << random_below(stream, ones - cleared), cells)
        ring[0] = cells
        return
    while surplus:
        place = random_below(stream, n)
        hit = ring[place >> 6] >> (place & 63) & 1
        ring[place >> 6] ^= hit << (place & 63)
        surplus -= hit


@inlined
def draw_ring(stream: Pointer, ring: Pointer, kind: int, ell: int, n: int) -> int:
    """Draw a starting ring, and return its number of ones.

    For ℓ ones at random places, it starts from fair coins or a uniform ring, whichever is
    nearer, and changes random cells of the state in surplus. No stage prefers one place to
    another, so all rings with ℓ ones are equally likely.
    """
    if kind == BINOMIAL:
        return _fill_with_coins(stream, ring, n)
    ell = draw_ell(stream, kind, ell, n)
    if kind in (BLOCK, UNIFORM_BLOCK):
        _fill_with_block(ring, n, ell)
        return ell
    if 4 * min(ell, n - ell) < n:
        ones = n if 2 * ell > n else 0
        _fill_with_block(ring, n, ones)
    else:
        ones = _fill_with_coins(stream, ring, n)
    inverted = -1 if ones < ell else 0
    complement(ring, n, inverted)
    _clear_random_ones(stream, ring, n, abs(ones - ell))
    complement(ring, n, inverted)
    return ell
