"""Erdős–Rényi graphs, in which each pair of nodes is joined independently of all others.

The pairs are taken in the order (1, 0), (2, 0), (2, 1), (3, 0) and so on. A *gap* is the number of
pairs between one edge and the next. It is geometric, so only the edges cost a draw.
"""

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.graphs.graph import Edges
from tmr.kernels.graphs.spans import EDGES_AT_ONCE
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.randomness import random_word
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address, shift_down

_RESOLUTION = 2.0**-53  # of a uniform number below 1
_SPARE_ROOM = 1.01  # times the mean number of edges. Only a small graph may need more.


def erdos_renyi_edges(n: int, degree: float, stream: Words) -> Edges:
    """Return the edges of a graph that joins each pair with probability degree/(n − 1)."""
    chances = _chances_of_an_edge(degree / max(n - 1, 1), pairs=n * (n - 1) // 2)
    edges = np.empty((int(_SPARE_ROOM * n * degree / 2) + 1, 2), np.int32)
    count = 0
    node = 1
    earlier_node = -1  # just before the first pair
    while True:
        task_control.current().check()
        if count == len(edges):
            edges = np.concatenate([edges, np.empty_like(edges)])
        part = edges[count : count + EDGES_AT_ONCE]
        drawn = _draw_edges(stream, chances, n, node, earlier_node, part)
        count += drawn
        if drawn < len(part):
            return edges[:count]
        node, earlier_node = part[-1].tolist()


def _chances_of_an_edge(chance: float, pairs: int) -> NDArray[np.float64]:
    """Return the chance that 1, 2, 4, … pairs have an edge among them, as far as a gap can reach.

    The chance of no edge would be simpler, but would round a small `chance` away.

    >>> _chances_of_an_edge(0.5, pairs=6).tolist()
    [0.5, 0.75, 0.9375]
    """
    chances: list[float] = []
    while len(chances) < pairs.bit_length() and chance < 1 - _RESOLUTION:
        chances.append(chance)
        chance *= 2 - chance
    return np.array(chances, np.float64)


@inlined
def _random_gap(stream: Pointer, chances: NDArray[np.float64]) -> int:
    """Draw the most pairs whose chance of having an edge does not exceed a uniform number.

    It is found bit by bit, since a logarithm would differ between machines.
    """
    uniform = shift_down(random_word(stream), 11) * _RESOLUTION
    gap = 0
    chance_in_gap = 0.0
    for bit in range(len(chances) - 1, -1, -1):
        chance_in_longer_gap = chance_in_gap + (1 - chance_in_gap) * chances[bit]
        if chance_in_longer_gap <= uniform:
            chance_in_gap = chance_in_longer_gap
            gap += 1 << bit
    return gap


@kernel
def _draw_edges(
    stream: Words, chances: NDArray[np.float64], n: int, node: int, earlier_node: int, edges: Edges
) -> int:
    """Write the edges that follow a pair, until `edges` is full or no pair is left. Count them."""
    for count in range(len(edges)):
        earlier_node += 1 + _random_gap(address(stream), chances)
        while node < n and earlier_node >= node:
            earlier_node -= node
            node += 1
        if node == n:
            return count
        edges[count, 0] = node
        edges[count, 1] = earlier_node
    return len(edges)
