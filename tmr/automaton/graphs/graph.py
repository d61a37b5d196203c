"""A graph in the place of a lattice, and the lists of its nodes' neighbours."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.boundaries import PERIODIC
from tmr.automaton.graphs.kinds import Complete, GivenGraph, GraphKind
from tmr.automaton.lattices import CellNumbers, Lattice
from tmr.errors import InputError

Edges: TypeAlias = NDArray[np.int32]  # over (edge, 2)


class Adjacency(NamedTuple):
    """The neighbours of cell x are `near[first[x] : first[x + 1]]`, in rising order."""

    first: NDArray[np.int64]
    near: CellNumbers

    @classmethod
    def of(cls, edges: Edges, n: int) -> Self:
        """Return the lists for distinct edges between different cells, each given once.

        >>> Adjacency.of(np.array([[2, 0], [0, 1]]), n=4).near.tolist()
        [1, 2, 0, 0]
        """
        count = len(edges)
        # One number holds a cell and its neighbour, so that a plain sort orders both.
        pairs = np.empty(2 * count, np.int64)
        both_ways = (edges.T, edges.T[::-1])
        for half, (cells, neighbours) in zip(np.split(pairs, 2), both_ways, strict=True):
            half[:] = cells
            half <<= 32
            half |= neighbours
        pairs.sort()
        first = pairs.searchsorted(np.arange(n + 1) << 32)
        return cls(first, near=pairs.astype(np.int32))

    def degrees(self) -> NDArray[np.int64]:
        return np.diff(self.first)

    def distinct_degrees(self) -> list[int]:
        """Return the degrees that occur, in rising order."""
        return np.flatnonzero(np.bincount(self.degrees())).tolist()

    def edges(self) -> Edges:
        """Return each edge once, with its lower cell first, in sorted order."""
        cells = np.arange(len(self.first) - 1, dtype=np.int32).repeat(self.degrees())
        is_upwards = cells < self.near
        return np.column_stack([cells[is_upwards], self.near[is_upwards]])


@dataclass(frozen=True, init=False)
class Graph(Lattice):
    """n cells that are joined by edges. To all that ignores the edges, they are a row of cells.

    Unless the user gave it, it has no edges until `tmr.kernels.graphs.drawn` has made them.
    """

    graph: GraphKind = field(default=Complete())
    made: Adjacency | None = field(default=None, compare=False, repr=False)

    @property
    def name(self) -> str:
        return "graph"

    @property
    def is_random(self) -> bool:
        return self.graph.is_random(self)

    @property
    def adjacency(self) -> Adjacency:
        if isinstance(self.graph, GivenGraph):
            return self.graph.adjacency()
        assert self.made is not None, "the graph has not been drawn"
        return self.made

    def with_edges(self, adjacency: Adjacency, draw: str) -> Self:
        """Return this graph with the edges that were made for the draw of this name."""
        return type(self)(self.n, **self.settings, draw=draw, made=adjacency)

    def check(self) -> None:
        if self.boundary != PERIODIC:
            raise InputError("boundary: a graph has no boundary, so leave this key out")
        self.graph.check(self)
        edge_count = self.graph.mean_edge_count(self)
        if edge_count > limits.EDGES:
            raise InputError(
                f"graph: {edge_count:,.0f} edges are past the limit of {limits.EDGES:,}"
            )

    def bonds(self) -> tuple[CellNumbers, CellNumbers]:
        """Return the two ends of each edge."""
        first_ends, second_ends = np.ascontiguousarray(self.adjacency.edges().T)
        return first_ends, second_ends

    @cached_property
    def bond_count(self) -> int:
        if self.graph.has_random_edge_count(self) and self.made is not None:
            return len(self.made.near) // 2
        return round(self.graph.mean_edge_count(self))
