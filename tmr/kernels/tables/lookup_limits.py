"""The settings that the kernel of `lookups` knows. A plan asks for them, and loads no numba."""

from tmr.automaton.boundaries import Fixed, Nearest
from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.tables import Table

RADIUS = 3
SPAN = 2 * RADIUS + 1  # the cells of a neighbourhood
_MOST_CELLS = 2**12  # beyond this the rings leave the caches


def suits_lookups(point: Point, neighbours: tuple[Offset, ...]) -> bool:
    """Return whether the kernel can run tables of these neighbours in place of the point's rule.

    It knows any task, on a ring or a line, under perfect steps until all cells agree.
    """
    lattice = point.lattice
    if not isinstance(point.rule, Table) or point.update.changes or point.readout.key(point.n):
        return False
    if lattice.dimensions > 1 or not SPAN <= point.n <= _MOST_CELLS:
        return False
    (leftmost,) = min(neighbours)
    (rightmost,) = max(neighbours)
    if not lattice.changes:
        return rightmost - leftmost < SPAN
    is_a_line = set(lattice.changes) == {"boundary"} and isinstance(
        lattice.boundary, Fixed | Nearest
    )
    return is_a_line and leftmost >= -RADIUS and rightmost <= RADIUS
