"""Make the edges of a point's graph, or draw the rewiring of its lattice."""

from tmr.automaton.graphs.graph import Graph
from tmr.automaton.graphs.kinds import GivenGraph
from tmr.automaton.point import Point


def drawn(point: Point, point_key: str) -> Point:
    """Return the point with the graph or the rewiring that belongs to this key.

    Only such a point has a `schedule`. One that has been drawn before stays as it is.
    """
    lattice = point.lattice
    if lattice.draw or isinstance(lattice.graph, GivenGraph):
        return point
    draw = f"{point_key}|wiring" if lattice.is_random else "fixed"
    if isinstance(lattice, Graph):
        from tmr.kernels.graphs.generators import adjacency_of  # numba is slow to load

        return point._replace(lattice=lattice.with_edges(adjacency_of(lattice, draw), draw))
    if lattice.is_random:
        return point._replace(lattice=lattice.drawn_as(draw))
    return point
