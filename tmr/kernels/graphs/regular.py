"""Random regular graphs, in which every node has the same degree.

Each node gets `degree` ends of edges, and the ends are paired at random. An edge is *faulty* if it
is a loop or repeats an earlier one. Every simple graph comes from equally many pairings, so to
begin again at each fault gives an exactly uniform graph. That takes about exp((degree² − 1)/4)
tries, and is done where they are cheap.

Elsewhere the faults are switched away. A *switch* replaces the edges a–b and c–d by a–c and b–d.
That is nearly uniform while the faults are a small share of the edges. Random switches follow,
which have the uniform law as their limit, and even out small or dense graphs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.graphs.graph import Edges
from tmr.kernels.graphs.edge_set import EdgeSet, add, can_add, new_edge_set, remove
from tmr.kernels.graphs.spans import EDGES_AT_ONCE, spans
from tmr.kernels.jit import kernel, outlined
from tmr.kernels.randomness import random_below
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address

# Seeds keep their graphs only as long as these numbers stay.
# For each degree, the largest n at which the graph is exactly uniform.
_MOST_NODES_FOR_UNIFORM = {1: math.inf, 2: math.inf, 3: math.inf, 4: 10_000, 5: 500, 6: 30}
_SWITCHES_FOR_A_FAULT = 200  # that are tried at random, for each of the degree²/4 expected faults
_MOST_SWITCHES = 2**22
_TRIES_TO_MEND = 1000  # a fault. About one in five succeeds, even in the densest graph.


def regular_edges(n: int, degree: int, stream: Words) -> Edges:
    """Return the edges of a random regular graph, for a degree below n/2."""
    ends = np.arange(n, dtype=np.int32).repeat(degree)
    if n <= _MOST_NODES_FOR_UNIFORM.get(degree, 0):
        _pair_without_faults(stream, ends)
    elif degree:
        _pair_and_switch(stream, ends, degree)
    return ends.reshape(-1, 2)


def _pair_without_faults(stream: Words, ends: NDArray[np.int32]) -> None:
    """Order the ends so that each two of them are an edge of a uniformly drawn simple graph."""
    edge_count = len(ends) // 2
    joined = new_edge_set(edge_count)
    paired = 0
    while paired < edge_count:
        task_control.current().check()
        paired = _pair_or_begin_again(stream, ends, joined, paired, EDGES_AT_ONCE)


def _pair_and_switch(stream: Words, ends: NDArray[np.int32], degree: int) -> None:
    """Order the ends so that each two of them are an edge of a nearly uniform simple graph."""
    edge_count = len(ends) // 2
    is_faulty = np.ones(edge_count, bool)
    while is_faulty.any():  # a second round is only for a fault that no switch can mend
        joined = new_edge_set(edge_count)
        for begin, end in spans(0, edge_count):
            _pair(stream, ends, joined, is_faulty, begin, end)
        for begin, end in spans(0, edge_count):
            _mend(stream, ends, joined, is_faulty, begin, end)

    switches = min(_SWITCHES_FOR_A_FAULT * degree**2 // 4, _MOST_SWITCHES)
    for begin, end in spans(0, switches):
        _switch_at_random(stream, ends, joined, is_faulty, end - begin)


@outlined
def _pair_next(stream: Pointer, ends: NDArray[np.int32], joined: EdgeSet, edge: int) -> bool:
    """Draw an edge's second end from the unpaired ones. Add it to `joined` unless it is faulty.

    Return whether it was added.
    """
    second = 2 * edge + 1
    drawn = second + random_below(stream, len(ends) - second)
    node = ends[2 * edge]
    partner = ends[drawn]
    ends[drawn] = ends[second]
    ends[second] = partner
    if not can_add(joined, node, partner):
        return False
    add(joined, node, partner)
    return True


@kernel
def _pair_or_begin_again(
    stream: Words, ends: NDArray[np.int32], joined: EdgeSet, paired: int, most_draws: int
) -> int:
    """Go on from so many `paired` edges, and drop them all at a fault. Return their new number."""
    for _ in range(most_draws):
        if 2 * paired == len(ends):
            break
        if _pair_next(address(stream), ends, joined, paired):
            paired += 1
            continue
        paired = 0
        for slot in range(len(joined)):
            joined[slot] = 0
    return paired


@kernel
def _pair(
    stream: Words,
    ends: NDArray[np.int32],
    joined: EdgeSet,
    is_faulty: NDArray[np.bool_],
    begin: int,
    end: int,
) -> None:
    """Draw the edges `begin` to `end` − 1, and mark the faulty ones."""
    for edge in range(begin, end):
        is_faulty[edge] = not _pair_next(address(stream), ends, joined, edge)


@outlined
def _try_switch(
    stream: Pointer,
    ends: NDArray[np.int32],
    joined: EdgeSet,
    is_faulty: NDArray[np.bool_],
    edge: int,
) -> None:
    """Switch an edge with a random sound one, unless that would make a fault."""
    drawn = random_below(stream, len(ends))
    a = ends[2 * edge]
    b = ends[2 * edge + 1]
    c = ends[drawn]
    d = ends[drawn ^ 1]
    if is_faulty[drawn >> 1] or not can_add(joined, a, c) or not can_add(joined, b, d):
        return
    if not is_faulty[edge]:
        remove(joined, a, b)
    remove(joined, c, d)
    add(joined, a, c)
    add(joined, b, d)
    ends[2 * edge + 1] = c
    ends[drawn] = b
    is_faulty[edge] = False


@kernel
def _mend(
    stream: Words,
    ends: NDArray[np.int32],
    joined: EdgeSet,
    is_faulty: NDArray[np.bool_],
    begin: int,
    end: int,
) -> None:
    """Try to switch away each faulty one among the edges `begin` to `end` − 1."""
    for edge in range(begin, end):
        tries = 0
        while is_faulty[edge] and tries < _TRIES_TO_MEND:
            _try_switch(address(stream), ends, joined, is_faulty, edge)
            tries += 1


@kernel
def _switch_at_random(
    stream: Words,
    ends: NDArray[np.int32],
    joined: EdgeSet,
    is_faulty: NDArray[np.bool_],
    tries: int,
) -> None:
    """Try so many switches. Each is as likely as its reverse, so they keep the uniform law."""
    for _ in range(tries):
        edge = random_below(address(stream), len(is_faulty))
        _try_switch(address(stream), ends, joined, is_faulty, edge)
