"""Barabási–Albert graphs, which grow by joining each new node to nodes of high degree."""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.graphs.graph import Edges
from tmr.kernels.graphs.spans import spans
from tmr.kernels.jit import kernel
from tmr.kernels.randomness import random_below
from tmr.kernels.vectors import Words
from tmr.kernels.words import address


def barabasi_albert_edges(n: int, new_edges: int, stream: Words) -> Edges:
    """Return the edges of a graph that grows from a star of `new_edges` leaves around node 0.

    Each later node draws earlier ones in proportion to their degrees, until it has `new_edges`
    different ones.
    """
    edges = np.zeros((new_edges * (n - new_edges), 2), np.int32)
    edges[:new_edges, 1] = np.arange(1, new_edges + 1)
    last_chosen_by = np.zeros(n, np.int32)
    for begin, end in spans(new_edges + 1, n, edges_each=new_edges):
        _add_nodes(stream, edges.ravel(), last_chosen_by, new_edges, begin, end)
    return edges


@kernel
def _add_nodes(
    stream: Words,
    ends: NDArray[np.int32],
    last_chosen_by: NDArray[np.int32],
    new_edges: int,
    begin: int,
    end: int,
) -> None:
    """Write both ends of the edges that the nodes `begin` to `end` − 1 bring."""
    for node in range(begin, end):
        earlier_ends = 2 * new_edges * (node - new_edges)
        place = earlier_ends
        while place < earlier_ends + 2 * new_edges:
            # A node is among the ends as often as its degree says.
            target = ends[random_below(address(stream), earlier_ends)]
            if last_chosen_by[target] != node:
                last_chosen_by[target] = node
                ends[place] = node
                ends[place + 1] = target
                place += 2
