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

# The kinds of start. The kernels draw all but the last themselves.
BLOCK, DENSITY, UNIFORM_BLOCK, UNIFORM_DENSITY, BINOMIAL, GIVEN = range(6)
KNOWN_STARTS = {
    "block": BLOCK,
    "density": DENSITY,
    "uniform-block": UNIFORM_BLOCK,
    "uniform-density": UNIFORM_DENSITY,
    "binomial": BINOMIAL,
    "file": GIVEN,
}
_NO_STARTS = np.zeros((0, 1), np.int64)
_NOTHING_SHARED = np.zeros(0, np.int64)


class KernelBatch(NamedTuple):
    """What a kernel needs to know of a batch, and the array into which it writes the results."""

    endings: Words  # each run's code of `automaton.endings`, which is `NO_ENDING` at first
    stream: Words  # the state of the batch's random generators
    # The seed of what all batches of a realization share, in the form of a stream. It is only read.
    shared_seed: Words
    control: Words  # `TaskControl.words`: the request to stop, and the kernel's progress
    n: int  # the number of cells
    max_steps: int
    start: int  # the kind of start, from `BLOCK` to `GIVEN`
    ell: int  # the number of ones of a start, if its kind fixes that
    allows_ties: bool  # whether a start may have as many ones as zeros
    given: Words  # for `GIVEN`: a row of words for each start
    given_rows: int  # the number of starts in `given`
    during: Thresholds  # how the read-out judges a run before the step limit
    at_end: Thresholds  # how it judges a run at the step limit


def new_batch(point: Point, stream_name: str, runs: int, first: int = 0) -> KernelBatch:
    """Return the record of `runs` runs, of which the first has the number `first`."""
    start = point.start
    n = point.n
    given = _given_starts(point, stream_name, runs, first)
    endings = np.empty(runs, np.int64)
    endings.fill(NO_ENDING)
    return KernelBatch(
        endings=endings,
        stream=new_stream(stream_name),
        shared_seed=_shared_seed(stream_name) if point.shares_randomness else _NOTHING_SHARED,
        control=task_control.current().words,
        n=n,
        max_steps=point.max_steps,
        start=KNOWN_STARTS.get(start.name, GIVEN),
        ell=start.ell,
        allows_ties=start.allows_ties,
        given=given,
        given_rows=len(given),
        during=point.readout.during(n),
        at_end=point.readout.at_end(n),
    )


def _shared_seed(stream_name: str) -> Words:
    """Return the same seed for all batches of a point.

    The name of a batch's stream is the point's key, a bar, and the number of its first run.
    """
    point_key, *_ = stream_name.rsplit("|", 1)
    return new_stream(f"{point_key}|shared")


def _given_starts(point: Point, stream_name: str, runs: int, first: int) -> Words:
    """Return the starts that the kernel cannot draw, packed 64 cells to a word.

    A kind of start that is not in `KNOWN_STARTS` is drawn here, by its own method `draw`.
    """
    start = point.start
    if isinstance(start, Given):
        return start.words(first, runs)
    if start.name in KNOWN_STARTS:
        return _NO_STARTS
    seed = new_stream(f"{stream_name}|starts")[:4].view(np.uint64)
    return pack_cells(start.draw(point.n, runs, np.random.default_rng(seed), first))


@inlined
def is_stopped(batch: KernelBatch) -> bool:
    """Whether the kernel has been told to stop."""
    return read_afresh(address(batch.control), STOP) != 0


@inlined
def must_stop(batch: KernelBatch, runs_ended: int, steps_made: int) -> bool:
    """Report the progress, and return whether the kernel has been told to stop.

    A kernel calls this at least ten times a second.
    """
    words = address(batch.control)
    words[RUNS_ENDED] = runs_ended
    words[STEPS_MADE] = steps_made
    return is_stopped(batch)


@inlined
def ending(time: int, is_correct: bool) -> int:
    """Return the code of a run's ending, as `automaton.endings` defines it."""
    return time if is_correct else NO_ENDING - 1 - time


@inlined
def ending_by_count(batch: KernelBatch, ones: int, ones_lead: bool, time: int) -> int:
    """Judge one run by its number of ones, as `reference.endings_at` does.

    `ones_lead` tells whether the run's start had more ones than zeros. The result is the run's
    ending, or `NO_ENDING` if the count reaches neither threshold.
    """
    majority_cells = ones if ones_lead else batch.n - ones
    thresholds = batch.at_end if time == batch.max_steps else batch.during
    if thresholds.wrong_up_to < majority_cells < thresholds.correct_from:
        return NO_ENDING
    return ending(time, majority_cells >= thresholds.correct_from)
