"""The many-state rule, one run at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import NO_ENDING
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, ending_by_count, must_stop
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import Words
from tmr.kernels.words import address


class DiffusionStep(NamedTuple):
    linear: float
    cubic: float
    extreme: float
    rows: NDArray[np.float64]  # the ring now and next, each with a margin of one cell at both ends
    ring: Words


def run_diffusion(batch: KernelBatch, point: Point) -> None:
    rule = point.rule
    assert isinstance(rule, Diffusion)
    rows, ring = np.empty((2, batch.n + 2)), np.empty(batch.n // 64 + 1, np.int64)
    _run(batch, DiffusionStep(*rule.coefficients, rule.extreme, rows, ring))


@inlined
def _step(
    rule: DiffusionStep, now: NDArray[np.float64], following: NDArray[np.float64]
) -> tuple[int, int]:
    """Returns the cells above ½, and those that changed."""
    n, ones, changed = len(now) - 2, 0, 0
    now[0], now[n + 1] = now[n], now[1]
    for x in range(n):
        total = now[x] + now[x + 1] + now[x + 2]
        moved = total * (rule.linear - rule.cubic * (total * total))
        size = np.floor(abs(moved)) + 0.5
        cell = np.copysign(size if size < rule.extreme else rule.extreme, moved)
        ones += cell > 0
        changed += cell != now[x + 1]
        following[x + 1] = cell  # last, or LLVM does not vectorise the loop
    return ones, changed


@kernel
def _run(batch: KernelBatch, rule: DiffusionStep) -> None:
    """The operations of `Diffusion.step`, which numba neither reorders nor fuses.

    A ring that has come to rest stays so, and its count is then judged at the step limit.
    """
    ring = address(rule.ring)
    for run in range(len(batch.endings)):
        ones, now, following = draw_start(batch, run, ring), rule.rows[0], rule.rows[1]
        for x in range(batch.n):
            now[x + 1] = rule.extreme if ring[x >> 6] >> (x & 63) & 1 else -rule.extreme
        ones_lead, time = 2 * ones > batch.n, 0
        while not must_stop(batch, run, time):
            batch.endings[run] = ending_by_count(batch, ones, ones_lead, time)
            if batch.endings[run] != NO_ENDING or time == batch.max_steps:
                break
            ones, changed = _step(rule, now, following)
            now, following, time = following, now, time + 1 if changed else batch.max_steps
        else:
            return
