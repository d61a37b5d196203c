"""Judged runs on the general kernel."""

from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.general.step import Runs, begin_runs, general_runs, make_step
from tmr.kernels.jit import kernel
from tmr.kernels.lane_counts import judge_lanes, new_counts
from tmr.kernels.lanes import ACTIVE, end_runs
from tmr.kernels.vectors import Words, load, nonzero_words, splat
from tmr.kernels.words import address


def run_stages(batch: KernelBatch, point: Point) -> None:
    """Run the batch, and write each run's ending into it."""
    with general_runs(point, len(batch.endings)) as runs:
        _run(batch, runs, new_counts(runs.lanes))


@kernel
def _run(batch: KernelBatch, runs: Runs, counts: Words) -> None:
    """Make all runs of the batch, and judge them after each step.

    The runs in the lanes begin together. New runs begin only once all lanes have ended, or have
    reached the step limit.
    """
    lanes = runs.lanes
    masks = address(lanes.masks)
    next_run = 0
    while next_run < len(batch.endings):
        runs_ended = next_run
        next_run = begin_runs(batch, runs, next_run)
        time = 0
        while time < batch.max_steps and nonzero_words(load(masks, ACTIVE)):
            if must_stop(batch, runs_ended, time):
                return
            make_step(batch, runs, time)
            time += 1
            is_last = time == batch.max_steps
            due = splat(-1 if is_last else 0)
            correct, wrong = judge_lanes(batch, lanes, address(counts), due, is_last)
            runs_ended += end_runs(batch, lanes, correct, wrong, time)
