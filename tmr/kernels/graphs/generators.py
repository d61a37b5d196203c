"""The generators of graphs."""

import hashlib

import networkx as nx
import numpy as np

from tmr.automaton.graphs.graph import Adjacency, Graph


def adjacency_of(graph: Graph, stream_name: str) -> Adjacency:
    """Return one graph of this law."""
    # A stand-in, until the generators are written.
    seed = int.from_bytes(hashlib.sha256(stream_name.encode()).digest()[:4])
    n = graph.n
    degree = int(graph.degree)
    made = {
        "complete": lambda: nx.complete_graph(n),
        "erdos-renyi": lambda: nx.fast_gnp_random_graph(n, graph.degree / (n - 1), seed),
        "regular": lambda: nx.random_regular_graph(degree, n, seed),
        "barabasi-albert": lambda: nx.barabasi_albert_graph(n, degree // 2, seed),
        "watts-strogatz": lambda: nx.watts_strogatz_graph(n, degree, graph.rewire, seed),
    }[graph.graph.name]()
    return Adjacency.of(np.array(made.edges, np.int32).reshape(-1, 2), n)
