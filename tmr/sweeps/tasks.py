"""The task: the unit of scheduling. It bundles batches and exact problems."""

import math
from collections import deque
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from tmr.storage.records import Batch
from tmr.sweeps.costs import BATCH_SECONDS, run_seconds
from tmr.theory.exact import Problem, solve_problem, solve_seconds

Work = Batch | Problem
_MOST_ITEMS = 5000
_MOST_BINS = 10**6


class Task(NamedTuple):
    items: list[Work]
    patience: float  # seconds after which no further item is begun


class Reply(NamedTuple):
    results: list[Any]  # for the task's first items; the rest were not begun
    seconds: float
    kernel_seconds: float


class Runner(Protocol):
    """Something that performs tasks: this process, or a Dask cluster."""

    def threads(self) -> int: ...

    def submit(self, task: Task) -> None: ...

    def collect(self) -> list[tuple[Task, Reply]]:
        """The tasks that have finished. It may wait a moment, and may return none."""


class InProcess:
    def __init__(self) -> None:
        self._waiting: deque[Task] = deque()

    def threads(self) -> int:
        return 0

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> list[tuple[Task, Reply]]:
        task = self._waiting.popleft()
        return [(task, perform(task))]


def perform(task: Task) -> Reply:
    from tmr.kernels.dispatch import run_endings  # only a worker pays for numba
    from tmr.kernels.tally import tally

    results: list[Any] = []
    began, kernel_seconds = perf_counter(), 0.0
    for work in task.items:
        if isinstance(work, Problem):
            results.append(solve_problem(work))
        else:
            entered = perf_counter()
            outcomes = run_endings(work.point, work.stream_name, work.size, work.start)
            kernel_seconds += perf_counter() - entered
            histogram = None
            if work.bins:
                places = outcomes[outcomes >= 0] * work.bins // (work.point.max_steps + 1)
                histogram = np.bincount(places, minlength=work.bins)
            results.append((*tally(outcomes), histogram))
        if perf_counter() - began > task.patience:
            break
    return Reply(results, perf_counter() - began, kernel_seconds)


def estimated_seconds(work: Work) -> float:
    if isinstance(work, Problem):
        return solve_seconds(work)
    return BATCH_SECONDS + work.size * run_seconds(work.point)


class Bundler:
    """Cuts a stream of work into tasks of a wanted duration, and learns from their real one."""

    def __init__(self, work: Iterator[Work]) -> None:
        self._work = work
        self._handed_back: deque[Work] = deque()
        self._slowness = 1.0

    def next_task(self, seconds: float) -> Task | None:
        items: list[Work] = []
        estimate, bins = 0.0, 0
        while (
            estimate * self._slowness < seconds and len(items) < _MOST_ITEMS and bins < _MOST_BINS
        ):
            work = self._handed_back.popleft() if self._handed_back else next(self._work, None)
            if work is None:
                break
            items.append(work)
            estimate += estimated_seconds(work)
            bins += work.bins
        return Task(items, patience=4 * seconds) if items else None

    def finish(self, task: Task, reply: Reply) -> float:
        """Take back what was not begun. Returns the estimate for what was done."""
        done = len(reply.results)
        self._handed_back.extend(task.items[done:])
        estimate = sum(map(estimated_seconds, task.items[:done]))
        if done:
            # Bounded, because a worker's first task includes its compilation.
            observed = min(reply.seconds / estimate, 10 * self._slowness)
            self._slowness = math.sqrt(self._slowness * observed)
        return estimate
