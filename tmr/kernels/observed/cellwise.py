"""Observed runs under random or sequential updating. Every run has an order of its own.

In a *round*, each run of a group makes one update. A first loop marks the updates that may flip a
cell, with no branch to mispredict, and a second makes them.

One uniform number u in [0, n) serves an update: its whole part is the cell, and its fraction the
coin. 32 random bits place u within n/2³². Where that leaves the cell or the flip in doubt, more
bits are drawn, so the law is exact.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.cellwise_neighbours import Cells, flip, new_cells, set_run, spacing_of, update_cell
from tmr.kernels.jit import inlined, kernel, outlined
from tmr.kernels.observed.sums import KINKS_SHIFT, Piece, pieces_of
from tmr.kernels.randomness import load_state, random_below, random_vector, store_state
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import WIDTH, Words, allocate, load, splat, store, times_low_halves
from tmr.kernels.words import (
    LOW_HALF,
    POINTER,
    WORD,
    Pointer,
    address,
    at_byte,
    instruction,
    low_bits,
    lowest_bit,
    popcount,
    shift_down,
    word_at,
)

# These decide the streams.
_DRAWS = 512  # updates whose random bits are drawn together
_GROUP_RUNS, _GROUP_CELLS = 64, 2**20
_LEAST_FOR_ROUNDS = 4

_CACHED_CELLS = 2**18


class Group(NamedTuple):
    cells: Cells
    lengths: Words  # of the axes
    choices: int  # the cells that an update chooses from: n, or 1 if they go in turn
    possible: NDArray[np.uint32]  # for each view: the largest fraction of a draw that may flip it
    bases: Words  # what is added to each draw
    draws: Words  # the upper end of u: a place in `views`, and 32 bits of fraction
    halves: NDArray[np.uint32]  # the same memory
    ring: Words


def observe_cellwise(batch: KernelBatch, point: Point) -> Iterator[Piece]:
    n, all_runs = point.n, len(batch.endings)
    at_random, spacing = point.update.order.timing is Timing.AT_RANDOM, spacing_of(n)
    choices = n if at_random else 1
    most_runs = min(_GROUP_RUNS, max(1, _GROUP_CELLS // spacing), all_runs)
    group = Group(
        cells := new_cells(point, most_runs),
        np.array(point.lattice.shape),
        choices,
        possible=np.minimum(cells.limits + choices, LOW_HALF).astype(np.uint32),
        bases=allocate(_DRAWS // WIDTH),
        draws=(draws := allocate(_DRAWS // WIDTH)),
        halves=draws.view(np.uint32),
        ring=np.empty(n // 64 + 1, np.int64),
    )
    for first in range(0, all_runs, most_runs):
        rounds, runs = np.divmod(np.arange(_DRAWS), size := min(most_runs, all_runs - first))
        group.bases[:] = (runs * spacing + rounds * (not at_random) << 32) + choices
        for piece in pieces_of(point, first, size):
            _observe(batch, group, piece)
            yield piece


@instruction(WORD, WORD, WORD)
def _shift_in(builder: Any, word: Any, bit: Any) -> Any:
    """Unlike numba's own sum, it may overflow."""
    return builder.add(builder.add(word, word), bit)


@instruction(types.none, POINTER, WORD)
def _prefetch(builder: Any, pointer: Any, byte: Any) -> None:
    place, number = at_byte(builder, pointer, byte, ir.IntType(8)), ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [place.type, number, number, number])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
    builder.call(prefetch, [place, number(0), number(3), number(1)])  # to read data, soon


@inlined
def _draw(stream: Pointer, group: Group, count: int, first_cell: int) -> None:
    draws, bases, state = address(group.draws), address(group.bases), load_state(stream)
    choices, moved = splat(group.choices), splat(first_cell << 32)
    for x in range(0, (count + WIDTH - 1) // WIDTH, 2):
        state, bits = random_vector(state)
        store(draws, x, times_low_halves(bits, choices) + load(bases, x) + moved)
        store(
            draws, x + 1, times_low_halves(bits >> splat(32), choices) + load(bases, x + 1) + moved
        )
    store_state(stream, state)


@outlined
def _settle(stream: Pointer, group: Group, draw: int) -> None:
    exact = draw - 1 - random_below(stream, group.choices)
    update_cell(stream, group.cells, exact >> 32, exact & LOW_HALF, group.cells.bits)


@inlined
def _stays(group: Group, turn: int) -> bool:
    view = np.uint64(group.cells.views[np.uint64(group.halves[np.uint64(2 * turn + 1)])])
    return group.halves[np.uint64(2 * turn)] > group.possible[view]


@inlined
def _finish(stream: Pointer, group: Group, turn: int, bits: int) -> None:
    draw = address(group.draws)[turn]
    place, fraction = shift_down(draw, 32), draw & LOW_HALF
    view = np.int64(group.cells.views[np.uint64(place)])
    if group.choices <= fraction <= address(group.cells.limits)[view]:
        flip(group.cells, place, bits)
    else:
        _settle(stream, group, draw)


@inlined
def _make_rounds(stream: Pointer, group: Group, rounds: int, runs: int, bits: int) -> None:
    for first in range(0, rounds * runs, runs):
        settled, turn = -1, first
        while turn + 8 <= first + runs:
            for later in range(8):
                settled = _shift_in(settled, _stays(group, turn + later))
            turn += 8
        while turn < first + runs:
            settled, turn = _shift_in(settled, _stays(group, turn)), turn + 1
        listed = ~settled
        while listed:
            _finish(stream, group, turn - 1 - lowest_bit(listed), bits)
            listed &= listed - 1


@outlined
def _update(stream: Pointer, group: Group, rounds: int, runs: int, first_cell: int) -> None:
    _draw(stream, group, rounds * runs, first_cell)
    for turn in range(rounds * runs if runs * group.cells.spacing > _CACHED_CELLS else 0):
        _prefetch(
            address(group.cells.words),
            (address(group.draws)[turn] >> 32) * group.cells.views.itemsize,
        )
    if runs < _LEAST_FOR_ROUNDS:
        for turn in range(rounds * runs):
            if not _stays(group, turn):
                _finish(stream, group, turn, group.cells.bits)
    elif group.cells.bits == 3:  # the usual sizes get loops without a counter
        _make_rounds(stream, group, rounds, runs, 3)
    elif group.cells.bits == 5:
        _make_rounds(stream, group, rounds, runs, 5)
    else:
        _make_rounds(stream, group, rounds, runs, group.cells.bits)


@inlined
def _count_states(group: Group, place: int, other: int, length: int, is_pair: bool) -> int:
    """Of `length` cells from `place` on: the ones, or those unlike the cells from `other` on."""
    views, size, total = address(group.cells.words), group.cells.views.itemsize, 0
    states = 0x0101010101010101 if size == 1 else 0x0001000100010001
    for byte in range(0, length * size, 8):
        word = word_at(views, place * size + byte) ^ word_at(views, other * size + byte) & -is_pair
        left = length * size - byte
        total += popcount(word & (states if left >= 8 else states & low_bits(8 * left)))
    return total


@inlined
def _count(group: Group, first: int, n: int) -> int:
    kinks, stride = 0, 1
    for axis in range(len(group.lengths)):
        period = stride * address(group.lengths)[axis]
        for begin in range(first, first + n, period):
            kinks += _count_states(group, begin, begin + stride, period - stride, True)
            kinks += _count_states(group, begin, begin + period - stride, stride, True)
        stride = period
    return _count_states(group, first, first, n, False) | kinks << KINKS_SHIFT


@kernel
def _observe(batch: KernelBatch, group: Group, piece: Piece) -> None:
    stream, ring, n, now = address(batch.stream), address(group.ring), batch.n, piece.now
    for run in range(piece.runs if piece.is_first else 0):
        draw_start(batch, piece.first_run + run, ring)
        set_run(group.cells, run, ring, n)
    most_rounds = _DRAWS // piece.runs
    for index in range(len(piece.times)):
        while now < address(piece.times)[index]:
            for turn in range(0, n, most_rounds):
                if must_stop(batch, piece.first_run, now):
                    return
                first_cell = turn if group.choices < n else 0
                _update(stream, group, min(most_rounds, n - turn), piece.runs, first_cell)
            now += 1
        for run in range(piece.runs):
            address(piece.counts)[index * piece.runs + run] = _count(
                group, run * group.cells.spacing, n
            )
