"""Ctrl-C or SIGTERM ends a command at once and with one line, whatever it is in the middle of.

The main thread gets a `KeyboardInterrupt`, and a moment to unwind. It may be inside a library that
will not let it, so a second thread ends the process when that moment is over. Only a run
that is storing its last work gets longer: see `tmr.final_save`.
"""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from tmr import final_save
from tmr.pipeline.terminal import STDERR_DESCRIPTOR

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
RESUMABLE = "Interrupted. What was finished is stored, and the same command continues."
_UNWINDING_SECONDS = 1.0
_WIPE_LINE_AND_SHOW_CURSOR = "\r\033[K\033[?25h"
_EXIT_CODE_OF_SIGNALS = 128  # a shell reports a death by a signal as this plus its number


def _do_nothing(*arguments: Any, **keywords: Any) -> None:
    pass


@dataclass
class Ending:
    """What a command wants done when it is interrupted, and whether that has happened."""

    line: str = "Interrupted."  # the last thing that is printed
    at_first: Callable[[], None] = _do_nothing  # before the main thread unwinds
    at_last: Callable[[], None] = _do_nothing  # just before the process exits
    has_begun: bool = False
    signal_number: int = signal.SIGINT


ending = Ending()
_ending_lock = threading.Lock()  # either thread may end the process, but only one does


def watch_for_signals() -> None:
    """Make SIGINT and SIGTERM end this process as `ending` says. A command calls it once."""
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, _begin_ending)
    signal.signal(signal.SIGTERM, _ignore_signal)  # the watching thread acts on it
    threading.Thread(target=_end_after_signal, args=[read_end], daemon=True).start()


def _begin_ending(number: int, frame: object) -> None:
    """Interrupt the main thread at the first SIGINT, and ignore any later one."""
    if ending.has_begun:
        return
    ending.has_begun = True
    # Libraries would complain of what the interruption leaves half done.
    sys.unraisablehook = _do_nothing
    threading.excepthook = _do_nothing
    warnings.showwarning = _do_nothing
    ending.at_first()
    raise KeyboardInterrupt


def _end_after_signal(wakeup_pipe: int) -> None:
    """Wait until Python writes SIGINT or SIGTERM to the pipe, and end the process soon after."""
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)  # they must wake the main thread
    number = 0
    while number not in (signal.SIGINT, signal.SIGTERM):
        number = os.read(wakeup_pipe, 1)[0]
    if number == signal.SIGTERM:
        # Snakemake sets its own handler for it, which would wait for the running jobs.
        ending.signal_number = number
        signal_main_thread(signal.SIGINT)
    time.sleep(_UNWINDING_SECONDS)
    final_save.wait()
    end()


def end() -> NoReturn:
    """End an interrupted process with its last line, without waiting for any thread."""
    with _ending_lock:
        try:
            ending.at_last()
            text = f"{ending.line}\n"
            with suppress(OSError):
                if os.isatty(STDERR_DESCRIPTOR):
                    text = _WIPE_LINE_AND_SHOW_CURSOR + text
                os.write(STDERR_DESCRIPTOR, text.encode())
        finally:
            os._exit(_EXIT_CODE_OF_SIGNALS + ending.signal_number)


def signal_main_thread(number: int) -> None:
    signal.pthread_kill(threading.main_thread().ident or 0, number)


def on_signals(handler: Any) -> None:
    """Set the handler of all `SIGNALS`. An ignored SIGHUP, as under `nohup`, stays ignored."""
    for number in SIGNALS:
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue
        signal.signal(number, handler)


def unwind(number: int, frame: object) -> None:
    """Interrupt a job once, and let no second signal cut the cancelling of batch jobs short."""
    on_signals(_ignore_signal)
    raise KeyboardInterrupt


def _ignore_signal(number: int, frame: object) -> None:
    """Do nothing. With SIG_IGN, Python would print an error for a signal already on its way."""
