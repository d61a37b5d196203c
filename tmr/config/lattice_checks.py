"""The checks of a sweep's graph, boundary and rewiring, and of what else depends on them."""

from collections.abc import Collection, Iterable

from tmr.automaton.graphs.kinds import GivenGraph, GraphKind
from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import Order
from tmr.config.axes import Axis, whole_axis
from tmr.errors import InputError

GRAPH_SETTINGS = ("degree", "rewire")


def graph_sizes(graph: GraphKind, n: Axis | None, *, has_axes: bool) -> Axis | None:
    """Return the key `n` of a sweep on a graph, which the user's own graph gives."""
    if has_axes:
        raise InputError("a graph has no axes: give its size by `n`, and not by `side` or `shape`")
    if not isinstance(graph, GivenGraph):
        return n
    if n and len(n) == 1 and n.most > graph.n:
        raise InputError(
            f"the graph has {graph.n:,} nodes: leave this key out. A list of edges lacks the nodes "
            "that have no edge. To keep those, list each as an edge to itself, or give a networkx "
            "graph or a sparse matrix"
        )
    if n and n.values() != [graph.n]:
        raise InputError(f"the graph has {graph.n:,} nodes: leave this key out")
    return whole_axis(graph.n)


def graph_has_its_settings(graph: GraphKind | None, given: Collection[str]) -> None:
    """Check that of `degree` and `rewire`, just those are given that the graph takes."""
    if graph is None:
        if "degree" in given:
            raise InputError("degree: it needs a random `graph`, such as `graph: regular`")
        return
    kind = "a given graph" if isinstance(graph, GivenGraph) else f"`graph: {graph}`"
    for name in GRAPH_SETTINGS:
        if name in graph.takes and name not in given:
            raise InputError(f"{name}: {kind} needs this key")
        if name in given and name not in graph.takes:
            raise InputError(f"{name}: {kind} does not take this key")


def lattices_exist(lattices: Iterable[Lattice], order: Order) -> None:
    """Check that each lattice or graph has a meaning, under this order of updates."""
    for lattice in lattices:
        lattice.check()
        order.check(lattice)
