"""Any table under synchronous steps, up to 512 runs at a time."""

from typing import NamedTuple

from tmr.automaton.endings import NO_ENDING
from tmr.kernels.batch_record import KernelBatch, ending_by_count, must_stop
from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import inlined, kernel, spliced
from tmr.kernels.lane_counts import by_majority, count_ones, judge_counts, uniform_lanes
from tmr.kernels.lanes import ACTIVE, Lanes, end_runs, lanes_due, start_runs
from tmr.kernels.starts import draw_start
from tmr.kernels.tables.preimages import can_become_uniform
from tmr.kernels.tables.program import write_leaves
from tmr.kernels.tables.step import CompiledTable, Noise, step
from tmr.kernels.vectors import WIDTH, Vector, Words, load, splat, store
from tmr.kernels.words import Pointer, address, offset, popcount


class Series(NamedTuple):
    """Tables that take turns on one batch."""

    entries: Words  # a row for each table. Bit j of an entry is its output j.
    scores: Words  # a row for each table, or none: its correct runs, wrong runs and steps
    first_state: Words  # of the stream
    most_idle: int  # the steps of single lanes that may go idle before new runs are started
    checks_preimages: bool
    sets: Words  # for `can_become_uniform`
    counts: Words  # for `count_ones`


@inlined
def _judge(
    batch: KernelBatch, lanes: Lanes, counts: Pointer, due: Vector, any_due: bool
) -> tuple[Vector, Vector]:
    """The correct lanes and the wrong ones. Counting is the dearest way to find them."""
    during = batch.during
    if during == batch.at_end and during.correct_from == batch.n and during.wrong_up_to == 0:
        ones, zeros = uniform_lanes(lanes)
        return by_majority(lanes, ones, zeros)
    if not any_due and during.correct_from > batch.n and during.wrong_up_to < 0:
        return splat(0), splat(0)
    digits = count_ones(lanes, counts)
    correct, wrong = judge_counts(lanes, counts, digits, during)
    if any_due:
        last_correct, last_wrong = judge_counts(lanes, counts, digits, batch.at_end)
        return correct & ~due | last_correct & due, wrong & ~due | last_wrong & due
    return correct, wrong


@inlined
def _count_active(lanes: Lanes) -> int:
    count = 0
    for group in range(WIDTH):
        count += popcount(address(lanes.masks)[ACTIVE * WIDTH + group])
    return count


@spliced
def _run(
    batch: KernelBatch, lanes: Lanes, rules: CompiledTable, noise: Noise, series: Series
) -> None:
    stream, masks, runs = address(batch.stream), address(lanes.masks), len(batch.endings)
    store(masks, ACTIVE, splat(0))
    run, time, active, waited, deadline, used = 0, 0, 0, 0, batch.max_steps, SUPPLY
    while (active or run < runs) and not must_stop(batch, run - active, time):
        if run < runs and (not active or waited >= series.most_idle):
            run = start_runs(batch, lanes, run, time)
            active, waited = _count_active(lanes), 0
            continue
        used = step(stream, lanes, rules, noise, used)
        time, waited = time + 1, waited + 8 * lanes.cell_bytes - active
        due, any_due = splat(0), time >= deadline
        if any_due:
            due, deadline = lanes_due(batch, lanes, time)
        correct, wrong = _judge(batch, lanes, address(series.counts), due, any_due)
        active -= end_runs(batch, lanes, correct, wrong, time)
        if any_due:
            store(masks, ACTIVE, load(masks, ACTIVE) & ~due)
            active = _count_active(lanes)


@spliced
def _judge_starts(batch: KernelBatch, ring: Pointer) -> None:
    for run in range(len(batch.endings)):
        ones = draw_start(batch, run, ring)
        address(batch.endings)[run] = ending_by_count(batch, ones, 2 * ones > batch.n, 0)


@inlined
def _score(batch: KernelBatch, score: Pointer) -> None:
    correct = wrong = steps = 0
    for run in range(len(batch.endings)):
        code = address(batch.endings)[run]
        correct += code > NO_ENDING
        wrong += code < NO_ENDING
        steps += batch.max_steps if code == NO_ENDING else max(code, NO_ENDING - 1 - code)
    score[0], score[1], score[2] = correct, wrong, steps


@kernel
def run_sliced(
    batch: KernelBatch, lanes: Lanes, rules: CompiledTable, noise: Noise, series: Series
) -> None:
    """Each lane has coins of its own, and is looked at after every step.

    A lane whose run has ended takes the next. Every run that starts is followed to its end, so
    long runs count as fully as short ones. Each table begins the stream afresh, and so gets the
    same starts. `batch.endings` is left with those of the last.
    """
    stream, length = address(batch.stream), 1 << rules.inputs
    for table in range(len(series.entries)):
        entries = offset(address(series.entries), table * length)
        for word in range(len(series.first_state)):
            stream[word] = address(series.first_state)[word]
        if batch.max_steps and (
            not series.checks_preimages
            or can_become_uniform(entries, length, batch.n, address(series.sets))
        ):
            write_leaves(address(rules.program), entries, length, rules.leaf_words)
            _run(batch, lanes, rules, noise, series)
        else:
            _judge_starts(batch, address(lanes.staging))
        if len(series.scores):
            _score(batch, offset(address(series.scores), 3 * table))
        if must_stop(batch, len(batch.endings), 0):
            return
