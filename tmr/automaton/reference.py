"""A run, written to be read. Every kernel and solver is held against it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.endings import NO_ENDING, Endings, wrong_at
from tmr.automaton.lattices import Configurations
from tmr.automaton.observation import count_kinks
from tmr.automaton.point import Point


def endings_at(point: Point, cells: Any, ones_lead: Any, time: int) -> Endings:
    """How each run ends at `time`, or `NO_ENDING`. `ones_lead` is its starting majority."""
    n, readout = point.n, point.readout
    ones = point.rule.count_ones(cells, time)
    held = np.where(ones_lead, ones, n - ones)
    correct_from, wrong_up_to = readout.at_end(n) if time == point.max_steps else readout.during(n)
    return np.select([held >= correct_from, held <= wrong_up_to], [time, wrong_at(time)], NO_ENDING)


def judge_starts(point: Point, rings: Configurations, rng: np.random.Generator) -> Endings:
    """Run each row of `rings`, in place of the point's own starts."""
    ones_lead = 2 * rings.sum(axis=-1, dtype=np.int64) > point.n
    endings = np.full(len(rings), NO_ENDING)
    running, cells = np.arange(len(rings)), point.rule.begin(rings)
    for time in range(point.max_steps + 1):
        endings[running] = endings_at(point, cells, ones_lead[running], time)
        goes_on = endings[running] == NO_ENDING
        running, cells = running[goes_on], cells[goes_on]
        if not len(running) or time == point.max_steps:
            break
        task_control.current().check()
        cells = point.rule.step(cells, time, point.lattice, point.update, rng)
    return endings


def observe_starts(
    point: Point, rings: Configurations, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The ones and the kinks of each row of `rings` at the observed times, over (time, run)."""
    assert point.observe
    ones, kinks, cells, now = [], [], rings, 0
    for time in point.observe.times:
        for step in range(now, time):
            cells = point.rule.step(cells, step, point.lattice, point.update, rng)
        now = time
        ones.append(cells.sum(axis=-1, dtype=np.int64))
        kinks.append(count_kinks(cells, point.lattice))
    return np.array(ones), np.array(kinks)
