"""Starting rings, packed 64 cells to a word."""

from tmr.kernels.batch_record import (
    BINOMIAL,
    BLOCK,
    GIVEN,
    UNIFORM_BLOCK,
    UNIFORM_DENSITY,
    KernelBatch,
)
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.randomness import random_below, random_word
from tmr.kernels.words import Pointer, address, low_bits, lowest_bit, offset, popcount


@inlined
def draw_ell(stream: Pointer, start: int, n: int, ell: int, allows_ties: bool) -> int:
    if start not in (UNIFORM_BLOCK, UNIFORM_DENSITY):
        return ell
    if n & 1 or allows_ties:
        return random_below(stream, n + 1)
    ell = random_below(stream, n)
    return ell + (2 * ell >= n)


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
def _fill_with_coins(stream: Pointer, ring: Pointer, n: int, eighths: int) -> int:
    """Each cell is 1 with probability `eighths`/8: a fair word halves the way to 0 or to 1."""
    ones = 0
    for word in range(n // 64 + 1):
        cells = 0
        for digit in range(lowest_bit(eighths | 8), 3):
            fair = random_word(stream)
            cells = cells | fair if eighths >> digit & 1 else cells & fair
        ring[word] = cells = cells & (-1 if word < n >> 6 else low_bits(n & 63))
        ones += popcount(cells)
    return ones


@inlined
def _clear_random_ones(stream: Pointer, ring: Pointer, n: int, surplus: int) -> None:
    while surplus:
        place = random_below(stream, n)
        hit = ring[place >> 6] >> (place & 63) & 1
        ring[place >> 6] ^= hit << (place & 63)
        surplus -= hit


@inlined
def _scatter_in_word(stream: Pointer, n: int, ell: int) -> int:
    """As `draw_start`, for n < 64. A random word holds ten places, and those past n are misses."""
    minority, ring = min(ell, n - ell), low_bits(n)
    first, second, third = random_word(stream), random_word(stream), random_word(stream)
    # The share of ones is the nearest of 0, ⅛, ¼, ⅜ and ½.
    cells = first & second & third if 16 * minority > n else 0
    cells = first & second if 16 * minority > 3 * n else cells
    cells = first & (second | third) if 16 * minority > 5 * n else cells
    cells = (first if 16 * minority > 7 * n else cells) & ring
    surplus = popcount(cells) - minority
    inverted = ring if surplus < 0 else 0
    cells, surplus = cells ^ inverted, abs(surplus)
    places_mask = 63 if n > 32 else 31 if n > 16 else 15
    while surplus:
        places = random_word(stream)
        for shift in range(0, 60, 6):
            place = places >> shift & places_mask
            hit = cells >> place & (surplus > 0)
            cells ^= hit << place
            surplus -= hit
    return cells ^ inverted ^ (ring if minority < ell else 0)


@inlined
def _copy_given(batch: KernelBatch, run: int, ring: Pointer) -> int:
    words, ones = batch.n // 64 + 1, 0
    row = offset(
        address(batch.given), words * (run if run < batch.given_rows else run % batch.given_rows)
    )
    for word in range(words):
        ring[word] = row[word]
        ones += popcount(row[word])
    return ones


@spliced
def draw_start(batch: KernelBatch, run: int, ring: Pointer) -> int:
    """Write the start of a run to n // 64 + 1 words, and return its number of ones."""
    if batch.start == GIVEN:
        return _copy_given(batch, run, ring)
    return _draw_random_start(
        address(batch.stream), batch.start, batch.n, batch.ell, batch.allows_ties, ring
    )


@outlined
def _draw_random_start(
    stream: Pointer, start: int, n: int, ell: int, allows_ties: bool, ring: Pointer
) -> int:
    """It takes no `KernelBatch`, whose forty words cost as much to pass as a ring to draw.

    For ℓ ones at random places, it tosses coins that give about as many cells of the minority,
    and then changes random cells of the state in surplus. No stage prefers one place to another,
    so all rings with ℓ ones are equally likely.
    """
    while start == BINOMIAL:
        ones = _fill_with_coins(stream, ring, n, 4)
        if 2 * ones != n or allows_ties:
            return ones
    ell = draw_ell(stream, start, n, ell, allows_ties)
    if start in (BLOCK, UNIFORM_BLOCK):
        _fill_with_block(ring, n, ell)
        return ell
    if n < 64:
        ring[0] = _scatter_in_word(stream, n, ell)
        return ell
    minority = min(ell, n - ell)
    # Rather too few than too many: a cell of the majority is quicker to find.
    tossed = _fill_with_coins(stream, ring, n, (8 * minority + n // 4) // n)
    inverted = -1 if tossed < minority else 0
    complement(ring, n, inverted)
    _clear_random_ones(stream, ring, n, abs(tossed - minority))
    complement(ring, n, ~inverted if minority < ell else inverted)
    return ell
