"""Draw the starts of runs, packed 64 cells to a word.

Cell i is bit i % 64 of word i // 64. A start has n // 64 + 1 words, and the bits past its last
cell are 0.
"""

from tmr.kernels.batch_record import (
    BERNOULLI,
    BINOMIAL,
    BLOCK,
    CHANCE_DIGITS,
    GIVEN,
    NO_TIE,
    UNIFORM_BLOCK,
    UNIFORM_DENSITY,
    KernelBatch,
)
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.randomness import random_below, random_word
from tmr.kernels.words import Pointer, address, low_bits, lowest_bit, offset, popcount

_HALF_IN_EIGHTHS = 4


@spliced
def draw_start(batch: KernelBatch, run: int, cells: Pointer) -> int:
    """Write the start of a run to `cells`, and return its number of ones."""
    if batch.start == GIVEN:
        return _copy_given(batch, run, cells)
    stream = address(batch.stream)
    return _draw_random_start(stream, batch.start, batch.n, batch.ell, batch.tie, cells)


@inlined
def _copy_given(batch: KernelBatch, run: int, cells: Pointer) -> int:
    """Copy a run's given start, and return its ones. If there are too few starts, they repeat."""
    words = batch.n // 64 + 1
    row = run if run < batch.given_rows else run % batch.given_rows  # seldom divides
    given = offset(address(batch.given), words * row)
    ones = 0
    for word in range(words):
        cells[word] = given[word]
        ones += popcount(given[word])
    return ones


@outlined
def _draw_random_start(
    stream: Pointer, kind: int, n: int, ell: int, tie: int, cells: Pointer
) -> int:
    """Draw a start of any kind but `GIVEN`, and return its number of ones.

    For ℓ scattered ones, it tosses coins that give about as many cells of the minority, and then
    changes random cells of the state in surplus. No stage prefers one cell to another, so all
    starts with ℓ ones are equally likely.

    It takes no `KernelBatch`, whose forty words cost as much to pass as a start to draw.
    """
    if kind == BINOMIAL:
        while True:
            ones = _fill_with_coins(stream, cells, n, _HALF_IN_EIGHTHS)
            if ones != tie:
                return ones
    if kind == BERNOULLI:
        while True:
            ones = _fill_with_biased_coins(stream, cells, n, ell)
            if ones != tie:
                return ones

    ell = draw_ell(stream, kind, n, ell, tie)
    if kind in (BLOCK, UNIFORM_BLOCK):
        _fill_with_block(cells, n, ell)
        return ell
    if n < 64:
        cells[0] = _scatter_in_word(stream, n, ell)
        return ell

    minority = min(ell, n - ell)
    # Rather too few than too many: a cell of the majority is quicker to find.
    eighths = (8 * minority + n // 4) // n
    tossed = _fill_with_coins(stream, cells, n, eighths)
    # Too few ones are too many zeros, which are cleared in the complement.
    inverted = -1 if tossed < minority else 0
    complement(cells, n, inverted)
    _clear_random_ones(stream, cells, n, abs(tossed - minority))
    # Undo that, and invert once more if the minority are the zeros.
    complement(cells, n, ~inverted if minority < ell else inverted)
    return ell


@inlined
def draw_ell(stream: Pointer, kind: int, n: int, ell: int, tie: int) -> int:
    """Return a start's number of ones, ℓ.

    For `UNIFORM_BLOCK` and `UNIFORM_DENSITY`, it is drawn uniformly. For other kinds it is `ell`.
    """
    if kind not in (UNIFORM_BLOCK, UNIFORM_DENSITY):
        return ell
    if tie == NO_TIE:
        return random_below(stream, n + 1)
    drawn = random_below(stream, n)
    return drawn + (drawn >= tie)  # skips the tie, without a branch


@inlined
def complement(cells: Pointer, n: int, mask: int) -> None:
    """Invert the cells if `mask` is −1, and keep them if it is 0. Clear the bits past them."""
    for word in range(n // 64 + 1):
        cells[word] ^= mask
    cells[n >> 6] &= low_bits(n & 63)


@inlined
def _fill_with_block(cells: Pointer, n: int, ell: int) -> None:
    """Set the first `ell` cells to 1, and the others to 0."""
    for word in range(n // 64 + 1):
        ones_left = ell - 64 * word
        cells[word] = -1 if ones_left >= 64 else low_bits(max(ones_left, 0))


@inlined
def _fill_with_coins(stream: Pointer, cells: Pointer, n: int, eighths: int) -> int:
    """Set each cell to 1 with probability `eighths`/8, and return the number of ones.

    Each binary digit of that probability takes a word of fair bits, from its last 1 to its first
    digit. An OR with the word turns a chance p into (1 + p)/2, and an AND turns it into p/2.
    """
    ones = 0
    for word in range(n // 64 + 1):
        coins = 0
        for digit in range(lowest_bit(eighths | 8), 3):
            fair = random_word(stream)
            digit_is_one = (eighths >> digit) & 1
            coins = (coins | fair) if digit_is_one else (coins & fair)
        inside = -1 if word < (n >> 6) else low_bits(n & 63)
        coins &= inside
        cells[word] = coins
        ones += popcount(coins)
    return ones


@inlined
def biased_word(stream: Pointer, chance: int) -> int:
    """Draw 64 bits that are each 1 with probability `chance`/2^`CHANCE_DIGITS`.

    Each bit tosses a fair coin until it shows heads, which takes k tosses with probability 2⁻ᵏ.
    It then takes the k-th binary digit of the probability.
    """
    coins = -(chance >> CHANCE_DIGITS)  # a probability of 1 has no digits after the point
    tossing = -1
    digit = CHANCE_DIGITS
    while tossing and digit:
        digit -= 1
        heads = random_word(stream) & tossing
        coins |= heads & -((chance >> digit) & 1)
        tossing ^= heads
    return coins


@outlined
def _fill_with_biased_coins(stream: Pointer, cells: Pointer, n: int, chance: int) -> int:
    """Set each cell to 1 with the probability that `biased_word` takes, and return the ones."""
    ones = 0
    for word in range(n // 64 + 1):
        inside = -1 if word < (n >> 6) else low_bits(n & 63)
        cells[word] = biased_word(stream, chance) & inside
        ones += popcount(cells[word])
    return ones


@inlined
def _clear_random_ones(stream: Pointer, cells: Pointer, n: int, surplus: int) -> None:
    """Clear random cells until `surplus` ones have gone. No branch asks what a cell held."""
    while surplus:
        cell = random_below(stream, n)
        state = (cells[cell >> 6] >> (cell & 63)) & 1
        cells[cell >> 6] ^= state << (cell & 63)
        surplus -= state


@inlined
def _scatter_in_word(stream: Pointer, n: int, ell: int) -> int:
    """Return a word with `ell` ones among its first n < 64 bits, as `_draw_random_start` tells."""
    minority = min(ell, n - ell)
    all_cells = low_bits(n)
    first = random_word(stream)
    second = random_word(stream)
    third = random_word(stream)

    # The share of ones is that of 0, ⅛, ¼, ⅜ and ½ which is nearest to the minority's.
    cells = (first & second & third) if 16 * minority > n else 0
    cells = (first & second) if 16 * minority > 3 * n else cells
    cells = (first & (second | third)) if 16 * minority > 5 * n else cells
    cells = first if 16 * minority > 7 * n else cells
    cells &= all_cells

    # Too few ones are too many zeros, which are cleared in the complement.
    surplus = popcount(cells) - minority
    inverted = all_cells if surplus < 0 else 0
    cells ^= inverted
    surplus = abs(surplus)

    # A random word picks ten cells, with up to six bits each. Those past n are misses.
    if n > 32:
        cell_mask = 63
    elif n > 16:
        cell_mask = 31
    else:
        cell_mask = 15
    while surplus:
        picks = random_word(stream)
        for shift in range(0, 60, 6):
            cell = (picks >> shift) & cell_mask
            is_cleared = (cells >> cell) & (surplus > 0)  # 1 or 0, so that there is no branch
            cells ^= is_cleared << cell
            surplus -= is_cleared

    minority_cells = cells ^ inverted
    return minority_cells ^ (all_cells if minority < ell else 0)
