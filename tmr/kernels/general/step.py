"""One step of any stages, for 64 to 512 runs at a time.

The cells lie in one row, with a bit for each run. An update gathers the inputs that its stage names
into a tile, evaluates the table there as the sliced kernel does, and writes the result back. So
nothing here knows a lattice or an order of updates. A stage in the shared random order is mostly
left to `shared_turns`, which needs no tile.

`automaton.stages` defines a *stage*, and `tables.step` defines a *tile* and its *planes*.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Lattice
from tmr.automaton.observation import Observation
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import Stage
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY
from tmr.kernels.general.shared_order import (
    MOST_TURNS,
    begin_order,
    draw_turns,
    new_order,
)
from tmr.kernels.general.shared_turns import (
    TableCoins,
    Turns,
    compiled_turns,
    goes_by_turns,
    new_table_coins,
    take_turns,
)
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.lanes import ACTIVE, Lanes, new_lanes, start_runs, vectors_for
from tmr.kernels.randomness import random_below
from tmr.kernels.tables.compiled import compiled_table, entries_of, noise_of
from tmr.kernels.tables.gathering import FRAME_WORDS
from tmr.kernels.tables.program import MOST_NEIGHBOURS, TILE, write_leaves
from tmr.kernels.tables.step import CompiledTable, Noise, toss_noise, update_tile
from tmr.kernels.vectors import LANES, VECTOR_BYTES, WIDTH, Words, allocate, load, splat, store
from tmr.kernels.words import Pointer, address, lowest_bit, offset

# The ways to carry out a stage. The last two are for the shared random order.
_AT_ONCE, _IN_TURN, _AT_RANDOM, _BY_TURNS, _BY_TILES = range(5)
# A timing that is missing here is an error, and never runs as another.
_TIMING_CODES = {Timing.AT_ONCE: _AT_ONCE, Timing.IN_TURN: _IN_TURN, Timing.AT_RANDOM: _AT_RANDOM}

# A cell is wider than one word only if all cells then fit in so many bytes.
_MOST_BYTES = 2**25
_PLANE_WORDS = TILE * WIDTH
_OWN_PLANE = MOST_NEIGHBOURS  # plane j of the tile has input j, and this one the cell's old state


class StageArrays(NamedTuple):
    """The stages of a step. Each field has an entry or a row for each stage, unless it says so."""

    timings: Words  # from `_AT_ONCE` to `_BY_TILES`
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
    order: Words  # the turns of the shared order
    table_coins: TableCoins
    frame: Words  # for `take_turns`
    is_pending: NDArray[np.uint8]  # for each cell, whether the tile is about to give it a new state


@contextmanager
def general_runs(point: Point, runs: int) -> Iterator[Runs]:
    """Yield all that steps of the point need, for a batch of this many runs."""
    stages = point.stages()
    cell_bytes = _cell_bytes(point, runs)
    noise = noise_of(point.update, own_offset=8 * _PLANE_WORDS * _OWN_PLANE)
    sizes_at_once = [len(stage.cells) for stage in stages if stage.timing is Timing.AT_ONCE]
    with ExitStack() as stack:
        tables = []
        for stage in stages:
            updates = _expected_updates(point, stage, runs)
            if goes_by_turns(stage, cell_bytes):
                table = compiled_turns(stage, noise, cell_bytes, updates)
            else:
                offsets = [8 * _PLANE_WORDS * plane for plane in range(len(stage.inputs))]
                table = compiled_table(entries_of(stage.rule), offsets, updates)
            tables.append(stack.enter_context(table))
        yield Runs(
            lanes=new_lanes(Lattice(point.n), cell_bytes, reach=(2, 0, 0)),
            stages=_as_arrays(stages, tables, cell_bytes),
            noise=noise,
            coins_used=np.array([SUPPLY]),
            tile=allocate((_OWN_PLANE + 1) * TILE),
            planes=max((table.planes for table, _ in tables), key=len),
            pending=allocate(vectors_for(max(sizes_at_once, default=0) * cell_bytes)),
            chosen=np.zeros(LANES, np.int64),
            order=new_order(),
            table_coins=new_table_coins(stages, cell_bytes),
            frame=np.zeros(FRAME_WORDS, np.int64),
            is_pending=np.zeros(point.n + 2, np.uint8),
        )


def _cell_bytes(point: Point, runs: int) -> int:
    """Return the narrowest cell that holds all runs, or else the widest that memory allows.

    It decides how the random stream is used, so it must never change.
    """
    wider_sizes = (16, 32, VECTOR_BYTES) if point.shares_randomness else (VECTOR_BYTES,)
    cell_bytes = 8
    for size in wider_sizes:
        if runs > 8 * cell_bytes and size * point.n <= _MOST_BYTES:
            cell_bytes = size
    return cell_bytes


def _expected_updates(point: Point, stage: Stage, runs: int) -> int:
    """Return a guess at a batch's cell updates in one stage, to tell whether compiling pays."""
    may_last = isinstance(point.readout, Observation) or point.update.noise > 0
    steps = point.max_steps if may_last else min(point.max_steps, point.n)
    # A turn costs much the same for a few runs as for a full vector.
    lanes = max(runs, LANES) if stage.is_shared else runs
    return lanes * len(stage.cells) * steps


def _timing_code(stage: Stage, cell_bytes: int) -> int:
    if stage.is_shared:
        return _BY_TURNS if goes_by_turns(stage, cell_bytes) else _BY_TILES
    return _TIMING_CODES[stage.timing]


def _as_arrays(
    stages: Sequence[Stage], tables: Sequence[tuple[CompiledTable, Words]], cell_bytes: int
) -> StageArrays:
    """Return the stages and their compiled tables as plain arrays, which a kernel can take."""
    lengths = [len(stage.cells) * (1 + len(stage.inputs)) for stage in stages]
    firsts = np.cumsum([0, *lengths])
    # The wiring is the largest array of a batch, so it is written in place.
    wiring = np.empty(firsts[-1], np.int32)
    for stage, part in zip(stages, np.split(wiring, firsts[1:-1]), strict=True):
        rows = part.reshape(len(stage.cells), -1)
        rows[:, 0] = stage.cells
        rows[:, 1:] = stage.inputs.T
    compiled = [table for table, _ in tables]
    return StageArrays(
        timings=np.array([_timing_code(stage, cell_bytes) for stage in stages]),
        sizes=np.array([len(stage.cells) for stage in stages]),
        wiring=wiring,
        firsts=firsts,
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
def begin_runs(batch: KernelBatch, runs: Runs, first_run: int) -> int:
    """Give all lanes new runs from `first_run` on, and return the number of the next run."""
    stages = runs.stages
    for stage in range(len(stages.timings)):
        length = 1 << stages.table_inputs[stage]
        program = address(stages.programs[stage])
        write_leaves(program, address(stages.digits[stage]), length, stages.leaf_words)
    store(address(runs.lanes.masks), ACTIVE, splat(0))
    return start_runs(batch, runs.lanes, first_run, 0)


@inlined
def _copy_cell(source: Pointer, cell: int, target: Pointer, slot: int, words: int) -> None:
    if words == WIDTH:
        store(target, slot, load(source, cell))
    elif words == 1:
        target[slot] = source[cell]
    else:
        for pair in range(0, words, 2):
            target[slot * words + pair] = source[cell * words + pair]
            target[slot * words + pair + 1] = source[cell * words + pair + 1]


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


@spliced
def _reads_a_pending_cell(runs: Runs, stage: int, update: int) -> bool:
    """Return whether an update needs a state that is yet to be computed, its own cell's too."""
    stages = runs.stages
    first = _wiring_of(stages, stage, update)
    pending = 0
    for column in range(1 + stages.input_counts[stage]):
        pending |= runs.is_pending[stages.wiring[first + column]]
    return pending != 0


@spliced
def _update_one_tile(batch: KernelBatch, runs: Runs, stage: int, turns: Pointer, most: int) -> int:
    """Take the first of these turns together, and return how many that were.

    A tile ends before the first turn that reads a cell which an earlier turn of the tile writes. So
    each turn reads just the states that it would read if the turns were taken one by one.
    """
    stages = runs.stages
    words = runs.lanes.cell_bytes >> 3
    count = 0
    while count < most and not _reads_a_pending_cell(runs, stage, turns[count]):
        _gather(runs, stage, turns[count], count, words)
        runs.is_pending[stages.wiring[_wiring_of(stages, stage, turns[count])]] = 1
        count += 1
    vectors = (count * words + WIDTH - 1) // WIDTH
    # What earlier tiles have left in the last vector must not decide how many bits are drawn.
    for word in range(count * words, vectors * WIDTH):
        for plane in range(stages.input_counts[stage]):
            runs.tile[plane * _PLANE_WORDS + word] = 0
    _evaluate(address(batch.stream), runs, stage, vectors)
    for slot in range(count):
        cell = stages.wiring[_wiring_of(stages, stage, turns[slot])]
        _copy_cell(address(runs.tile), slot, address(runs.lanes.cells), cell, words)
        runs.is_pending[cell] = 0
    return count


@outlined
def _update_by_tiles(batch: KernelBatch, runs: Runs, stage: int) -> None:
    """Carry out a stage in the shared order, for a table with many different probabilities."""
    size = runs.stages.sizes[stage]
    cells_a_tile = 8 * _PLANE_WORDS // runs.lanes.cell_bytes
    left = size
    while left and not is_stopped(batch):
        count = draw_turns(address(runs.order), size, min(left, MOST_TURNS))
        left -= count
        taken = 0
        while taken < count:
            turns = offset(address(runs.order), taken)
            taken += _update_one_tile(batch, runs, stage, turns, min(count - taken, cells_a_tile))


@spliced
def _update_by_turns(batch: KernelBatch, runs: Runs, stage: int) -> None:
    """Carry out a stage in the shared order, for a table with few different probabilities."""
    stages = runs.stages
    turns = Turns(
        stage,
        stages.sizes[stage],
        stages.wiring[stages.firsts[stage] :].ctypes.data,
        stages.loops[stage],
        address(stages.programs[stage]),
        address(runs.planes),
        address(runs.lanes.cells),
        runs.lanes.cell_bytes >> 3,
        address(runs.order),
        address(runs.frame),
    )
    runs.coins_used[0] = take_turns(batch, turns, runs.table_coins, runs.noise, runs.coins_used[0])


@spliced
def make_step(batch: KernelBatch, runs: Runs, time: int) -> None:
    """Carry out each stage once, in all active lanes. Their runs have all made `time` steps."""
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
        elif timing == _AT_RANDOM:
            _update_at_random(batch, runs, stage)
        else:
            begin_order(address(batch.shared_seed), address(runs.order), time, stage)
            if timing == _BY_TURNS:
                _update_by_turns(batch, runs, stage)
            else:
                _update_by_tiles(batch, runs, stage)
