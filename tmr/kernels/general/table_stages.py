"""Set up stages of tables for the general kernel: their wiring, machine code and scratch space.

`automaton.stages` defines a *stage*, and `tables.step` defines a *tile* and its *planes*.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.observation import Observation
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import TableStage
from tmr.batch_state import keep
from tmr.kernels.batch_record import CHANCE_DIGITS
from tmr.kernels.coins import SUPPLY
from tmr.kernels.general.merged_switch import CHOICE_SLOT
from tmr.kernels.general.shared_order import new_order
from tmr.kernels.general.turns import (
    TableCoins,
    compiled_turns,
    goes_by_turns,
    new_table_coins,
)
from tmr.kernels.jit import kernel
from tmr.kernels.lanes import vectors_for
from tmr.kernels.tables.compiled import compiled_table, entries_of, keep_noise, noise_of
from tmr.kernels.tables.gathering import FRAME_WORDS
from tmr.kernels.tables.program import MOST_NEIGHBOURS, TILE, write_leaves
from tmr.kernels.tables.step import CompiledTable, Noise
from tmr.kernels.vectors import LANES, WIDTH, Words, allocate
from tmr.kernels.words import address

# The ways to carry out a stage.
BY_TURNS = 0  # see `turns`
AT_ONCE = 1  # a tile at a time. This and the next are for tables with many probabilities.
BY_TILES = 2  # one cell after another, with as many turns in a tile as need nothing of each other
RUN_BY_RUN = 3  # each run draws cells of its own

PLANE_WORDS = TILE * WIDTH
OWN_PLANE = MOST_NEIGHBOURS  # plane j of the tile has input j, and this one the cell's old state


class StageArrays(NamedTuple):
    """The stages of a step. Each field has an entry or a row for each stage, unless it says so."""

    ways: Words  # from `BY_TURNS` to `RUN_BY_RUN`
    is_shared: NDArray[np.bool_]  # whether its cells are those of the shared order
    writes_pending: NDArray[np.bool_]  # whether its new states must wait until all are known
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
    # For `RUN_BY_RUN`: P(next = 1) × 2^`CHANCE_DIGITS` with the noise, over (old state, entry).
    chances: Words
    leaf_words: int  # one number for all stages


class TableStages(NamedTuple):
    """All stages of a point whose rules are tables, and scratch space to carry them out."""

    arrays: StageArrays
    noise: Noise
    coins_used: Words  # one number: the spent vectors of each supply of coins
    tile: Words  # the gathered inputs and old states of the cells that are being updated
    planes: Words  # where a table's machine code writes its outputs
    pending: Words  # the new states of a stage that `writes_pending`, by their cells
    order: Words  # the turns of the shared order
    table_coins: TableCoins
    frame: Words  # for `take_turns`
    is_pending: NDArray[np.uint8]  # for each cell, whether the tile is about to give it a new state


@contextmanager
def table_stages(
    point: Point, stages: Sequence[TableStage], cell_bytes: int, runs: int
) -> Iterator[TableStages]:
    """Yield the point's stages, ready for a batch of this many runs. They outlast a pause."""
    noise = noise_of(point.update, own_offset=8 * PLANE_WORDS * OWN_PLANE)
    with ExitStack() as stack:
        tables = []
        for stage in stages:
            is_evaluated = _way_of(stage, cell_bytes) != RUN_BY_RUN
            updates = _expected_updates(point, stage, runs) if is_evaluated else 0
            if goes_by_turns(stage, cell_bytes):
                table = compiled_turns(stage, noise, cell_bytes, updates)
            else:
                offsets = [8 * PLANE_WORDS * plane for plane in range(len(stage.inputs))]
                table = compiled_table(entries_of(stage.rule), offsets, updates)
            tables.append(stack.enter_context(table))
        arrays = _as_arrays(stages, tables, cell_bytes, point.n)
        pending_cells = point.n if arrays.writes_pending.any() else 0
        ready = TableStages(
            arrays=arrays,
            noise=noise,
            coins_used=np.array([SUPPLY]),
            tile=allocate((OWN_PLANE + 1) * TILE),
            planes=max((table.planes for table, _ in tables), key=len),
            pending=allocate(vectors_for(pending_cells * cell_bytes)),
            order=new_order(),
            table_coins=new_table_coins(stages, cell_bytes),
            frame=np.zeros(FRAME_WORDS, np.int64),
            is_pending=np.zeros(point.n + CHOICE_SLOT + 1, np.uint8),
        )
        keep_noise(noise)
        # What is left in the unused parts of the tile decides how many random numbers are drawn.
        keep(coins_used=ready.coins_used, tile=ready.tile)
        _load_tables(ready.arrays)
        yield ready


def _expected_updates(point: Point, stage: TableStage, runs: int) -> int:
    """Return a guess at a batch's cell updates in one stage, to tell whether compiling pays."""
    may_last = isinstance(point.readout, Observation) or point.update.noise > 0
    steps = point.max_steps if may_last else min(point.max_steps, point.n)
    # A turn costs much the same for a few runs as for a full word, or in the shared order a vector.
    lanes = max(runs, LANES if stage.is_shared else 64)
    return lanes * len(stage.cells) * steps


def _way_of(stage: TableStage, cell_bytes: int) -> int:
    if goes_by_turns(stage, cell_bytes):
        return BY_TURNS
    if stage.is_shared:
        return BY_TILES
    # A timing that is missing here is an error, and never runs as another.
    ways = {Timing.AT_ONCE: AT_ONCE, Timing.IN_TURN: BY_TILES, Timing.AT_RANDOM: RUN_BY_RUN}
    return ways[stage.timing]


def _writes_pending(stage: TableStage, n: int) -> bool:
    """Whether its cells are updated at once and read each other, unlike on most checkerboards."""
    if stage.timing is not Timing.AT_ONCE:
        return False
    is_updated = np.zeros(n + CHOICE_SLOT + 1, bool)
    is_updated[stage.cells] = True
    return any((is_updated[read] & (read != stage.cells)).any() for read in stage.inputs)


def _chances_with_noise(stage: TableStage) -> Words:
    old_states = np.array([[0], [1]])
    chances = stage.update.chance_of_one(stage.chances, old_states)
    return (chances * 2**CHANCE_DIGITS).astype(np.int64).ravel()


def _as_arrays(
    stages: Sequence[TableStage],
    tables: Sequence[tuple[CompiledTable, Words]],
    cell_bytes: int,
    n: int,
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
        ways=np.array([_way_of(stage, cell_bytes) for stage in stages]),
        is_shared=np.array([stage.is_shared for stage in stages]),
        writes_pending=np.array([_writes_pending(stage, n) for stage in stages]),
        sizes=np.array([len(stage.cells) for stage in stages]),
        wiring=wiring,
        firsts=firsts,
        input_counts=np.array([len(stage.inputs) for stage in stages]),
        loops=np.array([table.loop for table in compiled]),
        programs=_as_rows([table.program for table in compiled]),
        table_inputs=np.array([table.inputs for table in compiled]),
        remainders=_as_rows([table.remainders for table in compiled]),
        digits=_as_rows([digits.ravel() for _, digits in tables]),
        chances=_as_rows([_chances_with_noise(stage) for stage in stages]),
        leaf_words=compiled[0].leaf_words,
    )


def _as_rows(arrays: Sequence[Words]) -> Words:
    """Return arrays of different lengths as the rows of one, filled up with zeros."""
    rows = np.zeros((len(arrays), max(map(len, arrays))), np.int64)
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows


@kernel
def _load_tables(stages: StageArrays) -> None:
    """Write each stage's table into its program."""
    for stage in range(len(stages.ways)):
        length = 1 << stages.table_inputs[stage]
        program = address(stages.programs[stage])
        write_leaves(program, address(stages.digits[stage]), length, stages.leaf_words)
