"""Start no local cluster for work that takes less time than the cluster's start."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from tmr.sweeps.running.tasks import InProcess, PartialProgress, Reply, Runner, Task

_CLUSTER_START_SECONDS = 3.0
# How long to work without a cluster, since a forecast may be far too low.
# Loading the kernels takes some of this time.
_PATIENCE_SECONDS = 3 * _CLUSTER_START_SECONDS


@contextmanager
def dask_unless_short(
    open_dask: Callable[[], AbstractContextManager[Runner]], forecast_seconds: float
) -> Iterator[Runner]:
    """Yield Dask's runner, or for short work a runner that opens Dask only if the work goes on."""
    with ExitStack() as stack:

        def start_dask() -> Runner:
            return stack.enter_context(open_dask())

        if forecast_seconds > _CLUSTER_START_SECONDS:
            yield start_dask()
        else:
            in_process = stack.enter_context(InProcess())
            yield _InProcessThenDask(in_process, start_dask)


class _InProcessThenDask:
    """A `Runner` that works in this process, and moves to Dask once that has taken too long."""

    def __init__(self, in_process: Runner, start_dask: Callable[[], Runner]) -> None:
        self._runner = in_process
        self._start_dask = start_dask
        self._is_on_dask = False
        self._seconds_worked = 0.0
        self._unfinished_tasks = 0

    def threads(self) -> int:
        return self._runner.threads()

    def submit(self, task: Task) -> None:
        # A task that is unfinished at the move would never be collected.
        can_move = not self._is_on_dask and self._unfinished_tasks == 0
        if can_move and self._seconds_worked > _PATIENCE_SECONDS:
            self._runner = self._start_dask()
            self._is_on_dask = True
        self._unfinished_tasks += 1
        self._runner.submit(task)

    def collect(self) -> list[tuple[Task, Reply]]:
        finished = self._runner.collect()
        self._unfinished_tasks -= len(finished)
        self._seconds_worked += sum(reply.seconds for _task, reply in finished)
        return finished

    def partial_progress(self) -> PartialProgress:
        return self._runner.partial_progress()

    def end_early(self) -> Iterator[tuple[Task, Reply]]:
        return self._runner.end_early()
