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
# Each look costs the scheduler some time for every worker, so the seconds between looks double.
FIRST_PAUSE = 3.0
LONGEST_PAUSE = 30.0
# Seconds until a paused worker counts as stuck. One with other people's data needs time to move it.
PATIENCE = 10.0

_KILL_EVENTS = "worker-restart-memory"  # the topic under which Dask logs a kill
# So many kills in a row end the run.
_KILLS_FOR_EACH_WORKER = 3
_MOST_KILLS = 100
# A worker is killed just below its limit, so another limit is larger only beyond this factor.
_LARGER_LIMIT = 1.1

Workers = Mapping[str, Mapping[str, Any]]  # what the scheduler tells of each, by its address


class MemoryWatch:
    """Warns of workers that lack memory, and ends the run if all of them do."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._seconds_between_looks = FIRST_PAUSE
        self._look_at = monotonic() + FIRST_PAUSE
        self._paused_since: dict[str, float] = {}  # for each worker that is paused and idle
        earlier_kill_times = [time for time, _ in client.get_events(_KILL_EVENTS)]
        self._last_kill_time = max(earlier_kill_times, default=0.0)
        self._kills_in_a_row = 0  # with no result in between
        self._has_result = False  # since the last look
        self._warnings_given: set[str] = set()

    def note_result(self) -> None:
        """Note that a task has succeeded, so that some worker has enough memory."""
        self._has_result = True

    def stranded_tasks(self) -> list[str]:
        """Return the keys of tasks that wait on a worker that will not resume.

        Call it at any rate: it returns none between its looks at the workers. Raises `RunError`
        if no worker has enough memory.
        """
        if monotonic() < self._look_at:
            return []
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
            self._check_kills(workers)
            stuck = self._check_pauses(workers)
        except (LookupError, TypeError):
            log.warning("%s. %s", _CANNOT_WATCH, ADVICE)
            self._look_at = math.inf
            return []

        may_get_stuck = len(stuck) < len(self._paused_since)
        if self._kills_in_a_row or may_get_stuck:
            self._seconds_between_looks = FIRST_PAUSE
        else:
            self._seconds_between_looks = min(2 * self._seconds_between_looks, LONGEST_PAUSE)
        self._look_at = monotonic() + self._seconds_between_looks

        stranded: list[str] = []
        if stuck:
            for keys in self._client.processing(stuck).values():
                stranded += keys
        return stranded

    def _check_pauses(self, workers: Workers) -> list[str]:
        """Return the addresses of the workers that stay paused. Warn of some, and raise if all."""
        now = monotonic()
        paused_since = {}
        for address, worker in workers.items():
            if worker["status"] == "paused" and not _is_busy(worker):
                paused_since[address] = self._paused_since.get(address, now)
        self._paused_since = paused_since
        stuck = [address for address, since in paused_since.items() if now - since > PATIENCE]
        if not stuck:
            return []

        example = workers[stuck[0]]
        used = format_bytes(example["metrics"]["memory"])
        limit = format_bytes(example["memory_limit"])
        why = f"{example['name']} uses {used} of memory, and its limit is {limit}. {ADVICE}"
        if len(stuck) == len(workers):
            raise RunError(f"Dask has paused every worker. The worker {why}")
        self._warn_once("paused", f"Dask has paused {len(stuck)} of the workers. The worker {why}")
        return stuck

    def _check_kills(self, workers: Workers) -> None:
        """Warn of new kills, and raise if they go on and no worker has more memory."""
        events = self._client.get_events(_KILL_EVENTS)
        new_kills = [kill for time, kill in events if time > self._last_kill_time]
        if self._has_result:
            self._kills_in_a_row = 0
        else:
            self._kills_in_a_row += len(new_kills)
        self._has_result = False
        if not new_kills:
            return

        self._last_kill_time, _ = events[-1]
        used = max(kill["rss"] for kill in new_kills)
        why = f"passing the memory limit, at {format_bytes(used)}. {ADVICE}"
        limits = [worker["memory_limit"] for worker in workers.values()]
        has_larger_worker = any(not limit or limit > _LARGER_LIMIT * used for limit in limits)
        most_kills = min(_KILLS_FOR_EACH_WORKER * max(len(workers), 1), _MOST_KILLS)
        if self._kills_in_a_row >= most_kills and not has_larger_worker:
            raise RunError(
                f"Dask has killed workers {self._kills_in_a_row} times in a row for {why}"
            )
        self._warn_once("killed", f"Dask has killed and restarted a worker for {why}")

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warnings_given:
            self._warnings_given.add(kind)
            log.warning("%s", message)


def _is_busy(worker: Mapping[str, Any]) -> bool:
    """Return whether a worker runs a task.

    A paused worker finishes the tasks that it has begun, which may free its memory.
    """
    counts = worker["metrics"].get("task_counts", {})
    return any(counts.get(state) for state in ("executing", "long-running", "resumed"))
