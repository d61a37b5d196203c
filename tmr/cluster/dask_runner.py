"""Perform tasks on a Dask cluster."""

import io
import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, NoReturn
from uuid import uuid4

from distributed import Client, Future, KilledWorker, Variable

from tmr.cluster.on_worker import fetch_variable
from tmr.cluster.result_fetcher import ANSWER_SECONDS, ResultFetcher
from tmr.cluster.worker_memory import MemoryWatch
from tmr.cluster.worker_versions import (
    checked_call,
    refuse_other_installations,
    refuse_other_pythons,
)
from tmr.errors import RunError
from tmr.sweeps.running.tasks import PartialProgress, Reply, Shared, Task, remembered

log = logging.getLogger("tmr")

# Dask gives a task up after four deaths. Walltimes cause those too, so it gets more chances.
_MOST_RESUBMISSIONS = 5
_TASKS_AT_ONCE, _BYTES_AT_ONCE = 100, 2**21
# On a large cluster, results that are fetched together cost the caller half as much.
_PAUSE_A_TASK, _LONGEST_PAUSE = 1e-4, 0.1
_MOST_BYTES_IN_A_TASK = 2**16  # of a sweep. A larger one is left with the scheduler.
# The threads are counted ever more seldom while their number stays the same.
_COUNTING_SECONDS, _MOST_COUNTING_SECONDS = 1.0, 4.0


class DaskRunner:
    def __init__(self, client: Client, check_cluster: Callable[[], None]) -> None:
        self._client, self._check_cluster = client, check_cluster
        self._memory = MemoryWatch(client)
        self._tasks: dict[Future, Task] = {}
        self._unsent: list[tuple[Task, bytes]] = []
        self._fetcher = ResultFetcher(client)
        self._deaths: Counter[str] = Counter()
        self._threads, self._count_at, self._check_at = 0, 0.0, 0.0
        self._counting_seconds = _COUNTING_SECONDS
        self._variables: dict[str, Variable] = {}
        self._topic = f"tmr-{uuid4().hex}"
        self._reports: dict[object, PartialProgress] = {}  # by the task's key

    def listen(self) -> None:
        def hear(event: tuple[float, dict[str, Any]]) -> None:
            if (key := event[1]["task"]) in self._reports:
                self._reports[key] = PartialProgress(*event[1]["partial_progress"])

        self._client.subscribe_topic(self._topic, hear)

    def threads(self) -> int:
        with _scheduler_errors(self._client):
            if monotonic() > self._count_at or not self._threads:
                before, self._threads = self._threads, sum(self._client.nthreads().values())
                longer = min(2 * self._counting_seconds, _MOST_COUNTING_SECONDS)
                self._counting_seconds = longer if self._threads == before else _COUNTING_SECONDS
                self._count_at = monotonic() + self._counting_seconds
            if monotonic() > self._check_at or not self._threads:
                self._check_cluster()
                self._check_at = monotonic() + 1
        return self._threads

    def submit(self, task: Task) -> None:
        # However many tasks are running, the scheduler hears from about one a second.
        running = min(self._threads, len(self._tasks) + len(self._unsent) + 1)
        task = task._replace(report_seconds=min(max(2, running), 300))
        with _scheduler_errors(self._client):
            self._unsent.append((task, checked_call(self._pickled(task), self._topic)))
        size = sum(len(call) for _, call in self._unsent)
        if len(self._unsent) == _TASKS_AT_ONCE or size > _BYTES_AT_ONCE:
            self._send()

    def _send(self) -> None:
        """Tasks that travel together cost the scheduler much less."""
        (tasks, calls), self._unsent = zip(*self._unsent, strict=True), []
        with _scheduler_errors(self._client):
            futures = self._client.map(
                pickle.loads, calls, key=[f"tmr-{uuid4().hex}" for _ in calls]
            )
        for future, task in zip(futures, tasks, strict=True):
            self._tasks[future], self._reports[future.key] = task, PartialProgress()
            self._fetcher.watch(future)

    def _pickled(self, task: Task) -> bytes:
        def reduced(value: Any) -> Any:
            if not isinstance(value, Shared) or len(value.pickled) <= _MOST_BYTES_IN_A_TASK:
                return NotImplemented
            name = f"{self._topic}-{value.digest}"
            if name not in self._variables:
                self._variables[name] = Variable(name, self._client)
                self._variables[name].set(value.pickled)
            return remembered, (value.digest, fetch_variable, name)

        class Pickler(pickle.Pickler):
            reducer_override = staticmethod(reduced)

        Pickler(buffer := io.BytesIO()).dump(task)
        return buffer.getvalue()

    def collect(self) -> list[tuple[Task, Reply]]:
        if self._unsent:
            self._send()
        with _scheduler_errors(self._client):
            answers = self._fetcher.collect(min(_PAUSE_A_TASK * len(self._tasks), _LONGEST_PAUSE))
            taken = [self._take(future, answer) for future, answer in answers]
            finished = [pair for pair in taken if pair]
            return finished + self._withdraw(set(self._memory.stranded_tasks()))

    def _withdraw(self, keys: set[str]) -> list[tuple[Task, Reply]]:
        """Hand tasks back undone. Dask does not move them off a paused worker."""
        futures = [future for future in self._tasks if future.key in keys] if keys else []
        for future in futures:
            del self._reports[future.key]
            future.release()
        return [(self._tasks.pop(future), Reply([], 0)) for future in futures]

    def partial_progress(self) -> PartialProgress:
        reports = list(self._reports.values())
        seconds, runs, steps, compiling = zip(PartialProgress(), *reports, strict=True)
        return PartialProgress(sum(seconds), sum(runs), max(steps), any(compiling))

    def _take(self, future: Future, answer: Any) -> tuple[Task, Reply] | None:
        if future not in self._tasks:  # withdrawn
            return None
        if answer is None:
            if future.cancelled():
                future.result()  # which raises the reason
            try:
                error = future.exception(timeout=ANSWER_SECONDS)
            except TimeoutError:  # Dask's own, since the task's error is returned and not raised
                error = None
            if error is None:  # Dask has since begun the task again
                self._fetcher.watch(future)
                return None
            if not isinstance(error, KilledWorker):
                self._raise_task_error(self._tasks[future], error)
        task = self._tasks.pop(future)
        self._reports.pop(future.key, None)
        future.release()
        if isinstance(answer, str):
            raise RunError(answer)
        if answer is not None:
            self._memory.note_result()
            return task, pickle.loads(answer)
        if not self._deaths:
            log.warning("Workers keep dying on a task. They may lack memory or walltime")
        self._deaths[task.items[0].key] += 1
        if self._deaths[task.items[0].key] > _MOST_RESUBMISSIONS:
            raise RunError(
                f"workers keep dying on {task.items[0].key}: give them more memory or walltime"
            )
        return task, Reply([], 0)

    def _raise_task_error(self, task: Task, error: BaseException) -> NoReturn:
        if isinstance(error, ImportError | AttributeError | SyntaxError):
            refuse_other_installations(self._client)
        if isinstance(error, OSError | CancelledError):  # or it would pass for a lost scheduler
            raise RunError(f"a worker failed on {task.items[0].key}: {error!r}") from error
        raise error

    def cancel(self) -> None:
        """A worker stops a task that nobody waits for."""
        for future in self._tasks:
            future.release()
        with suppress(Exception):  # the scheduler may be gone
            self._fetcher.close()
            self._client.unsubscribe_topic(self._topic)
            for variable in self._variables.values():
                variable.delete()


@contextmanager
def _scheduler_errors(client: Client) -> Iterator[None]:
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise RunError(f"lost the Dask scheduler: {error}") from None


@contextmanager
def dask_runner(
    client: Client, check_cluster: Callable[[], None] = lambda: None
) -> Iterator[DaskRunner]:
    """`check_cluster` is called about once a second."""
    with _scheduler_errors(client):
        refuse_other_pythons(client)
        runner = DaskRunner(client, check_cluster)
        runner.listen()
    try:
        yield runner
    finally:
        runner.cancel()
