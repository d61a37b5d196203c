"""The three classifiers that are more than a table, 512 rings at a time."""

from tmr.automaton import rule184_classifiers
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.lane_counts import by_majority, uniform_lanes
from tmr.kernels.lanes import ACTIVE, Lanes, end_runs, new_lanes, start_runs
from tmr.kernels.vectors import VECTOR_BYTES, Vector, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, address

_TWO_STAGE, _CAPCARRERE, _SIPPER = range(3)
_CODES = {
    rule184_classifiers.TWO_STAGE: _TWO_STAGE,
    rule184_classifiers.CAPCARRERE: _CAPCARRERE,
    rule184_classifiers.SIPPER: _SIPPER,
}


def run_procedure(batch: KernelBatch, point: Point) -> None:
    _run(batch, new_lanes(point.lattice, VECTOR_BYTES, reach=(1, 0, 0)), _CODES[point.rule.key])


@inlined
def _step(procedure: int, rings: Pointer, n: int, time: int) -> None:
    on_a_line = procedure == _SIPPER
    left = splat(0) if on_a_line else load(rings, n - 1)
    store(rings, n, splat(-1) if on_a_line else load(rings, 0))
    second_stage = procedure == _TWO_STAGE and time >= (n - 2) // 2
    # Rule 232 is rule 184 with the cells of `left & ~right` flipped.
    flipped = splat(-1 if second_stage else 0)
    for x in range(n):
        centre, right = load(rings, x), load(rings, x + 1)
        store(rings, x, (centre & right | left & ~centre) ^ left & ~right & flipped)
        left = centre


@inlined
def _answers(procedure: int, lanes: Lanes, time: int) -> tuple[Vector, Vector]:
    rings, n = address(lanes.cells), lanes.width
    if procedure == _SIPPER:
        moving = splat(0)
        for x in range(n - 1):
            moving |= load(rings, x) & ~load(rings, x + 1)
        return load(rings, n // 2) & ~moving, ~load(rings, n // 2) & ~moving
    if procedure == _CAPCARRERE and time == (n + 1) // 2:
        ones = zeros = splat(0)
        left = load(rings, n - 1)
        for x in range(n):
            ones |= left & load(rings, x)
            zeros |= ~(left | load(rings, x))
            left = load(rings, x)
        return ones & ~zeros, zeros & ~ones
    return uniform_lanes(lanes)


@kernel
def _run(batch: KernelBatch, lanes: Lanes, procedure: int) -> None:
    """`Procedure.step` and `Procedure.count_ones`, with no shortcut, and a vector for a cell.

    The rule depends on the time, so all lanes start together.
    """
    masks, run, ended = address(lanes.masks), 0, 0
    while run < len(batch.endings):
        store(masks, ACTIVE, splat(0))
        run = start_runs(batch, lanes, run, 0)
        for time in range(batch.max_steps + 1):
            ones, zeros = _answers(procedure, lanes, time)
            correct, wrong = by_majority(lanes, ones, zeros)
            ended += end_runs(batch, lanes, correct, wrong, time)
            if must_stop(batch, ended, time):
                return
            if not nonzero_words(load(masks, ACTIVE)):
                break
            _step(procedure, address(lanes.cells), batch.n, time)
