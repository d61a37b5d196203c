"""Bit-sliced lattices: a cell is 1 to 64 bytes, and each of its bits belongs to another run.

A vector is then one cell of 512 runs, or several cells of fewer runs. Either way, a neighbour is
a fixed number of bytes further on. Rows are padded to whole vectors. Each row, each plane and the
whole lattice is followed by a margin, which repeats its beginning for the periodic boundaries.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.endings import NO_ENDING
from tmr.automaton.lattices import Lattice
from tmr.kernels.batch_record import KernelBatch, ending, ending_by_count
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import (
    LANES,
    VECTOR_BYTES,
    WIDTH,
    Vector,
    Words,
    allocate,
    load,
    nonzero_words,
    splat,
    store,
    store_at,
)
from tmr.kernels.words import Pointer, address, lowest_bit, offset, set_word_at, word_at

# The masks, a vector each. `ROW_END` has the bytes of a row's last vector that hold cells.
ACTIVE, ONES_LEAD, ROW_END, _USABLE, _MARKED, _CORRECT = range(6)


class Lanes(NamedTuple):
    cell_bytes: int
    width: int
    height: int
    depth: int
    rows: int  # of all planes
    row_vectors: int
    stride: int  # vectors from one row to the next
    plane_stride: int
    margin_planes: int
    row_starts: Words  # in words
    cells: Words
    masks: Words
    runs: Words  # for each lane, the number of its run, and then the time of its birth
    staging: Words  # a packed ring, and then matrices of 64 runs × 64 cells


def new_lanes(lattice: Lattice, cell_bytes: int, reach: tuple[int, int, int]) -> Lanes:
    """`reach` is the margin, in cells along x, y and z."""
    row_bytes, words = lattice.width * cell_bytes, lattice.n // 64 + 1
    row_vectors = vectors_for(row_bytes)
    stride = row_vectors + vectors_for(reach[0] * cell_bytes)
    plane_stride = stride * (lattice.height + reach[1])
    masks = allocate(_CORRECT + 1)
    mask_bytes = masks.view(np.uint8).reshape(-1, VECTOR_BYTES)
    mask_bytes[ROW_END, : (row_bytes - 1) % VECTOR_BYTES + 1] = 255
    mask_bytes[_USABLE, :cell_bytes] = 255
    return Lanes(
        cell_bytes,
        lattice.width,
        lattice.height,
        lattice.depth,
        lattice.n // lattice.width,
        row_vectors,
        stride,
        plane_stride,
        reach[2],
        _row_starts(lattice.height, lattice.depth, stride, plane_stride),
        cells=allocate(plane_stride * (lattice.depth + reach[2]) + 1),
        masks=masks,
        runs=np.empty(2 * LANES, np.int64),
        staging=allocate(words // WIDTH + 1 + 64 * vectors_for(words * max(8, cell_bytes))),
    )


@lru_cache(maxsize=4)
def _row_starts(height: int, depth: int, stride: int, plane_stride: int) -> Words:
    return WIDTH * (plane_stride * np.arange(depth)[:, None] + stride * np.arange(height)).ravel()


def vectors_for(size: int) -> int:
    return -(-size // VECTOR_BYTES)


@inlined
def row_at(lanes: Lanes, row: int) -> Pointer:
    """Rows are numbered through all planes, as z · height + y."""
    return offset(address(lanes.cells), address(lanes.row_starts)[row])


@inlined
def fill_margins(lanes: Lanes) -> None:
    cells, row_bytes = address(lanes.cells), lanes.width * lanes.cell_bytes
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        for x in range(lanes.stride - lanes.row_vectors):
            store_at(row, row_bytes + x * VECTOR_BYTES, load(row, x))
    filled = lanes.height * lanes.stride
    for z in range(lanes.depth):
        plane = offset(cells, z * lanes.plane_stride * WIDTH)
        for x in range(lanes.plane_stride - filled):
            store(plane, filled + x, load(plane, x))
    for x in range(lanes.margin_planes * lanes.plane_stride):
        store(cells, lanes.depth * lanes.plane_stride + x, load(cells, x))


@inlined
def _swap_blocks(upper: Vector, lower: Vector, size: int) -> tuple[Vector, Vector]:
    mask = (2**63 - 1) // ((1 << size) + 1) * 2 + 1  # `size` ones and as many zeros, in turn
    swapped = (upper >> splat(size) ^ lower) & splat(mask)
    return upper ^ swapped << splat(size), lower ^ swapped


@inlined
def _transpose_twice(rows: Pointer, size: int) -> None:
    """Two rounds of transposing eight 64 × 64 matrices of bits, by swapping ever smaller blocks."""
    for index in range(16):
        row = (index & -size) * 4 + (index & (size - 1))
        a, c = _swap_blocks(load(rows, row), load(rows, row + 2 * size), 2 * size)
        b, d = _swap_blocks(load(rows, row + size), load(rows, row + 3 * size), 2 * size)
        a, b = _swap_blocks(a, b, size)
        c, d = _swap_blocks(c, d, size)
        store(rows, row, a)
        store(rows, row + size, b)
        store(rows, row + 2 * size, c)
        store(rows, row + 3 * size, d)


@inlined
def transpose(rows: Pointer) -> None:
    """Of 64 vectors: in each word, bit j of vector i changes places with bit i of vector j."""
    _transpose_twice(rows, 16)
    _transpose_twice(rows, 4)
    _transpose_twice(rows, 1)


@inlined
def _staged(matrix: int, row: int) -> int:
    return (matrix >> 3) * LANES + row * WIDTH + (matrix & 7)


@inlined
def _insert(lanes: Lanes, matrices: Pointer, groups: int) -> None:
    """Move the staged starts into the marked lanes."""
    masks, n = address(lanes.masks), lanes.width * lanes.rows
    for block in range(((n + 63 >> 6) * groups + 7) >> 3):
        transpose(offset(matrices, block * LANES))
    for y in range(lanes.rows):
        row, first = row_at(lanes, y), y * lanes.width
        if groups == WIDTH:
            fresh = load(masks, _MARKED)
            for x in range(lanes.width):
                store(row, x, load(row, x) & ~fresh | load(matrices, first + x) & fresh)
            continue
        for group in range(groups):
            marked = masks[_MARKED * WIDTH + group]
            for x in range(lanes.width):
                new = matrices[_staged((first + x >> 6) * groups + group, first + x & 63)]
                byte = x * lanes.cell_bytes + 8 * group
                set_word_at(row, byte, word_at(row, byte) & ~marked | new & marked)


@outlined
def start_runs(batch: KernelBatch, lanes: Lanes, run: int, time: int) -> int:
    """Give the idle lanes the runs from `run` on. Returns the next run."""
    masks, runs, endings = address(lanes.masks), address(lanes.runs), address(batch.endings)
    words, groups = batch.n // 64 + 1, max(1, lanes.cell_bytes >> 3)
    ring = address(lanes.staging)
    matrices = offset(ring, (words // WIDTH + 1) * WIDTH)
    for group in range(groups):
        idle = was_idle = masks[_USABLE * WIDTH + group] & ~masks[ACTIVE * WIDTH + group]
        ones_lead = masks[ONES_LEAD * WIDTH + group] & ~idle
        while idle and run < len(batch.endings):
            ones = draw_start(batch, run, ring)
            endings[run] = ending_by_count(batch, ones, 2 * ones > batch.n, 0)
            if endings[run] == NO_ENDING:
                bit = lowest_bit(idle)
                idle &= idle - 1
                for word in range(words):
                    matrices[_staged(word * groups + group, bit)] = ring[word]
                ones_lead |= (2 * ones > batch.n) << bit
                runs[64 * group + bit], runs[LANES + 64 * group + bit] = run, time
            run += 1
        masks[ONES_LEAD * WIDTH + group] = ones_lead
        masks[_MARKED * WIDTH + group] = was_idle ^ idle
        masks[ACTIVE * WIDTH + group] |= was_idle ^ idle
    _insert(lanes, matrices, groups)
    return run


@inlined
def end_runs(batch: KernelBatch, lanes: Lanes, correct: Vector, wrong: Vector, time: int) -> int:
    """Record and free the active lanes among these. Returns their number."""
    masks, runs, endings = address(lanes.masks), address(lanes.runs), address(batch.endings)
    ended = (correct | wrong) & load(masks, ACTIVE)
    groups, count = nonzero_words(ended), 0
    if groups:
        store(masks, ACTIVE, load(masks, ACTIVE) ^ ended)
        store(masks, _MARKED, ended)
        store(masks, _CORRECT, correct)
    while groups:
        group = lowest_bit(groups)
        marked = masks[_MARKED * WIDTH + group]
        lane, others = 64 * group + lowest_bit(marked), marked & (marked - 1)
        is_correct = masks[_CORRECT * WIDTH + group] & (marked ^ others) != 0
        endings[runs[lane]] = ending(time - runs[LANES + lane], is_correct)
        masks[_MARKED * WIDTH + group] = others
        groups ^= (others == 0) << group
        count += 1
    return count


@inlined
def lanes_due(batch: KernelBatch, lanes: Lanes, time: int) -> tuple[Vector, int]:
    """The active lanes that have had all their steps, and the next time that one has."""
    masks, births = address(lanes.masks), offset(address(lanes.runs), LANES)
    oldest = time
    for group in range(WIDTH):
        active, due = masks[ACTIVE * WIDTH + group], 0
        while active:
            birth = births[64 * group + lowest_bit(active)]
            is_due = birth + batch.max_steps <= time
            due |= active & -active & -is_due
            oldest = oldest if is_due else min(oldest, birth)
            active &= active - 1
        masks[_MARKED * WIDTH + group] = due
    return load(masks, _MARKED), oldest + batch.max_steps
