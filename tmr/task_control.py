"""Memory that long work shares with whoever waits for it.

Python handles no signal inside a kernel. So work runs in another thread, looks at its
`TaskControl` now and then to see whether it should stop, and writes there how far it is.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

# The indices into `TaskControl.words`.
STOP = 0  # 1 once the work is asked to stop
RUNS_ENDED = 1  # in the batch that is being run
STEPS_MADE = 2  # in the batch that is being run
_WORD_COUNT = 3

_this_thread = threading.local()


class Stopped(Exception):
    """The work was asked to stop, and has no result."""


class TaskControl:
    """The request to stop a task, its deadline and its progress.

    Kernels read and write the array `words` directly.
    """

    def __init__(self) -> None:
        self.words = np.zeros(_WORD_COUNT, np.int64)
        self.compiling_since: float | None = None
        self.compile_seconds = 0.0  # they say nothing of the work's cost, so no clock counts them
        self.runs_before = 0  # in earlier batches of the present work
        self.deadline = math.inf  # after which work that can be divided hands the rest back

    def count_runs(self, runs: int) -> None:
        """Note that a batch of this many runs has ended."""
        self._clear_batch_progress()
        self.runs_before += runs

    def reset_progress(self) -> None:
        """Count from zero again, for the task's next item of work."""
        self._clear_batch_progress()
        self.runs_before = 0

    def note_compiling(self, is_compiling: bool) -> None:
        """Note that the compiling of a kernel begins or ends."""
        if self.compiling_since is not None:
            self.compile_seconds += perf_counter() - self.compiling_since
        self.compiling_since = perf_counter() if is_compiling else None

    def is_overdue(self) -> bool:
        """Return whether the deadline has passed, not counting the time spent compiling."""
        return perf_counter() - self.compile_seconds > self.deadline

    def stop(self) -> None:
        """Ask the work to stop. Any thread may do so."""
        self.words[STOP] = 1

    def check(self) -> None:
        """Raise `Stopped` if the work has been asked to stop."""
        if self.words[STOP]:
            raise Stopped

    def _clear_batch_progress(self) -> None:
        self.words[RUNS_ENDED] = 0
        self.words[STEPS_MADE] = 0


def current() -> TaskControl:
    """Return the control of this thread's work. A thread outside any task gets one of its own."""
    if not hasattr(_this_thread, "control"):
        _this_thread.control = TaskControl()
    return _this_thread.control


@contextmanager
def controlled_by(control: TaskControl) -> Iterator[None]:
    """Make `control` this thread's current one, for the length of the `with` block."""
    previous = current()
    _this_thread.control = control
    try:
        yield
    finally:
        _this_thread.control = previous
