"""Keep a runner busy with a stream of work, in tasks whose length follows from the work left.

Two kinds of seconds occur here. *Estimated* seconds come from the work's own cost formula, and
*measured* seconds from a clock. The ratio of the two is learned as tasks finish.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tmr.sweeps.running.tasks import PartialProgress, Reply, Runner, Task, Work

# The planned duration of a task, in seconds.
_SHORTEST_TASK = 0.25
# Tasks in this process are brief, since they have next to no overhead. So are a cluster's first
# tasks, from which the real speed is learned.
_BRIEF_TASK = 2.0
# The most for a small cluster, where a kill loses this time × `_PATIENCE`, and one batch.
_LONG_TASK = 18.0
# A larger cluster gets longer tasks. They go beyond this only if it could not be fed otherwise.
_VERY_LONG_TASK = 150.0
# A task hands the rest of its work back after this many times its planned duration.
_PATIENCE = 1.3

_TASK_OVERHEAD = 0.008  # seconds of the caller and the scheduler, which serve one task at a time
_HEADROOM = 2  # a large cluster's tasks are this many times as long as that overhead demands
_MOST_ITEMS_IN_A_TASK = 5000
_MOST_ITEMS_QUEUED = 50_000
_TASKS_QUEUED_PER_THREAD = 4  # the queue holds work for this many of the longest tasks
_THREADS_PER_SPARE_TASK = 20  # while tasks are long, one spare is submitted per so many threads
# One task counts as at most this many times slower than expected, because a worker's first task
# includes its imports.
_MOST_SLOWDOWN = 10


@dataclass
class Delivery:
    """What has finished since the delivery before, and how far the rest of the work is."""

    partial_progress: PartialProgress
    results: list[tuple[Any, Any]] = field(default_factory=list)  # each work, with its result
    tasks: int = 0  # how many have finished
    task_seconds: float = 0  # the measured time of those tasks together
    estimated_seconds: float = 0  # the estimated time of the work that they did
    estimated_seconds_left: float = 0  # the estimated time of the unfinished work known so far

    def add(self, task: Task, reply: Reply, estimated_seconds: float) -> None:
        """Count a finished task, which has done work of these `estimated_seconds`."""
        self.results.extend(zip(task.items, reply.results, strict=False))
        self.tasks += 1
        self.task_seconds += reply.seconds
        self.estimated_seconds += estimated_seconds


def perform_all(runner: Runner, work: Iterable[Work | None]) -> Iterator[Delivery]:
    """Have the runner perform all the work, and yield the results as they come, in any order.

    There is a delivery, if only an empty one, every moment. A None in `work` says that what follows
    must wait for a delivery. Work with the methods `split` and `rest` is divided, and each part has
    its own result.
    """
    bundler = Bundler(iter(work))
    unfinished_tasks = 0
    while True:
        threads = runner.threads()
        while unfinished_tasks <= threads + bundler.spare_tasks(threads):
            task = bundler.next_task(threads)
            if task is None:
                break
            runner.submit(task)
            unfinished_tasks += 1
        if not unfinished_tasks:
            return

        finished = runner.collect()
        unfinished_tasks -= len(finished)
        delivery = Delivery(partial_progress=runner.partial_progress())
        for task, reply in finished:
            estimated_seconds = bundler.take_back(task, reply)
            bundler.learn_from(reply, estimated_seconds)
            delivery.add(task, reply, estimated_seconds)
        delivery.estimated_seconds_left = bundler.estimated_seconds_left()
        yield delivery


def task_seconds(left: float, threads: int, done: float) -> float:
    """Return how long the next task should take, with this much work `left` and `done`, in seconds.

    Each thread gets half of its share of what is left, so late tasks are short and all threads end
    together. But tasks are not so short that the threads queue for the coordinator.

    >>> [round(task_seconds(left, 1000, 1e5), 1) for left in (1e5, 1e4, 1e3, 10)]
    [18.0, 8.0, 2.8, 0.3]
    >>> [round(task_seconds(1e9, threads, 1e9)) for threads in (2, 1000, 5000, 10_000, 50_000)]
    [18, 18, 80, 150, 400]
    """
    if not threads:  # the task runs in this process, or the cluster has no worker yet
        return _BRIEF_TASK
    half_share = left / threads / 2
    # Tasks grow only with the work done, since the real speed is not known at first.
    longest = min(max(_BRIEF_TASK, 3 * done / threads), _longest_task_seconds(threads))
    without_queueing = _TASK_OVERHEAD * min(threads, threads_worth_feeding(left))
    return max(min(half_share, longest), without_queueing, _SHORTEST_TASK)


def threads_worth_feeding(seconds: float) -> float:
    """Return the number of threads that finishes this much work soonest.

    With more, the last thread would wait longer for its task than the others need to do it.
    """
    return math.sqrt(seconds / _TASK_OVERHEAD)


def _longest_task_seconds(threads: int) -> float:
    """Return the most that a task is planned to take. It grows with the cluster."""
    without_queueing = _TASK_OVERHEAD * threads
    with_headroom = min(_HEADROOM * without_queueing, _VERY_LONG_TASK)
    return max(_LONG_TASK, with_headroom, without_queueing)


class _QueuedWork(NamedTuple):
    work: Work
    cost: float  # estimated seconds


class Bundler:
    """Cuts a stream of work into tasks, and learns from their real duration."""

    def __init__(self, work: Iterator[Work | None]) -> None:
        self._stream = work
        self._queue: deque[_QueuedWork] = deque()  # read from the stream, and not yet in a task
        self._queued_cost = 0.0  # estimated seconds
        self._submitted_cost = 0.0  # estimated seconds of the tasks that have not finished
        self._measured_over_estimated = 1.0  # corrects the cost formula
        self._seconds_done = 0.0  # measured
        self._planned_seconds = _SHORTEST_TASK  # of the latest task

    def estimated_seconds_left(self) -> float:
        """Return the cost of the unfinished work, as far as the stream has been read."""
        return max(0, self._queued_cost + self._submitted_cost)

    def spare_tasks(self, threads: int) -> int:
        """Return how many tasks to submit beyond those that the threads can begin.

        A thread should not wait between short tasks, nor a long task wait behind another.
        """
        if self._planned_seconds < _BRIEF_TASK / 2:
            return threads
        return threads // _THREADS_PER_SPARE_TASK

    def next_task(self, threads: int) -> Task | None:
        """Return the next task for a runner with this many threads, or None if no work is ready."""
        seconds_ahead = _TASKS_QUEUED_PER_THREAD * max(1, threads) * _longest_task_seconds(threads)
        self._fill_queue(seconds_ahead / self._measured_over_estimated)
        if not self._queue:
            return None

        seconds_left = max(0, self._queued_cost) * self._measured_over_estimated
        self._planned_seconds = task_seconds(seconds_left, threads, self._seconds_done)
        patience = max(_PATIENCE * self._planned_seconds, 4 * _SHORTEST_TASK)
        items, costs = self._take_work(self._planned_seconds / self._measured_over_estimated)
        self._submitted_cost += sum(costs)
        return Task(items, costs, patience)

    def take_back(self, task: Task, reply: Reply) -> float:
        """Queue again what a finished task has left undone, and return the cost of what it did."""
        undone: list[Work] = task.items[len(reply.results) :]
        for work, result in zip(task.items, reply.results, strict=False):
            if hasattr(work, "rest"):
                rest = work.rest(result)
                if rest is not None:
                    undone.insert(0, rest)

        undone_cost = 0.0
        for work in reversed(undone):
            undone_cost += self._put_first(work)
        task_cost = sum(task.costs)
        self._submitted_cost -= task_cost
        return max(0, task_cost - undone_cost)

    def learn_from(self, reply: Reply, estimated_seconds: float) -> None:
        """Correct the cost formula by the time that work of these `estimated_seconds` took."""
        self._seconds_done += reply.seconds
        if estimated_seconds and reply.seconds:
            ratio_before = self._measured_over_estimated
            ratio = min(reply.seconds / estimated_seconds, _MOST_SLOWDOWN * ratio_before)
            self._measured_over_estimated = math.sqrt(ratio_before * ratio)

    def _take_work(self, room: float) -> tuple[list[Work], list[float]]:
        """Take work of about `room` estimated seconds from the queue. Return it, and its costs."""
        items: list[Work] = []
        costs: list[float] = []
        while self._queue and room > 0 and len(items) < _MOST_ITEMS_IN_A_TASK:
            work, cost = self._queue.popleft()
            self._queued_cost -= cost
            if cost > room and hasattr(work, "split"):
                work, rest = work.split(room)
                if rest is not None:
                    self._put_first(rest)
                cost = work.seconds()
                room = 0
            items.append(work)
            costs.append(cost)
            room -= cost
        return items, costs

    def _fill_queue(self, wanted_cost: float) -> None:
        """Read from the stream until the queue is full, or no more work is ready."""
        while not self._is_queue_full(wanted_cost):
            work = next(self._stream, None)
            if work is None:
                return
            cost = work.seconds()
            self._queue.append(_QueuedWork(work, cost))
            self._queued_cost += cost

    def _is_queue_full(self, wanted_cost: float) -> bool:
        if len(self._queue) >= _MOST_ITEMS_QUEUED:
            return True
        if not self._queue or self._queued_cost < wanted_cost:
            return False
        # Divisible work is large and comes in few pieces, so all of it is counted.
        return not hasattr(self._queue[-1].work, "split")

    def _put_first(self, work: Work) -> float:
        """Put work at the head of the queue, and return its cost."""
        cost = work.seconds()
        self._queue.appendleft(_QueuedWork(work, cost))
        self._queued_cost += cost
        return cost
