"""The process that forks the workers of a local cluster, and replaces those that die.

The workers of Dask's `LocalCluster` each print a traceback at Ctrl-C, and are slow to stop. They
also import every library once for each worker, which takes longer and about twice the memory.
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

_CANNOT_START = 3
_LIBRARIES = ("distributed", "tmr.cluster.on_worker", "tmr.kernels.dispatch")
_SHARED = _LIBRARIES if sys.platform == "linux" else ()  # macOS's own do not survive a fork


def main(count: int) -> int:
    gc.disable()  # nothing that the imports make is garbage
    for module in _SHARED:
        import_module(module)
    gc.freeze()
    gc.enable()
    try:
        connection = pickle.load(sys.stdin.buffer)
    except EOFError:
        return 0
    workers: set[int] = set()
    with tempfile.TemporaryDirectory(prefix="tmr-workers-") as folder:
        try:
            while True:
                while len(workers) < count:
                    workers.add(os.fork() or _work(connection, folder))
                if select.select([sys.stdin], [], [], 0.5)[0]:
                    return 0  # the run has closed the pipe, or has died
                while workers and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                    workers.remove(ended[0])
                    if os.waitstatus_to_exitcode(ended[1]) == _CANNOT_START:
                        return 1
        finally:
            for pid in workers:
                os.kill(pid, signal.SIGKILL)
            for pid in workers:
                os.waitpid(pid, 0)


def _work(connection: bytes, folder: str) -> NoReturn:
    async def serve() -> None:
        import dask.config
        from distributed import Worker

        address, security, config = pickle.loads(connection)
        dask.config.update(dask.config.global_config, config)
        worker = await Worker(
            address,
            nthreads=1,
            host="127.0.0.1",
            protocol=address.partition(":")[0],
            security=security,
            memory_limit=0,
            local_directory=folder,
            dashboard_address="127.0.0.1:0",
            death_timeout=120,
        )
        await worker.finished()

    status = 0
    try:
        logging.disable(logging.ERROR)
        asyncio.run(serve())
    except Exception as error:
        print(f"A worker cannot start: {error.__cause__ or error!r}", file=sys.stderr, flush=True)
        status = _CANNOT_START
    finally:
        os._exit(status)


if __name__ == "__main__":
    os._exit(main(int(sys.argv[1])))  # unloading the libraries takes long
