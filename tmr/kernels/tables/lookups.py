"""Many tables on few starts each: 64 rings at a time, with a byte for each cell.

A table of radius 3 has 128 bits, so it fits in 16 bytes, and one byte shuffle looks up a cell
of 16 rings. Each group of 16 lanes has its own table, so few idle when a table's runs are few.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.jit import inlined, kernel, target
from tmr.kernels.starts import draw_start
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

_SPAN, _LANES, _GROUP = 7, 64, 16
_LONGEST_PIECE = 512  # runs of one table that a group takes at a time
_CORRECT, _WRONG, _STEPS = range(3)
# Places in memory, after the four groups' tables: a word for each group, then for each lane.
_OWNER, _RUN, _LAST, _BORN = 8, 12, 16, 24
_WINDOWS = _BORN + _LANES
_MOST_CELLS = 2**12  # beyond this the rings leave the caches
_MOST_UPDATES = 4e8  # of one table. For more, a circuit of its own is quicker.
_MOST_RUNS = 2**20  # all starts are drawn at once
_BYTE, _PLACE = ir.IntType(8), ir.IntType(32)
_BYTES, _HALF = ir.VectorType(_BYTE, _LANES), ir.VectorType(_BYTE, _LANES // 2)
_NIBBLES = 0x0F0F0F0F0F0F0F0F
_ONE_HOT = 0x8040201008040201 - 2**64  # byte i is 2ⁱ
_DOUBLED = 0x0E0C0A0806040200  # byte i is 2i


def _pick(builder: Any, first: Any, second: Any, places: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_PLACE, len(places))(list(places)))


@instruction(VECTOR, VECTOR, VECTOR)
def _look_up(builder: Any, table: Any, index: Any) -> Any:
    """For each byte of `index`, that byte of the same group of `table`."""
    signature = ir.FunctionType(_HALF, [_HALF, _HALF])
    shuffle = builder.module.declare_intrinsic("llvm.x86.avx2.pshuf.b", fnty=signature)
    both = [builder.bitcast(vector, _BYTES) for vector in (table, index)]
    halves = [
        builder.call(shuffle, [_pick(builder, v, v, range(first, first + 32)) for v in both])
        for first in (0, 32)
    ]
    return builder.bitcast(_pick(builder, halves[0], halves[1], range(_LANES)), LLVM_VECTOR)


def _compare(builder: Any, first: Any, second: Any) -> Any:
    return builder.icmp_unsigned("==", *(builder.bitcast(v, _BYTES) for v in (first, second)))


@instruction(VECTOR, VECTOR, VECTOR, VECTOR)
def _add_if_equal(builder: Any, total: Any, first: Any, second: Any) -> Any:
    equal = builder.sext(_compare(builder, first, second), _BYTES)
    return builder.bitcast(builder.sub(builder.bitcast(total, _BYTES), equal), LLVM_VECTOR)


@instruction(WORD, VECTOR, VECTOR)
def _equal_lanes(builder: Any, first: Any, second: Any) -> Any:
    return builder.bitcast(_compare(builder, first, second), I64)


@instruction(types.none, POINTER, WORD, WORD)
def _store_byte(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    place = builder.gep(builder.bitcast(pointer, _BYTE.as_pointer()), [index])
    builder.store(builder.trunc(value, _BYTE), place)


@inlined
def _step(windows: Pointer, n: int, table: Vector) -> None:
    """Vector y holds the cell x = n − 1 − y, with the cell x + j as its bit j, up to j = 3.

    So vector y picks a byte of the table, and vector y + 3 a bit of that byte.
    """
    for y in range(3):
        store(windows, n + y, load(windows, y))
    window = splat(0)
    for y in range(n):
        bit = _look_up(splat(_ONE_HOT), load(windows, y + 3))
        chosen = _look_up(table, load(windows, y)) & bit
        window = _add_if_equal(_look_up(splat(_DOUBLED), window), chosen, bit)
        store(windows, y, window)
    for y in range(3):
        window = _look_up(splat(_DOUBLED), window)
        store(windows, y, load(windows, y) | window)


@inlined
def _uniform_lanes(windows: Pointer, n: int) -> tuple[int, int]:
    every = some = load(windows, n - 1)
    for y in range(0, n - 1, 4):
        every &= load(windows, y)
        some |= load(windows, y)
    return _equal_lanes(every, splat(_NIBBLES)), _equal_lanes(some, splat(0))


@inlined
def _begin(windows: Pointer, n: int, lane: int, ring: Pointer) -> None:
    place = (n - 1) * _LANES + lane
    for first in range(0, n, 56):
        cells = bits_at(ring, first)
        for _ in range(min(56, n - first)):
            _store_byte(windows, place, cells & 15)
            cells >>= 1
            place -= _LANES


@kernel
def _draw_starts(batch: KernelBatch, starts: Words) -> None:
    """A row is the number of ones, and then the ring, with its first three cells once more."""
    for run in range(len(starts)):
        row = offset(address(starts), run * starts.shape[1])
        ring = offset(row, 1)
        row[0] = draw_start(batch, run, ring)
        for x in range(3):
            ring[(batch.n + x) >> 6] |= (ring[0] >> x & 1) << ((batch.n + x) & 63)


@inlined
def _overdue(born: Pointer, time: int, max_steps: int) -> tuple[int, int]:
    """The lanes that have had all their steps, and the next time that one has."""
    lanes, deadline = 0, time + max_steps
    for lane in range(_LANES):
        due = born[lane] + max_steps
        lanes |= (due == time) << lane
        deadline = min(deadline, due if due > time else deadline)
    return lanes, deadline


@kernel
def _score(batch: KernelBatch, starts: Words, tables: Words, scores: Words, memory: Words) -> None:
    """A lane whose run has ended takes the next start. Once its group is idle, the next piece."""
    n, runs, state = batch.n, len(starts), address(memory)
    born, windows = offset(state, _BORN), offset(state, _WINDOWS)
    size = min(_LONGEST_PIECE, max(_GROUP, (runs * len(tables) + 3) // 4))
    pieces = (runs + size - 1) // size
    piece = time = active = ones_lead = 0
    ended, deadline = -1, batch.max_steps
    while True:
        while ended:
            group = lowest_bit(ended) // _GROUP
            lanes = low_bits(_GROUP) << _GROUP * group
            ended &= ~lanes
            while lanes & ~active:
                if state[_RUN + group] == state[_LAST + group]:
                    if active & lanes or piece == pieces * len(tables):
                        break
                    state[_OWNER + group] = table = piece // pieces
                    state[_RUN + group] = first = piece % pieces * size
                    state[_LAST + group] = min(first + size, runs)
                    state[2 * group], state[2 * group + 1] = tables[table, 0], tables[table, 1]
                    piece += 1
                row = offset(address(starts), state[_RUN + group] * starts.shape[1])
                state[_RUN + group] += 1
                if row[0] == 0 or row[0] == n:
                    scores[_CORRECT, state[_OWNER + group]] += 1
                    continue
                lane = lowest_bit(lanes & ~active)
                _begin(windows, n, lane, offset(row, 1))
                active |= 1 << lane
                ones_lead = ones_lead & ~(1 << lane) | (2 * row[0] > n) << lane
                born[lane] = time
        if not active or (not time & 1023 and must_stop(batch, 0, 0)):
            return
        _step(windows, n, load(state, 0))
        time += 1
        ones, zeros = _uniform_lanes(windows, n)
        ended = ones | zeros
        if time >= deadline:
            overdue, deadline = _overdue(born, time, batch.max_steps)
            ended |= overdue
        unscored = ended = ended & active
        active ^= ended
        right = ones & ones_lead | zeros & ~ones_lead
        while unscored:
            lane = lowest_bit(unscored)
            unscored &= unscored - 1
            table = state[_OWNER + lane // _GROUP]
            scores[_CORRECT, table] += right >> lane & 1
            scores[_WRONG, table] += ((ones | zeros) ^ right) >> lane & 1
            scores[_STEPS, table] += time - born[lane]


def can_look_up(point: Point, neighbours: tuple[Offset, ...], runs: int) -> bool:
    return (
        point.lattice.dimensions == 1
        and _SPAN <= point.n <= _MOST_CELLS
        and 0 < runs * point.n * min(point.n, point.max_steps) < _MOST_UPDATES
        and runs <= _MOST_RUNS
        and not point.setting_key
        and max(neighbours)[0] - min(neighbours)[0] < _SPAN
        and "+avx2" in target()[2]
    )


def score_by_lookup(batch: KernelBatch, neighbours: tuple[Offset, ...], entries: Any) -> Words:
    """The correct runs, the wrong runs and the steps made, over (those three, table).

    Moving all neighbours along the ring only rotates it at each step, so they are put in −3..3.
    """
    starts = np.zeros((len(batch.endings), (batch.n + 2) // 64 + 3), np.int64)
    _draw_starts(batch, starts)
    bits = entries.astype(np.uint8, copy=False).take(_entry_order(neighbours), axis=1)
    tables = np.packbits(bits, axis=1, bitorder="little").view(np.int64)
    scores = np.zeros((3, len(tables)), np.int64)
    _score(batch, starts, tables, scores, allocate(_WINDOWS // WIDTH + batch.n + 3))
    return scores


@lru_cache(maxsize=16)
def _entry_order(neighbours: tuple[Offset, ...]) -> Words:
    """Bit i of the 16 bytes is for the neighbourhood whose cell j from the left is bit j of i."""
    places = np.array([dx for (dx,) in neighbours]) - min(neighbours)[0]
    cells = np.arange(2**_SPAN)[:, None] >> places & 1
    return cells @ (1 << np.arange(len(places))[::-1])
