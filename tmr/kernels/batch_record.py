"""The record that every kernel takes: one batch of one point."""

from typing import NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.endings import NO_ENDING
from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Thresholds
from tmr.automaton.starts.given import Given, pack_cells
from tmr.kernels.jit import inlined
from tmr.kernels.randomness import new_stream
from tmr.kernels.vectors import Words
from tmr.kernels.words import address, read_afresh
from tmr.task_control import RUNS_ENDED, STEPS_MADE, STOP

BLOCK, DENSITY, UNIFORM_BLOCK, UNIFORM_DENSITY, BINOMIAL, GIVEN = range(6)
_DRAWN_BY_KERNELS = {
    "block": BLOCK,
    "density": DENSITY,
    "uniform-block": UNIFORM_BLOCK,
    "uniform-density": UNIFORM_DENSITY,
    "binomial": BINOMIAL,
}
_NO_RINGS = np.zeros((0, 1), np.int64)


class KernelBatch(NamedTuple):
    endings: Words  # one for each run, and `NO_ENDING` at first
    stream: Words
    control: Words
    n: int
    max_steps: int
    start: int  # one of the kinds above
    ell: int
    allows_ties: bool
    given: Words  # packed rings, for `GIVEN`
    given_rows: int
    during: Thresholds
    at_end: Thresholds


def new_batch(point: Point, stream_name: str, runs: int, first: int = 0) -> KernelBatch:
    """A kind of start that no kernel knows is drawn by its plain reference."""
    start, n, stream = point.start, point.n, new_stream(stream_name)
    kind, given = _DRAWN_BY_KERNELS.get(start.name, GIVEN), _NO_RINGS
    if isinstance(start, Given):
        given = start.words(first, runs)
    elif kind == GIVEN:
        rng = np.random.default_rng(new_stream(f"{stream_name}|starts")[:4].view(np.uint64))
        given = pack_cells(start.draw(n, runs, rng, first))
    endings = np.empty(runs, np.int64)
    endings.fill(NO_ENDING)
    if point.observe:
        during = at_end = Thresholds(correct_from=n + 1, wrong_up_to=-1)  # never met
    else:
        during, at_end = point.readout.during(n), point.readout.at_end(n)
    return KernelBatch(
        endings,
        stream,
        task_control.current().words,
        n,
        point.max_steps,
        kind,
        start.ell,
        start.allows_ties,
        given,
        len(given),
        during,
        at_end,
    )


@inlined
def must_stop(batch: KernelBatch, runs_ended: int, steps_made: int) -> bool:
    """Report the progress. A kernel asks at least ten times a second, and returns if it must."""
    words = address(batch.control)
    words[RUNS_ENDED], words[STEPS_MADE] = runs_ended, steps_made
    return read_afresh(words, STOP) != 0


@inlined
def ending(time: int, is_correct: bool) -> int:
    """As `automaton.endings` defines it."""
    return time if is_correct else NO_ENDING - 1 - time


@inlined
def ending_by_count(batch: KernelBatch, ones: int, ones_lead: bool, time: int) -> int:
    """`reference.endings_at` for one run."""
    held = ones if ones_lead else batch.n - ones
    limits = batch.at_end if time == batch.max_steps else batch.during
    if limits.wrong_up_to < held < limits.correct_from:
        return NO_ENDING
    return ending(time, held >= limits.correct_from)
