"""How busy a large cluster is kept. No such cluster is at hand, so the runs are only pretended."""

import argparse
import heapq
import itertools
import os
import pickle
import tempfile
import time
from collections import deque
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import dask.config
import xarray as xr
from distributed import Client, LocalCluster

import tmr
from benchmarks.common import print_machine, print_table
from benchmarks.scheduler_cost import CASES
from benchmarks.sleeping_kernels import Measured, kind_of, measure, pretend
from tmr import task_control
from tmr.cluster.dask_runner import fetching_pause
from tmr.config.sweep import Sweep
from tmr.storage.opening import open_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning import grid
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import WAIT_SECONDS, PartialProgress, Reply, Task

# The studies of `virtual`: a case of `scheduler_cost`, the threads, and the core-seconds of work.
_STUDIES = {
    "short": [
        ("grid", 100, 950),
        ("grid", 1000, 950),
        ("grid", 1000, 120_000),
        ("grid", 10_000, 1_200_000),
    ],
    "hour": [("grid", 10_000, 36_000_000)],
    "feeding": [("rings", 150, 18_000), ("precision", 200, 8000)],
}
_SECONDS_OF_THE_PRECISION_CASE = 85


@cache
def _measured(case: str) -> Measured:
    return measure(Sweep.parse(CASES[case]), typical_runs=10**6 if case == "grid" else 10**4)


def _scaled_up(case: str, core_seconds: float) -> dict[str, Any]:
    """A case of `scheduler_cost`, with about this much work."""
    keys = CASES[case] | {"exact": False}
    if case == "precision":
        # More points, and not a finer target, whose larger batches would be easier to take in.
        copies = range(round(core_seconds / _SECONDS_OF_THE_PRECISION_CASE))
        return keys | {"eta": [eta + 1e-8 * copy for eta in keys["eta"] for copy in copies]}
    samples = core_seconds / sum(_measured(case).run_seconds.values())
    return keys | {"samples": int(float(f"{samples:.2g}"))}


def _work_in(result: xr.Dataset, keys: dict[str, Any], measured: Measured) -> float:
    """The core-seconds of the runs that count. Those past a point's `precision` do not."""
    assert "precision" in keys or (result.samples == keys["samples"]).all()
    points = grid.points(Sweep.parse(keys))
    run_seconds = [measured.run_seconds[kind_of(point)] for _, point in points]
    return float(result.samples.values.ravel() @ run_seconds)


def on_dask(case: str, threads: int, processes: int) -> None:
    """A real scheduler, real worker processes and a real ledger. The ranges sleep."""
    measured = _measured(case)
    keys = _scaled_up(case, 120 * threads)
    options: Any = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    options["threads_per_worker"] = threads // processes
    options |= {"host": "127.0.0.1", "preload": ["benchmarks.sleeping_kernels"], "memory_limit": 0}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TMR_MEASURED"] = str(Path(folder, "measured"))
        Path(folder, "measured").write_bytes(pickle.dumps(measured))
        with (
            # As on tmr's own clusters. Sampling a thousand threads would take both of two cores.
            dask.config.set({"distributed.worker.profile.enabled": False}),
            LocalCluster(n_workers=processes, **options) as cluster,
            Client(cluster) as client,
        ):
            began, cpu = time.monotonic(), time.process_time()
            result = tmr.simulate(**keys, client=client, results=folder)
            wall, cpu = time.monotonic() - began, time.process_time() - cpu
        with open_ledger(Path(folder, "ledger.sqlite"), write=False) as ledger:
            tasks = len(ledger.segment_indexes())  # a few tasks have two

    work = _work_in(result, keys, measured)
    figures = {
        "threads": f"{threads:,}",
        "core-seconds": f"{work:,.0f}",
        "seconds": f"{wall:.1f}",
        "busy": f"{work / threads / wall:.1%}",
        "tasks": f"{tasks:,}",
        "CPU seconds of caller and scheduler": f"{cpu:.1f}",
        "ms a task": f"{1000 * cpu / tasks:.1f}",
        "threads that they can feed": f"{work / cpu:,.0f}",
    }
    title = f"The case {case} on Dask, with {processes} worker processes that sleep."
    print_table(title, list(figures), [figures.values()])


class _VirtualControl(task_control.TaskControl):
    spent = 0.0

    def is_overdue(self) -> bool:
        return self.spent > self.deadline


@cache
def _scheduling_statistics() -> int | None:
    """The open file in which Linux tells how this thread has been scheduled."""
    try:
        return os.open("/proc/thread-self/schedstat", os.O_RDONLY)
    except OSError:
        return None


def _seconds_without_a_cpu() -> float:
    """For how long this thread has been ready, while other programs had the CPUs."""
    file = _scheduling_statistics()
    if file is None:
        return 0
    _, nanoseconds_waited, _ = os.pread(file, 100, 0).split()
    return int(nanoseconds_waited) / 1e9


def _own_time() -> float:
    """Real time, with the waits for the disk, and without those for a CPU."""
    while True:
        waited = _seconds_without_a_cpu()
        now = time.perf_counter()
        if _seconds_without_a_cpu() == waited:  # or else the readings do not belong together
            return now - waited


class VirtualCluster:
    """Its clock moves with the caller's real time, and with Dask's cost for each task."""

    def __init__(self, threads: int, dask_seconds: float) -> None:
        self._free, self._dask_seconds = [0.0] * threads, dask_seconds
        self._running: list[tuple[float, int, Task, bytes]] = []
        self._numbers, self._left_at = itertools.count(), _own_time()
        self.now = self.waited = 0.0

    def tick(self) -> None:
        now = _own_time()
        self.now, self._left_at = self.now + now - self._left_at, now

    def threads(self) -> int:
        return len(self._free)

    def submit(self, task: Task) -> None:
        sent = pickle.dumps(task)
        self.tick()
        self.now += self._dask_seconds
        control, results, due = _VirtualControl(), [], deque(pickle.loads(sent).items)
        control.deadline = task.patience
        with task_control.controlled_by(control):
            while due and not (results and control.is_overdue()):
                results.append(due.popleft().perform())
        end = max(self.now, self._free[0]) + control.spent
        heapq.heapreplace(self._free, end)
        reply = pickle.dumps(Reply(results, control.spent))
        heapq.heappush(self._running, (end, next(self._numbers), task, reply))
        self._left_at = _own_time()  # a worker's time is not the caller's

    def collect(self) -> list[tuple[Task, Reply]]:
        self.tick()
        until_next_end = max(0, self._running[0][0] - self.now)
        pause = WAIT_SECONDS
        if until_next_end < WAIT_SECONDS:
            pause = until_next_end + fetching_pause(len(self._running))  # as on Dask
        self.now, self.waited, finished = self.now + pause, self.waited + pause, []
        while self._running and self._running[0][0] <= self.now:
            *_, task, reply = heapq.heappop(self._running)
            finished.append((task, pickle.loads(reply)))
        return finished

    def partial_progress(self) -> PartialProgress:
        return PartialProgress()


def on_a_virtual_clock(
    case: str, threads: int, core_seconds: float, dask_seconds: float
) -> dict[str, str]:
    """Run one study, and return its figures by their headings."""
    control: Any = task_control.current

    def spend(seconds: float) -> None:
        control().spent += seconds

    measured = _measured(case)
    pretend(measured, lambda: control().deadline - control().spent, spend)
    keys = _scaled_up(case, core_seconds)
    with (
        tempfile.TemporaryDirectory() as folder,
        open_ledger(Path(folder, "ledger.sqlite"), write=True) as ledger,
    ):
        cluster = VirtualCluster(threads, dask_seconds)
        sweep = Sweep.parse(keys)
        stats = run_missing(ledger, [sweep], 0, lambda: nullcontext(cluster))
        cluster.tick()
        simulated_at = cluster.now
        result = sweep_dataset(ledger, sweep, 0)
        cluster.tick()
    work = _work_in(result, keys, measured)
    coordinator_seconds = cluster.now - cluster.waited
    return {
        "case": case,
        "threads": f"{threads:,}",
        "core-seconds": f"{work:,.0f}",
        "tasks": f"{stats.tasks:,}",
        "seconds": f"{cluster.now:.1f}",
        "of those, for the dataset": f"{cluster.now - simulated_at:.1f}",
        "busy": f"{work / threads / cluster.now:.1%}",
        "coordinator busy": f"{coordinator_seconds / cluster.now:.1%}",
        "ms a task": f"{1000 * coordinator_seconds / stats.tasks:.1f}",
        "threads that it can feed": f"{work / coordinator_seconds:,.0f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["dask", "virtual"])
    parser.add_argument("--case", choices=["grid", "rings"], default="grid", help="of `dask`")
    parser.add_argument("--threads", type=int, default=1000, help="of `dask`")
    parser.add_argument("--processes", type=int, default=10, help="of `dask`")
    parser.add_argument("--dask-ms", type=float, default=4, help="of `virtual`")
    parser.add_argument("--studies", choices=_STUDIES, default="short", help="of `virtual`")
    asked = parser.parse_args()
    print_machine()
    if asked.part == "dask":
        on_dask(asked.case, asked.threads, asked.processes)
    else:
        rows = [on_a_virtual_clock(*each, asked.dask_ms / 1000) for each in _STUDIES[asked.studies]]
        title = f"On a virtual clock, with {asked.dask_ms} ms a task for Dask."
        print_table(title, list(rows[0]), [row.values() for row in rows])
