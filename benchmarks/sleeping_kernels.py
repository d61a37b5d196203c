"""Stand in for the kernels: a range of runs takes its measured time, and computes nothing.

As a Dask preload, this makes a worker sleep. The file that `TMR_MEASURED` names has the costs.
"""

import os
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.intervals import wilson
from tmr.measurements.judging.costs import batching
from tmr.storage.segments import Row, Segment
from tmr.sweeps.planning import grid
from tmr.sweeps.running.range_order import RangeOrder, RangeResult
from tmr.versions import SAMPLER_VERSION

_TIMED_RUNS = 5000

Kind = tuple[float, int, int]  # of a point: its η, ℓ and n


class Measured(NamedTuple):
    run_seconds: dict[Kind, float]
    quality: dict[Kind, float]
    sums: dict[str, Any]  # of a typical point, so that replies have a real size


def kind_of(point: Point) -> Kind:
    """Points whose η differ only from the fifth decimal on are measured once."""
    return round(point.eta or 0, 4), point.start.ell, point.n


def measure(sweep: Sweep, typical_runs: int = 10**6) -> Measured:
    """`typical_runs` are those of a row in a reply."""
    sums = measurement_of(sweep).running_sums()
    points = [point for _, point in grid.points(sweep)]
    sums.run_batch(points[len(points) // 2], "typical", typical_runs, 0)
    typical = sums.take() | dict.fromkeys(["correct", "wrong", "time_sum", "wrong_sum"], 0)
    measured = Measured({}, {}, typical)
    for point in points:
        began = time.process_time()
        sums.run_batch(point, "timed", _TIMED_RUNS, 0)
        measured.run_seconds[kind_of(point)] = (time.process_time() - began) / _TIMED_RUNS
        measured.quality[kind_of(point)] = sums.take()["correct"] / _TIMED_RUNS
    return measured


def _range_as_one_row(
    measured: Measured, point: Point, key: str, first: int, stop: int
) -> list[Row]:
    batches = 1 + (stop - first > batching(point).size_at(first))
    return [Row(key, first, stop, batches, measured.sums)]


def _batches_until_precise(
    measured: Measured, order: RangeOrder, number: int, point: Point, first: int, stop: int
) -> tuple[list[Row], bool]:
    """A row for each batch, with drawn outcomes, and whether they make the point precise enough."""
    key = point.key(order.seed)
    firsts, sizes = np.array(list(batching(point).spans(first, stop))).T
    random = np.random.default_rng([order.places[number], first])
    correct = random.binomial(sizes, measured.quality[kind_of(point)])
    count = len(sizes)
    is_precise = False
    if order.sums_before is not None:
        correct_before = order.sums_before["correct"][number] if first else 0
        _, half_widths = wilson(correct_before + correct.cumsum(), firsts + sizes)
        precise_after = np.flatnonzero(half_widths <= order.sweep.value.precision.quality)
        is_precise = len(precise_after) > 0
        count = precise_after[0] + 1 if is_precise else count
    batches = np.column_stack([firsts, firsts + sizes, correct])[:count].tolist()
    rows = [Row(key, begin, end, 1, measured.sums | {"correct": k}) for begin, end, k in batches]
    return rows, is_precise


def pretend(
    measured: Measured, patience: Callable[[], float], spend: Callable[[float], None]
) -> None:
    """As a real task does, one hands the rest back after the batch in which its patience ends."""

    def perform(order: RangeOrder) -> RangeResult:
        rows: list[Row] = []
        spent = 0.0
        allowed = patience()
        for number, (point, first, stop) in enumerate(order.ranges()):
            run_seconds = measured.run_seconds[kind_of(point)]
            reached = first + int(max(0, allowed - spent) / run_seconds)
            size = batching(point).size_at(min(reached, stop))
            end = min(stop, (reached // size + 1) * size)
            is_precise = False
            if order.sweep.value.precision:
                own, is_precise = _batches_until_precise(measured, order, number, point, first, end)
            else:
                own = _range_as_one_row(measured, point, point.key(order.seed), first, end)
            rows += own
            spent += (own[-1].stop - first) * run_seconds
            is_finished = is_precise or end == stop
            if spent > allowed or not is_finished:
                break
        segment = Segment.of(rows, SAMPLER_VERSION)
        spend(spent)
        return RangeResult(segment, number + is_finished, None if is_finished else end)

    RangeOrder.perform = perform


def dask_setup(worker: object) -> None:
    measured = pickle.loads(Path(os.environ["TMR_MEASURED"]).read_bytes())
    pretend(measured, lambda: task_control.current().deadline - time.perf_counter(), time.sleep)
