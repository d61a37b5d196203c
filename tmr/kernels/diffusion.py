"""The kernel of the many-state rule `Diffusion`. It makes one run at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import NO_ENDING
from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    ending_by_count,
    must_pause,
    position_type,
)
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import Words
from tmr.kernels.words import address

_POSITION = position_type("run", "time", "ones", "ones_lead", "row")


class DiffusionStep(NamedTuple):
    """The numbers of a `Diffusion` rule, and the memory that its kernel works in."""

    # A step turns the sum s of three cells into s · (linear − cubic · s²).
    linear: float
    cubic: float
    extreme: float  # the highest state. States are centred, so −extreme is the lowest.
    rows: NDArray[np.float64]  # the cells now and next, each with a margin of one at both ends
    start: Words  # the start of the current run, with a bit for each cell


def run_diffusion(batch: KernelBatch, point: Point) -> None:
    """Simulate a batch under the many-state rule, and write its endings."""
    rule = point.rule
    assert isinstance(rule, Diffusion)
    linear, cubic = rule.coefficients
    rows = np.zeros((2, batch.n + 2))
    start = np.empty(batch.n // 64 + 1, np.int64)
    position = np.zeros(1, _POSITION)
    keep(rows=rows, position=position)
    _run(batch, DiffusionStep(linear, cubic, rule.extreme, rows, start), position)


@inlined
def _step(
    rule: DiffusionStep, current: NDArray[np.float64], following: NDArray[np.float64]
) -> tuple[int, int]:
    """Write the next states to `following`. Return how many count as ones, and how many changed.

    These are the operations of `Diffusion.step`, which numba neither reorders nor fuses.
    """
    n = len(current) - 2
    current[0] = current[n]
    current[n + 1] = current[1]
    ones = 0
    changed = 0
    for x in range(n):
        total = current[x] + current[x + 1] + current[x + 2]
        moved = total * (rule.linear - rule.cubic * (total * total))
        nearest_level = np.floor(abs(moved)) + 0.5
        level = nearest_level if nearest_level < rule.extreme else rule.extreme
        state = np.copysign(level, moved)
        # LLVM vectorises the loop only if it has no branch, and the store comes last.
        ones += state > 0
        changed += state != current[x + 1]
        following[x + 1] = state
    return ones, changed


@kernel
def _run(batch: KernelBatch, rule: DiffusionStep, position: Position) -> None:
    """Step each run until it ends."""
    start = address(rule.start)
    saved = position[0]
    time = saved.time
    ones = saved.ones
    ones_lead = saved.ones_lead != 0
    row = saved.row  # the one that holds the cells now
    for run in range(saved.run, len(batch.endings)):
        if not time:  # else the run goes on after a pause
            ones = draw_start(batch, run, start)
            for x in range(batch.n):
                is_one = (start[x >> 6] >> (x & 63)) & 1
                rule.rows[row, x + 1] = rule.extreme if is_one else -rule.extreme
            ones_lead = 2 * ones > batch.n

        while True:
            batch.endings[run] = ending_by_count(batch, ones, ones_lead, time)
            if batch.endings[run] != NO_ENDING or time == batch.max_steps:
                break
            ones, changed = _step(rule, rule.rows[row], rule.rows[1 - row])
            row = 1 - row
            # A ring that has come to rest stays so, and its count is judged at the step limit.
            time = time + 1 if changed else batch.max_steps
            if must_pause(batch, run, time):
                saved.run = run
                saved.time = time
                saved.ones = ones
                saved.ones_lead = ones_lead
                saved.row = row
                return
        time = 0
        if must_pause(batch, run + 1, time):
            saved.run = run + 1
            saved.time = time
            return
