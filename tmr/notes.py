"""Remarks on input that is used as it stands, but may not be what the user meant."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)
_OWN_PACKAGES = ("tmr", "pydantic", "contextlib", "functools")


class Note(UserWarning):
    """How Python shows a note."""


def note(text: str, category: type[Warning] = Note) -> None:
    if listener := _LISTENER.get():
        listener(text)
        return
    # The warning points at the user's own line.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def note_in_terminal(text: str) -> None:
    """Never a warning, which would stop an older program that turns warnings into errors."""
    if _LISTENER.get():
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
