"""Warm processes that run the jobs of one `tmr run`, so that each library is imported once.

They load their libraries while Snakemake loads its own. Snakemake still decides what runs and
when: a job's command is `relay.py`, which waits until a worker has done the job.
"""

import ctypes
import gc
import os
import shutil
import signal
import socket
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from tmr.pipeline import jobs, relay, stopping
from tmr.pipeline.environment import hide_dask, load_plain_matplotlib
from tmr.pipeline.layout import CHECKOUT

_SET_PARENT_DEATH_SIGNAL = 1


class Workers:
    """Without them, as on macOS where forking is unsafe, each job is a process of its own."""

    def __init__(self, grace: float) -> None:
        """`grace` is the seconds that a job gets to tidy up when it is stopped."""
        self._grace, self._first, self._folder = grace, 0, ""

    def start(self, rules: Iterable[str], count: int) -> None:
        """Call this before any thread does work, because it forks."""
        os.environ.pop(relay.WORKERS, None)
        if sys.platform != "linux":
            return
        simulate, report = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
        with simulate, report:
            try:
                self._folder = tempfile.mkdtemp(prefix="tmr-")  # only its owner can enter it
                for name, listener in (("simulate", simulate), ("report", report)):
                    listener.bind(f"{self._folder}/{name}")
                    listener.listen(1024)
            except OSError:  # as when TMPDIR is too long for a socket's name
                return
            self._first = _fork(partial(_supervise, simulate, report, set(rules), count))
        os.environ[relay.WORKERS] = self._folder

    def interrupt(self) -> None:
        if self._first:
            os.kill(self._first, signal.SIGTERM)

    def stop(self) -> None:
        self.interrupt()
        first, self._first = self._first, 0
        deadline = time.monotonic() + self._grace
        while first and not os.waitpid(first, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                _kill_family(first)
            time.sleep(0.005)
        shutil.rmtree(self._folder, ignore_errors=True)


def _fork(life: Callable[[], None]) -> int:
    """The child ends with its parent, and never returns into the parent's code."""
    parent = os.getpid()
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, stopping.SIGNALS)
    if child := os.fork():
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        return child
    try:
        signal.set_wakeup_fd(-1)
        stopping.on_signals(_end_with_children)
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)
        _children.clear()
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        if os.getppid() == parent:
            life()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


_children: list[int] = []


def _end_with_children(number: int, frame: object) -> None:
    stopping.on_signals(stopping.overhear)
    for child in _children:
        with suppress(OSError):
            os.kill(child, signal.SIGTERM)
    _wait_for_children()
    os._exit(0)


def _wait_for_children() -> None:
    with suppress(ChildProcessError):
        while _children:
            _children.remove(os.wait()[0])


def _supervise(simulate: socket.socket, report: socket.socket, rules: set[str], count: int) -> None:
    # `python -m tmr` put the working folder first, where a user's file could pass for a library.
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path.cwd()]
    sys.path[:0] = [str(CHECKOUT)] if CHECKOUT else []
    relay.expose_checkout()

    def simulating() -> None:
        report.close()
        jobs.load_ahead(["tmr.kernels.dispatch"])
        _serve(simulate)

    if "simulate" in rules:
        jobs.load_ahead(["tmr.pipeline.simulation"])
        _children.append(_fork(simulating))
    simulate.close()
    hide_dask()
    load_plain_matplotlib()
    jobs.load_ahead(name for rule in jobs.JOBS if rule in rules for name in jobs.JOBS[rule].modules)
    gc.freeze()  # or a collection would copy every page in every worker
    for _ in range(count):
        _children.append(_fork(partial(_serve, report)))
    report.close()
    _wait_for_children()


def _serve(listener: socket.socket) -> None:
    while True:
        with listener.accept()[0] as connection, connection.makefile("rb") as request:
            status = jobs.main(os.fsdecode(request.read()).split("\0"), is_warm=True)
            if status == stopping.INTERRUPTED:
                return
            stopping.on_signals(_end_with_children)
            with suppress(OSError):
                connection.sendall(bytes([status]))


def _kill_family(first: int) -> None:
    import psutil

    with suppress(psutil.Error):
        eldest = psutil.Process(first)
        for process in [eldest, *eldest.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
