"""Carry out a stage of a table, for 64 to 512 runs at a time.

The cells lie in one row, with a bit for each run. An update finds the inputs that its stage names
by their numbers, so nothing here knows a lattice or an order of updates. Most stages are left to
`turns`. For a table with many probabilities, the inputs are gathered into a tile, where the table
is evaluated as in the sliced kernel.
"""

from tmr.kernels.batch_record import CHANCE_DIGITS, KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY
from tmr.kernels.general.shared_order import MOST_TURNS, begin_order
from tmr.kernels.general.table_stages import (
    AT_ONCE,
    BY_TILES,
    BY_TURNS,
    OWN_PLANE,
    PLANE_WORDS,
    StageArrays,
    TableStages,
)
from tmr.kernels.general.turns import Turns, next_turns, take_turns
from tmr.kernels.jit import inlined, outlined, spliced
from tmr.kernels.lanes import ACTIVE, Lanes
from tmr.kernels.randomness import random_below, random_word
from tmr.kernels.tables.step import CompiledTable, toss_noise, update_tile
from tmr.kernels.vectors import WIDTH, load, store
from tmr.kernels.words import Pointer, address, lowest_bit, offset, shift_down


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
def _gather(
    lanes: Lanes, tables: TableStages, stage: int, update: int, slot: int, words: int
) -> None:
    """Copy the inputs and the old state of one cell, in all lanes, to a slot of the tile."""
    stages = tables.arrays
    cells = address(lanes.cells)
    tile = address(tables.tile)
    first = _wiring_of(stages, stage, update)
    _copy_cell(cells, stages.wiring[first], offset(tile, OWN_PLANE * PLANE_WORDS), slot, words)
    for plane in range(stages.input_counts[stage]):
        read = stages.wiring[first + 1 + plane]
        _copy_cell(cells, read, offset(tile, plane * PLANE_WORDS), slot, words)


@outlined
def _evaluate(stream: Pointer, tables: TableStages, stage: int, vectors: int) -> None:
    """Turn the gathered inputs into new states, which replace the tile's first plane."""
    stages = tables.arrays
    table = CompiledTable(
        stages.loops[stage],
        stages.programs[stage],
        stages.table_inputs[stage],
        stages.leaf_words,
        stages.remainders[stage],
        tables.planes,
    )
    used = tables.coins_used[0]
    if used + vectors > SUPPLY:
        toss_noise(stream, tables.noise)
        used = 0
    update_tile(stream, table, tables.noise, address(tables.tile), vectors, used)
    tables.coins_used[0] = used + vectors


@outlined
def _update_at_once(
    batch: KernelBatch, lanes: Lanes, tables: TableStages, stage: int, targets: Pointer
) -> None:
    """Write the new states of a stage's cells to `targets`, one tile of them after another."""
    stages = tables.arrays
    words = lanes.cell_bytes >> 3
    size = stages.sizes[stage]
    cells_a_tile = PLANE_WORDS // words
    for first in range(0, size, cells_a_tile):
        if is_stopped(batch):
            return
        count = min(cells_a_tile, size - first)
        for slot in range(count):
            _gather(lanes, tables, stage, first + slot, slot, words)
        _evaluate(address(batch.stream), tables, stage, (count * words + WIDTH - 1) // WIDTH)
        for slot in range(count):
            cell = stages.wiring[_wiring_of(stages, stage, first + slot)]
            _copy_cell(address(tables.tile), slot, targets, cell, words)


@outlined
def _take_pending(lanes: Lanes, stages: StageArrays, stage: int, pending: Pointer, n: int) -> None:
    """Give the cells of a stage their new states."""
    cells = address(lanes.cells)
    if stages.sizes[stage] == n:
        for vector in range(lanes.row_vectors):
            store(cells, vector, load(pending, vector))
        return
    for update in range(stages.sizes[stage]):
        cell = stages.wiring[_wiring_of(stages, stage, update)]
        _copy_cell(pending, cell, cells, cell, lanes.cell_bytes >> 3)


@outlined
def _update_run_by_run(batch: KernelBatch, lanes: Lanes, stages: StageArrays, stage: int) -> None:
    """Update randomly drawn cells of a stage, as many times as the stage has cells.

    Each run draws cells of its own, so their bits are read and written one by one.
    """
    stream = address(batch.stream)
    words = lanes.cell_bytes >> 3
    size = stages.sizes[stage]
    inputs = stages.input_counts[stage]
    chances = address(stages.chances[stage])
    wiring = stages.wiring[stages.firsts[stage] :]
    for word in range(words):
        cells = offset(address(lanes.cells), word)
        active = address(lanes.masks)[ACTIVE * WIDTH + word]
        for _ in range(size if active else 0):
            if is_stopped(batch):
                return
            waiting = active
            while waiting:
                bit = lowest_bit(waiting)
                waiting &= waiting - 1
                first = random_below(stream, size) * (1 + inputs)
                own = wiring[first] * words
                old = (cells[own] >> bit) & 1
                entry = old
                for column in range(1, 1 + inputs):
                    entry = 2 * entry + ((cells[wiring[first + column] * words] >> bit) & 1)
                new = shift_down(random_word(stream), 64 - CHANCE_DIGITS) < chances[entry]
                cells[own] ^= (old ^ new) << bit


@spliced
def _reads_a_pending_cell(tables: TableStages, stage: int, update: int) -> bool:
    """Return whether an update needs a state that is yet to be computed, its own cell's too."""
    stages = tables.arrays
    first = _wiring_of(stages, stage, update)
    pending = 0
    for column in range(1 + stages.input_counts[stage]):
        pending |= tables.is_pending[stages.wiring[first + column]]
    return pending != 0


@spliced
def _update_one_tile(
    batch: KernelBatch, lanes: Lanes, tables: TableStages, stage: int, turns: Pointer, most: int
) -> int:
    """Take the first of these turns together, and return how many that were.

    A tile ends before the first turn that reads a cell which an earlier turn of the tile writes. So
    each turn reads just the states that it would read if the turns were taken one by one.
    """
    stages = tables.arrays
    words = lanes.cell_bytes >> 3
    count = 0
    while count < most and not _reads_a_pending_cell(tables, stage, turns[count]):
        _gather(lanes, tables, stage, turns[count], count, words)
        tables.is_pending[stages.wiring[_wiring_of(stages, stage, turns[count])]] = 1
        count += 1
    vectors = (count * words + WIDTH - 1) // WIDTH
    # What earlier tiles have left in the last vector must not decide how many bits are drawn.
    for word in range(count * words, vectors * WIDTH):
        for plane in range(stages.input_counts[stage]):
            tables.tile[plane * PLANE_WORDS + word] = 0
    _evaluate(address(batch.stream), tables, stage, vectors)
    for slot in range(count):
        cell = stages.wiring[_wiring_of(stages, stage, turns[slot])]
        _copy_cell(address(tables.tile), slot, address(lanes.cells), cell, words)
        tables.is_pending[cell] = 0
    return count


@outlined
def _update_by_tiles(batch: KernelBatch, lanes: Lanes, tables: TableStages, stage: int) -> None:
    """Update one cell after another, for a table with many different probabilities."""
    size = tables.arrays.sizes[stage]
    cells_a_tile = 8 * PLANE_WORDS // lanes.cell_bytes
    left = size
    while left and not is_stopped(batch):
        is_shared = tables.arrays.is_shared[stage]
        count = next_turns(address(tables.order), is_shared, size, left, MOST_TURNS)
        left -= count
        taken = 0
        while taken < count:
            turns = offset(address(tables.order), taken)
            taken += _update_one_tile(
                batch, lanes, tables, stage, turns, min(count - taken, cells_a_tile)
            )


@spliced
def _update_by_turns(
    batch: KernelBatch, lanes: Lanes, tables: TableStages, stage: int, targets: Pointer
) -> None:
    """Write a stage's new states to `targets`, for a table with few different probabilities."""
    stages = tables.arrays
    turns = Turns(
        stage,
        stages.sizes[stage],
        stages.wiring[stages.firsts[stage] :].ctypes.data,
        stages.loops[stage],
        address(stages.programs[stage]),
        address(tables.planes),
        address(lanes.cells),
        lanes.cell_bytes >> 3,
        targets,
        stages.is_shared[stage],
        address(tables.order),
        address(tables.frame),
    )
    tables.coins_used[0] = take_turns(
        batch, turns, tables.table_coins, tables.noise, tables.coins_used[0]
    )


@spliced
def update_by_table(
    batch: KernelBatch, lanes: Lanes, tables: TableStages, stage: int, time: int
) -> None:
    """Carry out one stage of the step from `time` on, in all active lanes."""
    # Counting the ones clears the fixed 0 and the fixed 1 after the cells, so write them anew.
    words = lanes.cell_bytes >> 3
    fixed = offset(address(lanes.cells), batch.n * words)
    for word in range(words):
        fixed[word] = 0
        fixed[words + word] = -1

    stages = tables.arrays
    if stages.is_shared[stage]:
        begin_order(address(batch.shared_seed), address(tables.order), time, stage)
    writes_pending = stages.writes_pending[stage]
    targets = address(tables.pending) if writes_pending else address(lanes.cells)
    way = stages.ways[stage]
    if way == BY_TURNS:
        _update_by_turns(batch, lanes, tables, stage, targets)
    elif way == AT_ONCE:
        _update_at_once(batch, lanes, tables, stage, targets)
    elif way == BY_TILES:
        _update_by_tiles(batch, lanes, tables, stage)
    else:
        _update_run_by_run(batch, lanes, stages, stage)
    if writes_pending:
        _take_pending(lanes, stages, stage, targets, batch.n)
