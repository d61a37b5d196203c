"""The kernel that scores many tables on few starts each, as a search needs. It requires AVX2.

It runs 64 rings at a time. A vector holds one cell of each ring as a byte, and each byte's position
is a *lane*. A table of radius 3 has 128 bits, so it fits in 16 bytes, and one byte shuffle looks up
a cell of 16 rings. Each *group* of 16 lanes has its own table, so few idle when a table's runs are
few. A group takes one *piece* of work at a time: some of the runs of one table.

A cell's byte is a *window*, which also holds the next three cells. Vector y has the window of the
cell x = n − 1 − y, with the cell x + j as its bit j, up to j = 3. A line is run as a ring
whose windows reach the cells outside its ends.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from tmr.automaton.boundaries import Boundary, Fixed
from tmr.automaton.endings import NO_ENDING
from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.kernels.batch_record import (
    EITHER_STATE,
    KernelBatch,
    ending_by_count,
    goal_is_ones,
    must_stop,
)
from tmr.kernels.jit import inlined, kernel, target
from tmr.kernels.starts import draw_start
from tmr.kernels.tables.lookup_limits import RADIUS, SPAN, suits_lookups
from tmr.kernels.vectors import (
    LLVM_VECTOR,
    VECTOR,
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    splat,
    store,
)
from tmr.kernels.words import (
    I64,
    POINTER,
    WORD,
    Pointer,
    address,
    bits_at,
    instruction,
    low_bits,
    lowest_bit,
    offset,
)

_LANES = 64
_GROUP_LANES = 16
_GROUPS = _LANES // _GROUP_LANES
_LONGEST_PIECE = 512  # the most runs in a piece
_CELLS_A_LOAD = 56  # the cells that are taken from one call of `bits_at`: seven whole bytes
_STOP_CHECK_MASK = 1023  # the kernel asks whether it must stop once in 1024 steps

# The limits within which this kernel is used.
_MOST_UPDATES = 4e8  # if a table makes more cell updates, a circuit of its own is quicker
_MOST_RUNS = 2**20  # all starts are drawn at once

# What lies beyond an end, if it is no fixed 0 or 1: the nearest cell, or the other end.
_NEAREST = 2
_JOINED = 3

# The rows of the scores.
_CORRECT, _WRONG, _STEPS = range(3)

# The words at which the parts of the kernel's memory begin. The first vector holds the groups'
# tables, with two words for each.
_TABLE_INDEX = 8  # for each group, the index of its table
_NEXT_RUN = 12  # for each group, the next run of its piece
_PIECE_END = 16  # for each group, the run after its piece
_STARTED_AT = 24  # for each lane, the time at which its run started
_WINDOWS = _STARTED_AT + _LANES  # a vector for each cell, and three more

_WINDOW_MASK = 0x0F
_FULL_WINDOWS = 0x0F0F0F0F0F0F0F0F
# Tables for `_look_up`. Both halves of a group hold the same word, so i and i + 8 give one byte.
_ONE_HOT = 0x8040201008040201 - 2**64  # byte i is 2ⁱ
_DOUBLED = 0x0E0C0A0806040200  # byte i is 2i
_FILLED = 0x0F00  # byte i is a window whose cells are all i
_ONES = 0x0101010101010101  # a 1 in each lane

# The types of LLVM.
_BYTE = ir.IntType(8)
_BYTES = ir.VectorType(_BYTE, _LANES)
_REGISTER_LANES = 32  # of AVX2
_REGISTER = ir.VectorType(_BYTE, _REGISTER_LANES)


def can_look_up(point: Point, neighbours: tuple[Offset, ...], runs: int) -> bool:
    """Return whether this kernel can score tables of these neighbours, and is the quicker one."""
    return (
        suits_lookups(point, neighbours)
        and 0 < runs * point.n * min(point.n, point.max_steps) < _MOST_UPDATES
        and runs <= _MOST_RUNS
        and "+avx2" in target().features
    )


def score_by_lookup(
    batch: KernelBatch, boundary: Boundary, neighbours: tuple[Offset, ...], entries: Any
) -> Words:
    """Run each row of `entries` as a table on the batch's starts.

    Return an array with a column for each table, and three rows: its correct runs, its wrong runs,
    and the steps of all its runs.
    """
    ring_words = (batch.n + RADIUS - 1) // 64 + 1
    # A row also has a word for the number of ones, and a spare one for `bits_at` to read into.
    starts = np.zeros((len(batch.endings), ring_words + 2), np.int64)
    left, right = _beyond_the_ends(boundary)
    _draw_starts(batch, starts, right)

    entry_order = _entry_order(neighbours, boundary.joins_ends)
    bits = entries.astype(np.uint8, copy=False).take(entry_order, axis=1)
    tables = np.packbits(bits, axis=1, bitorder="little").view(np.int64)
    scores = np.zeros((3, len(tables)), np.int64)
    memory = allocate(_WINDOWS // WIDTH + batch.n + RADIUS)
    _score(batch, starts, tables, scores, memory, left, right)
    return scores


def _beyond_the_ends(boundary: Boundary) -> tuple[int, int]:
    """Return what lies to the left of the cells, and what to their right."""
    if isinstance(boundary, Fixed):
        return boundary.left, boundary.right
    if boundary.joins_ends:
        return _JOINED, _JOINED
    return _NEAREST, _NEAREST


@lru_cache(maxsize=16)
def _entry_order(neighbours: tuple[Offset, ...], is_ring: bool) -> Words:
    """Return, for each of the 128 bits that the kernel looks up, the entry of a table that it is.

    Bit i is for the neighbourhood whose cell j from the left is bit j of i. Moving all neighbours
    along a ring only rotates it at each step, so there the leftmost is put at j = 0.
    """
    leftmost = min(neighbours)[0] if is_ring else -RADIUS
    positions = np.array([dx - leftmost for (dx,) in neighbours])
    neighbourhoods = np.arange(2**SPAN)
    states = (neighbourhoods[:, None] >> positions) & 1  # over (neighbourhood, neighbour)
    weights = 1 << np.arange(len(positions))[::-1]  # the first neighbour is an entry's highest bit
    return states @ weights


def _pick_bytes(builder: Any, first: Any, second: Any, indices: range) -> Any:
    """Write the LLVM code that picks some bytes of two vectors, which are numbered as one."""
    order = ir.VectorType(ir.IntType(32), len(indices))(list(indices))
    return builder.shuffle_vector(first, second, order)


@instruction(VECTOR, VECTOR, VECTOR)
def _look_up(builder: Any, table: Any, indices: Any) -> Any:
    """Replace each byte of `indices` by that byte of the same group of `table`."""
    signature = ir.FunctionType(_REGISTER, [_REGISTER, _REGISTER])
    shuffle = builder.module.declare_intrinsic("llvm.x86.avx2.pshuf.b", fnty=signature)
    table_bytes = builder.bitcast(table, _BYTES)
    index_bytes = builder.bitcast(indices, _BYTES)
    halves = []
    for first_lane in (0, _REGISTER_LANES):
        lanes = range(first_lane, first_lane + _REGISTER_LANES)
        table_half = _pick_bytes(builder, table_bytes, table_bytes, lanes)
        index_half = _pick_bytes(builder, index_bytes, index_bytes, lanes)
        halves.append(builder.call(shuffle, [table_half, index_half]))
    joined = _pick_bytes(builder, halves[0], halves[1], range(_LANES))
    return builder.bitcast(joined, LLVM_VECTOR)


def _compare_bytes(builder: Any, first: Any, second: Any) -> Any:
    """Write the LLVM code that tells, for each lane, whether two vectors are equal there."""
    first_bytes = builder.bitcast(first, _BYTES)
    second_bytes = builder.bitcast(second, _BYTES)
    return builder.icmp_unsigned("==", first_bytes, second_bytes)


@instruction(VECTOR, VECTOR, VECTOR, VECTOR)
def _add_if_equal(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """Add 1 to `total` in each lane in which `first` equals `second`."""
    minus_one_if_equal = builder.sext(_compare_bytes(builder, first, second), _BYTES)
    raised = builder.sub(builder.bitcast(total, _BYTES), minus_one_if_equal)
    return builder.bitcast(raised, LLVM_VECTOR)


@instruction(WORD, VECTOR, VECTOR)
def _equal_lanes(builder: Any, first: Any, second: Any) -> Any:
    """Return a word with a bit for each lane in which two vectors are equal."""
    return builder.bitcast(_compare_bytes(builder, first, second), I64)


@instruction(types.none, POINTER, WORD, WORD)
def _store_byte(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    location = builder.gep(builder.bitcast(pointer, _BYTE.as_pointer()), [index])
    builder.store(builder.trunc(value, _BYTE), location)


@inlined
def _step(windows: Pointer, n: int, tables: Vector, left: int, right: int) -> None:
    """Step all lanes in place, each by the table of its group.

    For the cell of vector y, its own window picks a byte of the table. The three cells to its left,
    in vector y + 3, pick a bit of that byte.
    """
    if left == _JOINED:
        for y in range(RADIUS):
            store(windows, n + y, load(windows, y))
    else:
        outside = load(windows, n - 1) & splat(_ONES) if left == _NEAREST else splat(left * _ONES)
        for y in range(n, n + RADIUS):
            store(windows, y, _look_up(splat(_DOUBLED), load(windows, y - 1)) | outside)

    # From right to left, each new window is the one before it, doubled, plus the new cell.
    window = splat(0)
    for y in range(n):
        bit = _look_up(splat(_ONE_HOT), load(windows, y + RADIUS))
        entry = _look_up(tables, load(windows, y)) & bit
        doubled = _look_up(splat(_DOUBLED), window)
        window = _add_if_equal(doubled, entry, bit)
        store(windows, y, window)

    # The first three windows still lack the cells that follow them, around the ring or outside.
    if right != _JOINED:
        outside = load(windows, 0) if right == _NEAREST else splat(right * _ONES)
        window = _look_up(splat(_FILLED), outside)
    for y in range(RADIUS):
        window = _look_up(splat(_DOUBLED), window)
        store(windows, y, load(windows, y) | window)


@inlined
def _uniform_lanes(windows: Pointer, n: int) -> tuple[int, int]:
    """Return the lanes that are all ones, and those that are all zeros."""
    in_every = load(windows, n - 1)
    in_some = in_every
    for y in range(RADIUS, n - 1, 4):  # a window holds four cells, and these hold none outside
        in_every &= load(windows, y)
        in_some |= load(windows, y)
    return _equal_lanes(in_every, splat(_FULL_WINDOWS)), _equal_lanes(in_some, splat(0))


@inlined
def _write_start(windows: Pointer, n: int, lane: int, ring: Pointer) -> None:
    """Write a ring of `_draw_starts` into the windows of one lane."""
    byte = (n - 1) * _LANES + lane
    for first in range(0, n, _CELLS_A_LOAD):
        cells = bits_at(ring, first)
        for _ in range(min(_CELLS_A_LOAD, n - first)):
            _store_byte(windows, byte, cells & _WINDOW_MASK)
            cells >>= 1
            byte -= _LANES


@kernel
def _draw_starts(batch: KernelBatch, starts: Words, right: int) -> None:
    """Draw the start of each run into a row of zeros.

    A row is the number of ones, and then the packed ring, with the three cells that follow it.
    """
    for run in range(len(starts)):
        row = offset(address(starts), run * starts.shape[1])
        ring = offset(row, 1)
        row[0] = draw_start(batch, run, ring)
        for x in range(RADIUS):
            copy = batch.n + x
            source = x if right == _JOINED else batch.n - 1
            state = (ring[source >> 6] >> (source & 63)) & 1
            if right < _NEAREST:
                state = right
            ring[copy >> 6] |= state << (copy & 63)


@inlined
def _overdue(started_at: Pointer, time: int, max_steps: int) -> tuple[int, int]:
    """Return the lanes that have just made their last step, and the next time that one will."""
    lanes = 0
    next_deadline = time + max_steps
    for lane in range(_LANES):  # without a branch, so that LLVM can vectorise it
        deadline = started_at[lane] + max_steps
        lanes |= (deadline == time) << lane
        next_deadline = min(next_deadline, deadline if deadline > time else next_deadline)
    return lanes, next_deadline


@kernel
def _score(
    batch: KernelBatch,
    starts: Words,
    tables: Words,
    scores: Words,
    memory: Words,
    left: int,
    right: int,
) -> None:
    """Run each table on each start, and add the outcomes to `scores`.

    A lane whose run has ended takes the next run of its group's piece. Once the whole group is
    idle, it takes the next piece. A set of lanes is a word with a bit for each.
    """
    n = batch.n
    runs = len(starts)
    state = address(memory)
    started_at = offset(state, _STARTED_AT)
    windows = offset(state, _WINDOWS)

    runs_a_group = (runs * len(tables) + _GROUPS - 1) // _GROUPS
    piece_runs = min(_LONGEST_PIECE, max(_GROUP_LANES, runs_a_group))
    pieces_a_table = (runs + piece_runs - 1) // piece_runs

    next_piece = 0
    time = 0
    next_deadline = batch.max_steps
    active = 0  # the lanes that hold a run
    wants_ones = 0  # the lanes whose goal is all ones
    ended = -1  # the lanes that have just become idle: at first, all
    while True:
        # Start new runs in each group that has such a lane.
        while ended:
            group = lowest_bit(ended) // _GROUP_LANES
            group_lanes = low_bits(_GROUP_LANES) << (_GROUP_LANES * group)
            ended &= ~group_lanes
            while group_lanes & ~active:
                if state[_NEXT_RUN + group] == state[_PIECE_END + group]:
                    if (active & group_lanes) or next_piece == pieces_a_table * len(tables):
                        break
                    table = next_piece // pieces_a_table
                    state[_TABLE_INDEX + group] = table
                    first_run = (next_piece % pieces_a_table) * piece_runs
                    state[_NEXT_RUN + group] = first_run
                    state[_PIECE_END + group] = min(first_run + piece_runs, runs)
                    low_word = tables[table, 0]
                    high_word = tables[table, 1]
                    state[2 * group] = low_word
                    state[2 * group + 1] = high_word
                    next_piece += 1
                row = offset(address(starts), state[_NEXT_RUN + group] * starts.shape[1])
                state[_NEXT_RUN + group] += 1
                has_ones_as_goal = goal_is_ones(batch, row[0])
                if row[0] == 0 or row[0] == n:  # a uniform start ends at time 0
                    is_correct = ending_by_count(batch, row[0], has_ones_as_goal, 0) > NO_ENDING
                    scores[_CORRECT if is_correct else _WRONG, state[_TABLE_INDEX + group]] += 1
                    continue
                lane = lowest_bit(group_lanes & ~active)
                _write_start(windows, n, lane, offset(row, 1))
                active |= 1 << lane
                wants_ones = (wants_ones & ~(1 << lane)) | (has_ones_as_goal << lane)
                started_at[lane] = time

        if not active:
            return
        if not (time & _STOP_CHECK_MASK) and must_stop(batch, 0, 0):
            return

        # Make one step, and find the runs that it ends.
        _step(windows, n, load(state, 0), left, right)
        time += 1
        all_ones, all_zeros = _uniform_lanes(windows, n)
        uniform = all_ones | all_zeros
        ended = uniform
        if time >= next_deadline:
            overdue, next_deadline = _overdue(started_at, time, batch.max_steps)
            ended |= overdue
        ended &= active
        active ^= ended

        # Add each of those to the scores of its table.
        correct = (all_ones & wants_ones) | (all_zeros & ~wants_ones)
        if batch.task == EITHER_STATE:
            correct = uniform
        unscored = ended
        while unscored:
            lane = lowest_bit(unscored)
            unscored &= unscored - 1
            table = state[_TABLE_INDEX + lane // _GROUP_LANES]
            scores[_CORRECT, table] += (correct >> lane) & 1
            scores[_WRONG, table] += ((uniform ^ correct) >> lane) & 1
            scores[_STEPS, table] += time - started_at[lane]
