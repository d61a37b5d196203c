"""The record that every kernel takes: one batch of one point."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tmr import task_control
from tmr.automaton.endings import NO_ENDING
from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Thresholds
from tmr.automaton.starts.given import Given, pack_cells
from tmr.automaton.starts.kinds import Bernoulli
from tmr.automaton.tasks import DensityTask, Parity, Synchronization
from tmr.batch_state import keep
from tmr.kernels.jit import inlined
from tmr.kernels.randomness import new_stream
from tmr.kernels.vectors import Words
from tmr.kernels.words import address, read_afresh
from tmr.task_control import PAUSE, PAUSED, RUNS_ENDED, RUNS_UNDER_WAY, STEPS_MADE, STOP

# The kinds of start. The kernels draw all but the last themselves.
BLOCK, DENSITY, UNIFORM_BLOCK, UNIFORM_DENSITY, BINOMIAL, BERNOULLI, GIVEN = range(7)
KNOWN_STARTS = {
    "block": BLOCK,
    "density": DENSITY,
    "uniform-block": UNIFORM_BLOCK,
    "uniform-density": UNIFORM_DENSITY,
    "binomial": BINOMIAL,
    "bernoulli": BERNOULLI,
    "file": GIVEN,
}
NO_TIE = -1
CHANCE_DIGITS = 62  # the binary digits that are kept of a cell's chance to start as a one
# The tasks, by what the kernels do for them.
_ABOVE_A_COUNT, _ODD, EITHER_STATE = range(3)
_TASK_CODES = {DensityTask: _ABOVE_A_COUNT, Parity: _ODD, Synchronization: EITHER_STATE}
_NO_STARTS = np.zeros((0, 1), np.int64)
_NOTHING_SHARED = np.zeros(0, np.int64)

# An array of one record, in which a kernel that pauses leaves the variables of its loops.
Position: TypeAlias = Any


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
    # The number of ones of a start, if its kind fixes that. For `BERNOULLI`, the chance of a one
    # times 2^`CHANCE_DIGITS`.
    ell: int
    tie: int  # the number of ones that no start may have, or `NO_TIE`
    task: int  # from `_ABOVE_A_COUNT` to `EITHER_STATE`
    most_ones_below: int  # for `_ABOVE_A_COUNT`: the goal of a start with more ones is all ones
    given: Words  # for `GIVEN`: a row of words for each start
    given_rows: int  # the number of starts in `given`
    during: Thresholds  # how the read-out judges a run before the step limit
    at_end: Thresholds  # how it judges a run at the step limit


def new_batch(point: Point, stream_name: str, runs: int, first: int = 0) -> KernelBatch:
    """Return the record of `runs` runs, of which the first has the number `first`."""
    start = point.start
    n = point.n
    task = point.task
    tie = start.tie(n)
    given = _given_starts(point, stream_name, runs, first)
    endings = np.empty(runs, np.int64)
    endings.fill(NO_ENDING)
    stream = new_stream(stream_name)
    keep(endings=endings, stream=stream)
    return KernelBatch(
        endings=endings,
        stream=stream,
        shared_seed=_shared_seed(stream_name) if point.update.order.is_shared else _NOTHING_SHARED,
        control=task_control.current().words,
        n=n,
        max_steps=point.max_steps,
        start=KNOWN_STARTS.get(start.name, GIVEN),
        ell=int(start.chance * 2**CHANCE_DIGITS) if isinstance(start, Bernoulli) else start.ell,
        tie=NO_TIE if tie is None else tie,
        task=_TASK_CODES[type(task)],
        most_ones_below=task.most_ones_below(n) if isinstance(task, DensityTask) else 0,
        given=given,
        given_rows=len(given),
        during=point.readout.during(n),
        at_end=point.readout.at_end(n),
    )


def point_key_in(stream_name: str) -> str:
    """Return what the names of all batches of a point have in common.

    The name of a batch's stream is the point's key, a bar, and the number of its first run.
    """
    point_key, *_ = stream_name.rsplit("|", 1)
    return point_key


def _shared_seed(stream_name: str) -> Words:
    return new_stream(f"{point_key_in(stream_name)}|shared")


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


def position_type(*names: str) -> np.dtype[Any]:
    """Return the type of a `Position` that has a whole number of each of these names."""
    return np.dtype([(name, np.int64) for name in names], align=True)


@inlined
def is_stopped(batch: KernelBatch) -> bool:
    """Whether the kernel has been told to stop."""
    return read_afresh(address(batch.control), STOP) != 0


@inlined
def must_stop(batch: KernelBatch, runs_ended: int, steps_made: int) -> bool:
    """Report the progress, and return whether the kernel has been told to stop.

    A kernel calls this, `must_pause` or `is_stopped` at least ten times a second.
    """
    words = address(batch.control)
    words[RUNS_ENDED] = runs_ended
    words[STEPS_MADE] = steps_made
    return is_stopped(batch)


@inlined
def must_pause(batch: KernelBatch, runs_ended: int, steps_made: int) -> bool:
    """Report the progress, and return whether the kernel must write its `Position` and return.

    It is `must_stop` for the places from which a kernel can go on. Some work must lie between any
    two calls. All that the kernel needs to go on must be in arrays that were given to `keep`.
    """
    if must_stop(batch, runs_ended, steps_made):
        return True
    words = address(batch.control)
    askings_left = read_afresh(words, PAUSE)
    if not askings_left:
        return False
    words[PAUSE] = askings_left - 1 if askings_left > 1 else PAUSED
    return askings_left <= 1


@inlined
def report_runs_under_way(batch: KernelBatch, runs: int) -> None:
    """Tell how many runs make the reported steps together. Without this, it is one."""
    address(batch.control)[RUNS_UNDER_WAY] = runs


@inlined
def ending(time: int, is_correct: bool) -> int:
    """Return the code of a run's ending, as `automaton.endings` defines it."""
    return time if is_correct else NO_ENDING - 1 - time


@inlined
def goal_is_ones(batch: KernelBatch, ones: int) -> bool:
    """Return whether all ones is the goal of a start with so many ones."""
    if batch.task == _ODD:
        return (ones & 1) == 1
    return ones > batch.most_ones_below


@inlined
def ending_by_count(batch: KernelBatch, ones: int, wants_ones: bool, time: int) -> int:
    """Judge one run by its number of ones, as `reference.endings_at` does.

    `wants_ones` tells whether the run's goal is all ones. The result is the run's
    ending, or `NO_ENDING` if the count reaches neither threshold.
    """
    held = ones if wants_ones else batch.n - ones
    thresholds = batch.at_end if time == batch.max_steps else batch.during
    if thresholds.wrong_up_to < held < thresholds.correct_from:
        return NO_ENDING
    return ending(time, held >= thresholds.correct_from or batch.task == EITHER_STATE)
