"""The kinds of graph that a config can name. `tmr.kernels.graphs` makes their edges."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from tmr.automaton.named_option import NamedOption
from tmr.errors import InputError

if TYPE_CHECKING:  # `tmr --help` reads the kinds, and should not wait for numpy
    from tmr.automaton.graphs.graph import Adjacency, Graph

_NOTICEABLE_SHARE = 1e-3  # of the nodes
_DEGREES_TRIED = 24  # of a graph whose degrees are not known before it is drawn
# The spec of a given graph this small lists its edges. Exact values are planned from those, also
# by a job or a self-check that does not see the file.
_MOST_NODES_SPELT_OUT = 24


@dataclass(frozen=True)
class GraphKind(NamedOption):
    """A law of undirected graphs with no loops and no repeated edges, or one such graph."""

    takes: ClassVar[tuple[str, ...]] = ()  # the settings that it needs, besides n

    def is_random(self, graph: "Graph") -> bool:
        """Return whether each realization draws another graph."""
        return False

    def has_random_edge_count(self, graph: "Graph") -> bool:
        return False

    def has_isolated_nodes(self, graph: "Graph") -> bool:
        """Return whether so many nodes have no neighbour that it may show in a result."""
        return 0 in self.usual_degrees(graph)

    def mean_edge_count(self, graph: "Graph") -> float:
        """Return the number of edges, or its mean if that is random."""
        return graph.n * graph.degree / 2

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        """Return degrees that its nodes can have, at which a rule is checked before it runs."""
        return [int(graph.degree)]

    def check(self, graph: "Graph") -> None:
        """Refuse values of n and the settings for which there is no such graph."""
        if graph.degree > graph.n - 1:
            raise InputError(
                f"degree: {graph.degree:g} is too large, since a node has only "
                f"{graph.n - 1:,} others at n = {graph.n:,}"
            )


class Complete(GraphKind):
    name = "complete"
    description = "a complete graph"

    def mean_edge_count(self, graph: "Graph") -> float:
        return graph.n * (graph.n - 1) // 2

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        return [graph.n - 1]


class ErdosRenyi(GraphKind):
    """Each pair of nodes is joined with probability degree/(n − 1)."""

    name = "erdos-renyi"
    description = "Erdős–Rényi graphs"
    takes = ("degree",)

    def is_random(self, graph: "Graph") -> bool:
        return True

    def has_random_edge_count(self, graph: "Graph") -> bool:
        return True

    def has_isolated_nodes(self, graph: "Graph") -> bool:
        others = graph.n - 1
        return (1 - graph.degree / max(others, 1)) ** others >= _NOTICEABLE_SHARE

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        return _degrees_from(max(0, int(graph.degree) - _DEGREES_TRIED // 2), graph)


class Regular(GraphKind):
    """A random graph in which every node has the same degree."""

    name = "regular"
    description = "random regular graphs"
    takes = ("degree",)

    def is_random(self, graph: "Graph") -> bool:
        return True

    def check(self, graph: "Graph") -> None:
        super().check(graph)
        if graph.degree % 1:
            raise InputError(f"degree: a regular graph needs a whole number, not {graph.degree:g}")
        if graph.n * graph.degree % 2:
            raise InputError(
                f"degree: no graph has {graph.n:,} nodes of degree {graph.degree:g}, since each "
                "edge has two ends. Make `n` or `degree` even"
            )


class BarabasiAlbert(GraphKind):
    """A graph that grows from a star. Each new node joins degree/2 nodes, by their degrees."""

    name = "barabasi-albert"
    description = "Barabási–Albert graphs"
    takes = ("degree",)

    def is_random(self, graph: "Graph") -> bool:
        return True

    def mean_edge_count(self, graph: "Graph") -> float:
        new_edges = graph.degree / 2
        return new_edges * (graph.n - new_edges)

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        # A leaf of the first star may never get a second edge.
        return sorted({1, *_degrees_from(int(graph.degree) // 2, graph)})

    def check(self, graph: "Graph") -> None:
        super().check(graph)
        _check_even(graph.degree, "each new node brings degree/2 edges")


class WattsStrogatz(GraphKind):
    """A ring lattice, each of whose edges moves one end with the probability `rewire`."""

    name = "watts-strogatz"
    description = "Watts–Strogatz graphs"
    takes = ("degree", "rewire")

    def is_random(self, graph: "Graph") -> bool:
        return graph.rewire > 0

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        if not graph.rewire:
            return [int(graph.degree)]
        return _degrees_from(int(graph.degree) // 2, graph)

    def check(self, graph: "Graph") -> None:
        super().check(graph)
        _check_even(graph.degree, "a node of the ring has degree/2 neighbours on each side")


class EdgeSource(Protocol):
    """The file that a given graph came from. `tmr.parsing.graphs.files` implements it."""

    @property
    def path(self) -> str:
        """The file's path as the user wrote it."""

    @property
    def folder_spec(self) -> str:
        """The folder where that path begins, as a config spells it."""

    def read_adjacency(self, expected: "GivenGraph") -> "Adjacency":
        """Return the file's graph. Refuse it if it is not the expected one."""


@dataclass(frozen=True, kw_only=True)
class GivenGraph(GraphKind):
    """The user's own graph. Two are equal if their edges and n are, wherever they came from."""

    digest: str  # a hash of n and the edges
    n: int
    edge_count: int
    degrees: tuple[int, ...] = field(compare=False)  # the lowest that occur, and the highest
    # None if the edges are still in the `source`, which is then read once they are needed.
    held: "Adjacency | None" = field(default=None, compare=False, repr=False)
    source: EdgeSource | None = field(default=None, compare=False)

    name = "file"
    description = "a given graph"
    example = "edges.txt"

    @property
    def spec(self) -> Any:
        """A few words and numbers, which parse to this graph again even without its file."""
        fields: dict[str, Any] = {"path": self.source.path} if self.source else {}
        fields |= {
            "digest": self.digest,
            "n": self.n,
            "edges": self.edge_count,
            "degrees": list(self.degrees),
        }
        if self.n <= _MOST_NODES_SPELT_OUT and self.held is not None:
            fields["pairs"] = self._pairs
        return {self.name: fields}

    @property
    def absolute_spec(self) -> Any:
        """The spec from which a job in any folder gets the edges."""
        spec = self.spec
        if self.source:
            spec[self.name]["folder"] = self.source.folder_spec
        elif self.held is not None:
            spec[self.name]["pairs"] = self._pairs
        return spec

    @cached_property
    def _pairs(self) -> str:
        """The edges between the cells' numbers, as in "0-1 0-2"."""
        return " ".join(f"{low}-{high}" for low, high in self.adjacency().edges().tolist())

    @property
    def key(self) -> str:
        return f"{self.name}:{self.digest}"

    def adjacency(self) -> "Adjacency":
        return self._read_again if self.held is None else self.held

    @cached_property
    def _read_again(self) -> "Adjacency":
        if not self.source:
            raise InputError("graph: this graph came from no file, so it must be given again")
        return self.source.read_adjacency(self)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle it with its edges, since a worker may not see their file."""
        return vars(self) | {"held": self.adjacency()}

    def mean_edge_count(self, graph: "Graph") -> float:
        return self.edge_count

    def usual_degrees(self, graph: "Graph") -> Sequence[int]:
        return self.degrees


def _degrees_from(least: int, graph: "Graph") -> range:
    return range(least, min(least + _DEGREES_TRIED, graph.n))


def _check_even(degree: float, reason: str) -> None:
    if degree % 2 or not degree:
        raise InputError(f"degree: {reason}, so it must be 2, 4, 6 and so on, not {degree:g}")


GRAPHS: dict[str, type[GraphKind]] = {
    kind.name: kind
    for kind in (Complete, ErdosRenyi, Regular, BarabasiAlbert, WattsStrogatz, GivenGraph)
}
