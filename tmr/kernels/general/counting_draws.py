"""Draw a cell's new state from its count of ones, in all lanes, in each way that a law can have.

`counting_laws` defines the terms. Unless they are passed, the digits of the count are at `COUNT` in
`scratch`. Only the `active` lanes get a state that means anything. `own` is the cell, and `limits`
are the law's part of `CountingStages.limits`.
"""

from tmr.kernels.batch_record import CHANCE_DIGITS
from tmr.kernels.general.counting_laws import (
    ADDEND,
    BY_CHANGES,
    CHANGE_COUNT,
    CODE_DIGITS,
    DIGIT_COUNT,
    FIRST_CHANGE,
    HAS_TIE,
    IS_ZERO,
    LARGEST_CODE,
    LOW_DIGITS,
    OWN_CHANGE_COUNT,
    READS_OWN,
    THRESHOLD_WORDS,
    THRESHOLDS,
    WAY,
)
from tmr.kernels.general.counting_neighbours import Cells, LowDigits, neighbour_at
from tmr.kernels.general.counting_stages import (
    CODE_COINS,
    COUNT,
    LOW_REACHED,
    MATRIX,
    SPARE,
    UNIFORMS,
)
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lane_counts import at_least
from tmr.kernels.lanes import transpose
from tmr.kernels.randomness import (
    fill_randomly,
    load_state,
    random_below,
    random_vector,
    random_word,
    store_state,
)
from tmr.kernels.vectors import WIDTH, Vector, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, lowest_bit, offset, shift_down

# The draws that are not inlined leave the new states in this vector of `scratch`.
DRAWN = SPARE
_UNSETTLED = SPARE + 1
_REMAINDER_DIGITS = CHANCE_DIGITS - CODE_DIGITS


@inlined
def _carry(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return the lanes in which at least two of three bits are set."""
    return (a & b) | ((a | b) & c)


@inlined
def _reaches(
    threshold: Pointer,
    digit_count: int,
    low_digits: LowDigits,
    scratch: Pointer,
    coin: Vector,
) -> Vector:
    """Return the lanes whose count reaches a threshold. At a tie, a fair coin adds one to it."""
    units, twos, fours = low_digits
    carry = (coin & splat(threshold[HAS_TIE])) | splat(threshold[IS_ZERO])
    carry = _carry(units, splat(threshold[ADDEND]), carry)
    carry = _carry(twos, splat(threshold[ADDEND + 1]), carry)
    carry = _carry(fours, splat(threshold[ADDEND + 2]), carry)
    for digit in range(LOW_DIGITS, digit_count):
        carry = _carry(load(scratch, COUNT + digit), splat(threshold[ADDEND + digit]), carry)
    return carry


@inlined
def by_threshold(
    law: Pointer,
    low_digits: LowDigits,
    scratch: Pointer,
    own: Vector,
    coin: Vector,
) -> Vector:
    """Return the new states by a law that is a threshold for either own state."""
    threshold = offset(law, THRESHOLDS)
    from_zero = _reaches(threshold, law[DIGIT_COUNT], low_digits, scratch, coin)
    if not law[READS_OWN]:
        return from_zero
    threshold = offset(threshold, THRESHOLD_WORDS)
    from_one = _reaches(threshold, law[DIGIT_COUNT], low_digits, scratch, coin)
    return (from_one & own) | (from_zero & ~own)


@outlined
def draw_by_share(stream: Pointer, degree: int, scratch: Pointer, active: Pointer) -> None:
    """Draw ones with the chance ones/degree.

    Each lane draws the fair digits of a number until that is below the degree. The number is then
    exactly uniform, and the lane takes a 1 if it is below the count too.
    """
    largest = degree - 1
    waiting = load(active, 0)
    drawn = splat(0)
    state = load_state(stream)
    while nonzero_words(waiting):
        # Both are judged by the digits so far, from the lowest up.
        is_too_large = splat(0)
        is_below_count = splat(0)
        digit = 0
        while largest >> digit:
            state, is_set = random_vector(state)
            is_set_in_largest = (largest >> digit) & 1
            is_too_large = _carry(is_set, splat(is_set_in_largest - 1), is_too_large)
            is_below_count = _carry(~is_set, load(scratch, COUNT + digit), is_below_count)
            digit += 1
        if degree >> digit:  # a power of two has one more digit than the numbers below it
            is_below_count |= load(scratch, COUNT + digit)
        drawn |= waiting & is_below_count
        waiting &= is_too_large
    store_state(stream, state)
    store(scratch, DRAWN, drawn)


@outlined
def draw_a_neighbour(
    stream: Pointer, cells: Cells, first: int, degree: int, scratch: Pointer, active: Pointer
) -> None:
    """Draw ones with the chance ones/degree without a count: each lane copies some neighbour."""
    for word in range(cells.words):
        drawn = 0
        waiting = active[word]
        while waiting:
            lane = waiting & -waiting
            neighbour = neighbour_at(cells.near, first + random_below(stream, degree))
            drawn |= cells.states[neighbour * cells.words + word] & lane
            waiting ^= lane
        scratch[DRAWN * WIDTH + word] = drawn


@inlined
def _toss_for_codes(stream: Pointer, scratch: Pointer, active: Pointer) -> None:
    """Write the coins from which `_coin_of` makes a coin for any code.

    Each lane tosses a fair coin until it shows heads, which takes k tosses with probability 2⁻ᵏ,
    and then takes the k-th binary digit of its chance. The few lanes that are still tossing when
    the digits of a code run out are left unsettled.
    """
    tossing = load(active, 0)
    state = load_state(stream)
    for part in range(2, -1, -1):
        state, heads = random_vector(state)
        takes_first = tossing & heads
        tossing &= ~heads
        state, heads = random_vector(state)
        takes_second = tossing & heads
        tossing &= ~heads
        state, heads = random_vector(state)
        takes_third = tossing & heads
        tossing &= ~heads

        coins = offset(scratch, (CODE_COINS + 8 * part) * WIDTH)
        store(coins, 0b001, takes_third)
        store(coins, 0b010, takes_second)
        store(coins, 0b011, takes_second | takes_third)
        store(coins, 0b100, takes_first)
        store(coins, 0b101, takes_first | takes_third)
        store(coins, 0b110, takes_first | takes_second)
        store(coins, 0b111, takes_first | takes_second | takes_third)
    store_state(stream, state)
    store(scratch, _UNSETTLED, tossing)


@inlined
def _coin_of(scratch: Pointer, code: int) -> Vector:
    """Return the lanes that take a digit of this code which is 1."""
    coins = offset(scratch, CODE_COINS * WIDTH)
    last_three = load(coins, code & 7)
    middle_three = load(coins, 8 + ((code >> 3) & 7))
    first_three = load(coins, 16 + ((code >> 6) & 7))
    return first_three | middle_three | last_three


@inlined
def _compare_low_digits(scratch: Pointer) -> None:
    """Write `LOW_REACHED`."""
    units = load(scratch, COUNT)
    twos = load(scratch, COUNT + 1)
    fours = load(scratch, COUNT + 2)
    reached = offset(scratch, LOW_REACHED * WIDTH)
    store(reached, 0, splat(-1))
    store(reached, 1, fours | twos | units)
    store(reached, 2, fours | twos)
    store(reached, 3, fours | (twos & units))
    store(reached, 4, fours)
    store(reached, 5, fours & (twos | units))
    store(reached, 6, fours & twos)
    store(reached, 7, fours & twos & units)


@inlined
def _digit_taken(changes: Pointer, count: int, digit_count: int, scratch: Pointer) -> Vector:
    """Return for each lane the digit that it takes of its own count's code.

    That digit begins as 0, and flips at each change up to the lane's count that has it.
    """
    high_digits = offset(scratch, (COUNT + LOW_DIGITS) * WIDTH)
    taken = splat(0)
    index = 0
    while index < count:
        # The changes whose counts have the same high digits go together.
        high = changes[index] >> (CODE_DIGITS + LOW_DIGITS)
        flips_so_far = splat(0)
        changed_digits = 0
        while index < count and changes[index] >> (CODE_DIGITS + LOW_DIGITS) == high:
            low = (changes[index] >> CODE_DIGITS) & 7
            flips_so_far ^= _coin_of(scratch, changes[index]) & load(scratch, LOW_REACHED + low)
            changed_digits ^= changes[index]
            index += 1
        is_within_or_past = at_least(high_digits, digit_count - LOW_DIGITS, high)
        is_past = at_least(high_digits, digit_count - LOW_DIGITS, high + 1)
        taken ^= is_past & _coin_of(scratch, changed_digits)
        taken ^= is_within_or_past & ~is_past & flips_so_far
    return taken


@inlined
def _settle_by_remainders(
    stream: Pointer, limits: Pointer, digit_count: int, degree: int, own: Pointer, scratch: Pointer
) -> None:
    """Settle the unsettled lanes one by one, by the rest of their chances."""
    unsettled = offset(scratch, _UNSETTLED * WIDTH)
    words_left = nonzero_words(load(unsettled, 0))
    while words_left:
        word = lowest_bit(words_left)
        lane = lowest_bit(unsettled[word])
        entry = ((own[word] >> lane) & 1) * (degree + 1)
        for digit in range(digit_count):
            entry += ((scratch[(COUNT + digit) * WIDTH + word] >> lane) & 1) << digit
        code = min(limits[entry] >> _REMAINDER_DIGITS, LARGEST_CODE)
        remainder = limits[entry] - (code << _REMAINDER_DIGITS)
        is_one = shift_down(random_word(stream), 64 - _REMAINDER_DIGITS) < remainder
        scratch[DRAWN * WIDTH + word] |= is_one << lane
        unsettled[word] &= unsettled[word] - 1
        is_word_done = unsettled[word] == 0
        words_left ^= is_word_done << word


@outlined
def draw_by_changes(
    stream: Pointer,
    law: Pointer,
    all_changes: Pointer,
    limits: Pointer,
    degree: int,
    own: Pointer,
    scratch: Pointer,
    active: Pointer,
) -> None:
    """Draw by any law, in a time that grows with its changes."""
    if law[WAY] == BY_CHANGES:
        _toss_for_codes(stream, scratch, active)
    else:  # the codes are 0 and 1, and all lanes take that one digit
        store(scratch, CODE_COINS + 1, splat(-1))
    _compare_low_digits(scratch)

    changes = offset(all_changes, law[FIRST_CHANGE])
    drawn = _digit_taken(changes, law[CHANGE_COUNT], law[DIGIT_COUNT], scratch)
    if law[OWN_CHANGE_COUNT]:
        changes = offset(changes, law[CHANGE_COUNT])
        differs = _digit_taken(changes, law[OWN_CHANGE_COUNT], law[DIGIT_COUNT], scratch)
        drawn ^= differs & load(own, 0)
    store(scratch, DRAWN, drawn)
    if law[WAY] == BY_CHANGES:
        _settle_by_remainders(stream, limits, law[DIGIT_COUNT], degree, own, scratch)


@outlined
def draw_lane_by_lane(
    stream: Pointer,
    limits: Pointer,
    digit_count: int,
    degree: int,
    own: Pointer,
    words: int,
    scratch: Pointer,
) -> None:
    """Draw by any law, in a time that grows with the lanes: each looks up its own chance."""
    counts = offset(scratch, MATRIX * WIDTH)
    for digit in range(64):
        store(counts, digit, load(scratch, COUNT + digit) if digit < digit_count else splat(0))
    transpose(counts)
    uniforms = offset(scratch, UNIFORMS * WIDTH)
    fill_randomly(stream, uniforms, 64 * words // WIDTH)
    for word in range(words):
        drawn = 0
        for lane in range(64):
            entry = ((own[word] >> lane) & 1) * (degree + 1) + counts[lane * WIDTH + word]
            is_one = shift_down(uniforms[64 * word + lane], 64 - CHANCE_DIGITS) < limits[entry]
            drawn |= is_one << lane
        scratch[DRAWN * WIDTH + word] = drawn
