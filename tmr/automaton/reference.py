"""The reference: a run, written to be read. Every kernel and solver is held against it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.endings import NO_ENDING, Endings, wrong_at
from tmr.automaton.lattices import Configurations
from tmr.automaton.observation import count_kinks, count_ones
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import Stage, with_fixed_slots

# From the cells of some runs and the time, their cells one step later.
Step: TypeAlias = Callable[[Any, int], Any]


def step_of(point: Point, rng: np.random.Generator) -> Step:
    """Return the function that makes one step of this point's runs, drawing from `rng`."""
    if not point.rule.has_stages:
        return point.rule.step
    schedule = point.schedule()

    def step(cells: Configurations, time: int) -> Configurations:
        period = schedule.periods[schedule.period_at(time)]
        following = _after_stages(period.stages, cells, rng)
        if not period.other_stages:
            return following
        takes_the_other = rng.random((*cells.shape[:-1], 1)) < period.other_chance
        return np.where(takes_the_other, _after_stages(period.other_stages, cells, rng), following)

    return step


def _after_stages(
    stages: list[Stage], cells: Configurations, rng: np.random.Generator
) -> Configurations:
    for stage in stages:
        cells = after_stage(stage, cells, rng)
    return cells


def after_stage(stage: Stage, cells: Configurations, rng: np.random.Generator) -> Configurations:
    """Return the configurations after one stage."""
    if stage.timing is Timing.AT_ONCE:
        return _update_at_once(stage, cells, rng)
    return _update_one_by_one(stage, cells, rng)


def _update_at_once(
    stage: Stage, cells: Configurations, rng: np.random.Generator
) -> Configurations:
    chance = stage.chances[stage.entries(cells)]
    if not stage.update.is_faithful:
        chance = stage.update.chance_of_one(chance, cells.take(stage.cells, axis=-1))
    following = cells.astype(np.uint8)
    following[..., stage.cells] = rng.random(chance.shape) < chance
    return following


def _update_one_by_one(
    stage: Stage, cells: Configurations, rng: np.random.Generator
) -> Configurations:
    """Return the configurations after a stage in which cells are updated one at a time.

    There are as many turns as the stage has cells. They go to the cells in order, or each to a
    cell that is drawn at random. Every turn sees the results of the turns before it. If the stage
    is shared, the configurations are runs of one realization, and one draw serves them all.
    """
    n = cells.shape[-1]
    states = with_fixed_slots(cells.reshape(-1, n))
    runs = np.arange(len(states))

    # Over (turn, run): which of the stage's cells is updated.
    count = len(stage.cells)
    if stage.is_shared:
        turns = np.broadcast_to(rng.integers(0, count, (count, 1)), (count, len(runs)))
    elif stage.timing is Timing.AT_RANDOM:
        turns = rng.integers(0, count, (count, len(runs)))
    else:
        assert stage.timing is Timing.IN_TURN
        turns = np.broadcast_to(np.arange(count)[:, None], (count, len(runs)))

    for chosen in turns:
        updated = stage.cells[chosen]
        by_rule = stage.chances[stage.entries_of_turn(states, chosen)]
        chance = stage.update.chance_of_one(by_rule, states[runs, updated])
        states[runs, updated] = rng.random(len(runs)) < chance
    return np.ascontiguousarray(states[:, :n]).reshape(cells.shape)


def endings_at(point: Point, cells: Any, goal_is_ones: Any, time: int) -> Endings:
    """Return how each run ends at `time`, or `NO_ENDING`.

    `goal_is_ones` says for each run what the task makes of its start.
    """
    n = point.n
    ones = point.rule.count_ones(cells, time)
    held = np.where(goal_is_ones, ones, n - ones)
    is_last = time == point.max_steps
    thresholds = point.readout.at_end(n) if is_last else point.readout.during(n)
    is_correct = held >= thresholds.correct_from
    is_wrong = held <= thresholds.wrong_up_to
    if point.task.takes_either_state:
        return np.where(is_correct | is_wrong, time, NO_ENDING)
    return np.select([is_correct, is_wrong], [time, wrong_at(time)], NO_ENDING)


def judge_starts(point: Point, starts: Configurations, rng: np.random.Generator) -> Endings:
    """Run each row of `starts`, in place of the point's own starts, and return the endings."""
    step = step_of(point, rng)
    goal_is_ones = point.task.goal_is_ones(count_ones(starts, point.lattice), point.n)
    endings = np.full(len(starts), NO_ENDING)
    running = np.arange(len(starts))
    cells = point.rule.begin(starts)
    for time in range(point.max_steps + 1):
        endings[running] = endings_at(point, cells, goal_is_ones[running], time)
        goes_on = endings[running] == NO_ENDING
        running = running[goes_on]
        if not len(running) or time == point.max_steps:
            break
        task_control.current().check()
        cells = step(cells[goes_on], time)
    return endings


def observe_starts(
    point: Point, starts: Configurations, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Run each row of `starts`, and return its ones and its kinks, over (observed time, run)."""
    step = step_of(point, rng)
    ones = []
    kinks = []
    cells = starts
    now = 0
    for observed_time in point.observation.times:
        for time in range(now, observed_time):
            cells = step(cells, time)
        now = observed_time
        ones.append(count_ones(cells, point.lattice))
        kinks.append(count_kinks(cells, point.lattice))
    return np.array(ones), np.array(kinks)
