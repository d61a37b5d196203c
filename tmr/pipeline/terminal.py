"""Text for the person who watches a run, and what happens when nobody does any more."""

import io
import logging
import os
import signal
import sys
from typing import Any, NamedTuple, TextIO

STDOUT_DESCRIPTOR = 1
STDERR_DESCRIPTOR = 2


class TextTable(NamedTuple):
    """A table for a command to print."""

    header: list[str]
    rows: list[list[str]]
    note: str  # the lines below it


def counted(count: int, singular: str, plural: str) -> str:
    """Return a count with its noun.

    >>> counted(1, "search", "searches"), counted(2, "search", "searches")
    ('1 search', '2 searches')
    """
    noun = singular if count == 1 else plural
    return f"{count:,} {noun}"


def show_note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr, flush=True)


def hide_note(text: str) -> None:
    """Drop a note, in a process that reads a config whose notes the user has seen already."""


def show_log() -> logging.Handler:
    """Print what tmr logs from here on, lines of progress included. Return the handler for it."""
    handler = _StandardErrorHandler()
    log = logging.getLogger("tmr")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.handlers = [handler]
    return handler


class _StandardErrorHandler(logging.Handler):
    """Prints log records. A terminal has a progress bar, so it gets no lines of progress."""

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "is_progress", False) and sys.stderr.isatty():
            return
        print(self.format(record), file=sys.stderr, flush=True)


def survive_lost_output(*, with_stdout: bool) -> None:
    """Let the work go on after `| head`, or when the terminal closes.

    Where standard output is the result, as with `--csv`, a failure to write it must still show.
    Such a command passes `with_stdout=False`, which covers only standard error.
    """
    if with_stdout:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # child processes inherit this
        sys.stdout = _stream_that_ignores_errors(STDOUT_DESCRIPTOR, sys.stdout)
    sys.stderr = _stream_that_ignores_errors(STDERR_DESCRIPTOR, sys.stderr)


def _stream_that_ignores_errors(descriptor: int, old_stream: TextIO | None) -> TextIO:
    """Return a stream to take the place of a standard one, which is None if it was never open."""
    if old_stream is None:
        # Fill the descriptor, or the next file to be opened would get its number.
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        os.set_inheritable(descriptor, True)
        encoding = "utf-8"
    else:
        encoding = old_stream.encoding
    buffer = io.BufferedWriter(_FileThatIgnoresErrors(descriptor, "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=True)


class _FileThatIgnoresErrors(io.FileIO):
    """A file that discards what cannot be written to it."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)  # None if the write would block
        except OSError:
            return len(data)
