"""What a search's runs cost on this machine, from a small sample. It only informs `tmr plan`."""

from time import thread_time

import numpy as np

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.measurements.judging.costs import search_run_seconds, search_update_seconds

_TIMED_TABLES, _TIMED_SECONDS, _TIMED_STEPS, _MOST_TIMED_CELLS = 16, 0.01, 60, 2000


def slowness(point: Point, neighbours: tuple[Offset, ...]) -> float:
    """How much longer than by the formula an update takes on this machine."""
    from tmr.kernels.dispatch import score_tables  # loads numba

    if point.n > _MOST_TIMED_CELLS or not point.max_steps:
        return 1.0
    point = point._replace(max_steps=min(point.max_steps, _TIMED_STEPS))
    runs = int(np.clip(_TIMED_SECONDS / _TIMED_TABLES / search_run_seconds(point), 16, 4096))
    shape = _TIMED_TABLES, 2 ** len(neighbours)
    tables = np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)
    tables[:, 0], tables[:, -1] = 0, 1
    seconds = []
    for _ in range(3):  # the first loads the kernel
        began = thread_time()
        steps = score_tables(point, neighbours, tables, "timing", runs).steps.sum()
        seconds.append(thread_time() - began)
    is_telling = steps > 10 * _TIMED_TABLES * runs
    return min(seconds) / (steps * point.n * search_update_seconds(point)) if is_telling else 1.0
