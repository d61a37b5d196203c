"""No local cluster is started for work that takes less time than its start."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from tmr.sweeps.running.tasks import InProcess, PartialProgress, Reply, Runner, Task

_START_SECONDS = 3.0
# A forecast may be far too low. Loading the kernels takes some of this time.
_PATIENCE_SECONDS = 3 * _START_SECONDS


@contextmanager
def dask_unless_short(
    open_dask: Callable[[], AbstractContextManager[Runner]], forecast_seconds: float
) -> Iterator[Runner]:
    with ExitStack() as stack:
        if forecast_seconds > _START_SECONDS:
            yield stack.enter_context(open_dask())
        else:
            yield _HereAtFirst(
                stack.enter_context(InProcess()), lambda: stack.enter_context(open_dask())
            )


class _HereAtFirst:
    """Works in this process, and moves to Dask if the work goes on."""

    def __init__(self, here: Runner, open_dask: Callable[[], Runner]) -> None:
        self._open_dask = open_dask
        self._runner = here
        self._spent, self._in_flight, self._has_moved = 0.0, 0, False

    def threads(self) -> int:
        return self._runner.threads()

    def submit(self, task: Task) -> None:
        if not self._has_moved and not self._in_flight and self._spent > _PATIENCE_SECONDS:
            self._runner, self._has_moved = self._open_dask(), True
        self._in_flight += 1
        self._runner.submit(task)

    def collect(self) -> list[tuple[Task, Reply]]:
        finished = self._runner.collect()
        self._in_flight -= len(finished)
        self._spent += sum(reply.seconds for _, reply in finished)
        return finished

    def partial_progress(self) -> PartialProgress:
        return self._runner.partial_progress()
