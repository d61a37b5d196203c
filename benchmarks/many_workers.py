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
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

import tmr
from benchmarks.common import print_machine, print_table
from benchmarks.scheduler_cost import GRID
from benchmarks.sleeping_kernels import Measured, measure, pretend
from tmr import task_control
from tmr.config.sweep import Sweep
from tmr.storage.opening import open_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import WAIT_SECONDS, PartialProgress, Reply, Task

# The studies of `virtual`: their threads, and their work in core-seconds.
_STUDIES = {
    "short": [(100, 950), (1000, 950), (1000, 120_000), (10_000, 1_200_000)],
    "hour": [(10_000, 36_000_000)],
}
_SCHEDULING_STATISTICS = Path("/proc/thread-self/schedstat")  # only Linux has them


def _study(measured: Measured, core_seconds: float) -> tuple[dict[str, Any], float]:
    """The grid with samples for about this much work, and the work that it then is."""
    seconds = sum(measured.run_seconds.values())
    samples = int(float(f"{core_seconds / seconds:.2g}"))
    return GRID | {"samples": samples, "exact": False}, samples * seconds


def on_dask(measured: Measured, threads: int, processes: int) -> None:
    """A real scheduler, real worker processes and a real ledger. The ranges sleep."""
    keys, work = _study(measured, 120 * threads)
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
            tasks = len(ledger.segment_indexes())
    assert (result.samples == keys["samples"]).all()
    row = [threads, f"{work:,.0f}", f"{wall:.1f}", f"{work / threads / wall:.1%}"]
    row += [f"{tasks:,}", f"{1000 * cpu / tasks:.1f}"]
    header = ["threads", "core-seconds", "seconds", "busy"]
    header += ["tasks", "CPU ms of caller and scheduler for each"]
    print_table(f"On Dask, with {processes} worker processes that sleep.", header, [row])


class _VirtualControl(task_control.TaskControl):
    spent = 0.0

    def is_overdue(self) -> bool:
        return self.spent > self.deadline


def _own_time() -> float:
    """Real time, without that in which this thread was ready and other programs had the CPUs."""
    if not _SCHEDULING_STATISTICS.exists():
        return time.perf_counter()
    while True:
        statistics = _SCHEDULING_STATISTICS.read_bytes().split()
        now = time.perf_counter()
        nanoseconds_waited = statistics[1]
        # If the thread lost its CPU between the readings, they do not belong together.
        if _SCHEDULING_STATISTICS.read_bytes().split()[1] == nanoseconds_waited:
            return now - int(nanoseconds_waited) / 1e9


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
        pause = min(max(0, self._running[0][0] - self.now), WAIT_SECONDS)
        self.now, self.waited, finished = self.now + pause, self.waited + pause, []
        while self._running and self._running[0][0] <= self.now:
            *_, task, reply = heapq.heappop(self._running)
            finished.append((task, pickle.loads(reply)))
        return finished

    def partial_progress(self) -> PartialProgress:
        return PartialProgress()


def on_a_virtual_clock(
    measured: Measured, studies: list[tuple[int, int]], dask_seconds: float
) -> None:
    control: Any = task_control.current

    def spend(seconds: float) -> None:
        control().spent += seconds

    pretend(measured, lambda: control().deadline - control().spent, spend)
    rows = []
    for threads, wanted in studies:
        keys, work = _study(measured, wanted)
        with (
            tempfile.TemporaryDirectory() as folder,
            open_ledger(Path(folder, "ledger.sqlite"), write=True) as ledger,
        ):
            cluster, sweep = VirtualCluster(threads, dask_seconds), Sweep.parse(keys)
            stats = run_missing(ledger, [sweep], 0, lambda: nullcontext(cluster))  # noqa: B023
            cluster.tick()
            simulated_at = cluster.now
            sweep_dataset(ledger, sweep, 0)
            cluster.tick()
        shares = (work / threads / cluster.now, 1 - cluster.waited / cluster.now)
        numbers = (f"{threads:,}", f"{work:,.0f}", f"{stats.tasks:,}", f"{cluster.now:.1f}")
        for_dataset = f"{cluster.now - simulated_at:.1f}"
        rows.append([*numbers, for_dataset, *(f"{share:.1%}" for share in shares)])
    header = ["threads", "core-seconds", "tasks", "seconds", "of those, for the dataset"]
    header += ["busy", "coordinator busy"]
    print_table(f"On a virtual clock, with {1000 * dask_seconds} ms a task for Dask.", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["dask", "virtual"])
    parser.add_argument("--threads", type=int, default=1000, help="of `dask`")
    parser.add_argument("--processes", type=int, default=10, help="of `dask`")
    parser.add_argument("--dask-ms", type=float, default=4, help="of `virtual`")
    parser.add_argument("--studies", choices=_STUDIES, default="short", help="of `virtual`")
    asked = parser.parse_args()
    print_machine()
    measured = measure(Sweep.parse(GRID))
    if asked.part == "dask":
        on_dask(measured, asked.threads, asked.processes)
    else:
        on_a_virtual_clock(measured, _STUDIES[asked.studies], asked.dask_ms / 1000)
