"""The task: the unit of scheduling. It bundles work of any kind, and runs in a thread.

Python handles no signal inside a kernel or a library. So whoever wants a task done only waits for
its thread, and stays free to show the progress and to be interrupted.
"""

import hashlib
import pickle
import threading
from collections import deque
from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from tmr import task_control

WAIT_SECONDS = 0.2  # the longest that a runner keeps its caller waiting
_STOPPING_SECONDS = 0.5
_MOST_REMEMBERED = 8

_Value = TypeVar("_Value")


class Work(Protocol):
    """It can be pickled. It may give its number of `runs`, for the progress display."""

    @property
    def key(self) -> str:
        """Names it in a message."""

    def seconds(self) -> float:
        """A rough cost, which sizes tasks and never changes a result."""

    def perform(self) -> Any:
        """Long work polls `task_control.current()`, as kernels and solvers do."""


class Shared(Generic[_Value]):
    """What many tasks need. It is pickled once, and a worker unpickles it once."""

    def __init__(self, value: _Value) -> None:
        self.value = value

    @cached_property
    def pickled(self) -> bytes:
        return pickle.dumps(self.value)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.pickled).hexdigest()[:32]

    def __reduce__(self) -> tuple[Any, ...]:
        return remembered, (self.digest, bytes, self.pickled)


_remembered: dict[str, Shared] = {}
_remembering = threading.Lock()


def remembered(digest: str, fetch: Callable[[Any], bytes], source: Any) -> Shared:
    """On a worker. Only what it has not seen lately is fetched."""
    with _remembering:
        shared = _remembered.pop(digest, None) or Shared(pickle.loads(fetch(source)))
        _remembered[digest] = shared
        if len(_remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return shared


class Task(NamedTuple):
    items: list[Work]
    costs: list[float]  # their estimated seconds
    patience: float  # seconds after which no further item or batch is begun
    report_seconds: float = 1  # between a worker's reports of its progress


class Reply(NamedTuple):
    results: list[Any]  # for the task's first items; the rest were not begun
    seconds: float


class PartialProgress(NamedTuple):
    """What has been done within the tasks that have not finished."""

    seconds: float = 0.0  # estimated, like the tasks' costs
    runs: int = 0
    steps: int = 0  # that a kernel has made in its present batch
    is_compiling: bool = False


class Runner(Protocol):
    """Something that performs tasks: this process, or a Dask cluster."""

    def threads(self) -> int: ...

    def submit(self, task: Task) -> None: ...

    def collect(self) -> list[tuple[Task, Reply]]:
        """The tasks that have finished. It may wait a moment, and may return none."""

    def partial_progress(self) -> PartialProgress: ...


class RunningTask:
    """A task, being performed in a thread of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._control, self._ended = task_control.TaskControl(), threading.Event()
        self._results: list[Any] = []
        self._seconds = 0.0
        self._error: BaseException | None = None
        threading.Thread(target=self._perform, name="tmr", daemon=True).start()

    def _perform(self) -> None:
        began, control = perf_counter(), self._control
        control.deadline = began + self.task.patience
        try:
            with task_control.controlled_by(self._control):
                for work in self.task.items:
                    self._control.check()
                    result = work.perform()
                    control.count_runs(-control.runs_before)
                    self._results.append(result)
                    self._seconds = perf_counter() - began - control.compile_seconds
                    if control.is_overdue():
                        break
        except BaseException as error:
            self._error = error
        finally:
            self._ended.set()

    def reply(self, timeout: float) -> Reply | None:
        """None if it is still running. An error in the thread is raised here."""
        try:
            if not self._ended.wait(timeout):
                return None
        except BaseException:
            self._control.stop()
            raise
        if self._error is not None:
            raise self._error
        return Reply(self._results, self._seconds)

    def partial_progress(self) -> PartialProgress:
        items, costs = self.task.items, self.task.costs
        done, words = len(self._results), self._control.words.tolist()
        seconds = sum(costs[:done])
        runs = sum(getattr(work, "runs", 0) for work in items[:done])
        if done < len(items) and (size := getattr(items[done], "runs", 0)):
            ended = min(self._control.runs_before + words[task_control.RUNS_ENDED], size)
            seconds, runs = seconds + costs[done] * ended / size, runs + ended
        is_compiling = self._control.compiling_since is not None
        return PartialProgress(seconds, runs, words[task_control.STEPS_MADE], is_compiling)

    def stop(self) -> None:
        """A thread that is inside a library is left to find its control stopped when it returns."""
        self._control.stop()
        self._ended.wait(_STOPPING_SECONDS)


class InProcess:
    """One task at a time. Leaving its `with` block stops that task."""

    def __init__(self) -> None:
        self._waiting: deque[Task] = deque()
        self._running: RunningTask | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._running:
            self._running.stop()

    def threads(self) -> int:
        return 0

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self) -> list[tuple[Task, Reply]]:
        if self._running is None:
            if not self._waiting:
                return []
            self._running = RunningTask(self._waiting.popleft())
        if (reply := self._running.reply(WAIT_SECONDS)) is None:
            return []
        task, self._running = self._running.task, None
        return [(task, reply)]

    def partial_progress(self) -> PartialProgress:
        return self._running.partial_progress() if self._running else PartialProgress()
