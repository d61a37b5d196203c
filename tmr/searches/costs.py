"""What a search's runs cost, which depends on how many tables a kernel can take in one call."""

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.kernels.tables.lookup_limits import suits_lookups
from tmr.measurements.judging.costs import search_run_seconds
from tmr.measurements.turn_costs import is_general

# The general kernel is set up anew for each table. That takes so long, and so long for each cell.
_SET_UP_SECONDS = 6e-4
_SET_UP_SECONDS_A_CELL = 1e-7
# It also pays so much for each update of a cell, however few runs share that.
_TURN_SECONDS = 1.5e-8


def seconds_a_run(point: Point, neighbours: tuple[Offset, ...], runs_at_once: int) -> float:
    """Return the rough time of a run, if each table gets so many in one call."""
    return search_run_seconds(point) + seconds_a_table(point, neighbours) / runs_at_once


def seconds_a_table(point: Point, neighbours: tuple[Offset, ...]) -> float:
    """Return the rough time that a table takes in one call, on top of that of its runs."""
    if not is_general(point) or suits_lookups(point, neighbours):
        return 0.0
    return _SET_UP_SECONDS + point.n * (_SET_UP_SECONDS_A_CELL + point.max_steps * _TURN_SECONDS)
