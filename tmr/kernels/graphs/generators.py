"""Make a graph of each kind that a config can name, and remember the last few.

A graph follows from the name of its random stream alone. The generators draw from
`tmr.kernels.randomness`, and only add, subtract, multiply and divide.
"""

import threading
from collections.abc import Callable

import numpy as np

from tmr import task_control
from tmr.automaton.graphs.graph import Adjacency, Graph
from tmr.automaton.graphs.kinds import BarabasiAlbert, Complete, ErdosRenyi, Regular, WattsStrogatz
from tmr.kernels.graphs.barabasi_albert import barabasi_albert_edges
from tmr.kernels.graphs.erdos_renyi import erdos_renyi_edges
from tmr.kernels.graphs.neighbour_lists import neighbour_lists
from tmr.kernels.graphs.regular import regular_edges
from tmr.kernels.graphs.watts_strogatz import watts_strogatz_edges
from tmr.kernels.randomness import new_stream
from tmr.kernels.vectors import Words

# The limits on the graphs that are remembered besides the last one. A worker's threads each work
# on a graph of their own.
_MOST_REMEMBERED = 16
_MOST_REMEMBERED_BYTES = 2**27

_remembered: dict[tuple[Graph, str], Adjacency] = {}  # the least recently used comes first
_remembered_lock = threading.Lock()


def adjacency_of(graph: Graph, stream_name: str) -> Adjacency:
    """Return the `new_adjacency`, which is made only once for the batches of a realization.

    So its arrays are shared, and must not be changed.
    """
    key = (graph, stream_name)
    with _remembered_lock:
        adjacency = _remembered.pop(key, None)
        _forget_the_oldest()  # at once, so that a huge graph is freed before the next is made
    if adjacency is None:
        adjacency = new_adjacency(graph, stream_name)
    with _remembered_lock:
        _forget_the_oldest()
        _remembered[key] = adjacency
    return adjacency


def _forget_the_oldest() -> None:
    size = sum(_bytes_of(adjacency) for adjacency in _remembered.values())
    while len(_remembered) > _MOST_REMEMBERED or size > _MOST_REMEMBERED_BYTES:
        oldest = next(iter(_remembered))
        size -= _bytes_of(_remembered.pop(oldest))


def _bytes_of(adjacency: Adjacency) -> int:
    return adjacency.first.nbytes + adjacency.near.nbytes


def new_adjacency(graph: Graph, stream_name: str) -> Adjacency:
    """Return the graph of this law that the stream of this name gives."""
    generate = _GENERATORS[type(graph.graph)]
    return generate(graph, new_stream(stream_name))


def _complete(graph: Graph, stream: Words) -> Adjacency:
    no_edges = np.empty((0, 2), np.int32)
    return _complement(neighbour_lists(no_edges, graph.n))


def _erdos_renyi(graph: Graph, stream: Words) -> Adjacency:
    return neighbour_lists(erdos_renyi_edges(graph.n, graph.degree, stream), graph.n)


def _regular(graph: Graph, stream: Words) -> Adjacency:
    n = graph.n
    degree = int(graph.degree)
    if 2 * degree < n:
        return neighbour_lists(regular_edges(n, degree, stream), n)
    # The complement of a uniform graph is uniform, and sparse graphs are easier to draw.
    return _complement(neighbour_lists(regular_edges(n, n - 1 - degree, stream), n))


def _barabasi_albert(graph: Graph, stream: Words) -> Adjacency:
    edges = barabasi_albert_edges(graph.n, int(graph.degree) // 2, stream)
    return neighbour_lists(edges, graph.n)


def _watts_strogatz(graph: Graph, stream: Words) -> Adjacency:
    edges = watts_strogatz_edges(graph.n, int(graph.degree), graph.rewire, stream)
    return neighbour_lists(edges, graph.n)


_GENERATORS: dict[type, Callable[[Graph, Words], Adjacency]] = {
    Complete: _complete,
    ErdosRenyi: _erdos_renyi,
    Regular: _regular,
    BarabasiAlbert: _barabasi_albert,
    WattsStrogatz: _watts_strogatz,
}


def _complement(adjacency: Adjacency) -> Adjacency:
    """Return the graph that joins just those pairs of nodes which this one does not.

    >>> _complement(Adjacency.of(np.array([[0, 1]]), n=3)).edges().tolist()
    [[0, 2], [1, 2]]
    """
    n = len(adjacency.first) - 1
    first = np.arange(n + 1) * (n - 1) - adjacency.first
    near = np.empty(first[-1], np.int32)
    nodes = np.arange(n, dtype=np.int32)
    control = task_control.current()
    for node in range(n):
        control.check()
        is_joined = np.ones(n, bool)
        is_joined[node] = False
        is_joined[adjacency.near[adjacency.first[node] : adjacency.first[node + 1]]] = False
        near[first[node] : first[node + 1]] = nodes[is_joined]
    return Adjacency(first, near)
