"""The processes that do Snakemake's jobs. Each takes one job after another, to import only once.

A process reads its jobs from a connection to its parent, and ends when that closes.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any

from tmr.errors import RunError
from tmr.pipeline import interrupts
from tmr.pipeline.layout import CHECKOUT, SIMULATING_RULES
from tmr.pipeline.process_setup import do_without_a_home
from tmr.pipeline.terminal import survive_lost_output

# Simulating needs other libraries than the rest, so each kind has processes of its own.
_idle: dict[bool, list[Connection]] = {True: [], False: []}
_processes: list[subprocess.Popen] = []


def run_job(rule: str, *arguments: Any) -> None:
    """Do `jobs.perform(*arguments)` in an idle process, or in a new one."""
    idle = _idle[rule in SIMULATING_RULES]
    try:
        connection = idle.pop(0)
    except IndexError:
        connection = _start([rule])
    try:
        connection.send(arguments)
        failure = connection.recv()
    except (EOFError, OSError):
        failure = "was killed, perhaps for lack of memory"
    if failure:
        raise RunError(f"the {rule} job {failure}")
    if rule != "simulate":  # there is only one such job, and it may hold much memory
        idle.append(connection)


def start_ahead(rules: list[str], count: int = 1) -> None:
    """Let processes import what these rules need, all of one kind, while Snakemake loads."""
    _idle[rules[0] in SIMULATING_RULES] += [_start(rules) for _ in range(count)]


def interrupt_all() -> None:
    for process in _processes:
        process.terminate()


def stop_all(grace: float) -> None:
    """`grace` is the seconds that a job gets to tidy up."""
    interrupt_all()
    deadline = time.monotonic() + grace
    while _processes:
        process = _processes.pop()
        try:
            process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            _kill_with_children(process.pid)
    for idle in _idle.values():
        idle.clear()


def _start(rules: Iterable[str]) -> Connection:
    ours, theirs = Pipe()
    environment = dict(os.environ)
    if CHECKOUT:  # it need not be installed
        folders = [str(CHECKOUT), environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    # Ctrl-C is held back until the process can end without a traceback.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    with theirs:
        try:
            command = [sys.executable, "-P", "-m", __name__, *rules]
            _processes.append(subprocess.Popen(command, stdin=theirs.fileno(), env=environment))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return ours


def _kill_with_children(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()


def _serve(rules: list[str]) -> None:
    connection, requests = Connection(os.dup(0)), SimpleQueue[bytes]()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                requests.put(connection.recv_bytes())
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    threading.Thread(target=listen, daemon=True).start()
    interrupts.on_signals(signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    survive_lost_output(with_stdout=True)
    do_without_a_home()
    gc.set_threshold(100_000)  # the collector need not keep rescanning the libraries' objects
    from tmr.pipeline import jobs

    jobs.import_for(rules)
    gc.freeze()
    failure = ""
    while not failure:
        arguments = pickle.loads(requests.get())
        try:
            interrupts.on_signals(interrupts.unwind)
            failure = "" if jobs.perform(*arguments) else "failed"
            interrupts.on_signals(signal.SIG_DFL)
        except KeyboardInterrupt:
            failure = "was interrupted"
        with suppress(OSError):
            connection.send(failure)


if __name__ == "__main__":
    _serve(sys.argv[1:])
    os._exit(1)  # a job that failed may have left threads behind
