"""The sliced kernel: any table on a periodic lattice under synchronous steps.

The cells are *bit-sliced*: each bit of a cell belongs to another run. `kernels.lanes` explains
that layout, and its *lanes*.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.endings import NO_ENDING
from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.tables import Table, within_radius
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    ending_by_count,
    goal_is_ones,
    must_pause,
    must_stop,
    position_type,
    report_runs_under_way,
)
from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import inlined, kernel, spliced
from tmr.kernels.lane_counts import judge_lanes, new_counts
from tmr.kernels.lanes import ACTIVE, Lanes, end_runs, keep_lanes, lanes_due, new_lanes, start_runs
from tmr.kernels.starts import draw_start
from tmr.kernels.tables import compiled
from tmr.kernels.tables.compiled import Entries, compiled_table, entries_of, keep_noise, noise_of
from tmr.kernels.tables.layout import choose_layout
from tmr.kernels.tables.preimages import OVERLAPS, can_become_uniform
from tmr.kernels.tables.program import write_leaves
from tmr.kernels.tables.step import CompiledTable, Noise, step
from tmr.kernels.vectors import VECTOR_BYTES, WIDTH, Words, load, splat, store
from tmr.kernels.words import Pointer, address, offset, popcount

_LONGEST_RING_FOR_PREIMAGES = 4096  # that test's time grows with n, and it cannot be interrupted
_NO_COUNTS = np.zeros(0, np.int64)
_NO_SCORES = np.zeros((0, 3), np.int64)
_POSITION = position_type("next_run", "time", "last_start", "idle_steps", "deadline", "coins_used")


class SlicedLattice(NamedTuple):
    """All that a step needs."""

    lanes: Lanes
    table: CompiledTable
    noise: Noise
    digits: Words  # the tables' entries as in `Entries.digits`, for `write_leaves`
    most_idle: int  # new runs are started once the idle steps of all lanes add up to this


class Series(NamedTuple):
    """What is needed for tables to take turns on one batch."""

    # A row for each table: its correct runs, wrong runs and steps. It is empty if only the endings
    # are wanted.
    scores: Words
    first_state: Words  # the state of the random stream with which every table begins
    checks_preimages: bool  # whether to skip the steps of a table that can never end a run
    sets: Words  # scratch space for `can_become_uniform`
    counts: Words  # scratch space for `judge_lanes`
    position: Position  # from which every table begins. Only a series of one table may pause.


def run_table(batch: KernelBatch, point: Point) -> None:
    assert isinstance(point.rule, Table)
    _run_tables(batch, point, point.rule.neighbours, entries_of(point.rule), _NO_SCORES)


def score_sliced(
    batch: KernelBatch, point: Point, neighbours: tuple[Offset, ...], tables: Any
) -> Words:
    """Run each row of `tables` as a rule on the batch's starts.

    Return an array with a column for each table, and three rows: its correct runs, its wrong runs,
    and the steps of all its runs.
    """
    digits = np.ascontiguousarray(tables, np.int64)
    scores = np.zeros((len(digits), 3), np.int64)
    if _expected_updates(batch) < compiled.COMPILE_AFTER:
        _run_tables(batch, point, neighbours, Entries(digits), scores)
        return scores.T
    for number in range(len(digits)):  # alone, each gets a circuit of its own
        afresh = batch._replace(stream=batch.stream.copy())
        row = slice(number, number + 1)
        _run_tables(afresh, point, neighbours, Entries(digits[row]), scores[row])
    return scores.T


def _expected_updates(batch: KernelBatch) -> int:
    return len(batch.endings) * batch.n * min(batch.max_steps, batch.n)


def _run_tables(
    batch: KernelBatch,
    point: Point,
    neighbours: tuple[Offset, ...],
    entries: Entries,
    scores: Words,
) -> None:
    """Run each table of `entries` in the point's setting, in place of the point's own rule."""
    length = entries.digits.shape[1]
    checks_preimages = (
        not point.setting_key
        and entries.is_deterministic
        and batch.n <= _LONGEST_RING_FOR_PREIMAGES
        and 8 <= length <= 2 * OVERLAPS
        and neighbours == within_radius(length)
    )
    runs = len(batch.endings)
    with sliced_lattice(point, neighbours, entries, runs, _expected_updates(batch)) as lattice:
        waits_for_uniform = not point.readout.key(batch.n)
        position = np.zeros(1, _POSITION)
        position["deadline"] = batch.max_steps
        position["coins_used"] = SUPPLY
        keep(position=position)
        series = Series(
            scores,
            first_state=batch.stream.copy(),
            checks_preimages=checks_preimages,
            sets=np.empty(2 * OVERLAPS, np.int64),
            counts=_NO_COUNTS if waits_for_uniform else new_counts(lattice.lanes),
            position=position,
        )
        _run_series(batch, lattice, series)


@contextmanager
def sliced_lattice(
    point: Point,
    neighbours: tuple[Offset, ...],
    entries: Entries,
    runs: int,
    updates: int,
    cell_bytes: int | None = None,
    least_margins: tuple[int, int, int] = (0, 0, 0),
) -> Iterator[SlicedLattice]:
    """Yield all that a step needs. The layout follows from `runs`, unless `cell_bytes` is given."""
    read_cells = neighbours
    if point.update.alpha < 1:
        read_cells = (*neighbours, point.lattice.origin)
    layout = choose_layout(point.lattice, read_cells, runs)
    x, y, z = map(max, layout.reach, least_margins)
    lanes = new_lanes(point.lattice, cell_bytes or layout.cell_bytes, (x, y, z))
    offsets = [
        dx * lanes.cell_bytes + (dy * lanes.stride + dz * lanes.plane_stride) * VECTOR_BYTES
        for dx, dy, dz in layout.shifts
    ]
    noise = noise_of(point.update, own_offset=offsets[-1])
    keep_lanes(lanes)
    keep_noise(noise)
    with compiled_table(entries, offsets[: len(neighbours)], updates) as (table, digits):
        yield SlicedLattice(lanes, table, noise, digits, layout.most_idle)


@inlined
def _count_active(lanes: Lanes) -> int:
    count = 0
    for word in range(WIDTH):
        count += popcount(address(lanes.masks)[ACTIVE * WIDTH + word])
    return count


@spliced
def _run_one_table(batch: KernelBatch, lattice: SlicedLattice, series: Series) -> bool:
    """Run the batch, and return whether it has ended. A lane whose run has ended takes the next."""
    stream = address(batch.stream)
    lanes = lattice.lanes
    masks = address(lanes.masks)
    runs = len(batch.endings)
    counts = address(series.counts)
    saved = series.position[0]
    next_run = saved.next_run
    time = saved.time
    last_start = saved.last_start  # when the youngest runs began
    idle_steps = saved.idle_steps
    deadline = saved.deadline  # when the oldest run has had all its steps
    coins_used = saved.coins_used
    active = _count_active(lanes)
    while active or next_run < runs:
        report_runs_under_way(batch, active)
        if must_pause(batch, next_run - active, time - last_start):
            saved.next_run = next_run
            saved.time = time
            saved.last_start = last_start
            saved.idle_steps = idle_steps
            saved.deadline = deadline
            saved.coins_used = coins_used
            return False
        if next_run < runs and (not active or idle_steps >= lattice.most_idle):
            next_run = start_runs(batch, lanes, next_run, time)
            active = _count_active(lanes)
            last_start = time
            idle_steps = 0
            continue
        coins_used = step(stream, lanes, lattice.table, lattice.noise, coins_used)
        time += 1
        idle_steps += 8 * lanes.cell_bytes - active
        due = splat(0)
        any_due = time >= deadline
        if any_due:
            due, deadline = lanes_due(batch, lanes, time)
        correct, wrong = judge_lanes(batch, lanes, counts, due, any_due)
        active -= end_runs(batch, lanes, correct, wrong, time)
        if any_due:
            store(masks, ACTIVE, load(masks, ACTIVE) & ~due)
            active = _count_active(lanes)
    return True


@spliced
def _judge_starts(batch: KernelBatch, cells: Pointer) -> None:
    """Judge each run at time 0, and make no step."""
    for run in range(len(batch.endings)):
        ones = draw_start(batch, run, cells)
        address(batch.endings)[run] = ending_by_count(batch, ones, goal_is_ones(batch, ones), 0)


@inlined
def _write_score(batch: KernelBatch, score: Pointer) -> None:
    """Write three counts: the batch's correct runs, its wrong runs, and the steps of all runs."""
    correct = 0
    wrong = 0
    steps = 0
    for run in range(len(batch.endings)):
        code = address(batch.endings)[run]
        correct += code > NO_ENDING
        wrong += code < NO_ENDING
        steps += batch.max_steps if code == NO_ENDING else max(code, NO_ENDING - 1 - code)
    score[0] = correct
    score[1] = wrong
    score[2] = steps


@kernel
def _run_series(batch: KernelBatch, lattice: SlicedLattice, series: Series) -> None:
    """Run the batch under each table in turn. `batch.endings` is left with those of the last.

    Each lane has coins of its own, and is looked at after every step. Every run that starts is
    followed to its end, so long runs count as fully as short ones. Each table begins the stream
    afresh, and so gets the same starts.
    """
    stream = address(batch.stream)
    table = lattice.table
    length = 1 << table.inputs
    for number in range(len(lattice.digits)):
        digits = offset(address(lattice.digits), number * length)
        for word in range(len(series.first_state)):
            stream[word] = address(series.first_state)[word]
        steps_may_end_runs = batch.max_steps > 0
        if steps_may_end_runs and series.checks_preimages:
            steps_may_end_runs = can_become_uniform(digits, length, batch.n, address(series.sets))
        if steps_may_end_runs:
            write_leaves(address(table.program), digits, length, table.leaf_words)
            if not _run_one_table(batch, lattice, series):
                return
        else:
            _judge_starts(batch, address(lattice.lanes.staging))
        if len(series.scores):
            _write_score(batch, offset(address(series.scores), 3 * number))
        if must_stop(batch, len(batch.endings), 0):
            return
