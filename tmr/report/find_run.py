"""Find a run with a given outcome, and keep its very steps."""

from typing import Any, NamedTuple

import numpy as np

from tmr.automaton.endings import NO_ENDING, Endings, outcomes_and_times
from tmr.automaton.lattices import Configurations
from tmr.automaton.point import Point
from tmr.automaton.reference import endings_at
from tmr.automaton.starts.given import Given


class WorkLimits(NamedTuple):
    """In cell updates, so that a command finds the same run on any machine."""

    in_a_batch: float
    in_all: float
    to_draw_a_cell: int
    for_a_turn: int  # of Python's loop, however few the runs


_PLAIN, _COMPILED = WorkLimits(5e7, 5e8, 2, 2000), WorkLimits(2e9, 1e11, 200, 0)
_FIRST_BATCH, _MOST_CELLS = 16, 2**22


class Found(NamedTuple):
    rows: Any  # the rule's cells at each time, or None if no run had the outcome
    tried: int


def find_run(point: Point, outcome: int, seed: int, samples: int | None) -> Found:
    """The first such run among `samples`, or among as many as take some seconds."""
    update, start = point.update, point.start
    is_fixed = point.rule.is_deterministic and not {"noise", "alpha"} & set(update.changes)
    is_fixed &= update.name != "random"
    if is_fixed and (isinstance(start, Given) or (start.is_block and start.has_ell)):
        distinct = start.count if isinstance(start, Given) else 1
        samples = min(samples or distinct, distinct)
    limits = _COMPILED if is_fixed else _PLAIN
    longest = point.n * (point.max_steps + 1)
    largest = max(1, int(min(limits.in_a_batch / longest, _MOST_CELLS / point.n)))
    tried, spent, size = 0, 0, min(_FIRST_BATCH, max(1, int(_PLAIN.in_a_batch / longest)))
    while tried < samples if samples else spent < limits.in_all:
        stream = [seed, 2, tried]
        starts = start.draw(point.n, size, np.random.default_rng([*stream, 0]), tried)
        starts = starts[: samples and samples - tried]
        # A start tells all of a deterministic run, so the kernels can do the looking. The
        # first batch is mostly enough, and over before they would have loaded.
        is_quick = is_fixed and tried
        endings = _compiled(point, starts) if is_quick else _plain(point, starts, stream)[0]
        outcomes, times = outcomes_and_times(endings, point.max_steps)
        if (outcomes == outcome).any():
            run = int(np.argmax(outcomes == outcome))
            again = (starts[[run]], stream, 0) if is_fixed else (starts, stream, run)
            return Found(np.array(_plain(point, *again)[1]), tried + run + 1)
        tried += len(starts)
        spent += point.n * (int(times.sum()) + len(starts) * limits.to_draw_a_cell)
        turns = 1 if update.name == "synchronous" else point.n
        spent += limits.for_a_turn * turns * int(times.max())
        size = min(4 * size, largest)
    return Found(None, tried)


def _compiled(point: Point, starts: Configurations) -> Endings:
    from tmr.kernels.dispatch import run_endings  # numba is slow to load

    return run_endings(point._replace(start=Given.of(starts)), "show", len(starts))


def _plain(
    point: Point, starts: Configurations, stream: list[int], kept: int = -1
) -> tuple[Endings, list[Any]]:
    """Also the cells of run `kept`. The same starts and stream give the same runs again."""
    rng, rows = np.random.default_rng([*stream, 1]), []
    ones_lead = 2 * starts.sum(axis=-1, dtype=np.int64) > point.n
    endings = np.full(len(starts), NO_ENDING)
    running, cells = np.arange(len(starts)), point.rule.begin(starts)
    for time in range(point.max_steps + 1):
        rows += list(cells[running == kept])
        endings[running] = endings_at(point, cells, ones_lead[running], time)
        goes_on = endings[running] == NO_ENDING
        running, cells = running[goes_on], cells[goes_on]
        if not len(running) or time == point.max_steps or (rows and kept not in running):
            break
        cells = point.rule.step(cells, time, point.lattice, point.update, rng)
    return endings, rows
