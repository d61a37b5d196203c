"""The processes that do Snakemake's jobs. Each takes one job after another, to import only once.

The first half of this file runs in Snakemake's process, and the second half in a job process. That
reads its jobs from a connection to its parent, and ends when the connection closes. It answers each
job with the words for how it failed, which are empty after a success. Before that, it may send
True and then False, as its final save begins and ends.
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

from tmr import final_save
from tmr.errors import RunError
from tmr.pipeline import interrupts
from tmr.pipeline.layout import CHECKOUT, SIMULATING_RULES
from tmr.pipeline.process_setup import collect_garbage_seldom, do_without_a_home
from tmr.pipeline.terminal import survive_lost_output

_STDIN_DESCRIPTOR = 0

_processes: list[subprocess.Popen] = []
# Simulating needs other libraries than the rest, so each kind has processes of its own.
_idle_for_simulating: list[Connection] = []
_idle_for_outputs: list[Connection] = []


def run_job(rule: str, *arguments: Any) -> None:
    """Do `jobs.perform(*arguments)` in an idle process or a new one, and wait for it."""
    idle = _idle_connections(rule)
    try:
        connection = idle.pop(0)  # in one step, since Snakemake calls this from several threads
    except IndexError:
        connection = _start_process([rule])
    try:
        connection.send(arguments)
        failure = _receive_answer(connection)
    except (EOFError, OSError):
        failure = "was killed, perhaps for lack of memory"
    if failure:
        raise RunError(f"the {rule} job {failure}")
    if rule != "simulate":  # there is only one such job, and it may hold much memory
        idle.append(connection)


def _receive_answer(connection: Connection) -> str:
    """Wait for the answer to a job, and meanwhile note whether the job makes its final save."""
    try:
        while True:
            message = connection.recv()
            if isinstance(message, str):
                return message
            final_save.note_saving(connection, message)
    finally:
        final_save.note_saving(connection, False)


def start_ahead(rules: list[str], count: int = 1) -> None:
    """Start processes that import what these rules need. All the rules simulate, or none does."""
    idle = _idle_connections(rules[0])
    for _ in range(count):
        idle.append(_start_process(rules))


def interrupt_all() -> None:
    """Ask every job process to end, and do not wait."""
    for process in _processes:
        process.terminate()


def stop_all(grace_seconds: float) -> None:
    """End every job process. One that has not tidied up within the given time is killed.

    A final save is waited for even after that time.
    """
    interrupt_all()
    deadline = time.monotonic() + grace_seconds
    while _processes:
        process = _processes.pop()
        try:
            process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            final_save.wait()
            _kill_with_children(process.pid)
    _idle_for_simulating.clear()
    _idle_for_outputs.clear()


def _idle_connections(rule: str) -> list[Connection]:
    return _idle_for_simulating if rule in SIMULATING_RULES else _idle_for_outputs


def _start_process(rules: Iterable[str]) -> Connection:
    """Start a job process, and return the connection to it, which is its standard input."""
    our_end, its_end = Pipe()
    command = [sys.executable, "-P", "-m", __name__, *rules]
    environment = _environment()
    # Ctrl-C is held back until the process can end without a traceback.
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    with its_end:
        try:
            _processes.append(subprocess.Popen(command, stdin=its_end.fileno(), env=environment))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)
    return our_end


def _environment() -> dict[str, str]:
    """Return the variables of a job process, with which it also finds a tmr that is a checkout."""
    environment = dict(os.environ)
    if CHECKOUT:
        folders = [str(CHECKOUT)]
        if environment.get("PYTHONPATH"):
            folders.append(environment["PYTHONPATH"])
        environment["PYTHONPATH"] = os.pathsep.join(folders)
    return environment


def _kill_with_children(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()


def _serve(rules: list[str]) -> None:
    """Be a job process: import what the rules need, and do the parent's jobs until one fails."""
    connection = Connection(os.dup(_STDIN_DESCRIPTOR))
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN_DESCRIPTOR)
    requests = SimpleQueue[bytes]()
    threading.Thread(target=_receive_requests, args=[connection, requests], daemon=True).start()

    interrupts.on_signals(signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    survive_lost_output(with_stdout=True)
    do_without_a_home()
    collect_garbage_seldom()
    from tmr.pipeline import jobs

    jobs.import_for(rules)
    gc.freeze()

    def tell_parent(message: bool | str) -> None:
        with suppress(OSError):
            connection.send(message)

    final_save.listeners.append(tell_parent)
    failure = ""
    while not failure:
        arguments = pickle.loads(requests.get())
        try:
            interrupts.on_signals(interrupts.unwind)
            failure = "" if jobs.perform(*arguments) else "failed"
            interrupts.on_signals(signal.SIG_DFL)
        except KeyboardInterrupt:
            failure = "was interrupted"
        tell_parent(failure)


def _receive_requests(connection: Connection, requests: SimpleQueue[bytes]) -> None:
    """Queue the parent's jobs. When the parent has gone, stop this process, even inside a job."""
    with suppress(EOFError, OSError):
        while True:
            requests.put(connection.recv_bytes())
    interrupts.signal_main_thread(signal.SIGTERM)


if __name__ == "__main__":
    _serve(sys.argv[1:])
    os._exit(1)  # a job that failed may have left threads behind
