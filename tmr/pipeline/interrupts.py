"""Ctrl-C or SIGTERM ends a command at once and with one line, whatever it is in the middle of."""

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

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
RESUMABLE = "Interrupted. What was finished is stored, and the same command continues."
_UNWINDING_SECONDS = 1.0
_WIPE_LINE_AND_SHOW_CURSOR = "\r\033[K\033[?25h"


@dataclass
class Ending:
    """What a command wants done when it is interrupted."""

    line: str = "Interrupted."
    at_first: Callable[[], None] = lambda: None
    at_last: Callable[[], None] = lambda: None
    has_begun: bool = False
    signal_number: int = signal.SIGINT


ending = Ending()
_once = threading.Lock()


def on_signals(handler: Any) -> None:
    for number in SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # by nohup
            signal.signal(number, handler)


def overhear(number: int, frame: object) -> None:
    """With SIG_IGN, Python would print an error for a signal that is already on its way."""


def unwind(number: int, frame: object) -> None:
    """A job's handler: unwind once, and let no second signal cut the cancelling of jobs short."""
    on_signals(overhear)
    raise KeyboardInterrupt


def watch_for_signals() -> None:
    """The main thread gets a moment to unwind. It may be in a library that will not let it."""
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)

    def interrupt(number: int, frame: object) -> None:
        if not ending.has_begun:
            ending.has_begun = True
            # Libraries would complain of what the interruption leaves half done.
            silence: Any = lambda *_: None  # noqa: E731
            sys.unraisablehook = threading.excepthook = warnings.showwarning = silence
            ending.at_first()
            raise KeyboardInterrupt

    def watch() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)  # they must wake the main thread
        number = 0
        while number not in (signal.SIGINT, signal.SIGTERM):
            number = os.read(heard, 1)[0]
        if number == signal.SIGTERM:
            # Snakemake sets its own handler for it, which would wait for the running jobs.
            ending.signal_number = number
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        time.sleep(_UNWINDING_SECONDS)
        end()

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, overhear)
    threading.Thread(target=watch, daemon=True).start()


def end() -> NoReturn:
    """Leave without waiting for any thread."""
    with _once:
        try:
            ending.at_last()
            with suppress(OSError):
                wipe = _WIPE_LINE_AND_SHOW_CURSOR * os.isatty(2)
                os.write(2, f"{wipe}{ending.line}\n".encode())
        finally:
            os._exit(128 + ending.signal_number)  # as a shell reports a death by that signal
