"""Stand in for the kernels: a range of runs takes its measured time, and computes nothing.

As a Dask preload, this makes a worker sleep. The file that `TMR_MEASURED` names has the costs.
"""

import os
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from tmr import task_control
from tmr.config.sweep import Sweep
from tmr.measurements import measurement_of
from tmr.measurements.judging.costs import batching
from tmr.storage.segments import Row, Segment
from tmr.sweeps.planning import grid
from tmr.sweeps.running.simulation_work import RangeOrder, RangeResult
from tmr.versions import SAMPLER_VERSION

_TIMED_RUNS = 5000


class Measured(NamedTuple):
    run_seconds: dict[str, float]  # by the point's key
    sums: dict[str, Any]  # of a typical point, so that replies have a real size


def measure(sweep: Sweep) -> Measured:
    sums, costs, points = (
        measurement_of(sweep).running_sums(),
        {},
        [point for _, point in grid.points(sweep)],
    )
    sums.run_batch(points[len(points) // 2], "typical", 10**6, 0)
    typical = sums.take() | dict.fromkeys(["correct", "wrong", "time_sum", "wrong_sum"], 0)
    for point in points:
        began = time.process_time()
        sums.run_batch(point, "timed", _TIMED_RUNS, 0)
        costs[point.key(0)] = (time.process_time() - began) / _TIMED_RUNS
        sums.take()
    return Measured(costs, typical)


def pretend(
    measured: Measured, patience: Callable[[], float], spend: Callable[[float], None]
) -> None:
    """As a real task does, one hands the rest back after the batch in which its patience ends."""

    def perform(order: RangeOrder) -> RangeResult:
        rows, spent, allowed = [], 0.0, patience()
        for point, first, stop in order.ranges():
            key, sizes = point.key(order.seed), batching(point)
            reached = first + int(max(0, allowed - spent) / measured.run_seconds[key])
            size = sizes.size_at(min(reached, stop))
            end = min(stop, (reached // size + 1) * size)
            rows.append(
                Row(key, first, end, 1 + (end - first > sizes.size_at(first)), measured.sums)
            )
            if (spent := spent + (end - first) * measured.run_seconds[key]) > allowed:
                break
        spend(spent)
        segment = Segment.of(rows, SAMPLER_VERSION)
        return RangeResult(segment, len(rows) - (end < stop), end if end < stop else None)

    RangeOrder.perform = perform


def dask_setup(worker: object) -> None:
    measured = pickle.loads(Path(os.environ["TMR_MEASURED"]).read_bytes())
    pretend(measured, lambda: task_control.current().deadline - time.perf_counter(), time.sleep)
