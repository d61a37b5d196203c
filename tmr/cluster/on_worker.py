"""Perform a task on a Dask worker.

Dask cannot stop a thread, so the task must see for itself that it is cancelled.
"""

from random import SystemRandom
from time import monotonic
from typing import Any

from distributed import Variable, get_client

from tmr.sweeps.running.tasks import WAIT_SECONDS, Reply, RunningTask, Task

# The scheduler hears ever more seldom from a long task: about this often while its age doubles.
_REPORTS_A_DOUBLING = 20
# A hundred threads that each look five times a second would keep one another from working.
_LOOKS_A_SECOND = 100  # of all the threads of a worker together
_MOST_SECONDS_BETWEEN_LOOKS = 1

_runs_that_are_ending: set[str] = set()  # by their topics


def fetch_variable(name: str) -> bytes:
    """Return a pickled value that the coordinator has left with the scheduler."""
    return Variable(name, get_client()).get(timeout=60)


def end_tasks_early(topic: str) -> None:
    """Have this worker's tasks of one run hand in what they have."""
    _runs_that_are_ending.add(topic)


def perform_watched(task: Task, worker: Any, topic: str) -> Reply:
    """Perform a task, report its progress under `topic`, and stop it if it is cancelled."""
    if topic in _runs_that_are_ending:
        return Reply(results=[], seconds=0)
    key = worker.get_current_task()
    began = monotonic()
    running = RunningTask(task)
    # Tasks that begin together must not all report together, with silence in between.
    report_at = began + task.report_seconds * SystemRandom().random()
    pause = _seconds_between_looks(worker)
    while True:
        reply = running.reply(pause)
        if reply is not None:
            return reply
        if _is_cancelled(worker, key):
            running.stop()
            return Reply(results=[], seconds=0)
        if topic in _runs_that_are_ending:
            return running.end_early()
        now = monotonic()
        if now > report_at:
            report = {"task": key, "partial_progress": list(running.partial_progress())}
            worker.log_event(topic, report)
            report_at = now + max(task.report_seconds, (now - began) / _REPORTS_A_DOUBLING)


def _seconds_between_looks(worker: Any) -> float:
    """Return how long a task waits before it looks again whether it is cancelled."""
    state = getattr(worker, "state", None)
    threads = getattr(state, "nthreads", 1)
    return min(max(WAIT_SECONDS, threads / _LOOKS_A_SECOND), _MOST_SECONDS_BETWEEN_LOOKS)


def _is_cancelled(worker: Any, key: str) -> bool:
    """Return whether nobody waits for the task any more.

    Dask has no public way to ask. If this one breaks, a cancelled task runs to its end.
    """
    try:
        is_closing = worker.status.name in ("closing", "closed")
        return is_closing or worker.state.tasks[key].state == "cancelled"
    except (AttributeError, LookupError, TypeError):
        return False
