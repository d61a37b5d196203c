"""Reading the key `graph`: the name of a kind, or the user's own graph."""

import hashlib
from collections.abc import Mapping

import numpy as np

from tmr.automaton.graphs.graph import Adjacency
from tmr.automaton.graphs.kinds import GRAPHS, GivenGraph, GraphKind
from tmr.parsing.options import parse_choice


def parse_graph(spec: object) -> GraphKind | None:
    """Return the kind of graph that the key names, or the graph that it holds."""
    if spec is None:
        return None
    if isinstance(spec, str | Mapping | GraphKind):
        return parse_choice(spec, GRAPHS, "graph")
    nodes, cells = np.unique(np.asarray(spec), return_inverse=True)
    edges = np.unique(np.sort(cells, axis=1), axis=0).astype(np.int32)
    digest = hashlib.sha256(edges.tobytes()).hexdigest()[:32]
    adjacency = Adjacency.of(edges, len(nodes))
    return GivenGraph(digest=digest, n=len(nodes), edge_count=len(edges), held=adjacency)
