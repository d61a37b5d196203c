"""The progress of long work: one line in a terminal or a notebook, and entries in the log."""

import logging
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from time import monotonic
from typing import Self

from tmr.sweeps.running.tasks import PartialProgress

log = logging.getLogger("tmr")

QUIET_SECONDS = 2.0  # shorter work shows nothing
_DRAWING_SECONDS = 0.25
# The log gets a line after a tenth of the time so far, within these bounds.
_LOGGING_SECONDS, _MOST_LOGGING_SECONDS = 10.0, 900.0
_BAR_WIDTH = 16


class Progress:
    """`total` gives all the work, done or not, in any unit. Short work never calls it."""

    def __init__(self, label: str, total: Callable[[], float]) -> None:
        self._label, self._total = label, total
        self._is_watched = _is_watched()
        self._began = monotonic()
        self._draw_at, self._log_at = self._began + QUIET_SECONDS, self._began + _LOGGING_SECONDS
        self._first: tuple[float, float] | None = None
        self._drawn = 0

    def __enter__(self) -> Self:
        log.addFilter(self._make_room)
        return self

    def __exit__(self, *_: object) -> None:
        log.removeFilter(self._make_room)
        self._draw("")

    def show(self, done: float, detail: str = "") -> None:
        """Call it as often as you like."""
        now = monotonic()
        if done and self._first is None:  # the rate leaves out queueing and compiling
            self._first = now, done
        draws = self._is_watched and now >= self._draw_at
        logs = now >= self._log_at and log.isEnabledFor(logging.INFO)
        if not (draws or logs):
            return
        total = max(done, self._total())
        share = done / total if total else 0.0
        time = f"{duration(now - self._began)} spent"
        if self._first and now > self._first[0] + 1 and done > self._first[1]:
            rate = (done - self._first[1]) / (now - self._first[0])
            time = f"{duration((total - done) / rate)} left"
        text = ", ".join(filter(None, [f"{int(100 * share)}%", detail, time]))
        if logs:
            pause = max(_LOGGING_SECONDS, (now - self._began) / 10)
            self._log_at = now + min(pause, _MOST_LOGGING_SECONDS)
            log.info("%s: %s", self._label, text, extra={"is_progress": True})
        if self._is_watched:
            self._draw_at = now + _DRAWING_SECONDS
            self._draw(f"{self._label} [{'#' * int(share * _BAR_WIDTH):.<{_BAR_WIDTH}}] {text}")

    def _draw(self, line: str) -> None:
        """A carriage return is all that terminals and notebooks have in common."""
        if line or self._drawn:
            line = line[: shutil.get_terminal_size((100, 0)).columns - 1]
            with suppress(OSError):  # the terminal may have closed
                sys.stderr.write("\r" + line.ljust(self._drawn) + ("" if line else "\r"))
                sys.stderr.flush()
            self._drawn = len(line)

    def _make_room(self, record: logging.LogRecord) -> bool:
        self._draw("")
        return True


def runs_text(runs: int, partial_progress: PartialProgress) -> str:
    """Inside a batch whose runs are slow to end, the steps show that it moves."""
    text = f"{runs + partial_progress.runs:,} runs"
    if partial_progress.is_compiling:
        return f"{text}, compiling a kernel"
    return f"{text}, {partial_progress.steps:,} steps" if partial_progress.steps >= 1000 else text


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e13))))


def _is_watched() -> bool:
    stream = sys.stderr
    is_notebook = type(stream).__module__.startswith("ipykernel")
    return is_notebook or (stream is not None and stream.isatty())
