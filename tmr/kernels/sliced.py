"""Any rule table, 512 rings at a time."""

from typing import Any

from llvmlite import ir
from numba import types

from tmr.kernels.circuit import TILE
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.job import Job
from tmr.kernels.lanes import BORN, count_active, end_runs, start_runs, uniform_lanes
from tmr.kernels.randomness import biased_bits, load_state, store_state
from tmr.kernels.vectors import LANES, WIDTH, Vector, Words, load, splat, store
from tmr.kernels.words import I64, POINTER, WORD, Pointer, address, instruction, offset

# Starting runs costs about one step however few they are, so idle lanes wait for company.
_REFILL_AT = LANES - 96


@instruction(types.none, WORD, POINTER, POINTER, WORD)
def _call(builder: Any, function: Any, *arguments: Any) -> None:
    signature = ir.FunctionType(ir.VoidType(), [I64.as_pointer(), I64.as_pointer(), I64])
    builder.call(builder.inttoptr(function, signature.as_pointer()), arguments)


@inlined
def _interpret(program: Pointer, tile: Pointer, planes: Pointer, cells: int, radius: int) -> None:
    """Run the gates of `circuit.interpreted`, each over a whole tile."""
    for x in range(cells + 2 * radius):
        store(planes, program[1] + x, load(tile, x))
    for index in range(program[0]):
        gate = offset(program, 2 + 4 * index)
        selector, low = offset(planes, gate[0] * WIDTH), offset(planes, gate[1] * WIDTH)
        high, result = offset(planes, gate[2] * WIDTH), offset(planes, gate[3] * WIDTH)
        for x in range(cells):
            chosen = load(selector, x)
            store(result, x, chosen & load(high, x) | ~chosen & load(low, x))


@inlined
def _step(
    stream: Pointer, rule: tuple[int, int, Pointer, Pointer, Pointer], rings: Pointer, n: int
) -> tuple[Vector, Vector]:
    """Step all rings in place, and return `uniform_lanes` of the result."""
    radius, compiled, program, planes, digits = rule
    for x in range(2 * radius):
        store(rings, n + x, load(rings, x))
    every, some = splat(-1), splat(0)
    for first in range(0, n, TILE):
        tile, cells = offset(rings, first * WIDTH), min(TILE, n - first)
        if compiled:
            _call(compiled, tile, planes, cells)
        else:
            _interpret(program, tile, planes, cells, radius)
        if digits[1]:
            state = load_state(stream)
            for x in range(cells):
                state, ones = biased_bits(state, digits, offset(planes, (TILE + x) * WIDTH), TILE)
                store(planes, x, load(planes, x) | ones)
            store_state(stream, state)
        for x in range(cells):
            cell = load(planes, x)
            store(tile, x, cell)
            every &= cell
            some |= cell
    return every, ~some


@inlined
def _drop_overdue(lanes: Pointer, time: int, max_steps: int) -> int:
    """Free the lanes that have had all their steps, and return the next time that one has."""
    deadline = time + max_steps
    for group in range(WIDTH):
        overdue = 0
        for bit in range(64):
            due = lanes[BORN + 64 * group + bit] + max_steps
            overdue |= (due <= time) << bit
            deadline = min(deadline, due if due > time else deadline)
        lanes[group] &= ~overdue
    return deadline


@kernel
def run_sliced(
    job: Job,
    workspace: Words,
    cells: Words,
    circuit: tuple[int, int, Words, Words, Words],
) -> None:
    """The rule's circuit marks the cells that are sure to be 1, and those of each probability.

    Each marked cell of each ring then gets a biased bit of its own. Cells are written `radius`
    places to the left, which rotates the ring and leaves T as it is. A lane whose run has ended
    takes the next run, and every run that starts is followed to its end, so long runs count as
    fully as short ones. `outcomes` arrives filled with `UNDECIDED`.
    """
    outcomes, max_steps = job.endings, job.max_steps
    stream, lanes, rings = address(job.stream), address(workspace), address(cells)
    rule = circuit[0], circuit[1], address(circuit[2]), address(circuit[3]), address(circuit[4])
    n, runs = job.n, len(outcomes)
    run, time, deadline = 0, 0, max_steps
    while True:
        active = count_active(lanes)
        if run < runs and active <= _REFILL_AT:
            run = start_runs(job, lanes, rings, run, runs, time)
            ones, zeros = uniform_lanes(rings, n)
        elif active:
            ones, zeros = _step(stream, rule, rings, n)
            time += 1
        else:
            return
        end_runs(lanes, address(outcomes), ones, zeros, time)
        if time >= deadline:
            deadline = _drop_overdue(lanes, time, max_steps)
