"""Judged runs on the general kernel."""

import numpy as np

from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import (
    KernelBatch,
    Position,
    must_pause,
    position_type,
    report_runs_under_way,
)
from tmr.kernels.general.step import (
    Runs,
    begin_runs,
    general_runs,
    make_step,
)
from tmr.kernels.jit import kernel
from tmr.kernels.lane_counts import judge_lanes, new_counts
from tmr.kernels.lanes import ACTIVE, end_runs
from tmr.kernels.vectors import Words, load, nonzero_words, splat
from tmr.kernels.words import address

_POSITION = position_type("next_run", "runs_ended", "time")


def run_stages(batch: KernelBatch, point: Point) -> None:
    """Run the batch, and write each run's ending into it."""
    with general_runs(point, len(batch.endings)) as runs:
        position = np.zeros(1, _POSITION)
        keep(position=position)
        _run(batch, runs, new_counts(runs.lanes), position)


@kernel
def _run(batch: KernelBatch, runs: Runs, counts: Words, position: Position) -> None:
    """Make all runs of the batch, and judge them after each step.

    The runs in the lanes begin together. New runs begin only once all lanes have ended, or have
    reached the step limit.
    """
    lanes = runs.lanes
    masks = address(lanes.masks)
    saved = position[0]
    next_run = saved.next_run
    runs_ended = saved.runs_ended
    time = saved.time
    while time or next_run < len(batch.endings):
        if not time:
            next_run = begin_runs(batch, runs, next_run)
        if time < batch.max_steps and nonzero_words(load(masks, ACTIVE)):
            make_step(batch, runs, time)
            time += 1
            is_last = time == batch.max_steps
            due = splat(-1 if is_last else 0)
            correct, wrong = judge_lanes(batch, lanes, address(counts), due, is_last)
            runs_ended += end_runs(batch, lanes, correct, wrong, time)
        else:
            runs_ended = next_run
            time = 0

        report_runs_under_way(batch, next_run - runs_ended)
        if must_pause(batch, runs_ended, time):
            saved.next_run = next_run
            saved.runs_ended = runs_ended
            saved.time = time
            return
