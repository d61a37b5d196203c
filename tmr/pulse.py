"""Memory that long work shares with whoever waits for it.

Python handles no signal inside a kernel. So work runs in another thread, looks at its pulse now
and then to see whether it should stop, and writes there how far it is.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# The words of a pulse. The last two are about the batch that is being run.
STOP, RUNS_ENDED, STEPS_MADE = range(3)

_local = threading.local()


class Stopped(Exception):
    """The work was asked to stop, and has no result."""


class Pulse:
    def __init__(self) -> None:
        self.words = np.zeros(3, np.int64)

    def stop(self) -> None:
        self.words[STOP] = 1

    def check(self) -> None:
        if self.words[STOP]:
            raise Stopped


def current() -> Pulse:
    """The pulse of this thread's work."""
    if not hasattr(_local, "pulse"):
        _local.pulse = Pulse()
    return _local.pulse


@contextmanager
def beating(pulse: Pulse) -> Iterator[None]:
    before, _local.pulse = current(), pulse
    try:
        yield
    finally:
        _local.pulse = before
