"""Perform tasks on a Dask cluster: the coordinator's side. `on_worker.py` is the workers'."""

import io
import logging
import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, NamedTuple, NoReturn
from uuid import uuid4

import dask.config
from distributed import Client, Future, KilledWorker, Variable

from tmr import final_save
from tmr.automaton.graphs.kinds import GivenGraph
from tmr.cluster.on_worker import end_tasks_early, fetch_variable
from tmr.cluster.result_fetcher import ANSWER_SECONDS, ResultFetcher
from tmr.cluster.systems.walltime import HAND_INS_A_WALLTIME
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
# Tasks that are sent together cost the scheduler much less.
_TASKS_SENT_AT_ONCE = 100
_BYTES_SENT_AT_ONCE = 2**21
_MOST_SHARED_BYTES_IN_A_TASK = 2**16  # of a sweep. A larger one is left with the scheduler.
# A task with a checkpoint may be large, and the user can do nothing about that.
_NO_WARNING_OF_SIZE = {"distributed.admin.large-graph-warning-threshold": "1TB"}
# On a large cluster, results that are fetched together cost the caller half as much.
_FETCHING_PAUSE_A_TASK = 1e-4
_LONGEST_FETCHING_PAUSE = 0.1
# The threads are counted ever more seldom while their number stays the same.
_LEAST_COUNTING_SECONDS = 1.0
_MOST_COUNTING_SECONDS = 4.0
_CHECKING_SECONDS = 1  # between the calls of `check_cluster`
# Between one task's reports of its progress.
_LEAST_REPORT_SECONDS = 2
_MOST_REPORT_SECONDS = 300
# Tasks that are to end early are waited for until none has been handed in for so long.
_SILENT_ENDING_SECONDS = 8


class _UnsentTask(NamedTuple):
    task: Task
    call: bytes  # a worker performs the task by unpickling this


class DaskRunner:
    """The `Runner` whose tasks a Dask cluster performs. Get one from `dask_runner`."""

    def __init__(self, client: Client, check_cluster: Callable[[], None], walltime: float) -> None:
        self._client = client
        self._check_cluster = check_cluster
        self._most_patience = walltime / HAND_INS_A_WALLTIME
        self._memory = MemoryWatch(client)
        self._fetcher = ResultFetcher(client)
        self._topic = f"tmr-{uuid4().hex}"  # under which the workers report their progress

        self._unsent: list[_UnsentTask] = []
        self._tasks: dict[Future, Task] = {}  # sent, and not yet collected
        self._reports: dict[object, PartialProgress] = {}  # by the key of the task's future
        self._variables: dict[str, Variable] = {}  # large shared values, on the scheduler
        self._graphs: dict[GivenGraph, Shared[GivenGraph]] = {}  # those in the tasks' points
        self._deaths: Counter[str] = Counter()  # by the key of the task's first item

        self._threads = 0
        self._counting_seconds = _LEAST_COUNTING_SECONDS
        self._count_at = 0.0
        self._check_at = 0.0

    def listen(self) -> None:
        """Begin to receive the workers' reports of their progress."""

        def note_report(event: tuple[float, dict[str, Any]]) -> None:
            _, report = event
            if report["task"] in self._reports:
                self._reports[report["task"]] = PartialProgress(*report["partial_progress"])

        self._client.subscribe_topic(self._topic, note_report)

    def threads(self) -> int:
        """Return how many threads the workers had lately, and check the cluster if that is due."""
        with _scheduler_errors(self._client):
            if monotonic() > self._count_at or not self._threads:
                self._count_threads()
            if monotonic() > self._check_at or not self._threads:
                self._check_cluster()
                self._check_at = monotonic() + _CHECKING_SECONDS
        return self._threads

    def submit(self, task: Task) -> None:
        """Accept a task. It is sent once enough have gathered, or by the next `collect`."""
        # However many tasks are running, the scheduler hears from about one a second.
        running_tasks = min(self._threads, len(self._tasks) + len(self._unsent) + 1)
        report_seconds = min(max(_LEAST_REPORT_SECONDS, running_tasks), _MOST_REPORT_SECONDS)
        patience = min(task.patience, self._most_patience)
        task = task._replace(patience=patience, report_seconds=report_seconds)
        with _scheduler_errors(self._client):
            call = checked_call(self._pickled(task), self._topic)
        self._unsent.append(_UnsentTask(task, call))

        unsent_bytes = sum(len(unsent.call) for unsent in self._unsent)
        if len(self._unsent) == _TASKS_SENT_AT_ONCE or unsent_bytes > _BYTES_SENT_AT_ONCE:
            self._send()

    def collect(self) -> list[tuple[Task, Reply]]:
        """Return the tasks that have finished, and with an empty reply those that were given up."""
        if self._unsent:
            self._send()
        pause = fetching_pause(len(self._tasks))
        finished = []
        with _scheduler_errors(self._client):
            for future, answer in self._fetcher.collect(pause):
                if future not in self._tasks:  # withdrawn
                    continue
                task = self._tasks[future]
                reply = self._on_failure(future) if answer is None else self._read(future, answer)
                if reply is not None:
                    finished.append((task, reply))
            return finished + self._withdraw_stranded_tasks()

    def partial_progress(self) -> PartialProgress:
        reports = list(self._reports.values())  # a copy, since another thread writes them
        return PartialProgress(
            seconds=sum((report.seconds for report in reports), 0.0),
            runs=sum(report.runs for report in reports),
            steps=max((report.steps for report in reports), default=0),
            is_compiling=any(report.is_compiling for report in reports),
        )

    def end_early(self) -> Iterator[tuple[Task, Reply]]:
        self._unsent = []
        if not self._tasks:
            return
        began = monotonic()
        # A silent worker must not hold up the others, which have been told by then.
        with _scheduler_errors(self._client), suppress(TimeoutError):
            self._client.run(
                end_tasks_early, self._topic, on_error="ignore", callback_timeout=ANSWER_SECONDS
            )
        last_heard = monotonic()
        while self._tasks and monotonic() - began < final_save.MOST_SECONDS:
            finished = self.collect()
            yield from finished
            if finished:
                last_heard = monotonic()
            elif monotonic() - last_heard > _SILENT_ENDING_SECONDS or not self._has_workers():
                return

    def _has_workers(self) -> bool:
        with _scheduler_errors(self._client):
            return bool(self._client.nthreads())

    def cancel(self) -> None:
        """Give up the unfinished tasks, and remove what this runner has left on the scheduler."""
        for future in self._tasks:
            future.release()  # a worker stops a task that nobody waits for
        with suppress(Exception):  # the scheduler may be gone
            self._fetcher.close()
            self._client.unsubscribe_topic(self._topic)
            for variable in self._variables.values():
                variable.delete()

    def _count_threads(self) -> None:
        threads = sum(self._client.nthreads().values())
        if threads == self._threads:
            self._counting_seconds = min(2 * self._counting_seconds, _MOST_COUNTING_SECONDS)
        else:
            self._counting_seconds = _LEAST_COUNTING_SECONDS
        self._threads = threads
        self._count_at = monotonic() + self._counting_seconds

    # Sending tasks

    def _pickled(self, task: Task) -> bytes:
        """Return the pickled task, in which a large shared value is only a reference."""

        class Pickler(pickle.Pickler):
            reducer_override = staticmethod(self._reduce_large_shared_value)

        buffer = io.BytesIO()
        Pickler(buffer).dump(task)
        return buffer.getvalue()

    def _reduce_large_shared_value(self, value: Any) -> Any:
        """Leave a large shared value with the scheduler, and tell pickle how a worker gets it."""
        if isinstance(value, GivenGraph):
            return getattr, (self._graphs.setdefault(value, Shared(value)), "value")
        if not isinstance(value, Shared) or len(value.pickled) <= _MOST_SHARED_BYTES_IN_A_TASK:
            return NotImplemented  # pickle it as usual
        name = f"{self._topic}-{value.digest}"
        if name not in self._variables:
            self._variables[name] = Variable(name, self._client)
            self._variables[name].set(value.pickled)
        return remembered, (value.digest, fetch_variable, name)

    def _send(self) -> None:
        """Send all unsent tasks to the scheduler, in one message."""
        tasks = [unsent.task for unsent in self._unsent]
        calls = [unsent.call for unsent in self._unsent]
        keys = [f"tmr-{uuid4().hex}" for _ in calls]
        self._unsent = []
        with _scheduler_errors(self._client), dask.config.set(_NO_WARNING_OF_SIZE):
            futures = self._client.map(pickle.loads, calls, key=keys, pure=False)
        for future, task in zip(futures, tasks, strict=True):
            self._tasks[future] = task
            self._reports[future.key] = PartialProgress()
            self._fetcher.watch(future)

    # Taking tasks back

    def _read(self, future: Future, answer: bytes | str) -> Reply:
        """Return the reply in a worker's answer. An answer that is text is the worker's refusal."""
        if self._deaths:  # a long batch may outlive any number of workers, if it gets further
            self._deaths.pop(self._tasks[future].items[0].key, None)
        self._forget(future)
        if isinstance(answer, str):
            raise RunError(answer)
        self._memory.note_result()
        return pickle.loads(answer)

    def _on_failure(self, future: Future) -> Reply | None:
        """Deal with a task that has failed, and raise its error unless it may be tried again.

        Returns an empty reply if its workers have died, and None if Dask has begun it again.
        """
        if future.cancelled():
            future.result()  # which raises the reason
        try:
            error = future.exception(timeout=ANSWER_SECONDS)
        except TimeoutError:  # Dask's own, since the task's error is returned and not raised
            error = None
        if error is None:
            self._fetcher.watch(future)
            return None

        work_key = self._tasks[future].items[0].key
        if not isinstance(error, KilledWorker):
            self._raise_task_error(work_key, error)
        self._forget(future)
        self._count_death(work_key)
        return Reply(results=[], seconds=0)

    def _raise_task_error(self, work_key: str, error: BaseException) -> NoReturn:
        if isinstance(error, ImportError | AttributeError | SyntaxError):
            refuse_other_installations(self._client)
        if isinstance(error, OSError | CancelledError):  # or it would pass for a lost scheduler
            raise RunError(f"a worker failed on {work_key}: {error!r}") from error
        raise error

    def _count_death(self, work_key: str) -> None:
        """Note that Dask has given up on this work, and end the run if it keeps doing so."""
        if not self._deaths:
            log.warning("Workers keep dying on a task. They may lack memory or walltime")
        self._deaths[work_key] += 1
        if self._deaths[work_key] > _MOST_RESUBMISSIONS:
            raise RunError(
                f"workers keep dying on {work_key}: give them more memory or walltime, "
                "or lower `checkpoint_every`"
            )

    def _withdraw_stranded_tasks(self) -> list[tuple[Task, Reply]]:
        """Hand back, undone, the tasks that wait on a paused worker. Dask does not move them."""
        stranded_keys = set(self._memory.stranded_tasks())
        if not stranded_keys:
            return []
        withdrawn = []
        for future, task in list(self._tasks.items()):
            if future.key in stranded_keys:
                self._forget(future)
                withdrawn.append((task, Reply(results=[], seconds=0)))
        return withdrawn

    def _forget(self, future: Future) -> None:
        del self._tasks[future]
        self._reports.pop(future.key, None)
        future.release()


def fetching_pause(unfinished_tasks: int) -> float:
    """Return how long a result waits for others that can be fetched and stored with it."""
    return min(_FETCHING_PAUSE_A_TASK * unfinished_tasks, _LONGEST_FETCHING_PAUSE)


@contextmanager
def _scheduler_errors(client: Client) -> Iterator[None]:
    """Turn the errors by which a lost scheduler shows into one `RunError`. Others pass."""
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
    client: Client, check_cluster: Callable[[], None] = lambda: None, walltime: float = math.inf
) -> Iterator[DaskRunner]:
    """Yield a runner on the client's cluster, and cancel its unfinished tasks at the end.

    `check_cluster` is called about once a second, and may end the run by raising an error.
    `walltime` is the seconds for which a worker lives.
    """
    with _scheduler_errors(client):
        refuse_other_pythons(client)
        runner = DaskRunner(client, check_cluster, walltime)
        runner.listen()
    try:
        yield runner
    finally:
        runner.cancel()
