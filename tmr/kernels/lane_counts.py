"""What a read-out needs to know of each lane: whether it is uniform, or how many ones it has."""

from tmr.automaton.readouts.base import Thresholds
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import ONES_LEAD, ROW_END, Lanes, row_at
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

DIGITS = 32  # of a count


def new_counts(lanes: Lanes) -> Words:
    """A vector for each binary digit of the lanes' counts, and then room for the carries."""
    return allocate(DIGITS + lanes.depth * lanes.plane_stride // 4 + 1)


@inlined
def by_majority(lanes: Lanes, ones: Vector, zeros: Vector) -> tuple[Vector, Vector]:
    """Of the lanes that answer 1 and those that answer 0, the correct and the wrong ones."""
    ones_lead = load(address(lanes.masks), ONES_LEAD)
    return ones & ones_lead | zeros & ~ones_lead, ones & ~ones_lead | zeros & ones_lead


@inlined
def uniform_lanes(lanes: Lanes) -> tuple[Vector, Vector]:
    """The lanes that are all ones, and those that are all zeros."""
    inside = load(address(lanes.masks), ROW_END)
    every, some = splat(-1), splat(0)
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        for x in range(lanes.row_vectors - 1):
            every &= load(row, x)
            some |= load(row, x)
        every &= load(row, lanes.row_vectors - 1) | ~inside
        some |= load(row, lanes.row_vectors - 1) & inside
    size = VECTOR_BYTES >> 1
    while size >= lanes.cell_bytes:
        every &= second_part(every, size)
        some |= second_part(some, size)
        size >>= 1
    return every, ~some


@inlined
def full_adder(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """The sum's low digit, and the carry."""
    return a ^ b ^ c, a & b | (a ^ b) & c


@outlined
def count_ones(lanes: Lanes, counts: Pointer) -> int:
    """Write the binary digits of each lane's count, and return their number. Clears the margins."""
    bits, carries = address(lanes.cells), offset(counts, DIGITS * WIDTH)
    for y in range(lanes.rows):
        row, last = row_at(lanes, y), lanes.row_vectors - 1
        store(row, last, load(row, last) & load(address(lanes.masks), ROW_END))
        for x in range(lanes.row_vectors, lanes.stride):
            store(row, x, splat(0))
    filled = lanes.height * lanes.stride
    for z in range(lanes.depth - 1):
        for x in range(z * lanes.plane_stride + filled, (z + 1) * lanes.plane_stride):
            store(bits, x, splat(0))
    length = (lanes.depth - 1) * lanes.plane_stride + filled
    digits = add_bits(bits, length, lanes.width * lanes.rows, counts, carries)
    add_cells_of_a_vector(counts, digits, lanes.cell_bytes)
    return digits


@inlined
def add_bits(bits: Pointer, length: int, most: int, counts: Pointer, carries: Pointer) -> int:
    """Write the digits of the sum of `length` vectors, as many as `most` needs. Returns how many.

    Each pass adds up bits of one weight into two digits, and leaves a quarter as many carries.
    """
    digits = 0
    while most >> digits:
        low = high = rest = splat(0)
        for x in range(length >> 2):
            low, first = full_adder(low, load(bits, 4 * x), load(bits, 4 * x + 1))
            low, second = full_adder(low, load(bits, 4 * x + 2), load(bits, 4 * x + 3))
            high, carry = full_adder(high, first, second)
            store(carries, x, carry)
        for x in range(length & -4, length):  # at most three more, which carry at most once
            carry = low & load(bits, x)
            low, high, rest = low ^ load(bits, x), high ^ carry, rest | high & carry
        store(carries, length >> 2, rest)
        store(counts, digits, low)
        store(counts, digits + 1, high)
        bits, length, digits = carries, (length >> 2) + 1, digits + 2
    return digits


@inlined
def add_cells_of_a_vector(counts: Pointer, digits: int, cell_bytes: int) -> None:
    """Where a vector holds several cells, the counts of all end up in the first."""
    size = VECTOR_BYTES >> 1
    while size >= cell_bytes:
        carry = splat(0)
        for digit in range(digits):
            total, carry = full_adder(
                load(counts, digit), second_part(load(counts, digit), size), carry
            )
            store(counts, digit, total)
        size >>= 1


@inlined
def _at_least(counts: Pointer, digits: int, least: int) -> Vector:
    if least >> digits:
        return splat(-(least < 0))
    enough = splat(-1)
    for digit in range(digits):
        has = load(counts, digit)
        enough = enough & has if least >> digit & 1 else enough | has
    return enough


@inlined
def judge_counts(
    lanes: Lanes, counts: Pointer, digits: int, limits: Thresholds
) -> tuple[Vector, Vector]:
    """The correct lanes, and the wrong ones."""
    n, ones_lead = lanes.width * lanes.rows, load(address(lanes.masks), ONES_LEAD)
    correct = ones_lead & _at_least(counts, digits, limits.correct_from)
    correct |= ~(ones_lead | _at_least(counts, digits, n - limits.correct_from + 1))
    wrong = ones_lead & ~_at_least(counts, digits, limits.wrong_up_to + 1)
    return correct, wrong | ~ones_lead & _at_least(counts, digits, n - limits.wrong_up_to)


@inlined
def judge_lanes(
    batch: KernelBatch, lanes: Lanes, counts: Pointer, due: Vector, any_due: bool
) -> tuple[Vector, Vector]:
    """Return the correct lanes and the wrong ones. Those that are `due` are at their step limit.

    Counting the ones is the dearest way to find them, so it comes last.
    """
    during = batch.during
    if during == batch.at_end and during.correct_from == batch.n and during.wrong_up_to == 0:
        ones, zeros = uniform_lanes(lanes)
        return by_majority(lanes, ones, zeros)
    if not any_due and during.correct_from > batch.n and during.wrong_up_to < 0:
        return splat(0), splat(0)
    digits = count_ones(lanes, counts)
    correct, wrong = judge_counts(lanes, counts, digits, during)
    if any_due:
        last_correct, last_wrong = judge_counts(lanes, counts, digits, batch.at_end)
        correct = (correct & ~due) | (last_correct & due)
        wrong = (wrong & ~due) | (last_wrong & due)
    return correct, wrong
