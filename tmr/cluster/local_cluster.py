"""A Dask cluster on this machine, whose workers are forked by `worker_supervisor.py`."""

import logging
import os
import pickle
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tmr.cluster.cpus import one_thread_variables
from tmr.cluster.helper_process import start_module
from tmr.errors import RunError

_POLLING_SECONDS = 0.01
_STOPPING_SECONDS = 0.3  # after which the supervisor is killed


class LocalWorkers:
    """The worker processes of a local cluster.

    They are started before their scheduler, so that they import their libraries while this process
    imports Dask and starts the scheduler.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._supervisor = start_module(
            "tmr.cluster.worker_supervisor", [str(count)], one_thread_variables()
        )

    @contextmanager
    def cluster(self, tls: bool, web: dict[str, Any]) -> Iterator[Any]:
        """Start a scheduler, tell the workers of it, and yield Dask's cluster.

        `web` holds the scheduler's options for its dashboard.
        """
        from distributed import LocalCluster

        # TLS here too: other users of a login node can reach its loopback.
        with LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            security=tls or None,
            silence_logs=logging.CRITICAL,
            dashboard_address=web["dashboard_address"],
            scheduler_kwargs=web,
        ) as cluster:
            try:
                self._send_connection(cluster)
                yield cluster
            finally:
                self.stop()

    def _send_connection(self, cluster: Any) -> None:
        """Tell the supervisor what a worker needs to join the cluster."""
        import dask.config

        details = (cluster.scheduler_address, cluster.security, dask.config.config)
        # They are pickled twice, so that only a worker opens them, and not the supervisor.
        connection = pickle.dumps(details)
        assert self._supervisor.stdin
        with suppress(BrokenPipeError):  # `check` reports it
            self._supervisor.stdin.write(pickle.dumps(connection))

    def wait(self, scheduler: Any) -> None:
        """Wait until all workers have joined the scheduler."""
        while len(scheduler.workers) < self._count:
            self.check()
            time.sleep(_POLLING_SECONDS)

    def check(self) -> None:
        """Raise `RunError` if the supervisor has ended."""
        status = self._supervisor.poll()
        if status is not None:
            raise RunError(f"the local workers have stopped, with status {status}")

    def stop(self) -> None:
        """Stop the workers at once, even inside a kernel. They hold nothing that could be lost."""
        assert self._supervisor.stdin
        if self._supervisor.stdin.closed:
            return
        self._supervisor.stdin.close()  # at which the supervisor kills them, and ends
        with suppress(subprocess.TimeoutExpired):
            self._supervisor.wait(_STOPPING_SECONDS)
        if self._supervisor.returncode != 0:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._supervisor.pid, signal.SIGKILL)
            self._supervisor.wait()
