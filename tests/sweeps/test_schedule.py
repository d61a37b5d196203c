"""The length of tasks, on a virtual clock. benchmarks/many_workers.py does so with real sweeps."""

import heapq
import itertools
from typing import NamedTuple

import pytest

from tmr.sweeps.running import schedule
from tmr.sweeps.running.tasks import PartialProgress, Reply


class Divisible(NamedTuple):
    """Work whose result is the part of its estimated cost that a worker has done."""

    cost: float

    def seconds(self):
        return self.cost

    def split(self, seconds):
        return Divisible(seconds), Divisible(self.cost - seconds)

    def rest(self, result):
        return Divisible(self.cost - result) if result < self.cost else None


class VirtualCluster:
    """Each task costs the coordinator `overhead`, and takes `slowness` times its estimate."""

    def __init__(self, threads, overhead, slowness):
        self.overhead = overhead
        self.slowness = slowness
        self.free_at = [0.0] * threads
        self.running = []
        self.numbers = itertools.count()
        self.now = 0.0
        self.durations = []

    def threads(self):
        return len(self.free_at)

    def submit(self, task):
        self.now += self.overhead
        results = []
        seconds = 0.0
        for work in task.items:
            results.append(min(work.cost, (task.patience - seconds) / self.slowness))
            seconds += results[-1] * self.slowness
            if results[-1] < work.cost:
                break
        end = max(self.now, self.free_at[0]) + seconds
        heapq.heapreplace(self.free_at, end)
        heapq.heappush(self.running, (end, next(self.numbers), task, Reply(results, seconds)))
        self.durations.append(seconds)

    def collect(self):
        self.now = max(self.now, self.running[0][0])
        finished = []
        while self.running and self.running[0][0] <= self.now:
            finished.append(heapq.heappop(self.running)[2:])
        return finished

    def partial_progress(self):
        return PartialProgress()


def run_study(threads, seconds, overhead, slowness):
    """Return the share of the time for which the threads were busy, and each task's duration."""
    cluster = VirtualCluster(threads, overhead, slowness)
    list(schedule.perform_all(cluster, [Divisible(threads * seconds / slowness)]))
    assert sum(cluster.durations) == pytest.approx(threads * seconds)
    return seconds / cluster.now, cluster.durations


@pytest.mark.parametrize("slowness", [0.3, 1, 3])
def test_ten_thousand_threads_are_kept_busy_for_an_hour(slowness, monkeypatch):
    # Each thread here stands for a hundred, and so does each task.
    monkeypatch.setattr(schedule, "_TASK_OVERHEAD", 100 * schedule._TASK_OVERHEAD)
    busy, durations = run_study(100, 3600, 100 * 0.005, slowness)
    assert busy > 0.95
    assert max(durations) < 200


@pytest.mark.parametrize("slowness", [0.3, 1, 3])
@pytest.mark.parametrize("threads", [2, 50])
def test_a_small_cluster_has_short_tasks_and_its_threads_end_together(threads, slowness):
    busy, durations = run_study(threads, 300, 0.005, slowness)
    assert busy > 0.98
    assert max(durations) < 24
    assert len(durations) < 30 * threads
