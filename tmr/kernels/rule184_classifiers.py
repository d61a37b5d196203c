"""The kernel of the three classifiers that build on rule 184, and are more than a table.

It follows `Procedure.step` and `Procedure.count_ones`, with no shortcut. It runs 512 rings at a
time: a vector holds one cell, and each of its bits, a *lane*, belongs to one run.
"""

import numpy as np

from tmr.automaton import rule184_classifiers
from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    must_pause,
    position_type,
    report_runs_under_way,
)
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.lane_counts import by_goal, uniform_lanes
from tmr.kernels.lanes import ACTIVE, Lanes, end_runs, keep_lanes, new_lanes, start_runs
from tmr.kernels.vectors import VECTOR_BYTES, Vector, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, address

_TWO_STAGE, _CAPCARRERE, _SIPPER = range(3)
_CODES = {
    rule184_classifiers.TWO_STAGE: _TWO_STAGE,
    rule184_classifiers.CAPCARRERE: _CAPCARRERE,
    rule184_classifiers.SIPPER: _SIPPER,
}
_POSITION = position_type("next_run", "runs_ended", "time")


def run_procedure(batch: KernelBatch, point: Point) -> None:
    """Simulate a batch under one of the classifiers, and write its endings."""
    lanes = new_lanes(point.lattice, VECTOR_BYTES, reach=(1, 0, 0))
    position = np.zeros(1, _POSITION)
    keep_lanes(lanes)
    keep(position=position)
    _run(batch, lanes, _CODES[point.rule.key], position)


@inlined
def _step(procedure: int, cells: Pointer, n: int, time: int) -> None:
    """Step all lanes in place: by rule 184, or by rule 232 in the second stage of `two-stage`."""
    # Sipper's cells lie on a line, with a fixed 0 to its left and a fixed 1 to its right.
    on_a_line = procedure == _SIPPER
    left = splat(0) if on_a_line else load(cells, n - 1)
    past_the_end = splat(-1) if on_a_line else load(cells, 0)
    store(cells, n, past_the_end)

    in_second_stage = procedure == _TWO_STAGE and time >= (n - 2) // 2
    takes_rule_232 = splat(-1 if in_second_stage else 0)
    for x in range(n):
        centre = load(cells, x)
        right = load(cells, x + 1)
        by_rule_184 = (centre & right) | (left & ~centre)
        rule_232_differs = left & ~right
        store(cells, x, by_rule_184 ^ (rule_232_differs & takes_rule_232))
        left = centre


@inlined
def _answers(procedure: int, lanes: Lanes, time: int) -> tuple[Vector, Vector]:
    """Return the lanes that answer 1 at this time, and those that answer 0."""
    cells = address(lanes.cells)
    n = lanes.width
    if procedure == _SIPPER:
        # Once no 1 has a 0 to its right, nothing moves, and the middle cell is the answer.
        moving = splat(0)
        for x in range(n - 1):
            moving |= load(cells, x) & ~load(cells, x + 1)
        middle = load(cells, n // 2)
        return middle & ~moving, ~middle & ~moving
    if procedure == _CAPCARRERE and time == (n + 1) // 2:
        # The answer is the state that alone has two adjacent cells.
        adjacent_ones = splat(0)
        adjacent_zeros = splat(0)
        left = load(cells, n - 1)
        for x in range(n):
            centre = load(cells, x)
            adjacent_ones |= left & centre
            adjacent_zeros |= ~(left | centre)
            left = centre
        return adjacent_ones & ~adjacent_zeros, adjacent_zeros & ~adjacent_ones
    return uniform_lanes(lanes)


@kernel
def _run(batch: KernelBatch, lanes: Lanes, procedure: int, position: Position) -> None:
    """Make the runs, 512 at a time. The rule depends on the time, so all lanes start together."""
    masks = address(lanes.masks)
    saved = position[0]
    next_run = saved.next_run
    runs_ended = saved.runs_ended
    time = saved.time
    while time or next_run < len(batch.endings):
        if not time:
            store(masks, ACTIVE, splat(0))
            next_run = start_runs(batch, lanes, next_run, 0)
        answer_one, answer_zero = _answers(procedure, lanes, time)
        correct, wrong = by_goal(lanes, answer_one, answer_zero)
        runs_ended += end_runs(batch, lanes, correct, wrong, time)
        if time < batch.max_steps and nonzero_words(load(masks, ACTIVE)):
            _step(procedure, address(lanes.cells), batch.n, time)
            time += 1
        else:
            runs_ended = next_run
            time = 0

        report_runs_under_way(batch, next_run - runs_ended)
        if must_pause(batch, runs_ended, time):
            saved.next_run = next_run
            saved.runs_ended = runs_ended
            saved.time = time
            return
