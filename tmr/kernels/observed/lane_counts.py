"""Count the ones and the kinks of each lane, for runs that are observed.

Both are added up bit-sliced, as in `kernels.lane_counts`, in 32 vectors of digits each. Transposing
those 64 vectors then gives one word for each lane.
"""

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lane_counts import DIGITS, add_bits, add_cells_of_a_vector, full_adder
from tmr.kernels.lanes import ROW_END, Lanes, fill_margins, row_at, transpose
from tmr.kernels.vectors import (
    VECTOR_BYTES,
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    load_at,
    splat,
    store,
)
from tmr.kernels.words import Pointer, address, offset


def new_digits(lanes: Lanes, dimensions: int) -> Words:
    """Return memory for `count_lanes`: the digits of the ones, those of the kinks, and carries."""
    carries_per_row = (lanes.row_vectors + 3) // 4
    # The ones have carries, and so have the kinks along each axis.
    carry_vectors = (1 + dimensions) * lanes.rows * carries_per_row + 1
    return allocate(2 * DIGITS + carry_vectors)


@inlined
def _bits(row: Pointer, x: int, distance: int, are_kinks: bool) -> Vector:
    """Return the bits to count in vector x of a row.

    Those are the cells themselves. If `are_kinks`, they are instead 1 where a cell differs from the
    cell that lies `distance` bytes further on.
    """
    if are_kinks:
        return load(row, x) ^ load_at(row, x * VECTOR_BYTES + distance)
    return load(row, x)


@inlined
def _add_row(
    lanes: Lanes, row: Pointer, distance: int, are_kinks: bool, digits: Pointer, carries: Pointer
) -> None:
    """Add a row's `_bits` to the two lowest digits, and write a carry for every four vectors."""
    low = load(digits, 0)
    high = load(digits, 1)
    last = lanes.row_vectors - 1
    row_end = load(address(lanes.masks), ROW_END)

    for x in range(0, last - 3, 4):
        first = _bits(row, x, distance, are_kinks)
        second = _bits(row, x + 1, distance, are_kinks)
        low, first_carry = full_adder(low, first, second)
        third = _bits(row, x + 2, distance, are_kinks)
        fourth = _bits(row, x + 3, distance, are_kinks)
        low, second_carry = full_adder(low, third, fourth)
        high, carry = full_adder(high, first_carry, second_carry)
        store(carries, x >> 2, carry)

    # The last vector and at most three more are left. They carry out of `high` at most once.
    bits = _bits(row, last, distance, are_kinks) & row_end
    carry = low & bits
    low ^= bits
    last_carry = high & carry
    high ^= carry
    for x in range(last & -4, last):
        bits = _bits(row, x, distance, are_kinks)
        carry = low & bits
        low ^= bits
        last_carry |= high & carry
        high ^= carry
    store(carries, last >> 2, last_carry)

    store(digits, 0, low)
    store(digits, 1, high)


@outlined
def count_lanes(lanes: Lanes, dimensions: int, digits: Pointer, counts: Pointer, runs: int) -> None:
    """Write a word for each run, with its ones in the low half and its kinks in the high half.

    The lanes need a margin of at least one cell along each axis.
    """
    fill_margins(lanes)
    for digit in range(2 * DIGITS):
        store(digits, digit, splat(0))
    kink_digits = offset(digits, DIGITS * WIDTH)
    carries = offset(digits, 2 * DIGITS * WIDTH)
    carries_per_row = (lanes.row_vectors + 3) >> 2
    carries_per_lattice = lanes.rows * carries_per_row
    bonds = lanes.rows * lanes.width * dimensions
    # The bytes from a cell to the next along each axis.
    distances = (lanes.cell_bytes, lanes.stride * VECTOR_BYTES, lanes.plane_stride * VECTOR_BYTES)

    # The two lowest digits. The carries of the ones come first, and then those of each axis.
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        _add_row(lanes, row, 0, False, digits, offset(carries, y * carries_per_row * WIDTH))
        for axis in range(dimensions):
            first_carry = (1 + axis) * carries_per_lattice + y * carries_per_row
            row_carries = offset(carries, first_carry * WIDTH)
            _add_row(lanes, row, distances[axis], True, kink_digits, row_carries)

    # The higher digits are the sum of the carries.
    of_ones = (digits, 0, carries_per_lattice)
    of_kinks = (kink_digits, carries_per_lattice, dimensions * carries_per_lattice)
    for total, first_carry, carry_count in (of_ones, of_kinks):
        bits = offset(carries, first_carry * WIDTH)
        higher_digits = offset(total, 2 * WIDTH)
        higher_count = add_bits(bits, carry_count, bonds >> 2, higher_digits, carries)
        add_cells_of_a_vector(total, 2 + higher_count, lanes.cell_bytes)

    transpose(digits)
    for run in range(runs):
        group = run >> 6
        bit = run & 63
        counts[run] = digits[bit * WIDTH + group]
