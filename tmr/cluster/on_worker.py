"""A task on a Dask worker. Dask cannot stop a thread, so the task must see that it is cancelled."""

from random import SystemRandom
from time import monotonic
from typing import Any

from distributed import Variable, get_client

from tmr.sweeps.running.tasks import WAIT_SECONDS, Reply, RunningTask, Task

_REPORTS_A_DOUBLING = 20  # the scheduler hears ever more seldom from a long task


def fetch_variable(name: str) -> bytes:
    return Variable(name, get_client()).get(timeout=60)


def perform_watched(task: Task, worker: Any, topic: str) -> Reply:
    key, began = worker.get_current_task(), monotonic()
    # Tasks that begin together must not all report together, with silence in between.
    running, report_at = RunningTask(task), began + task.report_seconds * SystemRandom().random()
    # A hundred threads that each look five times a second would keep one another from working.
    pause = min(max(WAIT_SECONDS, _threads(worker) / 100), 1)
    while (reply := running.reply(pause)) is None:
        if _is_cancelled(worker, key):
            running.stop()
            return Reply([], 0)
        if (now := monotonic()) > report_at:
            worker.log_event(
                topic, {"task": key, "partial_progress": list(running.partial_progress())}
            )
            report_at = now + max(task.report_seconds, (now - began) / _REPORTS_A_DOUBLING)
    return reply


def _threads(worker: Any) -> int:
    return getattr(getattr(worker, "state", None), "nthreads", 1)


def _is_cancelled(worker: Any, key: str) -> bool:
    """Dask has no public way to ask. If this one breaks, a cancelled task runs to its end."""
    try:
        is_closing = worker.status.name in ("closing", "closed")
        return is_closing or worker.state.tasks[key].state == "cancelled"
    except (AttributeError, LookupError, TypeError):
        return False
