"""What a read-out needs to know of each lane: whether it is uniform, or how many ones it has.

A *lane* holds one run, as `kernels.lanes` explains. A set of lanes is a vector with a bit for each.

The counts are bit-sliced like the cells: vector d holds the binary digit d of every lane's count.
"""

from tmr.automaton.readouts.base import Thresholds
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import ROW_END, WANTS_ONES, Lanes, row_at
from tmr.kernels.vectors import (
    VECTOR_BYTES,
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    second_part,
    splat,
    store,
)
from tmr.kernels.words import Pointer, address, offset

DIGITS = 32  # the most binary digits of a count


def new_counts(lanes: Lanes) -> Words:
    """Return memory for `count_ones`: a vector for each digit, and then room for the carries."""
    carry_vectors = lanes.depth * lanes.plane_stride // 4 + 1
    return allocate(DIGITS + carry_vectors)


@inlined
def by_goal(lanes: Lanes, ones: Vector, zeros: Vector) -> tuple[Vector, Vector]:
    """Return the lanes whose answer is their goal, and those whose answer is not.

    `ones` are the lanes that answer 1, and `zeros` are the lanes that answer 0.
    """
    wants_ones = load(address(lanes.masks), WANTS_ONES)
    correct = (ones & wants_ones) | (zeros & ~wants_ones)
    wrong = (ones & ~wants_ones) | (zeros & wants_ones)
    return correct, wrong


@inlined
def uniform_lanes(lanes: Lanes) -> tuple[Vector, Vector]:
    """Return the lanes that are all ones, and those that are all zeros."""
    row_end = load(address(lanes.masks), ROW_END)
    all_ones = splat(-1)
    any_one = splat(0)
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        for x in range(lanes.row_vectors - 1):
            all_ones &= load(row, x)
            any_one |= load(row, x)
        last_vector = load(row, lanes.row_vectors - 1)
        all_ones &= last_vector | ~row_end
        any_one |= last_vector & row_end

    # Where a vector holds several cells, combine its halves until one cell is left.
    half_bytes = VECTOR_BYTES >> 1
    while half_bytes >= lanes.cell_bytes:
        all_ones &= second_part(all_ones, half_bytes)
        any_one |= second_part(any_one, half_bytes)
        half_bytes >>= 1
    return all_ones, ~any_one


@inlined
def full_adder(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Add three bits in each lane. Return the low digit of the sum, and the carry."""
    low_digit = a ^ b ^ c
    carry = (a & b) | ((a ^ b) & c)
    return low_digit, carry


@outlined
def count_ones(lanes: Lanes, counts: Pointer) -> int:
    """Write the digits of each lane's number of ones, and return how many digits there are.

    It clears the margins, so that the lattice can be added up as one sequence of vectors.
    """
    cells = address(lanes.cells)
    carries = offset(counts, DIGITS * WIDTH)

    for y in range(lanes.rows):
        row = row_at(lanes, y)
        last = lanes.row_vectors - 1
        row_end = load(address(lanes.masks), ROW_END)
        store(row, last, load(row, last) & row_end)
        for x in range(lanes.row_vectors, lanes.stride):
            store(row, x, splat(0))

    plane_vectors = lanes.height * lanes.stride
    for z in range(lanes.depth - 1):
        for x in range(z * lanes.plane_stride + plane_vectors, (z + 1) * lanes.plane_stride):
            store(cells, x, splat(0))

    length = (lanes.depth - 1) * lanes.plane_stride + plane_vectors
    n = lanes.width * lanes.rows
    digits = add_bits(cells, length, n, counts, carries)
    add_cells_of_a_vector(counts, digits, lanes.cell_bytes)
    return digits


@inlined
def add_bits(bits: Pointer, length: int, most: int, counts: Pointer, carries: Pointer) -> int:
    """Write the digits of the sum of `length` vectors, as many as `most` needs. Return how many.

    Each pass adds up bits of one weight into two digits, and leaves a quarter as many carries.
    Those are the bits of the next pass.
    """
    digits = 0
    while most >> digits:
        low = splat(0)
        high = splat(0)
        for x in range(length >> 2):
            low, first_carry = full_adder(low, load(bits, 4 * x), load(bits, 4 * x + 1))
            low, second_carry = full_adder(low, load(bits, 4 * x + 2), load(bits, 4 * x + 3))
            high, carry = full_adder(high, first_carry, second_carry)
            store(carries, x, carry)

        # At most three vectors are left, so they carry out of the high digit at most once.
        last_carry = splat(0)
        for x in range(length & -4, length):
            carry = low & load(bits, x)
            low ^= load(bits, x)
            last_carry |= high & carry
            high ^= carry
        store(carries, length >> 2, last_carry)

        store(counts, digits, low)
        store(counts, digits + 1, high)
        digits += 2
        bits = carries
        length = (length >> 2) + 1
    return digits


@inlined
def add_cells_of_a_vector(counts: Pointer, digits: int, cell_bytes: int) -> None:
    """Where a vector holds several cells, add all their counts into that of its first cell."""
    half_bytes = VECTOR_BYTES >> 1
    while half_bytes >= cell_bytes:
        carry = splat(0)
        for digit in range(digits):
            first_half = load(counts, digit)
            second_half = second_part(first_half, half_bytes)
            total, carry = full_adder(first_half, second_half, carry)
            store(counts, digit, total)
        half_bytes >>= 1


@inlined
def at_least(counts: Pointer, digits: int, least: int) -> Vector:
    """Return the lanes whose count is `least` or more."""
    if least >> digits:  # it is negative, which all lanes reach, or too large for any
        return splat(-(least < 0))
    is_enough = splat(-1)  # judged by the digits so far, from the lowest up
    for digit in range(digits):
        has_digit = load(counts, digit)
        if (least >> digit) & 1:
            is_enough &= has_digit
        else:
            is_enough |= has_digit
    return is_enough


@inlined
def judge_counts(
    lanes: Lanes, counts: Pointer, digits: int, limits: Thresholds
) -> tuple[Vector, Vector]:
    """Return the correct lanes and the wrong lanes, judged by the counts of `count_ones`."""
    n = lanes.width * lanes.rows
    wants_ones = load(address(lanes.masks), WANTS_ONES)

    # The limits count the cells in the state of the goal, and k zeros are n − k ones.
    many_ones = at_least(counts, digits, limits.correct_from)
    many_zeros = ~at_least(counts, digits, n - limits.correct_from + 1)
    correct = (wants_ones & many_ones) | (~wants_ones & many_zeros)

    few_ones = ~at_least(counts, digits, limits.wrong_up_to + 1)
    few_zeros = at_least(counts, digits, n - limits.wrong_up_to)
    wrong = (wants_ones & few_ones) | (~wants_ones & few_zeros)
    return correct, wrong


@inlined
def judge_lanes(
    batch: KernelBatch, lanes: Lanes, counts: Pointer, due: Vector, any_due: bool
) -> tuple[Vector, Vector]:
    """Return the lanes that the read-out now judges correct, and those that it judges wrong.

    `due` are the lanes at their step limit, and `any_due` is false only if there is no such lane.
    Counting each lane's ones is the slowest way to judge it, so two shortcuts are tried first.
    """
    during = batch.during
    # If only a uniform lattice ends a run, no count is needed.
    if during == batch.at_end and during.correct_from == batch.n and during.wrong_up_to == 0:
        all_ones, all_zeros = uniform_lanes(lanes)
        return by_goal(lanes, all_ones, all_zeros)

    # If only the step limit ends a run, and no run has reached it, there is nothing to judge.
    if not any_due and during.correct_from > batch.n and during.wrong_up_to < 0:
        return splat(0), splat(0)

    digits = count_ones(lanes, counts)
    correct, wrong = judge_counts(lanes, counts, digits, during)
    if any_due:
        correct_at_end, wrong_at_end = judge_counts(lanes, counts, digits, batch.at_end)
        correct = (correct & ~due) | (correct_at_end & due)
        wrong = (wrong & ~due) | (wrong_at_end & due)
    return correct, wrong
