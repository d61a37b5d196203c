"""One step of any schedule, for 64 to 512 runs at a time.

The cells lie in one row, with a bit for each run. The runs begin together, so they are all in the
same period of the schedule. `automaton.stages` defines these terms. A stage is carried out by
`table_updates` on a lattice, and by `counting_updates` on a graph.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.stages import Schedule
from tmr.kernels.batch_record import CHANCE_DIGITS, KernelBatch
from tmr.kernels.general.counting_stages import CountingStages, counting_stages, needs_word_cells
from tmr.kernels.general.counting_updates import update_by_counts
from tmr.kernels.general.merged_switch import CHOICE_SLOT, merged
from tmr.kernels.general.table_stages import TableStages, table_stages
from tmr.kernels.general.table_updates import update_by_table
from tmr.kernels.jit import chosen_by_record, inlined, outlined, spliced
from tmr.kernels.lanes import ACTIVE, Lanes, keep_lanes, new_lanes, start_runs
from tmr.kernels.starts import biased_word
from tmr.kernels.vectors import VECTOR_BYTES, WIDTH, Words, allocate, load, splat, store
from tmr.kernels.words import Pointer, address

# A cell is wider than one word only if all cells then fit in so many bytes.
_MOST_BYTES = 2**25
_FOR_EVER = 2**62  # more steps than any run makes

# The columns of `Runs.periods`.
_END = 0  # the time at which a period ends, within one round of the schedule
_FIRST_STAGE = 1
_FIRST_OTHER_STAGE = 2  # from here on come the stages of a switch's second rule
_STOP_STAGE = 3
_OTHER_CHANCE = 4  # that a run takes a switch's second rule, times 2^`CHANCE_DIGITS`


class Runs(NamedTuple):
    """The runs that go together, and what their steps consist of."""

    lanes: Lanes  # the cells, followed by room for the fixed 0, the fixed 1 and a choice
    stages: TableStages | CountingStages  # of all periods, one after another
    periods: Words  # a row for each
    spare_cells: Words  # for a switch: a vector of the runs' choices, and then a copy of the cells


@contextmanager
def general_runs(point: Point, runs: int) -> Iterator[Runs]:
    """Yield all that steps of the point need, for so many runs. It outlasts a pause."""
    schedule = Schedule([merged(period, point.n) for period in point.schedule().periods])
    cell_bytes = _cell_bytes(point, runs)
    has_a_choice = any(period.other_chance for period in schedule.periods)
    slots = CHOICE_SLOT + 1 if has_a_choice else CHOICE_SLOT
    lanes = new_lanes(Lattice(point.n), cell_bytes, reach=(slots, 0, 0))
    keep_lanes(lanes)
    runs_both_rules = any(period.other_stages for period in schedule.periods)
    spare_cells = allocate(1 + (lanes.row_vectors if runs_both_rules else 0))
    set_up: Any = counting_stages if point.lattice.graph else table_stages
    with set_up(point, schedule.stages, cell_bytes, runs) as stages:
        yield Runs(lanes, stages, _period_rows(schedule), spare_cells)


def _cell_bytes(point: Point, runs: int) -> int:
    """Return the narrowest cell that holds all runs, or else the widest that memory allows.

    It decides how the random stream is used, so it must never change.
    """
    cell_bytes = 8
    for size in (16, 32, VECTOR_BYTES):
        if runs > 8 * cell_bytes and size * point.n <= _MOST_BYTES:
            cell_bytes = size
    return 8 if needs_word_cells(point) else cell_bytes


def _period_rows(schedule: Schedule) -> Words:
    rows = []
    end = 0
    stop_stage = 0
    for period in schedule.periods:
        end = _FOR_EVER if period.steps is None else end + period.steps
        first_stage = stop_stage
        first_other_stage = first_stage + len(period.stages)
        stop_stage = first_other_stage + len(period.other_stages)
        other_chance = math.ceil(period.other_chance * 2**CHANCE_DIGITS)  # never rounded to 0
        rows.append((end, first_stage, first_other_stage, stop_stage, other_chance))
    return np.array(rows, np.int64)


@outlined
def begin_runs(batch: KernelBatch, runs: Runs, first_run: int) -> int:
    """Give all lanes new runs from `first_run` on, and return the number of the next run."""
    store(address(runs.lanes.masks), ACTIVE, splat(0))
    return start_runs(batch, runs.lanes, first_run, 0)


_carry_out = chosen_by_record({TableStages: update_by_table, CountingStages: update_by_counts})


@inlined
def _period_at(periods: Words, time: int) -> int:
    time_in_round = time % periods[-1, _END]
    period = 0
    while time_in_round >= periods[period, _END]:
        period += 1
    return period


@outlined
def _exchange_cells(lanes: Lanes, spare_cells: Words, is_first: bool) -> None:
    """Copy the cells to the spare ones. Unless it `is_first`, copy those to the cells too."""
    cells = address(lanes.cells)
    spare = address(spare_cells)
    for vector in range(lanes.row_vectors):
        old = load(cells, vector)
        if not is_first:
            store(cells, vector, load(spare, 1 + vector))
        store(spare, 1 + vector, old)


@outlined
def _draw_choices(stream: Pointer, choices: Pointer, words: int, chance: int) -> None:
    """Write a vector that marks each run with this chance. It may span several cells."""
    for word in range(WIDTH):
        choices[word] = biased_word(stream, chance) if word < words else choices[word - words]


@outlined
def _choose_cells(lanes: Lanes, spare_cells: Words) -> None:
    """Let the runs that the choices mark keep their cells, and give the others the spare ones."""
    cells = address(lanes.cells)
    spare = address(spare_cells)
    keeps = load(spare, 0)
    for vector in range(lanes.row_vectors):
        store(cells, vector, (load(cells, vector) & keeps) | (load(spare, 1 + vector) & ~keeps))


@spliced
def make_step(batch: KernelBatch, runs: Runs, time: int) -> None:
    """Make the step from `time` on, in all active lanes.

    Under a switch that is not merged into one table, all runs make the step of each rule from the
    same cells, and then keep the result that they have chosen.
    """
    lanes = runs.lanes
    words = lanes.cell_bytes >> 3
    period = address(runs.periods[_period_at(runs.periods, time)])
    choices = address(runs.spare_cells)
    has_a_choice = period[_OTHER_CHANCE] > 0
    runs_both_rules = period[_FIRST_OTHER_STAGE] < period[_STOP_STAGE]
    if has_a_choice:
        _draw_choices(address(batch.stream), choices, words, period[_OTHER_CHANCE])
    if runs_both_rules:
        _exchange_cells(lanes, runs.spare_cells, True)
    for stage in range(period[_FIRST_STAGE], period[_STOP_STAGE]):
        if stage == period[_FIRST_OTHER_STAGE]:
            _exchange_cells(lanes, runs.spare_cells, False)
        for word in range(words if has_a_choice else 0):
            lanes.cells[(batch.n + CHOICE_SLOT) * words + word] = choices[word]
        _carry_out(batch, lanes, runs.stages, stage, time)
    if runs_both_rules:
        _choose_cells(lanes, runs.spare_cells)
