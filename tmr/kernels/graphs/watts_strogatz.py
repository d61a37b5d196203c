"""Watts–Strogatz graphs: a ring lattice of which some edges have moved.

Edge number (d − 1) · n + x of the ring joins node x to node x + d. The edges have their turns in
that order. One that moves keeps its end at x, and takes the other to a uniformly drawn *stranger*
of x: another node that is not joined to x just then. If x has no stranger, the edge stays.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.graphs.graph import Edges
from tmr.kernels.graphs.edge_set import EdgeSet, add, can_add, new_edge_set
from tmr.kernels.graphs.spans import spans
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.randomness import random_below, random_word
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address, nth_bit, popcount, shift_down


def watts_strogatz_edges(n: int, degree: int, rewire: float, stream: Words) -> Edges:
    """Return the edges of a ring lattice, each of which has moved with the probability `rewire`."""
    edges = _ring_edges(n, degree // 2)
    if not rewire:
        return edges
    stranger_counts = np.full(n, n - 1 - degree)
    move: Callable[..., None]
    # Among many edges, drawing nodes until one is a stranger could take n draws for each edge.
    if 2 * degree > n:
        move = _move_by_rank
        lookup = _strangers_on_the_ring(n, degree // 2)
    else:
        move = _move_by_trial
        lookup = new_edge_set(len(edges))
    for begin, end in spans(0, len(edges)):
        move(stream, edges, rewire, stranger_counts, lookup, begin, end)
    return edges


def _ring_edges(n: int, reach: int) -> Edges:
    """Return the edges that join each node to the next `reach` nodes.

    >>> _ring_edges(3, reach=1).tolist()
    [[0, 1], [1, 2], [2, 0]]
    """
    nodes = np.arange(n, dtype=np.int32)
    edges = np.empty((reach, n, 2), np.int32)
    for begin, end in spans(0, reach, edges_each=n):
        distances = np.arange(begin + 1, end + 1, dtype=np.int32)
        edges[begin:end, :, 0] = nodes
        edges[begin:end, :, 1] = (nodes + distances[:, None]) % n
    return edges.reshape(-1, 2)


def _strangers_on_the_ring(n: int, reach: int) -> Words:
    """Return a row of words for each node, in which the bits of its strangers are set."""
    word_count = (n + 63) // 64
    is_stranger = np.zeros(n, bool)  # of node 0
    is_stranger[reach + 1 : n - reach] = True
    twice_round = np.tile(is_stranger, 2)
    rows = np.zeros((n, 8 * word_count), np.uint8)
    for node in range(n):
        packed = np.packbits(twice_round[n - node : 2 * n - node], bitorder="little")
        rows[node, : len(packed)] = packed
    return rows.view("<i8")


@inlined
def _moves(stream: Pointer, rewire: float, stranger_count: int) -> bool:
    """Draw whether an edge moves, at a node that has so many strangers."""
    return shift_down(random_word(stream), 11) < rewire * 2.0**53 and stranger_count > 0


@inlined
def _move_end(edges: Edges, edge: int, target: int, stranger_counts: NDArray[np.int64]) -> None:
    stranger_counts[edges[edge, 1]] += 1
    stranger_counts[target] -= 1
    edges[edge, 1] = target


@inlined
def _is_still_on_the_ring(edges: Edges, n: int, a: int, b: int) -> bool:
    """Return whether the ring has an edge from node a onwards to node b, which has not moved."""
    distance = b - a if b > a else b - a + n
    edge = (distance - 1) * n + a
    return edge < len(edges) and edges[edge, 1] == b


@kernel
def _move_by_trial(
    stream: Words,
    edges: Edges,
    rewire: float,
    stranger_counts: NDArray[np.int64],
    moved: EdgeSet,
    begin: int,
    end: int,
) -> None:
    """Give the edges `begin` to `end` − 1 their turns. Draw nodes until one is a stranger."""
    n = len(stranger_counts)
    for edge in range(begin, end):
        node = edges[edge, 0]
        if not _moves(address(stream), rewire, stranger_counts[node]):
            continue
        while True:
            target = random_below(address(stream), n)
            is_ahead = _is_still_on_the_ring(edges, n, node, target)
            is_behind = _is_still_on_the_ring(edges, n, target, node)
            if not is_ahead and not is_behind and can_add(moved, node, target):
                break
        add(moved, node, target)
        _move_end(edges, edge, target, stranger_counts)


@inlined
def _flip_pair(strangers: Words, a: int, b: int) -> None:
    """Make strangers of two nodes that are joined, or the reverse."""
    strangers[a, b >> 6] ^= 1 << (b & 63)
    strangers[b, a >> 6] ^= 1 << (a & 63)


@kernel
def _move_by_rank(
    stream: Words,
    edges: Edges,
    rewire: float,
    stranger_counts: NDArray[np.int64],
    strangers: Words,
    begin: int,
    end: int,
) -> None:
    """Give the edges `begin` to `end` − 1 their turns. Draw the rank of a stranger, and find it."""
    for edge in range(begin, end):
        node = edges[edge, 0]
        if not _moves(address(stream), rewire, stranger_counts[node]):
            continue
        rank = random_below(address(stream), stranger_counts[node])
        row = address(strangers[node])
        word = 0
        while rank >= popcount(row[word]):
            rank -= popcount(row[word])
            word += 1
        target = 64 * word + nth_bit(row[word], rank)
        _flip_pair(strangers, node, edges[edge, 1])
        _flip_pair(strangers, node, target)
        _move_end(edges, edge, target, stranger_counts)
