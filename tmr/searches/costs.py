"""Rough core time of a search's runs. It sizes tasks and plans, and never changes a result."""

from time import thread_time

import numpy as np

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.updates import Synchronous

# For one update of one cell. A table in a search has too few runs to get a circuit of its own.
_PERFECT, _FAULTY, _ONE_BY_ONE = 1e-10, 2.5e-10, 8e-9
_TIMED_TABLES, _TIMED_SECONDS, _TIMED_STEPS, _MOST_TIMED_CELLS = 16, 0.01, 60, 2000


def seconds_at(point: Point) -> float:
    """Good tables end early, and poor ones run to the step limit."""
    ends_early = point.readout.during(point.n).correct_from <= point.n
    return 5e-8 + point.n * point.max_steps * (0.6 if ends_early else 1) * _update_seconds(point)


def _update_seconds(point: Point) -> float:
    if not isinstance(point.update, Synchronous):
        return _ONE_BY_ONE
    return _FAULTY if point.setting_key or point.lattice.dimensions > 1 else _PERFECT


def slowness(point: Point, neighbours: tuple[Offset, ...]) -> float:
    """How much longer than by the formula an update takes on this machine."""
    from tmr.kernels.dispatch import score_tables  # loads numba

    if point.n > _MOST_TIMED_CELLS or not point.max_steps:
        return 1.0
    point = point._replace(max_steps=min(point.max_steps, _TIMED_STEPS))
    runs = int(np.clip(_TIMED_SECONDS / _TIMED_TABLES / seconds_at(point), 16, 4096))
    shape = _TIMED_TABLES, 2 ** len(neighbours)
    tables = np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)
    tables[:, 0], tables[:, -1] = 0, 1
    seconds = []
    for _ in range(3):  # the first loads the kernel
        began = thread_time()
        steps = score_tables(point, neighbours, tables, "timing", runs).steps.sum()
        seconds.append(thread_time() - began)
    is_telling = steps > 10 * _TIMED_TABLES * runs
    return min(seconds) / (steps * point.n * _update_seconds(point)) if is_telling else 1.0
