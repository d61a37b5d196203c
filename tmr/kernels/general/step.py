"""One step of any stages, for 64 or 512 runs at a time.

The cells lie in one row, with a bit for each run. An update gathers the inputs that its stage names
into a tile, evaluates the table there as the sliced kernel does, and writes the result back. So
nothing here knows a lattice or an order of updates, and no shortcut is taken.

`automaton.stages` defines a *stage*, and `tables.step` defines a *tile* and its *planes*.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import Stage
from tmr.batch_state import keep
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import ACTIVE, Lanes, keep_lanes, new_lanes, start_runs, vectors_for
from tmr.kernels.randomness import random_below
from tmr.kernels.tables.compiled import compiled_table, entries_of, keep_noise, noise_of
from tmr.kernels.tables.program import MOST_NEIGHBOURS, TILE, write_leaves
from tmr.kernels.tables.step import CompiledTable, Noise, toss_noise, update_tile
from tmr.kernels.vectors import LANES, VECTOR_BYTES, WIDTH, Words, allocate, load, splat, store
from tmr.kernels.words import Pointer, address, lowest_bit, offset

# A timing that is missing here is an error, and never runs as another.
_AT_ONCE, _IN_TURN, _AT_RANDOM = range(3)
_TIMING_CODES = {Timing.AT_ONCE: _AT_ONCE, Timing.IN_TURN: _IN_TURN, Timing.AT_RANDOM: _AT_RANDOM}

# A cell is a whole vector only if all cells then fit in so many bytes. Otherwise it is one word.
_MOST_BYTES = 2**25
_PLANE_WORDS = TILE * WIDTH
_OWN_PLANE = MOST_NEIGHBOURS  # plane j of the tile has input j, and this one the cell's old state


class StageArrays(NamedTuple):
    """The stages of a step. Each field has an entry or a row for each stage, unless it says so."""

    timings: Words  # `_AT_ONCE`, `_IN_TURN` or `_AT_RANDOM`
    sizes: Words  # the number of cells that a stage updates
    # For each update of each stage: the cell that is updated, and then the cells that it reads.
    wiring: NDArray[np.int32]
    firsts: Words  # the index in `wiring` at which a stage begins
    input_counts: Words  # the number of cells that each update of a stage reads
    # The parts of each stage's `CompiledTable`.
    loops: Words
    programs: Words
    table_inputs: Words
    remainders: Words
    digits: Words  # the entries of a stage's table, as in `Entries.digits`
    leaf_words: int  # one number for all stages


class Runs(NamedTuple):
    """The runs that go together, their stages, and scratch space."""

    lanes: Lanes  # the cells, followed by the fixed 0 and the fixed 1
    stages: StageArrays
    noise: Noise
    coins_used: Words  # one number: the spent vectors of each supply of coins
    tile: Words  # the gathered inputs and old states of the cells that are being updated
    planes: Words  # where a table's machine code writes its outputs
    pending: Words  # the new states of a stage whose cells are updated at once
    chosen: Words  # for each lane, the cell that it has drawn


@contextmanager
def general_runs(point: Point, runs: int) -> Iterator[Runs]:
    """Yield all that steps of the point need, for a batch of this many runs."""
    stages = point.stages()
    is_wide = runs > 64 and VECTOR_BYTES * point.n <= _MOST_BYTES
    cell_bytes = VECTOR_BYTES if is_wide else 8
    largest_stage = max(len(stage.cells) for stage in stages)
    with ExitStack() as stack:
        tables = []
        for stage in stages:
            offsets = [8 * _PLANE_WORDS * plane for plane in range(len(stage.inputs))]
            updates = runs * len(stage.cells) * min(point.max_steps, point.n)
            tables.append(
                stack.enter_context(compiled_table(entries_of(stage.rule), offsets, updates))
            )
        first_table, _ = tables[0]
        yield Runs(
            lanes=new_lanes(Lattice(point.n), cell_bytes, reach=(2, 0, 0)),
            stages=_as_arrays(stages, tables),
            noise=noise_of(point.update, own_offset=8 * _PLANE_WORDS * _OWN_PLANE),
            coins_used=np.array([SUPPLY]),
            tile=allocate((_OWN_PLANE + 1) * TILE),
            planes=first_table.planes,
            pending=allocate(vectors_for(largest_stage * cell_bytes)),
            chosen=np.zeros(LANES, np.int64),
        )


def keep_runs(runs: Runs) -> None:
    """Have the runs outlast a pause."""
    keep_lanes(runs.lanes)
    keep_noise(runs.noise)
    # What is left in the unused parts of the tile decides how many random numbers are drawn.
    keep(coins_used=runs.coins_used, tile=runs.tile)


def _as_arrays(
    stages: Sequence[Stage], tables: Sequence[tuple[CompiledTable, Words]]
) -> StageArrays:
    """Return the stages and their compiled tables as plain arrays, which a kernel can take."""
    wirings = [np.column_stack([stage.cells, *stage.inputs]).ravel() for stage in stages]
    compiled = [table for table, _ in tables]
    return StageArrays(
        timings=np.array([_TIMING_CODES[stage.timing] for stage in stages]),
        sizes=np.array([len(stage.cells) for stage in stages]),
        wiring=np.concatenate(wirings, dtype=np.int32),
        firsts=np.cumsum([0, *map(len, wirings)]),
        input_counts=np.array([len(stage.inputs) for stage in stages]),
        loops=np.array([table.loop for table in compiled]),
        programs=_as_rows([table.program for table in compiled]),
        table_inputs=np.array([table.inputs for table in compiled]),
        remainders=_as_rows([table.remainders for table in compiled]),
        digits=_as_rows([digits.ravel() for _, digits in tables]),
        leaf_words=compiled[0].leaf_words,
    )


def _as_rows(arrays: Sequence[Words]) -> Words:
    """Return arrays of different lengths as the rows of one, filled up with zeros."""
    rows = np.zeros((len(arrays), max(map(len, arrays))), np.int64)
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows


@outlined
def load_tables(runs: Runs) -> None:
    """Write each stage's table into its program. A kernel does so before its first step."""
    stages = runs.stages
    for stage in range(len(stages.timings)):
        length = 1 << stages.table_inputs[stage]
        program = address(stages.programs[stage])
        write_leaves(program, address(stages.digits[stage]), length, stages.leaf_words)


@outlined
def begin_runs(batch: KernelBatch, runs: Runs, first_run: int) -> int:
    """Give all lanes new runs from `first_run` on, and return the number of the next run."""
    store(address(runs.lanes.masks), ACTIVE, splat(0))
    return start_runs(batch, runs.lanes, first_run, 0)


@inlined
def _copy_cell(source: Pointer, cell: int, target: Pointer, slot: int, words: int) -> None:
    if words == WIDTH:
        store(target, slot, load(source, cell))
    else:
        target[slot] = source[cell]


@inlined
def _wiring_of(stages: StageArrays, stage: int, update: int) -> int:
    """Return where `wiring` has the cell of one update of a stage. Its inputs follow it."""
    return stages.firsts[stage] + update * (1 + stages.input_counts[stage])


@inlined
def _gather(runs: Runs, stage: int, update: int, slot: int, words: int) -> None:
    """Copy the inputs and the old state of one cell, in all lanes, to a slot of the tile."""
    stages = runs.stages
    cells = address(runs.lanes.cells)
    tile = address(runs.tile)
    first = _wiring_of(stages, stage, update)
    _copy_cell(cells, stages.wiring[first], offset(tile, _OWN_PLANE * _PLANE_WORDS), slot, words)
    for plane in range(stages.input_counts[stage]):
        read = stages.wiring[first + 1 + plane]
        _copy_cell(cells, read, offset(tile, plane * _PLANE_WORDS), slot, words)


@outlined
def _evaluate(stream: Pointer, runs: Runs, stage: int, vectors: int) -> None:
    """Turn the gathered inputs into new states, which replace the tile's first plane."""
    stages = runs.stages
    table = CompiledTable(
        stages.loops[stage],
        stages.programs[stage],
        stages.table_inputs[stage],
        stages.leaf_words,
        stages.remainders[stage],
        runs.planes,
    )
    used = runs.coins_used[0]
    if used + vectors > SUPPLY:
        toss_noise(stream, runs.noise)
        used = 0
    update_tile(stream, table, runs.noise, address(runs.tile), vectors, used)
    runs.coins_used[0] = used + vectors


@outlined
def _update_at_once(batch: KernelBatch, runs: Runs, stage: int) -> None:
    """Update all cells of a stage from the old states, one tile of them after another.

    The new states wait in `runs.pending` until all of them are known.
    """
    stages = runs.stages
    words = runs.lanes.cell_bytes >> 3
    pending = address(runs.pending)
    size = stages.sizes[stage]
    cells_a_tile = _PLANE_WORDS // words
    for first in range(0, size, cells_a_tile):
        if is_stopped(batch):
            return
        count = min(cells_a_tile, size - first)
        for slot in range(count):
            _gather(runs, stage, first + slot, slot, words)
        _evaluate(address(batch.stream), runs, stage, (count * words + WIDTH - 1) // WIDTH)
        for slot in range(count):
            _copy_cell(address(runs.tile), slot, pending, first + slot, words)
    for update in range(size):
        cell = stages.wiring[_wiring_of(stages, stage, update)]
        _copy_cell(pending, update, address(runs.lanes.cells), cell, words)


@outlined
def _update_in_turn(batch: KernelBatch, runs: Runs, stage: int) -> None:
    """Update the cells of a stage one by one, so that each sees the new states of earlier cells."""
    stages = runs.stages
    words = runs.lanes.cell_bytes >> 3
    for update in range(stages.sizes[stage]):
        if is_stopped(batch):
            return
        _gather(runs, stage, update, 0, words)
        _evaluate(address(batch.stream), runs, stage, 1)
        cell = stages.wiring[_wiring_of(stages, stage, update)]
        _copy_cell(address(runs.tile), 0, address(runs.lanes.cells), cell, words)


@inlined
def _copy_bit(source: Pointer, source_word: int, target: Pointer, word: int, mask: int) -> None:
    target[word] = (target[word] & ~mask) | (source[source_word] & mask)


@outlined
def _update_at_random(batch: KernelBatch, runs: Runs, stage: int) -> None:
    """Update randomly drawn cells of a stage, as many times as the stage has cells.

    Each run draws cells of its own, so their bits are gathered and written back one by one.
    """
    stream = address(batch.stream)
    stages = runs.stages
    words = runs.lanes.cell_bytes >> 3
    cells = address(runs.lanes.cells)
    tile = address(runs.tile)
    active = offset(address(runs.lanes.masks), ACTIVE * WIDTH)
    for _ in range(stages.sizes[stage]):
        if is_stopped(batch):
            return
        for word in range(words):
            waiting = active[word]
            while waiting:
                mask = waiting & -waiting
                first = _wiring_of(stages, stage, random_below(stream, stages.sizes[stage]))
                cell = stages.wiring[first]
                runs.chosen[64 * word + lowest_bit(mask)] = cell
                _copy_bit(cells, cell * words + word, tile, _OWN_PLANE * _PLANE_WORDS + word, mask)
                for plane in range(stages.input_counts[stage]):
                    read = stages.wiring[first + 1 + plane]
                    _copy_bit(cells, read * words + word, tile, plane * _PLANE_WORDS + word, mask)
                waiting ^= mask
        _evaluate(stream, runs, stage, 1)
        for word in range(words):
            waiting = active[word]
            while waiting:
                mask = waiting & -waiting
                cell = runs.chosen[64 * word + lowest_bit(mask)]
                _copy_bit(tile, word, cells, cell * words + word, mask)
                waiting ^= mask


@outlined
def make_step(batch: KernelBatch, runs: Runs) -> None:
    """Carry out each stage once, in all active lanes."""
    # Counting the ones clears the fixed 0 and the fixed 1 after the cells, so write them anew.
    words = runs.lanes.cell_bytes >> 3
    fixed = offset(address(runs.lanes.cells), batch.n * words)
    for word in range(words):
        fixed[word] = 0
        fixed[words + word] = -1
    for stage in range(len(runs.stages.timings)):
        timing = runs.stages.timings[stage]
        if timing == _AT_ONCE:
            _update_at_once(batch, runs, stage)
        elif timing == _IN_TURN:
            _update_in_turn(batch, runs, stage)
        else:
            _update_at_random(batch, runs, stage)
