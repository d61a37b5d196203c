"""Notice workers that Dask has paused or killed for their use of memory.

Dask pauses a worker at 80% of its limit, and waits for it to move data to disk. Ours have none to
move, so one that is paused and runs nothing stays paused. At 95% its nanny kills and restarts it.

Dask does not promise the fields in which it tells of this. If they change, the watch ends.
"""

import logging
import math
from collections.abc import Mapping
from time import monotonic
from typing import Any

from dask.utils import format_bytes
from distributed import Client

from tmr.errors import RunError

log = logging.getLogger("tmr")

ADVICE = (
    "A worker process needs about 500 MB, and an exact solution up to 3.4 GB for each thread. "
    "Raise `memory` in `cluster.options`, or the `--memory-limit` of your own workers"
)
_CANNOT_WATCH = (
    "tmr cannot read the workers' memory from this version of Dask. If the run stands still, "
    "they may have too little"
)
# Each look costs the scheduler some time for every worker, so the pauses between them double.
FIRST_PAUSE, LONGEST_PAUSE = 3.0, 30.0
PATIENCE = 10.0  # a worker that holds other people's data needs time to move it
_KILL_EVENTS = "worker-restart-memory"
_KILLS_FOR_EACH_WORKER, _MOST_KILLS = 3, 100

Workers = Mapping[str, Mapping[str, Any]]


class MemoryWatch:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._pause, self._due = FIRST_PAUSE, monotonic() + FIRST_PAUSE
        self._paused_since: dict[str, float] = {}
        self._last_kill = max((time for time, _ in client.get_events(_KILL_EVENTS)), default=0.0)
        self._kills = 0  # with no result in between
        self._has_result = False  # since the last look
        self._warned: set[str] = set()

    def note_result(self) -> None:
        self._has_result = True

    def stranded_tasks(self) -> list[str]:
        """The keys of tasks that wait on a worker that will not resume. Call it at any rate.

        Raises `RunError` if no worker has enough memory.
        """
        if monotonic() < self._due:
            return []
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
            self._check_kills(workers)
            stuck = self._check_pauses(workers)
        except (LookupError, TypeError):
            log.warning("%s. %s", _CANNOT_WATCH, ADVICE)
            self._due = math.inf
            return []
        is_in_doubt = self._kills or len(stuck) < len(self._paused_since)
        self._pause = FIRST_PAUSE if is_in_doubt else min(2 * self._pause, LONGEST_PAUSE)
        self._due = monotonic() + self._pause
        waiting = self._client.processing(stuck) if stuck else {}
        return [key for keys in waiting.values() for key in keys]

    def _check_pauses(self, workers: Workers) -> list[str]:
        now = monotonic()
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused" and not _is_busy(worker)
        }
        stuck = [address for address, since in self._paused_since.items() if now - since > PATIENCE]
        if stuck:
            worker = workers[stuck[0]]
            used, limit = map(format_bytes, (worker["metrics"]["memory"], worker["memory_limit"]))
            why = f"{worker['name']} uses {used} of memory, and its limit is {limit}. {ADVICE}"
            if len(stuck) == len(workers):
                raise RunError(f"Dask has paused every worker. The worker {why}")
            self._warn("paused", f"Dask has paused {len(stuck)} of the workers. The worker {why}")
        return stuck

    def _check_kills(self, workers: Workers) -> None:
        events = self._client.get_events(_KILL_EVENTS)
        kills = [kill for time, kill in events if time > self._last_kill]
        self._kills = 0 if self._has_result else self._kills + len(kills)
        self._has_result = False
        if not kills:
            return
        self._last_kill, used = events[-1][0], max(kill["rss"] for kill in kills)
        why = f"passing the memory limit, at {format_bytes(used)}. {ADVICE}"
        # A worker is killed just below its limit, so an equal limit is no better.
        limits = [worker["memory_limit"] for worker in workers.values()]
        has_larger = any(not limit or limit > 1.1 * used for limit in limits)
        most = min(_KILLS_FOR_EACH_WORKER * max(len(workers), 1), _MOST_KILLS)
        if self._kills >= most and not has_larger:
            raise RunError(f"Dask has killed workers {self._kills} times in a row for {why}")
        self._warn("killed", f"Dask has killed and restarted a worker for {why}")

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", message)


def _is_busy(worker: Mapping[str, Any]) -> bool:
    """A paused worker finishes the tasks that it has begun, which may free its memory."""
    counts = worker["metrics"].get("task_counts", {})
    return any(counts.get(state) for state in ("executing", "long-running", "resumed"))
