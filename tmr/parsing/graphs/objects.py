"""Graphs as Python holds them: networkx graphs, sparse matrices, tables and lists of pairs.

They are known by their methods, so that none of their libraries has to be imported.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.graphs.kinds import GRAPHS, GivenGraph
from tmr.errors import InputError, quote
from tmr.parsing.graphs.columns import IS_A_MATRIX, Columns, Weights, columns_of
from tmr.parsing.graphs.edge_list import EdgeList
from tmr.parsing.graphs.nodes import cells_of_nodes
from tmr.parsing.graphs.simple_graph import (
    EDGES_AT_ONCE,
    Pairs,
    check_edge_count,
    check_node_count,
    graph_of_cells,
)
from tmr.parsing.options import refuse_several
from tmr.parsing.plain_values import is_list

_UNIT = "edge"  # counted from 0, as Python does


def graph_of_object(given: Any) -> GivenGraph:
    """Return the graph of anything that holds one."""
    if hasattr(given, "is_multigraph"):
        return _graph_of_networkx(given)
    if hasattr(given, "tocoo"):
        return _graph_of_sparse_matrix(given)
    if hasattr(given, "columns") and hasattr(given, "__array__"):
        return _graph_of_frame(given)
    if hasattr(given, "__array__"):
        if np.ma.is_masked(given):
            raise InputError("some values are masked")
        return graph_of_array(np.asarray(given))
    if isinstance(given, Iterable):
        return _graph_of_pairs(given)
    raise InputError(
        "expected a name, {'file': PATH}, a networkx graph, a sparse adjacency matrix or a list "
        f"of edges, not an object of the type {type(given).__name__}"
    )


def _blocks_of(items: Iterable[Any]) -> Iterator[tuple[list[Any], range]]:
    """Yield some items at a time, with their places."""
    remaining = iter(items)
    for first in itertools.count(0, EDGES_AT_ONCE):
        block = list(itertools.islice(remaining, EDGES_AT_ONCE))
        if not block:
            return
        yield block, range(first, first + len(block))


# Graphs that know their nodes, and so may have some with no edge


def _graph_of_networkx(given: Any) -> GivenGraph:
    check_node_count(len(given))
    count = given.number_of_edges()
    check_edge_count(count)
    nodes = list(given)
    cells = cells_of_nodes(nodes, lambda index: f"node {index}")
    if nodes and cells.max() + 1 < len(nodes):
        twins = np.flatnonzero(cells == np.bincount(cells).argmax())
        raise InputError(
            f"the nodes {quote(nodes[twins[0]])} and {quote(nodes[twins[1]])} are the same "
            "number: rename one"
        )

    cell_of_node = dict(zip(nodes, cells.tolist(), strict=True))
    weights = Weights("weight", _UNIT)
    blocks = []
    for edges, places in _blocks_of(given.edges(data="weight", default=1)):
        ends = [cell_of_node[node] for edge in edges for node in edge[:2]]
        blocks.append(np.array(ends, np.int32).reshape(-1, 2))
        weights.add([edge[2] for edge in edges], places)
    weights.note_if_they_matter()
    return graph_of_cells(blocks, count, len(nodes), is_directed=given.is_directed())


def _graph_of_sparse_matrix(given: Any) -> GivenGraph:
    n = given.shape[0]
    if given.shape != (n, n):
        raise InputError(f"an adjacency matrix is square, but this one has the shape {given.shape}")
    check_node_count(n)
    if given.nnz > 2 * limits.EDGES + n:
        raise InputError(f"the number of edges is past the limit of {limits.EDGES:,}")

    matrix = given.tocsr(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo(copy=False)
    if entries.dtype.kind == "c" or not np.isfinite(entries.data).all():
        raise InputError("some entries of the matrix are not real numbers")
    values = entries.data[entries.row != entries.col]
    if len(values):
        weights = Weights("weight", _UNIT)
        weights.add([values.min(), values.max()], range(2))
        weights.note_if_they_matter()

    def blocks() -> Iterator[Pairs]:
        for first in range(0, entries.nnz, EDGES_AT_ONCE):
            part = slice(first, first + EDGES_AT_ONCE)
            yield np.column_stack([entries.row[part], entries.col[part]])

    # One triangle of a matrix is a usual way to give each edge once.
    has_both_triangles = (entries.row < entries.col).any() and (entries.row > entries.col).any()
    return graph_of_cells(blocks(), entries.nnz, n, is_directed=bool(has_both_triangles))


# Tables


def graph_of_array(array: NDArray[Any]) -> GivenGraph:
    """Return the graph of an array over (edge, 2). A 2 × 2 array is two edges as well."""
    if array.ndim == 1 and array.dtype.kind in "OUV":
        return _graph_of_pairs(array.tolist())
    _check_shape(array.shape)
    return _graph_of_columns(list(array.T), Columns.without_names(array.shape[1]))


def _graph_of_frame(frame: Any) -> GivenGraph:
    header = [str(name).strip() for name in frame.columns]
    is_square = len(frame) == len(header) > 2
    if is_square and list(frame.columns) == list(getattr(frame, "index", ())):
        raise InputError(IS_A_MATRIX)
    if len(header) < 2 or header == [str(column) for column in range(len(header))]:
        _check_shape(frame.shape)
    if len(set(header)) < len(header):
        raise InputError(f"two of the columns {quote(header)} have the same name")
    check_edge_count(len(frame))
    values = [np.asarray(frame[name]) for name in frame.columns]
    return _graph_of_columns(values, columns_of(header))


def _check_shape(shape: tuple[int, ...]) -> None:
    """Refuse a table with no names for its columns, unless it has two ends and perhaps a weight."""
    if len(shape) == 2 and shape[0] == shape[1] > 2:
        raise InputError(IS_A_MATRIX)
    if len(shape) == 2 and shape[0] == 2 and shape[1] > 2:
        raise InputError(
            f"edges are over (edge, 2), and not {shape}. If the two rows are the sources and the "
            "targets, transpose them. Otherwise keep just the two columns of nodes"
        )
    if len(shape) != 2 or shape[1] not in (2, 3):
        raise InputError(f"expected edges over (edge, 2), not an array of the shape {shape}")
    check_edge_count(shape[0])


def _graph_of_columns(values: Sequence[NDArray[Any]], columns: Columns) -> GivenGraph:
    sources, targets = (values[column] for column in columns.ends)
    for ends in (sources, targets):
        if ends.dtype.kind not in "iufOUST":
            raise InputError(f"nodes are whole numbers or names, and not of the type {ends.dtype}")
    edges = EdgeList(_UNIT)
    weights = {column: Weights(name, _UNIT) for column, name in columns.weights.items()}
    for first in range(0, len(sources), EDGES_AT_ONCE):
        part = slice(first, first + EDGES_AT_ONCE)
        places = range(len(sources))[part]
        for column, watched in weights.items():
            watched.add(values[column][part].tolist(), places)
        _add_ends(edges, sources[part], targets[part], places)
    for watched in weights.values():
        watched.note_if_they_matter()
    return edges.graph()


def _add_ends(edges: EdgeList, sources: NDArray[Any], targets: NDArray[Any], places: range) -> None:
    if _are_plain_numbers(sources, places) and _are_plain_numbers(targets, places):
        edges.add_numbers(np.column_stack([sources.astype(np.int64), targets.astype(np.int64)]))
        return
    pairs = zip(sources.tolist(), targets.tolist(), strict=True)
    edges.add_names(list(itertools.chain.from_iterable(pairs)), places)


def _are_plain_numbers(nodes: NDArray[Any], places: range) -> bool:
    """Return whether all nodes are whole numbers that fit in 64 bits. Refuse rounded floats."""
    if nodes.dtype.kind in "iu":
        return int(nodes.max()) <= np.iinfo(np.int64).max
    if nodes.dtype.kind != "f" or not np.isfinite(nodes).all():
        return False
    may_be_rounded = np.abs(nodes) >= 2.0 ** (np.finfo(nodes.dtype).nmant + 1)
    if may_be_rounded.any():
        raise InputError(
            f"{_UNIT} {places[may_be_rounded.argmax()]}: as a {nodes.dtype}, a node this large may "
            "have lost its last digits: give the nodes as integers"
        )
    return bool((nodes == np.rint(nodes)).all())


# Lists


def _graph_of_pairs(given: Iterable[Any]) -> GivenGraph:
    """Return the graph of pairs of nodes. After each pair may come a weight, or networkx's data."""
    if isinstance(given, Sized):
        check_edge_count(len(given))
    edges = EdgeList(_UNIT)
    plain_weights = Weights("", _UNIT)
    named_weights = Weights("weight", _UNIT)
    width = 0
    for block, places in _blocks_of(given):
        if not width:
            width = _width_of_first_edges(block)
        for edge, place in zip(block, places, strict=True):
            if _width_of(edge) != width:
                raise InputError(f"{_UNIT} {place}: expected a pair of nodes, not {quote(edge)}")
        if width == 3 and all(isinstance(edge[2], Mapping) for edge in block):
            named_weights.add([edge[2].get("weight", 1) for edge in block], places)
        elif width == 3:
            plain_weights.add([edge[2] for edge in block], places)
        edges.add_names([node for edge in block for node in itertools.islice(edge, 2)], places)
    named_weights.note_if_they_matter()
    plain_weights.note_if_they_matter()
    return edges.graph()


def _width_of_first_edges(block: list[Any]) -> int:
    """Return how many entries each edge must have. Refuse a list that is not one of edges."""
    first = block[0]
    if _is_a_graph_itself(first):
        refuse_several(block)
    width = _width_of(first)
    if width == 3 and isinstance(first[2], Mapping):
        return 3
    if width > 2 and all(_width_of(edge) == width for edge in block):
        _check_shape((len(block), width))
        return 3
    return 2


def _width_of(edge: Any) -> int:
    """Return how many entries an edge has, or 0 if it is not even a list."""
    if isinstance(edge, set | frozenset):
        return 2 if len(edge) == 2 else 0  # it has no order that would tell a weight
    return len(edge) if is_list(edge) else 0


def _is_a_graph_itself(entry: object) -> bool:
    """Return whether an entry of a list is another value of the key `graph`, and not an edge."""
    if isinstance(entry, str):
        return entry.strip().lower() in GRAPHS
    if isinstance(entry, list):
        return any(isinstance(end, list) for end in entry)
    has_two_axes = getattr(entry, "ndim", 0) == 2
    return has_two_axes or isinstance(entry, Mapping | PathLike) or hasattr(entry, "is_multigraph")
