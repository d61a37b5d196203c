"""Memory that long work shares with whoever waits for it.

Python handles no signal inside a kernel. So work runs in another thread, looks at its
`TaskControl` now and then to see whether it should stop, and writes there how far it is.

Work that *stops* has no result. A batch that *pauses* leaves a state from which it can go on.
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
RUNS_UNDER_WAY = 3  # how many runs have made those steps
PAUSE = 4  # 0, or the number of times that a kernel may yet ask before it must pause, or `PAUSED`
_WORD_COUNT = 5

PAUSED = -1
# A resumed kernel asks at once, so only a pause at its second asking is sure to follow some work.
_ASKINGS_BEFORE_A_PAUSE = 2
# When a task is to end early, a batch gets this long to finish instead of leaving a checkpoint.
_SECONDS_TO_FINISH = 0.2

_this_thread = threading.local()


class Stopped(Exception):
    """The work was asked to stop, and has no result."""


class Paused(Exception):
    """The batch was asked to pause, and has done so."""


class TaskControl:
    """The request to stop a task, its deadline and its progress.

    Kernels read and write the array `words` directly.
    """

    def __init__(self) -> None:
        self.words = np.zeros(_WORD_COUNT, np.int64)
        self.compiling_since: float | None = None
        self.compile_seconds = 0.0  # they say nothing of the work's cost, so no clock counts them
        self.runs_before = 0  # in earlier batches of the present work
        self.runs_resumed = 0.0  # how many of the present work's runs a checkpoint held
        self.deadline = math.inf  # after which work that can be divided hands the rest back
        self.step_limit = 0  # of the runs of the batch that may pause

        self._is_ending_early = False
        self._pause_lock = threading.Lock()  # so that a pause never reaches later work
        self._seconds_until_pause: float | None = None  # None unless a batch may pause
        self._batch_began = 0.0
        self._clear_batch_progress()

    def allow_pause(self, seconds: float, step_limit: int) -> None:
        """Note that a batch begins, which is to pause once it has run for so many seconds."""
        self.step_limit = step_limit
        self._batch_began = perf_counter()
        self._seconds_until_pause = seconds

    def forbid_pause(self) -> None:
        """Note that the batch has ended or paused."""
        with self._pause_lock:
            self._seconds_until_pause = None
            self.words[PAUSE] = 0

    def pause_if_due(self) -> None:
        """Ask the batch to pause if it has run for long enough. Whoever waits calls this often."""
        with self._pause_lock:
            seconds = self._seconds_until_pause
            if seconds is None or self.words[PAUSE]:
                return
            if not self.is_in_a_batch():  # a slow set-up must not use up the batch's time
                self._batch_began = perf_counter()
                return
            if self._is_ending_early:
                seconds = min(seconds, _SECONDS_TO_FINISH)
            if perf_counter() - self._batch_began >= seconds:
                self.words[PAUSE] = _ASKINGS_BEFORE_A_PAUSE

    def is_in_a_batch(self) -> bool:
        """Return whether a batch that may pause has done some work that a pause would save."""
        has_moved = bool(self.words[RUNS_ENDED] or self.words[STEPS_MADE])
        return has_moved and self.step_limit > 0

    def runs_done_in_batch(self) -> float:
        """Return how many runs of the batch are done. One under way counts by its steps."""
        words = self.words.tolist()
        step_limit = self.step_limit
        share_of_limit = min(1, words[STEPS_MADE] / step_limit) if step_limit else 0
        return words[RUNS_ENDED] + words[RUNS_UNDER_WAY] * share_of_limit

    def end_early(self) -> None:
        """Ask the work to hand in what it has, and to pause a long batch. Any thread may do so."""
        self._is_ending_early = True

    def count_runs(self, runs: int) -> None:
        """Note that a batch of this many runs has ended."""
        self._clear_batch_progress()
        self.runs_before += runs

    def reset_progress(self) -> None:
        """Count from zero again, for the task's next item of work."""
        self._clear_batch_progress()
        self.runs_before = 0
        self.runs_resumed = 0.0

    def note_compiling(self, is_compiling: bool) -> None:
        """Note that the compiling of a kernel begins or ends."""
        if self.compiling_since is not None:
            self.compile_seconds += perf_counter() - self.compiling_since
        self.compiling_since = perf_counter() if is_compiling else None

    def is_overdue(self) -> bool:
        """Return whether the deadline has passed, not counting the time spent compiling."""
        return self._is_ending_early or perf_counter() - self.compile_seconds > self.deadline

    def stop(self) -> None:
        """Ask the work to stop. Any thread may do so."""
        self.words[STOP] = 1

    def check(self) -> None:
        """Raise `Stopped` if the work has been asked to stop, and `Paused` if it has paused."""
        if self.words[STOP]:
            raise Stopped
        if self.words[PAUSE] == PAUSED:
            raise Paused

    def _clear_batch_progress(self) -> None:
        self.words[RUNS_ENDED] = 0
        self.words[STEPS_MADE] = 0
        self.words[RUNS_UNDER_WAY] = 1
        self.step_limit = 0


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
