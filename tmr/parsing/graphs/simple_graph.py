"""From pairs of cells to a graph that is undirected, and has no self-loop and no repeated edge."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.graphs.graph import Adjacency
from tmr.automaton.graphs.kinds import GivenGraph
from tmr.automaton.starts.given import DIGEST_LENGTH
from tmr.errors import InputError
from tmr.notes import note, notes_to

Pairs: TypeAlias = NDArray[np.integer]  # over (edge, 2)

EDGES_AT_ONCE = 2**16  # long lists are worked through in blocks, which spares memory
_LOWEST_DEGREES_KEPT = 25


@contextmanager
def remarks_on(subject: str) -> Iterator[None]:
    """Put the file or the key that is being read before each note, and give none after an error."""
    remarks: list[str] = []
    with notes_to(remarks.append):
        yield
    for remark in remarks:
        note(f"{subject}: {remark}")


def check_node_count(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(f"the number of nodes is past the limit of {limits.CELLS:,}")


def check_edge_count(count: int) -> None:
    """Refuse a list of too many edges. Those that repeat count too, so that it need not be read."""
    if count > limits.EDGES:
        raise InputError(
            f"the number of edges is past the limit of {limits.EDGES:,}. "
            "If each is listed both ways, list it once"
        )


def graph_of_cells(
    blocks: Iterable[Pairs], count: int, n: int, *, is_directed: bool = False
) -> GivenGraph:
    """Return the graph of n cells that `count` pairs give, with a note on whatever is dropped.

    If the pairs `is_directed`, there is a note unless each also occurs the other way round.

    >>> graph_of_cells([np.array([[2, 0], [0, 2]])], count=2, n=3).adjacency().near.tolist()
    [2, 0]
    """
    arcs = _sorted_arcs(blocks, count)
    listed_count = len(arcs)
    if not listed_count:
        raise InputError("there is no edge between two different nodes")
    if listed_count < count:
        note(f"self-loops are dropped: {count - listed_count:,} of {count:,} edges")

    distinct_arc_count = np.count_nonzero(is_first_of_its_value(arcs))
    arcs >>= 1
    edges = arcs[is_first_of_its_value(arcs)].astype("<i8", copy=False)
    del arcs  # it may take most of the memory
    has_all_both_ways = distinct_arc_count == 2 * len(edges)
    if is_directed and not has_all_both_ways:
        note("it is directed, but tmr's graphs are not: each edge acts both ways")
    merges_directions = is_directed or has_all_both_ways
    repeats = listed_count - (distinct_arc_count if merges_directions else len(edges))
    if repeats:
        note(f"repeated edges count once: {repeats:,} of {count:,} edges repeat another")

    hashed = hashlib.sha256(b"%d:" % n)
    hashed.update(edges.data)
    adjacency = Adjacency.of(edges.view("<i4").reshape(-1, 2), n)
    degrees = adjacency.distinct_degrees()
    return GivenGraph(
        digest=hashed.hexdigest()[:DIGEST_LENGTH],
        n=n,
        edge_count=len(edges),
        degrees=tuple(sorted({*degrees[:_LOWEST_DEGREES_KEPT], degrees[-1]})),
        held=adjacency,
    )


def _sorted_arcs(blocks: Iterable[Pairs], count: int) -> NDArray[np.int64]:
    """Return a number for each pair that is no self-loop.

    Its bits are those of the lower cell, 32 for the higher cell, and one for the direction.
    """
    arcs = np.empty(count, np.int64)
    filled = 0
    for block in blocks:
        sources, targets = block.astype(np.int64, copy=False).T
        edges = np.minimum(sources, targets) << 32 | np.maximum(sources, targets)
        new_arcs = (edges << 1 | (sources > targets))[sources != targets]
        arcs[filled : filled + len(new_arcs)] = new_arcs
        filled += len(new_arcs)
    arcs = arcs[:filled]
    arcs.sort()
    return arcs


def is_first_of_its_value(rising: NDArray[np.int64]) -> NDArray[np.bool_]:
    is_first = np.ones(len(rising), bool)
    np.not_equal(rising[1:], rising[:-1], out=is_first[1:])
    return is_first
