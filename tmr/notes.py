"""Remarks to the user that stop nothing: notes on the input, and the notice of compiling.

A *note* is about input that is used as it stands, but may not be what the user meant. It is a
Python warning, unless `notes_to` has named a listener, as the command line does.
"""

import inspect
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from types import FrameType

log = logging.getLogger("tmr")

_LISTENER: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)
# Their frames lie between the user's call and a note.
_OWN_PACKAGES = ("tmr", "pydantic", "contextlib", "functools")

COMPILING = "Compiling a simulation kernel. This can take a minute, and later runs reuse it."
# A study needs several kernels, and each of its workers compiles them.
_SECONDS_BETWEEN_COMPILING_NOTICES = 60
_compiling_announced_at = -math.inf


class Note(UserWarning):
    """The category of warning as which Python shows a note."""


def note(text: str, category: type[Warning] = Note) -> None:
    """Hand a note to the listener, or else issue a warning that points at the user's own line."""
    listener = _LISTENER.get()
    if listener is not None:
        listener(text)
        return
    frame = inspect.currentframe()
    stack_level = 1
    while frame is not None and _package_of(frame) in _OWN_PACKAGES:
        frame = frame.f_back
        stack_level += 1
    warnings.warn(text, category, stacklevel=stack_level)


def _package_of(frame: FrameType) -> str:
    module = frame.f_globals.get("__name__", "")
    return module.partition(".")[0]


def note_in_terminal(text: str) -> None:
    """Hand a note to the listener, and drop it if there is none.

    It is never a warning, which would stop an older program that turns warnings into errors.
    """
    if _LISTENER.get() is not None:
        note(text)


@contextmanager
def notes_to(show: Callable[[str], object]) -> Iterator[None]:
    """Hand each different note to `show` once, in place of a warning.

    >>> with notes_to(print):
    ...     note("a remark")
    ...     note("a remark")
    a remark
    """
    seen: set[str] = set()

    def listen(text: str) -> None:
        if text not in seen:
            seen.add(text)
            show(text)

    token = _LISTENER.set(listen)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def announce_compiling() -> None:
    """Log that a kernel is being compiled, so that a first run does not look as if it hung.

    The level is that of a warning, since Python shows no lower one unless logging has been set up.
    """
    global _compiling_announced_at
    if monotonic() - _compiling_announced_at > _SECONDS_BETWEEN_COMPILING_NOTICES:
        _compiling_announced_at = monotonic()
        log.warning(COMPILING)
