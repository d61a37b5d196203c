"""Read and write the cells of a graph, and count the ones among a cell's neighbours in all lanes.

A cell is 1, 2, 4 or 8 words. It is always worked on as a whole vector, whose other words mean
nothing. They are never written to a cell, and never decide how many random numbers are drawn.
"""

from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types

from tmr.kernels.general.counting_laws import LOW_DIGITS
from tmr.kernels.general.counting_stages import COUNT, EIGHTS, TOTAL
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lane_counts import add_bits, full_adder
from tmr.kernels.vectors import VECTOR, WIDTH, Vector, load, splat, store
from tmr.kernels.words import I64, POINTER, WORD, Pointer, instruction, offset

LowDigits: TypeAlias = tuple[Vector, Vector, Vector]  # of a count, from the lowest up

_I32 = ir.IntType(32)

# What a turn reads is asked for in three rounds, each of which needs what the last has brought.
_TURNS_A_ROUND = 6
_MOST_FETCHED = 24  # neighbours of one cell. With more, the CPU has enough loads under way.


class Cells(NamedTuple):
    """The states of a graph's cells, and who their neighbours are."""

    states: Pointer
    words: int  # of a cell
    first: Pointer  # as in `Neighbours`
    near: Pointer


@instruction(WORD, POINTER, WORD)
def neighbour_at(builder: Any, near: Any, place: Any) -> Any:
    """Return the cell at one place of the lists of neighbours, which takes half a word."""
    halves = builder.bitcast(near, _I32.as_pointer())
    return builder.zext(builder.load(builder.gep(halves, [place])), I64)


@instruction(types.none, POINTER)
def _prefetch(builder: Any, pointer: Any) -> None:
    """Have the memory bring a word into the cache. The pointer need not be valid."""
    byte = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    signature = ir.FunctionType(ir.VoidType(), [byte.type, _I32, _I32, _I32])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte.type], signature)
    # The numbers say: for reading, into all levels of the cache, as data.
    builder.call(prefetch, [byte, _I32(0), _I32(3), _I32(1)])


@instruction(WORD, VECTOR, WORD)
def word_of(builder: Any, vector: Any, index: Any) -> Any:
    """Return one word of a vector."""
    return builder.extract_element(vector, index)


@inlined
def load_words(pointer: Pointer, first_word: int, words: int) -> Vector:
    """Return a vector that begins with so many words from `first_word` on."""
    if words == 1:
        return splat(pointer[first_word])
    return load(offset(pointer, first_word), 0)


@inlined
def store_cell(states: Pointer, cell: int, words: int, vector: Vector) -> None:
    """Write the first words of a vector to a cell of so many words."""
    target = offset(states, cell * words)
    if words == WIDTH:
        store(target, 0, vector)
        return
    target[0] = word_of(vector, 0)
    if words > 1:
        target[1] = word_of(vector, 1)
    if words > 2:
        target[2] = word_of(vector, 2)
        target[3] = word_of(vector, 3)


@inlined
def fetch_ahead(cells: Cells, turns: Pointer, turn: int, turn_count: int) -> None:
    """Bring into the cache what the turns after this one will read."""
    if turn + 3 * _TURNS_A_ROUND >= turn_count:
        return
    _prefetch(offset(cells.first, turns[turn + 3 * _TURNS_A_ROUND]))

    later = turns[turn + 2 * _TURNS_A_ROUND]
    _prefetch(offset(cells.near, cells.first[later] >> 1))
    _prefetch(offset(cells.near, cells.first[later + 1] >> 1))

    soon = turns[turn + _TURNS_A_ROUND]
    _prefetch(offset(cells.states, soon * cells.words))
    first = cells.first[soon]
    for place in range(first, min(cells.first[soon + 1], first + _MOST_FETCHED)):
        _prefetch(offset(cells.states, neighbour_at(cells.near, place) * cells.words))


@inlined
def _neighbour(cells: Cells, place: int) -> Vector:
    return load_words(cells.states, neighbour_at(cells.near, place) * cells.words, cells.words)


@inlined
def _add_two(cells: Cells, place: int, units: Vector) -> tuple[Vector, Vector]:
    """Add two neighbours to a count's lowest digit. Return that, and the carry."""
    return full_adder(units, _neighbour(cells, place), _neighbour(cells, place + 1))


@inlined
def _add_four(
    cells: Cells, place: int, units: Vector, twos: Vector
) -> tuple[Vector, Vector, Vector]:
    """Add four neighbours to a count's two lowest digits. Return those, and the carry."""
    units, first_carry = _add_two(cells, place, units)
    units, second_carry = _add_two(cells, place + 2, units)
    twos, carry = full_adder(twos, first_carry, second_carry)
    return units, twos, carry


@outlined
def _add_eights(scratch: Pointer, eights: int) -> None:
    """Write the high digits of a count, from so many carries out of its low digits."""
    carries = offset(scratch, EIGHTS * WIDTH)
    add_bits(carries, eights, eights, offset(scratch, (COUNT + LOW_DIGITS) * WIDTH), carries)


@inlined
def count_neighbours(cells: Cells, first: int, degree: int, scratch: Pointer) -> LowDigits:
    """Count the ones among `degree` neighbours, which are listed from the place `first` on.

    Return the three low digits of the count. The others are written to `COUNT` in `scratch`.
    """
    units = splat(0)
    twos = splat(0)
    fours = splat(0)
    place = first
    # The first seven neighbours cannot carry out of the low digits.
    if degree & 1:
        units = _neighbour(cells, place)
        place += 1
    if degree & 2:
        units, twos = _add_two(cells, place, units)
        place += 2
    if degree & 4:
        units, twos, fours = _add_four(cells, place, units, twos)
        place += 4

    eights = degree >> LOW_DIGITS
    if eights:
        for eight in range(eights):
            units, twos, first_carry = _add_four(cells, place, units, twos)
            units, twos, second_carry = _add_four(cells, place + 4, units, twos)
            fours, carry = full_adder(fours, first_carry, second_carry)
            store(scratch, EIGHTS + eight, carry)
            place += 8
        if eights == 1:
            store(scratch, COUNT + LOW_DIGITS, load(scratch, EIGHTS))
        else:
            _add_eights(scratch, eights)
    return units, twos, fours


@inlined
def store_low_digits(scratch: Pointer, low_digits: LowDigits) -> None:
    """Complete the count at `COUNT`."""
    units, twos, fours = low_digits
    store(scratch, COUNT, units)
    store(scratch, COUNT + 1, twos)
    store(scratch, COUNT + 2, fours)


@outlined
def count_all_cells(cells: Cells, n: int, digit_count: int, scratch: Pointer) -> None:
    """Write the ones among all cells to `TOTAL`.

    Only so many digits are kept. That is enough, since the total less a cell's state has no more.
    """
    for digit in range(digit_count):
        store(scratch, TOTAL + digit, splat(0))
    for cell in range(n):
        state = load_words(cells.states, cell * cells.words, cells.words)
        set_total(scratch, TOTAL, digit_count, state)


@inlined
def set_total(scratch: Pointer, source: int, digit_count: int, state: Vector) -> None:
    """Write to `TOTAL` the sum of a state and the number whose digits begin at `source`."""
    carry = state
    for digit in range(digit_count):
        old = load(scratch, source + digit)
        store(scratch, TOTAL + digit, old ^ carry)
        carry &= old


@inlined
def count_other_cells(scratch: Pointer, digit_count: int, own: Vector) -> LowDigits:
    """Write the total less a cell's own state to `COUNT`, and return the low digits of that."""
    borrow = own
    for digit in range(digit_count):
        total = load(scratch, TOTAL + digit)
        store(scratch, COUNT + digit, total ^ borrow)
        borrow &= ~total
    return load(scratch, COUNT), load(scratch, COUNT + 1), load(scratch, COUNT + 2)
