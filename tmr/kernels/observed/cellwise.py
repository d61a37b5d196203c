"""The kernel for observed runs under random or sequential updating.

Every run has an order of its own. Runs are made in *groups*, and in a *round* each run of a group
makes one update. A first loop marks the updates that may flip a cell, with no branch to
mispredict, and a second makes them.

One uniform number u in [0, n) serves an update: its whole part is the cell, and its fraction the
coin. 32 random bits give u to within n/2³². A *draw* is the upper end of that interval, as a word
with the index of the cell's view in its high half and the fraction in its low half. Where the
interval leaves the cell or the flip in doubt, more bits are drawn, so the law is exact.

A cell's *view* holds its own state and its neighbours', as `cellwise_neighbours` explains.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.cellwise_neighbours import Cells, flip, new_cells, set_run, spacing_of, update_cell
from tmr.kernels.jit import inlined, kernel, outlined
from tmr.kernels.observed.pieces import KINKS_SHIFT, Piece, Pieces, must_pause_in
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

# These four decide how the random stream is used, so a change gives a seed other numbers.
_DRAWS = 512  # updates whose random bits are drawn together
_MOST_GROUP_RUNS = 64  # a round's marks fill one word
_MOST_GROUP_CELLS = 2**20
_LEAST_RUNS_FOR_ROUNDS = 4

_CACHED_CELLS = 2**18  # if a group has more cells than this, its views are prefetched
_MARKS_AT_ONCE = 8  # the length of an unrolled loop

# The bits of a word of views that are the cells' own states.
_STATES_OF_BYTE_VIEWS = 0x0101010101010101
_STATES_OF_TWO_BYTE_VIEWS = 0x0001000100010001


class Group(NamedTuple):
    """The cells of the runs that are made together, and the draws for their next updates."""

    cells: Cells
    lengths: Words  # the number of cells along each axis of the lattice
    choices: int  # how many cells an update chooses from: n, or 1 if the cells go in turn
    flip_bounds: NDArray[np.uint32]  # for each view: the largest fraction that may flip it
    bases: Words  # for each draw, the term of `_bases` that is added to its random part
    draws: Words  # over (round, run)
    halves: NDArray[np.uint32]  # the memory of `draws`: a fraction, an index, and so on
    start: Words  # scratch space for one start, packed 64 cells to a word


def observe_cellwise(batch: KernelBatch, point: Point) -> Iterator[Piece]:
    """Simulate a batch one group after another, and yield the counts of ones and kinks."""
    all_runs = len(batch.endings)
    at_random = point.update.order.timing is Timing.AT_RANDOM
    runs_that_fit = max(1, _MOST_GROUP_CELLS // spacing_of(point.n))
    most_runs = min(_MOST_GROUP_RUNS, runs_that_fit, all_runs)
    group = _new_group(point, most_runs, at_random)
    keep(views=group.cells.words)
    pieces = Pieces(point)
    for first_run in range(0, all_runs, most_runs):
        runs = min(most_runs, all_runs - first_run)
        group.bases[:] = _bases(group, runs, at_random)
        for piece in pieces.of_runs(first_run, runs):
            _observe(batch, group, piece)
            yield piece


def _new_group(point: Point, most_runs: int, at_random: bool) -> Group:
    """Return the memory for a group of up to `most_runs` runs. The caller fills in its `bases`."""
    cells = new_cells(point, most_runs)
    choices = point.n if at_random else 1
    draws = allocate(_DRAWS // WIDTH)
    return Group(
        cells=cells,
        lengths=np.array(point.lattice.shape),
        choices=choices,
        flip_bounds=np.minimum(cells.limits + choices, LOW_HALF).astype(np.uint32),
        bases=allocate(_DRAWS // WIDTH),
        draws=draws,
        halves=draws.view(np.uint32),
        start=np.empty(point.n // 64 + 1, np.int64),
    )


def _bases(group: Group, runs: int, at_random: bool) -> Words:
    """Return what turns each product of random bits and `choices` into a draw.

    It moves the product to the views of its run, and to the upper end of its interval.
    """
    round_of_draw, run_of_draw = np.divmod(np.arange(_DRAWS), runs)
    indices = run_of_draw * group.cells.spacing
    if not at_random:
        indices += round_of_draw  # each round takes the next cell
    return (indices << 32) + group.choices


@instruction(WORD, WORD, WORD)
def _shift_in(builder: Any, word: Any, bit: Any) -> Any:
    """Return 2 · word + bit. Unlike numba's own sum, it may overflow."""
    return builder.add(builder.add(word, word), bit)


@instruction(types.none, POINTER, WORD)
def _prefetch(builder: Any, pointer: Any, byte: Any) -> None:
    """Ask the CPU to bring a byte into its cache."""
    location = at_byte(builder, pointer, byte, ir.IntType(8))
    flag = ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [location.type, flag, flag, flag])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
    for_reading = flag(0)
    into_nearest_cache = flag(3)
    as_data = flag(1)
    builder.call(prefetch, [location, for_reading, into_nearest_cache, as_data])


@inlined
def _draw(stream: Pointer, group: Group, count: int, first_cell: int) -> None:
    """Write at least `count` draws. A random vector gives two vectors of them."""
    draws = address(group.draws)
    bases = address(group.bases)
    state = load_state(stream)
    choices = splat(group.choices)
    to_first_cell = splat(first_cell << 32)
    for index in range(0, (count + WIDTH - 1) // WIDTH, 2):
        state, bits = random_vector(state)
        from_low_halves = times_low_halves(bits, choices)
        store(draws, index, from_low_halves + load(bases, index) + to_first_cell)
        from_high_halves = times_low_halves(bits >> splat(32), choices)
        store(draws, index + 1, from_high_halves + load(bases, index + 1) + to_first_cell)
    store_state(stream, state)


@outlined
def _update_in_doubt(stream: Pointer, group: Group, draw: int) -> None:
    """Make an update whose draw leaves the cell or the flip in doubt, with more bits of u."""
    refined = draw - 1 - random_below(stream, group.choices)
    index = refined >> 32
    coin = refined & LOW_HALF
    update_cell(stream, group.cells, index, coin, group.cells.bits)


@inlined
def _surely_stays(group: Group, turn: int) -> bool:
    """Return whether the draw with this number is sure to flip no cell."""
    index = group.halves[np.uint64(2 * turn + 1)]
    view = np.uint64(group.cells.views[np.uint64(index)])
    fraction = group.halves[np.uint64(2 * turn)]
    return fraction > group.flip_bounds[view]


@inlined
def _make_update(stream: Pointer, group: Group, turn: int, bits: int) -> None:
    """Make the update of a draw that may flip its cell. `bits` is as for `flip`."""
    draw = address(group.draws)[turn]
    index = shift_down(draw, 32)
    fraction = draw & LOW_HALF
    view = np.int64(group.cells.views[np.uint64(index)])
    # It surely flips if all of its interval lies in this cell, and below the chance of a flip.
    if group.choices <= fraction <= address(group.cells.limits)[view]:
        flip(group.cells, index, bits)
    else:
        _update_in_doubt(stream, group, draw)


@inlined
def _make_rounds(stream: Pointer, group: Group, rounds: int, runs: int, bits: int) -> None:
    """Make the updates that were drawn, round by round."""
    for first in range(0, rounds * runs, runs):
        # Each run shifts in a bit, so the last run's is the lowest. The spare bits stay set.
        staying = -1
        turn = first
        while turn + _MARKS_AT_ONCE <= first + runs:
            for later in range(_MARKS_AT_ONCE):
                staying = _shift_in(staying, _surely_stays(group, turn + later))
            turn += _MARKS_AT_ONCE
        while turn < first + runs:
            staying = _shift_in(staying, _surely_stays(group, turn))
            turn += 1

        last_turn = turn - 1
        marked = ~staying
        while marked:
            _make_update(stream, group, last_turn - lowest_bit(marked), bits)
            marked &= marked - 1


@outlined
def _update(stream: Pointer, group: Group, rounds: int, runs: int, first_cell: int) -> None:
    """Draw and make so many rounds. Updates in turn begin at `first_cell`."""
    updates = rounds * runs
    _draw(stream, group, updates, first_cell)
    if runs * group.cells.spacing > _CACHED_CELLS:
        for turn in range(updates):
            index = address(group.draws)[turn] >> 32
            _prefetch(address(group.cells.words), index * group.cells.views.itemsize)

    if runs < _LEAST_RUNS_FOR_ROUNDS:
        for turn in range(updates):
            if not _surely_stays(group, turn):
                _make_update(stream, group, turn, group.cells.bits)
    # The usual sizes of a view are passed as constants, so that their flips are unrolled.
    elif group.cells.bits == 3:
        _make_rounds(stream, group, rounds, runs, 3)
    elif group.cells.bits == 5:
        _make_rounds(stream, group, rounds, runs, 5)
    else:
        _make_rounds(stream, group, rounds, runs, group.cells.bits)


@inlined
def _count_states(group: Group, first: int, other: int, length: int, compares: bool) -> int:
    """Count the ones among `length` cells from `first` on, a word of views at a time.

    If it `compares`, count instead the cells that differ from those from `other` on.
    """
    views = address(group.cells.words)
    view_bytes = group.cells.views.itemsize
    state_bits = _STATES_OF_BYTE_VIEWS if view_bytes == 1 else _STATES_OF_TWO_BYTE_VIEWS
    other_mask = -compares  # all ones or 0, so that the loop needs no branch
    total = 0
    for byte in range(0, length * view_bytes, 8):
        these = word_at(views, first * view_bytes + byte)
        others = word_at(views, other * view_bytes + byte) & other_mask
        bytes_left = length * view_bytes - byte
        counted = state_bits if bytes_left >= 8 else state_bits & low_bits(8 * bytes_left)
        total += popcount((these ^ others) & counted)
    return total


@inlined
def _count_ones_and_kinks(group: Group, first: int, n: int) -> int:
    """Return the entry of `Piece.counts` for the run whose views begin at `first`."""
    kinks = 0
    stride = 1
    for axis in range(len(group.lengths)):
        period = stride * address(group.lengths)[axis]  # the axis wraps after so many cells
        for begin in range(first, first + n, period):
            # Each cell against the next along the axis, and then the first against the last.
            kinks += _count_states(group, begin, begin + stride, period - stride, True)
            kinks += _count_states(group, begin, begin + period - stride, stride, True)
        stride = period
    ones = _count_states(group, first, first, n, False)
    return ones | (kinks << KINKS_SHIFT)


@kernel
def _observe(batch: KernelBatch, group: Group, piece: Piece) -> None:
    """Step a group through the times of a piece, and write the piece's counts."""
    stream = address(batch.stream)
    start = address(group.start)
    n = batch.n
    if piece.is_first:
        for run in range(piece.runs):
            draw_start(batch, piece.first_run + run, start)
            set_run(group.cells, run, start, n)

    now = piece.now
    most_rounds = _DRAWS // piece.runs
    for time_index in range(piece.times_counted, len(piece.times)):
        while now < address(piece.times)[time_index]:
            if must_pause_in(batch, piece, time_index, now):
                return
            for rounds_made in range(0, n, most_rounds):  # a step has n rounds
                if is_stopped(batch):
                    return
                first_cell = rounds_made if group.choices < n else 0
                rounds = min(most_rounds, n - rounds_made)
                _update(stream, group, rounds, piece.runs, first_cell)
            now += 1
        for run in range(piece.runs):
            counts = _count_ones_and_kinks(group, run * group.cells.spacing, n)
            address(piece.counts)[time_index * piece.runs + run] = counts
