"""The process that forks the workers of a local cluster, and replaces those that die.

The workers of Dask's `LocalCluster` each print a traceback at Ctrl-C, and are slow to stop. They
also import every library once for each worker, which takes longer and about twice the memory.

`LocalWorkers` starts this process, and writes to its input how to reach the scheduler. When that
input closes, the process kills its workers and ends.
"""

import asyncio
import gc
import logging
import os
import pickle
import select
import signal
import sys
import tempfile
from importlib import import_module
from typing import NoReturn

_CANNOT_START = 3  # the exit status of a worker that there is no use in replacing
_SECONDS_BETWEEN_CHECKS = 0.5
_SHARED_LIBRARIES = ("distributed", "tmr.cluster.on_worker", "tmr.kernels.dispatch")


def main(count: int) -> int:
    """Keep `count` workers alive until the input closes, and return the exit status."""
    # At its walltime, every process of a batch job gets SIGTERM. The workers must outlive that,
    # to hand in their work.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _import_shared_libraries()
    try:
        connection = pickle.load(sys.stdin.buffer)
    except EOFError:  # the run has ended before its scheduler was up
        return 0
    worker_pids: set[int] = set()
    with tempfile.TemporaryDirectory(prefix="tmr-workers-") as folder:
        try:
            while True:
                while len(worker_pids) < count:
                    worker_pids.add(_fork_worker(connection, folder))
                if _input_closes_within(_SECONDS_BETWEEN_CHECKS):
                    return 0  # the run has closed the pipe, or has died
                exit_statuses = _remove_ended(worker_pids)
                if _CANNOT_START in exit_statuses:
                    return 1
        finally:
            for pid in worker_pids:
                os.kill(pid, signal.SIGKILL)
            for pid in worker_pids:
                os.waitpid(pid, 0)


def _import_shared_libraries() -> None:
    """Import what all workers need before they are forked, so that they share its memory."""
    gc.disable()  # nothing that the imports make is garbage
    if sys.platform == "linux":  # macOS's own libraries do not survive a fork
        for module in _SHARED_LIBRARIES:
            import_module(module)
    gc.freeze()
    gc.enable()


def _input_closes_within(seconds: float) -> bool:
    readable, _, _ = select.select([sys.stdin], [], [], seconds)
    return bool(readable)  # nothing more is ever written to it


def _remove_ended(worker_pids: set[int]) -> list[int]:
    """Remove the workers that have ended from the set, and return their exit statuses."""
    exit_statuses = []
    while worker_pids:
        pid, wait_status = os.waitpid(-1, os.WNOHANG)
        if not pid:
            break
        worker_pids.remove(pid)
        exit_statuses.append(os.waitstatus_to_exitcode(wait_status))
    return exit_statuses


def _fork_worker(connection: bytes, folder: str) -> int:
    """Start a worker, and return its process id."""
    pid = os.fork()
    if pid == 0:
        _become_worker(connection, folder)
    return pid


def _become_worker(connection: bytes, folder: str) -> NoReturn:
    """Serve as a worker in a forked process, and then exit without the supervisor's clean-up."""
    status = 0
    try:
        logging.disable(logging.ERROR)
        asyncio.run(_serve(connection, folder))
    except Exception as error:
        print(f"A worker cannot start: {error.__cause__ or error!r}", file=sys.stderr, flush=True)
        status = _CANNOT_START
    finally:
        os._exit(status)


async def _serve(connection: bytes, folder: str) -> None:
    """Run a Dask worker with one thread, until it closes."""
    import dask.config
    from distributed import Worker

    address, security, config = pickle.loads(connection)
    protocol, _, _ = address.partition(":")
    dask.config.update(dask.config.global_config, config)
    worker = await Worker(
        address,
        nthreads=1,
        host="127.0.0.1",
        protocol=protocol,
        security=security,
        memory_limit=0,
        local_directory=folder,
        dashboard_address="127.0.0.1:0",
        death_timeout=120,
    )
    await worker.finished()


if __name__ == "__main__":
    exit_status = main(count=int(sys.argv[1]))
    os._exit(exit_status)  # unloading the libraries takes long
