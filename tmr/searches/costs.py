"""What a search's runs cost, which depends on how many tables a kernel can take in one call."""

from tmr.automaton.orders import Checkerboard
from tmr.automaton.point import Point
from tmr.automaton.searched import SEARCHED
from tmr.measurements.judging.costs import search_run_seconds

# The general kernel is set up anew for each table. That takes so long, and so long for each cell.
_SET_UP_SECONDS = 3e-4
_SET_UP_SECONDS_A_CELL = 5e-8


def needs_general_kernel(point: Point) -> bool:
    """Return whether the setting has a boundary, a schedule or a checkerboard."""
    is_checkerboard = isinstance(point.update.order, Checkerboard)
    return bool(point.lattice.changes) or point.rule != SEARCHED or is_checkerboard


def seconds_a_run(point: Point, runs_at_once: int) -> float:
    """Return the rough time of a run, if each table gets so many in one call."""
    return search_run_seconds(point) + set_up_seconds(point) / runs_at_once


def set_up_seconds(point: Point) -> float:
    """Return the rough time that a table takes before its first run."""
    if not needs_general_kernel(point):
        return 0.0
    return _SET_UP_SECONDS + _SET_UP_SECONDS_A_CELL * point.n
