"""A cluster on this machine."""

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


class LocalWorkers:
    """They import their libraries while this process imports Dask and starts the scheduler."""

    def __init__(self, count: int) -> None:
        self._count = count
        supervisor = "tmr.cluster.worker_supervisor"
        self._process = start_module(supervisor, [str(count)], one_thread_variables())

    @contextmanager
    def cluster(self, tls: bool, web: dict[str, Any]) -> Iterator[Any]:
        import dask.config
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
                details = (cluster.scheduler_address, cluster.security, dask.config.config)
                connection = pickle.dumps(details)  # only a worker opens it
                assert self._process.stdin
                with suppress(BrokenPipeError):  # `check` reports it
                    self._process.stdin.write(pickle.dumps(connection))
                yield cluster
            finally:
                self.stop()

    def wait(self, scheduler: Any) -> None:
        while len(scheduler.workers) < self._count:
            self.check()
            time.sleep(0.01)

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise RunError(f"the local workers have stopped, with status {status}")

    def stop(self) -> None:
        """At once, even inside a kernel. Workers hold nothing that could be lost."""
        assert self._process.stdin
        if self._process.stdin.closed:
            return
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0.3)
        if self._process.returncode != 0:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
