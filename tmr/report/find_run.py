"""Find a run with a given outcome, and keep its cells at every step, for `tmr show`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.endings import NO_ENDING, Endings, outcomes_and_times
from tmr.automaton.lattices import Configurations
from tmr.automaton.point import Point
from tmr.automaton.reference import endings_at, step_of
from tmr.automaton.starts.given import Given


class WorkLimits(NamedTuple):
    """How much work the looking may take, and what its parts cost.

    All are in cell updates, not seconds, so that a command finds the same run on any machine.
    """

    in_a_batch: float
    in_all: float
    to_draw_a_cell: int
    for_a_turn: int  # of Python's loop, however few the runs


_FOR_THE_REFERENCE = WorkLimits(in_a_batch=5e7, in_all=5e8, to_draw_a_cell=2, for_a_turn=2000)
_FOR_THE_KERNELS = WorkLimits(in_a_batch=2e9, in_all=1e11, to_draw_a_cell=200, for_a_turn=0)
_FIRST_BATCH = 16  # runs
_BATCH_GROWTH = 4
_MOST_CELLS_IN_A_BATCH = 2**22

# The parts of a seed that keep random streams apart.
_FINDING = 2  # from the other streams of `tmr show`
_STARTS = 0
_STEPS = 1


class Found(NamedTuple):
    """The run that was found, and how many were tried up to and with it."""

    rows: Any  # the rule's cells at each time, or None if no run had the outcome
    tried: int


class _Batch(NamedTuple):
    """Runs with one random stream. The same batch always gives the same runs."""

    starts: Configurations
    stream: list[int]


class _Simulated(NamedTuple):
    """How each run of a batch ended, and the cells of one of them at each time."""

    endings: Endings
    kept_rows: list[Any]


def find_run(point: Point, outcome: int, seed: int, samples: int | None) -> Found:
    """Return the first run with this outcome among `samples`, or among those of some seconds.

    The point's graph or rewiring must have been drawn, and all the runs have that one.
    """
    point = point.for_one_run()  # runs that shared their order could all be the same try
    is_deterministic = point.rule.is_deterministic and point.update.is_deterministic
    if is_deterministic:
        samples = _without_repeats(point, samples)
    limits = _FOR_THE_KERNELS if is_deterministic else _FOR_THE_REFERENCE

    work_of_a_step = _work_of_a_step(point)
    most_work_of_a_run = work_of_a_step * (point.max_steps + 1)
    fitting = min(limits.in_a_batch / most_work_of_a_run, _MOST_CELLS_IN_A_BATCH / work_of_a_step)
    largest_size = max(1, int(fitting))
    size = min(_FIRST_BATCH, max(1, int(_FOR_THE_REFERENCE.in_a_batch / most_work_of_a_run)))

    tried = 0
    work = 0
    while True:
        is_over = tried >= samples if samples else work >= limits.in_all
        if is_over:
            return Found(None, tried)
        batch = _draw_batch(point, seed, tried, size, samples)
        # A start tells all of a deterministic run, so the kernels can do the looking. The
        # first batch is mostly enough, and over before they would have loaded.
        if is_deterministic and tried > 0:
            endings = _endings_from_kernels(point, batch.starts)
        else:
            endings = _simulate(point, batch).endings

        outcomes, times = outcomes_and_times(endings, point.max_steps)
        matches = np.flatnonzero(outcomes == outcome)
        if len(matches) > 0:
            run = int(matches[0])
            return Found(_replay(point, batch, run, is_deterministic), tried + run + 1)

        tried += len(batch.starts)
        work += _work_of_batch(point, times, limits)
        size = min(_BATCH_GROWTH * size, largest_size)


def _without_repeats(point: Point, samples: int | None) -> int | None:
    """Lower `samples` to the number of distinct starts, where the point has only so many."""
    start = point.start
    if isinstance(start, Given):
        distinct = start.count
    elif start.is_block and start.has_ell:
        distinct = 1
    else:
        return samples
    return min(samples, distinct) if samples else distinct


def _draw_batch(point: Point, seed: int, first_run: int, size: int, samples: int | None) -> _Batch:
    """Draw `size` starts, and drop those that would go beyond `samples`."""
    stream = [seed, _FINDING, first_run]
    starts = point.start.draw(point.n, size, np.random.default_rng([*stream, _STARTS]), first_run)
    if samples:
        starts = starts[: samples - first_run]
    return _Batch(starts, stream)


def _work_of_a_step(point: Point) -> int:
    """Return the cost of one run's step, in cell updates. An edge of a graph counts as one too."""
    return point.n + (point.lattice.bond_count if point.lattice.graph else 0)


def _work_of_batch(point: Point, times: Endings, limits: WorkLimits) -> int:
    """Return the cost, in cell updates, of a batch whose runs took these times."""
    updates = _work_of_a_step(point) * int(times.sum())
    drawing = point.n * len(times) * limits.to_draw_a_cell
    turns_in_a_step = point.n if point.update.is_one_by_one else 1
    looping = limits.for_a_turn * turns_in_a_step * int(times.max())
    return updates + drawing + looping


def _replay(point: Point, batch: _Batch, run: int, is_deterministic: bool) -> Any:
    """Simulate one run of a batch again, and return its cells at each time."""
    if is_deterministic:  # it needs no random numbers, and so none of the other runs
        batch = batch._replace(starts=batch.starts[[run]])
        run = 0
    return np.array(_simulate(point, batch, kept=run).kept_rows)


def _endings_from_kernels(point: Point, starts: Configurations) -> Endings:
    from tmr.kernels.dispatch import run_endings  # numba is slow to load

    given = replace(Given.of(starts), tie_share=point.start.tie_share)
    return run_endings(point._replace(start=given), "show", len(starts))


def _simulate(point: Point, batch: _Batch, kept: int | None = None) -> _Simulated:
    """Run a batch with the reference's steps.

    If `kept` names a run, keep its cells, and stop when it ends.
    """
    step = step_of(point, np.random.default_rng([*batch.stream, _STEPS]))
    goal_is_ones = point.task.goal_is_ones(batch.starts.sum(axis=-1, dtype=np.int64), point.n)
    endings = np.full(len(batch.starts), NO_ENDING)
    kept_rows: list[Any] = []
    running = np.arange(len(batch.starts))
    cells = point.rule.begin(batch.starts)
    for time in range(point.max_steps + 1):
        if kept is not None:
            kept_rows.extend(cells[running == kept])
        endings[running] = endings_at(point, cells, goal_is_ones[running], time)
        goes_on = endings[running] == NO_ENDING
        running = running[goes_on]
        cells = cells[goes_on]
        kept_has_ended = kept is not None and kept not in running
        if len(running) == 0 or time == point.max_steps or kept_has_ended:
            break
        cells = step(cells, time)
    return _Simulated(endings, kept_rows)
