"""Keep a runner busy with a stream of work, in tasks whose length follows from the work left."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from tmr.sweeps.running.tasks import PartialProgress, Reply, Runner, Task, Work

_SHORTEST_TASK = 0.25
# With its patience, and the batch that is then running, a kill loses under half a minute.
_LONGEST_TASK, _PATIENCE = 18.0, 1.3
# Tasks in this process cost next to nothing. So does the first one, which learns the real speed.
_BRIEF_TASK = 2.0
_TASK_OVERHEAD = 0.008  # seconds of the caller and the scheduler, which serve one task at a time
_MOST_ITEMS, _MOST_AHEAD = 5000, 50_000


class Delivery(NamedTuple):
    """What has finished since the last one."""

    results: list[tuple[Any, Any]]  # each work, with its result
    tasks: int
    task_seconds: float
    estimated_seconds: float
    partial_progress: PartialProgress
    estimated_seconds_left: float  # of the work that is known so far


def perform_all(runner: Runner, work: Iterable[Work | None]) -> Iterator[Delivery]:
    """Results come in any order. There is a delivery, if only an empty one, every moment.

    A None in `work` says that what follows must wait for a delivery. Work with the methods `split`
    and `rest` is divided, and each part has its own result.
    """
    bundler, in_flight = Bundler(iter(work)), 0
    while True:
        threads = runner.threads()
        while in_flight <= threads + bundler.spare_tasks(threads):
            if (task := bundler.next_task(threads)) is None:
                break
            runner.submit(task)
            in_flight += 1
        if not in_flight:
            return
        finished = runner.collect()
        in_flight -= len(finished)
        yield Delivery(
            [pair for task, reply in finished for pair in zip(task.items, reply.results)],  # noqa: B905
            len(finished),
            sum(reply.seconds for _, reply in finished),
            sum(bundler.finish(task, reply) for task, reply in finished),
            runner.partial_progress(),
            max(0, bundler.queued + bundler.in_flight),
        )


def task_seconds(left: float, threads: int, done: float) -> float:
    """How long the next task should take, with this much work `left` and `done`, in seconds.

    Each thread gets half of its share of what is left, so late tasks are short and all threads end
    together. But tasks are not so short that the threads queue for the coordinator.

    >>> [round(task_seconds(left, 1000, 1e5), 1) for left in (1e5, 1e4, 1e3, 10)]
    [18.0, 8.0, 2.8, 0.3]
    """
    if not threads:
        return _BRIEF_TASK
    longest = min(max(_BRIEF_TASK, 3 * done / threads), _LONGEST_TASK)
    served = min(_TASK_OVERHEAD * threads, math.sqrt(_TASK_OVERHEAD * left), _LONGEST_TASK)
    return max(min(left / threads / 2, longest), served, _SHORTEST_TASK)


class Bundler:
    """Cuts a stream of work into tasks, and learns from their real duration."""

    def __init__(self, work: Iterator[Work | None]) -> None:
        self._work = work
        self._queue: deque[tuple[Work, float]] = deque()
        self.queued = self.in_flight = 0.0  # estimated seconds
        self._slowness, self._done, self._seconds = 1.0, 0.0, _SHORTEST_TASK

    def spare_tasks(self, threads: int) -> int:
        """A thread should not wait between short tasks, nor a long task wait behind another."""
        return threads if self._seconds < _BRIEF_TASK / 2 else threads // 20

    def next_task(self, threads: int) -> Task | None:
        self._look_ahead(4 * max(1, threads) * _LONGEST_TASK / self._slowness)
        if not self._queue:
            return None
        self._seconds = task_seconds(max(0, self.queued) * self._slowness, threads, self._done)
        task = Task([], [], patience=max(_PATIENCE * self._seconds, 4 * _SHORTEST_TASK))
        room = self._seconds / self._slowness
        while self._queue and room > 0 and len(task.items) < _MOST_ITEMS:
            work, cost = self._queue.popleft()
            self.queued -= cost
            if cost > room and hasattr(work, "split"):
                work, rest = work.split(room)
                self._put_back(rest)
                cost, room = work.seconds(), 0
            task.items.append(work)
            task.costs.append(cost)
            room -= cost
        self.in_flight += sum(task.costs)
        return task

    def finish(self, task: Task, reply: Reply) -> float:
        """Take back what was not done. Returns the estimate for what was."""
        undone: list[Any] = task.items[len(reply.results) :]
        for work, result in zip(task.items, reply.results, strict=False):
            if hasattr(work, "rest"):
                undone.insert(0, work.rest(result))
        estimate = max(0, sum(task.costs) - sum(map(self._put_back, reversed(undone))))
        self.in_flight -= sum(task.costs)
        self._done += reply.seconds
        if estimate and reply.seconds:
            # Bounded, because a worker's first task includes its imports.
            observed = min(reply.seconds / estimate, 10 * self._slowness)
            self._slowness = math.sqrt(self._slowness * observed)
        return estimate

    def _look_ahead(self, seconds: float) -> None:
        """Divisible work is large and comes in few pieces, so all of it is counted."""
        while len(self._queue) < _MOST_AHEAD and (
            self.queued < seconds or not self._queue or hasattr(self._queue[-1][0], "split")
        ):
            if (work := next(self._work, None)) is None:
                return
            self._queue.append((work, cost := work.seconds()))
            self.queued += cost

    def _put_back(self, work: Work | None) -> float:
        if work is None:
            return 0
        self._queue.appendleft((work, cost := work.seconds()))
        self.queued += cost
        return cost
