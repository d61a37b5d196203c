"""The three classifiers that are more than a table, 512 rings at a time."""

from tmr.automaton import procedures as rules
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.job import Job
from tmr.kernels.lanes import ACTIVE, end_runs, start_runs, uniform_lanes
from tmr.kernels.vectors import Vector, Words, load, nonzero_words, splat, store
from tmr.kernels.words import Pointer, address

_TWO_STAGE, _CAPCARRERE, _SIPPER = range(3)
PROCEDURE_CODES = {
    rules.TWO_STAGE: _TWO_STAGE,
    rules.CAPCARRERE: _CAPCARRERE,
    rules.SIPPER: _SIPPER,
}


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
def _answers(procedure: int, rings: Pointer, n: int, time: int) -> tuple[Vector, Vector]:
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
    return uniform_lanes(rings, n)


@kernel
def run_procedure(
    job: Job,
    workspace: Words,
    cells: Words,
    procedure: int,
) -> None:
    """`reference.step` and `reference.answers`, with no shortcut.

    The rule depends on the time, so all lanes start together. `outcomes` arrives filled with
    `UNDECIDED`.
    """
    outcomes, max_steps = job.endings, job.max_steps
    stream, lanes, rings = address(job.stream), address(workspace), address(cells)
    n, run = job.n, 0
    while run < len(outcomes):
        store(lanes, ACTIVE, splat(0))
        run = start_runs(job, lanes, rings, run, len(outcomes), 0)
        for time in range(max_steps + 1):
            ones, zeros = _answers(procedure, rings, n, time)
            end_runs(lanes, address(outcomes), ones, zeros, time)
            if not nonzero_words(load(lanes, ACTIVE)):
                break
            _step(procedure, rings, n, time)
