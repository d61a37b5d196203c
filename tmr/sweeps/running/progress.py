"""The progress of long work: a line in a terminal or a notebook, entries in the log, and a file."""

import logging
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import NamedTuple, Self

from tmr.files import write_among_others
from tmr.sweeps.running.tasks import PartialProgress

log = logging.getLogger("tmr")

QUIET_SECONDS = 2.0  # shorter work shows nothing
_DRAWING_SECONDS = 0.25
# The log gets a line after a tenth of the time so far, within these bounds.
_LEAST_LOGGING_SECONDS = 10.0
_MOST_LOGGING_SECONDS = 900.0
# The file is written anew after a twentieth of the time so far, within these bounds.
_LEAST_WRITING_SECONDS = 2.0
_MOST_WRITING_SECONDS = 60.0
_SECONDS_TO_MEASURE_A_RATE = 1
# Until then, the time that a kernel takes to compile would spoil the rate.
_EARLY_SECONDS = 120
_BAR_WIDTH = 16
_DEFAULT_COLUMNS = 100
_FEWEST_STEPS_SHOWN = 1000
_LONGEST_DURATION = 1e13  # seconds; a `timedelta` holds little more


class _Reading(NamedTuple):
    """How much work was done at some time."""

    time: float
    done: float


class Progress:
    """The display of one long piece of work. Leaving its `with` block erases the line.

    `total` returns the amount of all the work, done or not, in any unit. Short work never calls it.
    The `file` holds the latest line for `tmr status`, and is removed once the work is complete.
    """

    def __init__(self, label: str, total: Callable[[], float], file: Path | None = None) -> None:
        self._file = file
        self._label = label
        self._total = total
        self._is_watched = _is_watched()
        self._began = monotonic()
        self._draw_at = self._began + QUIET_SECONDS
        self._log_at = self._began + _LEAST_LOGGING_SECONDS
        self._write_at = self._began + _LEAST_WRITING_SECONDS
        # The rate is measured from the first work done, to leave out queueing and compiling.
        self._first_reading: _Reading | None = None
        self._drawn_width = 0

    def __enter__(self) -> Self:
        log.addFilter(self._erase_before_logging)
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        log.removeFilter(self._erase_before_logging)
        self._erase()
        if self._file is not None and error_type is None:
            with suppress(OSError):
                self._file.unlink()

    def show(self, done: float, detail: str = "", is_compiling: bool = False) -> None:
        """Show that this much of the total is `done`, if a line is due. Call it at any rate."""
        now = monotonic()
        if is_compiling and now < self._began + _EARLY_SECONDS:
            self._first_reading = None
        elif done and self._first_reading is None:
            self._first_reading = _Reading(now, done)
        is_drawing_due = self._is_watched and now >= self._draw_at
        is_logging_due = now >= self._log_at and log.isEnabledFor(logging.INFO)
        is_writing_due = self._file is not None and now >= self._write_at
        if not (is_drawing_due or is_logging_due or is_writing_due):
            return

        total = max(done, self._total())
        share = done / total if total else 0.0
        parts = [self._percent_text(now, share), detail, self._time_text(now, done, total)]
        text = ", ".join(part for part in parts if part)
        if is_writing_due:
            self._write(now, text)
        if is_logging_due:
            pause = max(_LEAST_LOGGING_SECONDS, (now - self._began) / 10)
            self._log_at = now + min(pause, _MOST_LOGGING_SECONDS)
            log.info("%s: %s", self._label, text, extra={"is_progress": True})
        if self._is_watched:  # due or not, since logging erases the line
            self._draw_at = now + _DRAWING_SECONDS
            bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, ".")
            self._draw(f"{self._label} [{bar}] {text}")

    def _write(self, now: float, text: str) -> None:
        assert self._file is not None
        pause = max(_LEAST_WRITING_SECONDS, (now - self._began) / 20)
        self._write_at = now + min(pause, _MOST_WRITING_SECONDS)
        with suppress(OSError):  # no work depends on it
            write_among_others(self._file, text.encode())

    def _percent_text(self, now: float, share: float) -> str:
        """Return the share that is done, rounded down. In work of hours, 1% is slow to come."""
        if now < self._began + _EARLY_SECONDS:
            return f"{int(100 * share)}%"
        return f"{int(1000 * share) / 10}%"

    def _time_text(self, now: float, done: float, total: float) -> str:
        """Return the time left, or the time spent for as long as no rate is known."""
        first = self._first_reading
        if first and now > first.time + _SECONDS_TO_MEASURE_A_RATE and done > first.done:
            rate = (done - first.done) / (now - first.time)
            return f"{duration((total - done) / rate)} left"
        return f"{duration(now - self._began)} spent"

    def _draw(self, line: str) -> None:
        """Write over the line that was drawn last.

        A carriage return is all that terminals and notebooks have in common.
        """
        columns = shutil.get_terminal_size((_DEFAULT_COLUMNS, 0)).columns
        line = line[: columns - 1]
        output = "\r" + line.ljust(self._drawn_width)
        if not line:
            output += "\r"
        with suppress(OSError):  # the terminal may have closed
            sys.stderr.write(output)
            sys.stderr.flush()
        self._drawn_width = len(line)

    def _erase(self) -> None:
        if self._drawn_width:
            self._draw("")

    def _erase_before_logging(self, record: logging.LogRecord) -> bool:
        """Make room for a record of the log. As a filter, it lets every record pass."""
        self._erase()
        return True


def runs_text(runs: int, partial_progress: PartialProgress) -> str:
    """Return the detail of a simulation's progress, whose finished tasks had this many `runs`.

    Inside a batch whose runs are slow to end, the steps show that it moves.
    """
    text = f"{runs + partial_progress.runs:,} runs"
    if partial_progress.is_compiling:
        return f"{text}, compiling a kernel"
    if partial_progress.steps >= _FEWEST_STEPS_SHOWN:
        return f"{text}, {partial_progress.steps:,} steps"
    return text


def duration(seconds: float) -> str:
    """Return a duration as text, in whole seconds.

    >>> duration(3725.4)
    '1:02:05'
    """
    return str(timedelta(seconds=round(min(seconds, _LONGEST_DURATION))))


def _is_watched() -> bool:
    """Return whether the standard error stream is a terminal or a notebook."""
    stream = sys.stderr
    is_notebook = type(stream).__module__.startswith("ipykernel")
    return is_notebook or (stream is not None and stream.isatty())
