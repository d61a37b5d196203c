"""Many runs on one lattice, held bit-sliced, and how runs enter and leave it.

A cell is 1 to 64 bytes, and each of its bits belongs to another run. That bit of all the cells is
a *lane*, and the 64 lanes of one word are a *group*. A *mask* is a vector with a bit for each lane.

A vector is one cell of 512 runs, or several cells of fewer runs. Either way, a neighbour is a fixed
number of bytes further on. Rows are padded to whole vectors. Each row, each plane and the whole
lattice is followed by a *margin*, which repeats its beginning for the periodic boundaries.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.endings import NO_ENDING
from tmr.automaton.lattices import Lattice
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    EITHER_STATE,
    KernelBatch,
    ending,
    ending_by_count,
    goal_is_ones,
)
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

# The vectors of `Lanes.masks`.
ACTIVE = 0  # the lanes that hold a run
WANTS_ONES = 1  # the lanes whose run has all ones as its goal
ROW_END = 2  # the bytes of a row's last vector that hold cells
_USABLE = 3  # the lanes that exist, which are eight for each byte of a cell
_MARKED = 4  # the lanes that a function here is working on
_CORRECT = 5  # the lanes that `end_runs` records as correct
_MASK_COUNT = 6


class Lanes(NamedTuple):
    """The memory of a bit-sliced lattice, and how it is laid out."""

    cell_bytes: int  # the size of a cell. Each of its bytes holds eight lanes.
    width: int  # the number of cells along x
    height: int  # the number of cells along y
    depth: int  # the number of cells along z, which is the number of planes
    rows: int  # the number of rows in the whole lattice: height · depth
    row_vectors: int  # the vectors of a row, without its margin
    stride: int  # vectors from one row to the next
    plane_stride: int  # vectors from one plane to the next
    margin_planes: int  # the number of planes in the margin after the whole lattice
    row_starts: Words  # the index in `cells` of each row's first word
    cells: Words
    masks: Words  # a vector for each mask: `ACTIVE`, `WANTS_ONES` and so on
    # Word i is the number of the run in lane i. Word `LANES` + i is the time at which it began.
    runs: Words
    # Scratch space for `start_runs`: one packed start, and then matrices of 64 runs × 64 cells.
    staging: Words


def new_lanes(lattice: Lattice, cell_bytes: int, reach: tuple[int, int, int]) -> Lanes:
    """Return idle lanes for a lattice. `reach` is the margin, in cells along x, y and z."""
    x_reach, y_reach, z_reach = reach
    row_bytes = lattice.width * cell_bytes
    row_vectors = vectors_for(row_bytes)
    stride = row_vectors + vectors_for(x_reach * cell_bytes)
    plane_stride = stride * (lattice.height + y_reach)

    start_words = lattice.n // 64 + 1
    start_vectors = start_words // WIDTH + 1
    matrix_vectors = 64 * vectors_for(start_words * max(8, cell_bytes))

    return Lanes(
        cell_bytes=cell_bytes,
        width=lattice.width,
        height=lattice.height,
        depth=lattice.depth,
        rows=lattice.n // lattice.width,
        row_vectors=row_vectors,
        stride=stride,
        plane_stride=plane_stride,
        margin_planes=z_reach,
        row_starts=_row_starts(lattice.height, lattice.depth, stride, plane_stride),
        cells=allocate(plane_stride * (lattice.depth + z_reach) + 1),
        masks=_new_masks(row_bytes, cell_bytes),
        runs=np.zeros(2 * LANES, np.int64),
        staging=allocate(start_vectors + matrix_vectors),
    )


def keep_lanes(lanes: Lanes) -> None:
    """Have the runs in these lanes outlast a pause."""
    keep(cells=lanes.cells, masks=lanes.masks, runs_in_lanes=lanes.runs)


def _new_masks(row_bytes: int, cell_bytes: int) -> Words:
    """Return all masks, with the two that never change filled in."""
    masks = allocate(_MASK_COUNT)
    mask_bytes = masks.view(np.uint8).reshape(-1, VECTOR_BYTES)
    bytes_in_last_vector = (row_bytes - 1) % VECTOR_BYTES + 1
    mask_bytes[ROW_END, :bytes_in_last_vector] = 255
    mask_bytes[_USABLE, :cell_bytes] = 255
    return masks


@lru_cache(maxsize=4)
def _row_starts(height: int, depth: int, stride: int, plane_stride: int) -> Words:
    """Return the index of the first word of each row."""
    plane_starts = plane_stride * np.arange(depth)
    starts_in_a_plane = stride * np.arange(height)
    first_vectors = plane_starts[:, None] + starts_in_a_plane
    return WIDTH * first_vectors.ravel()


def vectors_for(size: int) -> int:
    """Return how many vectors it takes to hold `size` bytes."""
    return (size + VECTOR_BYTES - 1) // VECTOR_BYTES


@inlined
def row_at(lanes: Lanes, row: int) -> Pointer:
    """Return where a row begins. Rows are numbered through all planes, as z · height + y."""
    first_word = address(lanes.row_starts)[row]
    return offset(address(lanes.cells), first_word)


@inlined
def fill_margins(lanes: Lanes) -> None:
    """Copy the beginning of each row, of each plane and of the lattice into its margin."""
    cells = address(lanes.cells)

    row_bytes = lanes.width * lanes.cell_bytes
    for y in range(lanes.rows):
        row = row_at(lanes, y)
        for x in range(lanes.stride - lanes.row_vectors):
            store_at(row, row_bytes + x * VECTOR_BYTES, load(row, x))

    plane_vectors = lanes.height * lanes.stride
    for z in range(lanes.depth):
        plane = offset(cells, z * lanes.plane_stride * WIDTH)
        for x in range(lanes.plane_stride - plane_vectors):
            store(plane, plane_vectors + x, load(plane, x))

    for x in range(lanes.margin_planes * lanes.plane_stride):
        store(cells, lanes.depth * lanes.plane_stride + x, load(cells, x))


@inlined
def _swap_bits(upper: Vector, lower: Vector, size: int) -> tuple[Vector, Vector]:
    """Of each 2 · `size` bits, swap the high half in `upper` with the low half in `lower`."""
    low_halves = (2**63 - 1) // ((1 << size) + 1) * 2 + 1  # `size` ones and as many zeros, in turn
    difference = ((upper >> splat(size)) ^ lower) & splat(low_halves)
    return upper ^ (difference << splat(size)), lower ^ difference


@inlined
def _transpose_two_rounds(rows: Pointer, size: int) -> None:
    """Do two of the six rounds of `transpose`: swap squares of side 2 · `size`, then `size`."""
    for index in range(16):
        # The first of four rows that lie `size` apart.
        row = (index & -size) * 4 + (index & (size - 1))
        first, third = _swap_bits(load(rows, row), load(rows, row + 2 * size), 2 * size)
        second, fourth = _swap_bits(load(rows, row + size), load(rows, row + 3 * size), 2 * size)
        first, second = _swap_bits(first, second, size)
        third, fourth = _swap_bits(third, fourth, size)
        store(rows, row, first)
        store(rows, row + size, second)
        store(rows, row + 2 * size, third)
        store(rows, row + 3 * size, fourth)


@inlined
def transpose(rows: Pointer) -> None:
    """Transpose the eight 64 × 64 matrices of bits that lie side by side in 64 vectors.

    In each word, bit j of vector i changes places with bit i of vector j.
    """
    _transpose_two_rounds(rows, 16)
    _transpose_two_rounds(rows, 4)
    _transpose_two_rounds(rows, 1)


@inlined
def _staged_word(matrix: int, row: int) -> int:
    """Return the index of the word that holds a row of a matrix. Eight matrices share vectors."""
    return (matrix >> 3) * LANES + row * WIDTH + (matrix & 7)


@inlined
def _insert_starts(lanes: Lanes, matrices: Pointer, groups: int) -> None:
    """Move the staged starts into the marked lanes.

    There is a matrix for each 64 cells and each group. Its rows are runs until it is transposed,
    and then they are cells.
    """
    masks = address(lanes.masks)
    n = lanes.width * lanes.rows
    matrix_count = ((n + 63) >> 6) * groups
    for set_of_eight in range((matrix_count + 7) >> 3):
        transpose(offset(matrices, set_of_eight * LANES))

    for y in range(lanes.rows):
        row = row_at(lanes, y)
        first_cell = y * lanes.width
        if groups == WIDTH:  # a cell is a whole vector, in the matrices too
            marked_lanes = load(masks, _MARKED)
            for x in range(lanes.width):
                kept_lanes = load(row, x) & ~marked_lanes
                staged_lanes = load(matrices, first_cell + x) & marked_lanes
                store(row, x, kept_lanes | staged_lanes)
            continue
        for group in range(groups):
            marked = masks[_MARKED * WIDTH + group]
            for x in range(lanes.width):
                cell = first_cell + x
                staged = matrices[_staged_word((cell >> 6) * groups + group, cell & 63)]
                byte = x * lanes.cell_bytes + 8 * group
                kept = word_at(row, byte) & ~marked
                set_word_at(row, byte, kept | (staged & marked))


@outlined
def start_runs(batch: KernelBatch, lanes: Lanes, run: int, time: int) -> int:
    """Give the idle lanes the runs from `run` on, and return the first run that is not yet started.

    A run that ends at its start is recorded at once, and takes no lane.
    """
    masks = address(lanes.masks)
    runs = address(lanes.runs)
    endings = address(batch.endings)
    start_words = batch.n // 64 + 1
    groups = max(1, lanes.cell_bytes >> 3)
    start = address(lanes.staging)
    matrices = offset(start, (start_words // WIDTH + 1) * WIDTH)

    for group in range(groups):
        was_idle = masks[_USABLE * WIDTH + group] & ~masks[ACTIVE * WIDTH + group]
        idle = was_idle
        wants_ones = masks[WANTS_ONES * WIDTH + group] & ~idle
        while idle and run < len(batch.endings):
            ones = draw_start(batch, run, start)
            has_ones_as_goal = goal_is_ones(batch, ones)
            endings[run] = ending_by_count(batch, ones, has_ones_as_goal, 0)
            if endings[run] == NO_ENDING:
                bit = lowest_bit(idle)
                idle &= idle - 1  # clears that bit
                for word in range(start_words):
                    matrices[_staged_word(word * groups + group, bit)] = start[word]
                wants_ones |= has_ones_as_goal << bit
                lane = 64 * group + bit
                runs[lane] = run
                runs[LANES + lane] = time
            run += 1
        started = was_idle ^ idle
        masks[WANTS_ONES * WIDTH + group] = wants_ones
        masks[_MARKED * WIDTH + group] = started
        masks[ACTIVE * WIDTH + group] |= started

    _insert_starts(lanes, matrices, groups)
    return run


@inlined
def end_runs(batch: KernelBatch, lanes: Lanes, correct: Vector, wrong: Vector, time: int) -> int:
    """End the runs of the active lanes that are `correct` or `wrong`, and return how many ended.

    Their endings are written to the batch, and their lanes become idle.
    """
    masks = address(lanes.masks)
    runs = address(lanes.runs)
    endings = address(batch.endings)
    ended = (correct | wrong) & load(masks, ACTIVE)
    groups_left = nonzero_words(ended)  # a bit for each group that has an ending to record
    ended_count = 0
    if groups_left:
        store(masks, ACTIVE, load(masks, ACTIVE) ^ ended)
        store(masks, _MARKED, ended)
        store(masks, _CORRECT, ended if batch.task == EITHER_STATE else correct)

    while groups_left:
        group = lowest_bit(groups_left)
        marked = masks[_MARKED * WIDTH + group]
        lane = 64 * group + lowest_bit(marked)
        other_lanes = marked & (marked - 1)
        this_lane = marked ^ other_lanes
        is_correct = (masks[_CORRECT * WIDTH + group] & this_lane) != 0
        steps = time - runs[LANES + lane]
        endings[runs[lane]] = ending(steps, is_correct)
        masks[_MARKED * WIDTH + group] = other_lanes
        is_group_done = other_lanes == 0
        groups_left ^= is_group_done << group
        ended_count += 1
    return ended_count


@inlined
def lanes_due(batch: KernelBatch, lanes: Lanes, time: int) -> tuple[Vector, int]:
    """Return the active lanes that are at their step limit, and when to look for such lanes again.

    No other run reaches its step limit before that time.
    """
    masks = address(lanes.masks)
    start_times = offset(address(lanes.runs), LANES)
    earliest_start = time  # of the runs that go on
    for group in range(WIDTH):
        active = masks[ACTIVE * WIDTH + group]
        due = 0
        while active:
            start_time = start_times[64 * group + lowest_bit(active)]
            is_due = start_time + batch.max_steps <= time
            this_lane = active & -active
            due |= this_lane & -is_due  # −True has all bits set
            earliest_start = earliest_start if is_due else min(earliest_start, start_time)
            active &= active - 1  # clears this lane
        masks[_MARKED * WIDTH + group] = due
    return load(masks, _MARKED), earliest_start + batch.max_steps
