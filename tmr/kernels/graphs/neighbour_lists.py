"""Turn edges into sorted lists of neighbours, as `Adjacency.of` does, but with no sort.

So the time is linear, the work can be stopped, and it needs little memory besides the result.
Each list has the node's *lower* neighbours, which have smaller numbers, and then its *higher* ones.
"""

import numpy as np

from tmr.automaton.graphs.graph import Adjacency, Edges
from tmr.automaton.lattices import CellNumbers
from tmr.kernels.graphs.spans import spans
from tmr.kernels.jit import kernel
from tmr.kernels.vectors import Words


def neighbour_lists(edges: Edges, n: int) -> Adjacency:
    """Return the lists for distinct edges between different nodes, each given once.

    >>> neighbour_lists(np.array([[2, 0], [0, 1]], np.int32), n=4).near.tolist()
    [1, 2, 0, 0]
    """
    first = np.zeros(n + 1, np.int64)
    for begin, end in spans(0, len(edges)):
        _count_ends(edges[begin:end], first[1:])
    np.cumsum(first, out=first)

    near = np.empty(2 * len(edges), np.int32)
    first_higher = first[1:].copy()
    for begin, end in spans(0, len(edges)):
        _enter_higher_ends(edges[begin:end], near, first_higher)

    # Nodes that enter themselves in rising order leave sorted lists. The higher neighbours give
    # the lower ones in that way, and these give the higher ones again.
    next_place = first[:-1].copy()
    mean_degree = len(near) // n + 1
    for begins, ends in ((first_higher, first[1:]), (first[:-1], first_higher)):
        for begin, end in spans(0, n, edges_each=mean_degree):
            _enter_at_neighbours(near, begins, ends, next_place, begin, end)
    return Adjacency(first, near)


@kernel
def _count_ends(edges: Edges, degrees: Words) -> None:
    for edge in range(len(edges)):
        degrees[edges[edge, 0]] += 1
        degrees[edges[edge, 1]] += 1


@kernel
def _enter_higher_ends(edges: Edges, near: CellNumbers, first_higher: Words) -> None:
    """Enter each edge's higher node in the list of its lower one, which fills from its end."""
    for edge in range(len(edges)):
        lower = min(edges[edge, 0], edges[edge, 1])
        first_higher[lower] -= 1
        near[first_higher[lower]] = max(edges[edge, 0], edges[edge, 1])


@kernel
def _enter_at_neighbours(
    near: CellNumbers, begins: Words, ends: Words, next_place: Words, begin: int, end: int
) -> None:
    """Enter each node x from `begin` to `end` − 1 in the lists of `near[begins[x] : ends[x]]`."""
    for node in range(begin, end):
        for place in range(begins[node], ends[node]):
            neighbour = near[place]
            near[next_place[neighbour]] = node
            next_place[neighbour] += 1
