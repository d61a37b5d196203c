"""The *final save*: a run that is told to stop first stores what its workers have done.

An interrupted command ends within a moment, whatever it is doing. Only a final save is waited for.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

# Batch systems send SIGKILL some 30 s after SIGTERM.
MOST_SECONDS = 20.0

_changed = threading.Condition()
_savers: set[object] = set()
# Each is told when this process begins to save, and when it has ended.
listeners: list[Callable[[bool], None]] = []


def note_saving(saver: object, is_saving: bool) -> None:
    """Note that this process, or one that it has started, begins or ends its final save."""
    with _changed:
        if is_saving:
            _savers.add(saver)
        else:
            _savers.discard(saver)
        _changed.notify_all()


@contextmanager
def saving() -> Iterator[None]:
    """Mark the `with` block as this process's final save."""
    _announce(True)
    try:
        yield
    finally:
        _announce(False)


def _announce(is_saving: bool) -> None:
    note_saving("this process", is_saving)
    for listener in listeners:
        listener(is_saving)


def wait() -> None:
    """Wait until no final save is under way, but not for ever."""
    with _changed:
        _changed.wait_for(lambda: not _savers, MOST_SECONDS)


class _Terminated(KeyboardInterrupt):
    """The process got SIGTERM."""


def _raise_terminated(number: int, frame: object) -> NoReturn:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a batch system may send it twice
    raise _Terminated


@contextmanager
def before_sigterm() -> Iterator[None]:
    """Let the `with` block make its final save before SIGTERM ends the user's program.

    A program that has a handler of its own keeps it.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
