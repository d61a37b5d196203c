"""The task, which is what a worker gets: a bundle of work of any kind, performed in a thread.

Python handles no signal inside a kernel or a library. So whoever wants a task done only waits for
its thread, and stays free to show the progress and to be interrupted.
"""

import hashlib
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from time import perf_counter
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from tmr import final_save, task_control

WAIT_SECONDS = 0.2  # between two looks at a task that is running
_STOPPING_SECONDS = 0.5  # how long a stopped task's thread is waited for
_ENDING_LOOK_SECONDS = 0.05  # between two looks at a task that is to end early
_MOST_REMEMBERED = 8  # each process keeps up to this many `Shared` values

_Value = TypeVar("_Value")


class Work(Protocol):
    """One item of a task, such as ranges of runs, an exact solve or a piece of a search.

    It must be picklable. It may have an attribute `runs`, which the progress display counts.
    """

    @property
    def key(self) -> str:
        """The text that names this work in a message."""

    def seconds(self) -> float:
        """Return a rough cost, which sizes tasks and never changes a result."""

    def perform(self) -> Any:
        """Do the work, and return its result.

        Long work polls `task_control.current()`, as kernels and solvers do.
        """


class Shared(Generic[_Value]):
    """A value that many tasks need. It is pickled once, and a worker unpickles it once."""

    def __init__(self, value: _Value) -> None:
        self.value = value

    @cached_property
    def pickled(self) -> bytes:
        return pickle.dumps(self.value)

    @cached_property
    def digest(self) -> str:
        """The hash by which a worker recognises the value."""
        return hashlib.sha256(self.pickled).hexdigest()[:32]

    def __reduce__(self) -> tuple[Any, ...]:
        # The pickled value travels along, so to fetch it is just `bytes(self.pickled)`.
        return remembered, (self.digest, bytes, self.pickled)


_remembered: dict[str, Shared] = {}  # by digest, with the most recently used last
_remembered_lock = threading.Lock()


def remembered(digest: str, fetch: Callable[[Any], bytes], source: Any) -> Shared:
    """Return the shared value with this digest, on a worker.

    Only a value that the worker has not seen lately is unpickled, from `fetch(source)`.
    """
    with _remembered_lock:
        shared = _remembered.pop(digest, None)
        if shared is None:
            shared = Shared(pickle.loads(fetch(source)))
        _remembered[digest] = shared
        if len(_remembered) > _MOST_REMEMBERED:
            least_recent = next(iter(_remembered))
            del _remembered[least_recent]
    return shared


class Task(NamedTuple):
    """Items of work that one thread performs in turn."""

    items: list[Work]
    costs: list[float]  # their estimated seconds
    patience: float  # seconds after which no further item or batch is begun
    report_seconds: float = 1  # between a worker's reports of its progress


class Reply(NamedTuple):
    """What a finished task returns."""

    results: list[Any]  # for the task's first items; the rest were not begun
    seconds: float  # measured, without the time spent compiling


class PartialProgress(NamedTuple):
    """What has been done within the tasks that have not finished."""

    seconds: float = 0.0  # estimated, like the tasks' costs
    runs: int = 0
    steps: int = 0  # how many steps a kernel has made in its present batch
    is_compiling: bool = False


class Runner(Protocol):
    """Something that performs tasks: this process, or a Dask cluster."""

    def threads(self) -> int:
        """Return how many threads the workers have. It is 0 if there is no worker."""

    def submit(self, task: Task) -> None:
        """Accept a task, without waiting for it."""

    def collect(self) -> list[tuple[Task, Reply]]:
        """Return the tasks that have finished. It may wait a moment, and may return none."""

    def partial_progress(self) -> PartialProgress:
        """Return how far the unfinished tasks are."""

    def end_early(self) -> Iterator[tuple[Task, Reply]]:
        """Have the tasks hand in what they have, and yield those that do so soon enough."""


class RunningTask:
    """A task that is being performed in a thread of its own, which starts at once."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._control = task_control.TaskControl()
        self._ended = threading.Event()
        self._results: list[Any] = []
        self._seconds = 0.0
        self._error: BaseException | None = None
        threading.Thread(target=self._run_thread, name="tmr", daemon=True).start()

    def reply(self, timeout: float) -> Reply | None:
        """Wait for the task's reply, and return None if it is still running after `timeout`.

        An error in the thread is raised here. A batch pauses only if this is called often.
        """
        if not self._ended.wait(timeout):
            self._control.pause_if_due()
            return None
        if self._error is not None:
            raise self._error
        return Reply(self._results, self._seconds)

    def partial_progress(self) -> PartialProgress:
        """Return how far the task is: its finished items, and the runs of the present one."""
        items = self.task.items
        costs = self.task.costs
        finished = len(self._results)
        control = self._control
        words = control.words.tolist()

        seconds = sum(costs[:finished])
        runs = sum(_runs_of(work) for work in items[:finished])
        present_runs = _runs_of(items[finished]) if finished < len(items) else 0
        if present_runs:
            runs += min(control.runs_before + words[task_control.RUNS_ENDED], present_runs)
            # The cost of the item leaves out what its checkpoint held.
            resumed = control.runs_resumed
            done = control.runs_before + control.runs_done_in_batch()
            if done > resumed:
                seconds += costs[finished] * (done - resumed) / (max(present_runs, done) - resumed)
        is_compiling = control.compiling_since is not None
        return PartialProgress(seconds, runs, words[task_control.STEPS_MADE], is_compiling)

    def end_early(self) -> Reply:
        """Have the task hand in what it has, with a checkpoint if it is inside a long batch.

        Work that cannot do so at once, such as an exact solve, is stopped.
        """
        self._control.end_early()
        began = perf_counter()
        patience = _STOPPING_SECONDS
        while perf_counter() - began < patience:
            if self._control.is_in_a_batch():  # a step of a huge lattice may take seconds
                patience = final_save.MOST_SECONDS
            reply = self.reply(_ENDING_LOOK_SECONDS)
            if reply is not None:
                return reply
        self._control.stop()
        return Reply(list(self._results), self._seconds)

    def stop(self) -> None:
        """Ask the task to stop, and wait a moment for that.

        A thread that is inside a library is left to find its control stopped when it returns.
        """
        self._control.stop()
        self._ended.wait(_STOPPING_SECONDS)

    def _run_thread(self) -> None:
        try:
            with task_control.controlled_by(self._control):
                self._perform_items()
        except BaseException as error:
            self._error = error
        finally:
            self._ended.set()

    def _perform_items(self) -> None:
        """Perform one item after another, until all are done or the task's patience has run out."""
        control = self._control
        began = perf_counter()
        control.deadline = began + self.task.patience
        for work in self.task.items:
            control.check()
            result = work.perform()
            control.reset_progress()
            self._results.append(result)
            self._seconds = perf_counter() - began - control.compile_seconds
            if control.is_overdue():
                break


def _runs_of(work: Work) -> int:
    return getattr(work, "runs", 0)


class InProcess:
    """The runner that performs one task at a time in this process.

    Leaving its `with` block stops the task that is running.
    """

    def __init__(self) -> None:
        self._waiting: deque[Task] = deque()
        self._running: RunningTask | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._running is not None:
            self._running.stop()

    def threads(self) -> int:
        return 0

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> list[tuple[Task, Reply]]:
        """Begin a task if no task is running. Return the running one if it ends within a moment."""
        if self._running is None:
            if not self._waiting:
                return []
            self._running = RunningTask(self._waiting.popleft())
        reply = self._running.reply(WAIT_SECONDS)
        if reply is None:
            return []
        task = self._running.task
        self._running = None
        return [(task, reply)]

    def partial_progress(self) -> PartialProgress:
        if self._running is None:
            return PartialProgress()
        return self._running.partial_progress()

    def end_early(self) -> Iterator[tuple[Task, Reply]]:
        self._waiting.clear()
        if self._running is not None:
            yield self._running.task, self._running.end_early()
