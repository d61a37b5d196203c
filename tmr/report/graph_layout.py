"""Where the nodes and edges of a small graph lie in a picture. No random number is used.

A *position* is a complex number, x + iy, within the unit circle.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from tmr.api.trajectory import edges_of
from tmr.automaton.graphs.graph import Edges
from tmr.automaton.graphs.kinds import Complete, WattsStrogatz

Positions: TypeAlias = NDArray[Any]  # of complex numbers

_MOST_NODES = 500
_MOST_EDGES = 5000
TOO_LARGE = f"a graph is drawn only up to {_MOST_NODES:,} nodes and {_MOST_EDGES:,} edges"

_ON_A_CIRCLE = (Complete.name, WattsStrogatz.name)
_POINTS_OF_AN_ARC = 9
_DEEPEST_BEND = 0.35  # of an arc's control point towards the centre
_ROUNDS = 80  # of lowering the stress
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_LARGEST_RADIUS = 0.05  # of a node
_LEAST_DISTANCE = 2.8  # between two nodes, in radii
_ROUNDS_OF_PUSHING = 30


class Layout(NamedTuple):
    """The geometry of a graph's picture."""

    nodes: Positions  # over the history's cells
    lines: Positions  # over (edge, point along it)
    radius: float  # of a node

    @property
    def edge_opacity(self) -> float:
        """How dark a line is. The longer all are together, the paler, so that nodes stand out."""
        length = abs(np.diff(self.lines)).sum()
        return float(np.clip(5 / np.sqrt(length + 1), 0.1, 0.8))


def layout_of(history: xr.DataArray) -> Layout | None:
    """Return the layout of a history's graph, or None if it has none that is small enough.

    A selection of cells has the edges between them.
    """
    all_edges = edges_of(history)
    cells = history["cell"].values
    if all_edges is None or len(cells) > _MOST_NODES:
        return None
    edges = _edges_among(cells, all_edges)
    if len(edges) > _MOST_EDGES:
        return None

    n = len(cells)
    if history.attrs.get("graph") in _ON_A_CIRCLE or len(edges) == 0:
        nodes = 1j * np.exp(-2j * np.pi * np.arange(n) / n)  # clockwise from the top
        radius = min(_LARGEST_RADIUS, max(0.012, 0.8 * np.pi / n))
        return Layout(nodes, _arcs(nodes[edges]), radius)
    radius = min(_LARGEST_RADIUS, 0.32 / np.sqrt(n))
    nodes = _pushed_apart(_least_stress(_distances(edges, n)), _LEAST_DISTANCE * radius)
    return Layout(nodes, nodes[edges], radius)


def _edges_among(cells: NDArray[np.integer], edges: Edges) -> Edges:
    """Return the edges that join two of these cells, with their ends as indices into `cells`."""
    kept = edges[np.isin(edges, cells).all(axis=1)]
    order = np.argsort(cells)
    return order[np.searchsorted(cells[order], kept)].astype(np.int32)


def _arcs(ends: Positions) -> Positions:
    """Return lines between nodes on a circle. They bend inwards, or short ones would be hidden."""
    first = ends[:, :1]
    second = ends[:, 1:]
    bend = np.minimum(_DEEPEST_BEND, 0.9 * abs(first - second))
    control = (1 - bend) * (first + second) / 2
    along = np.linspace(0, 1, _POINTS_OF_AN_ARC)
    return (1 - along) ** 2 * first + 2 * along * (1 - along) * control + along**2 * second


def _distances(edges: Edges, n: int) -> NDArray[np.float64]:
    """Return the fewest edges between each two nodes. Those with no path count as far apart."""
    matrix = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    distances = shortest_path(matrix.tocsr(), directed=False, unweighted=True)
    has_path = np.isfinite(distances)
    return np.where(has_path, distances, max(2, 0.7 * distances[has_path].max()))


def _least_stress(distances: NDArray[np.float64]) -> Positions:
    """Return positions whose distances are near these, above all the short ones.

    This is stress majorization, as Gansner, Koren and North (2004) use it to draw graphs.
    """
    pulls = _inverse(distances)
    weights = pulls**2
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True, rtol=1e-12)
    nodes = _first_guess(distances)
    for _ in range(_ROUNDS):
        stretch = pulls * _inverse(abs(nodes[:, None] - nodes))
        nodes = solver @ (stretch.sum(axis=1) * nodes - stretch @ nodes)
    nodes -= complex(nodes.real.min() + nodes.real.max(), nodes.imag.min() + nodes.imag.max()) / 2
    return nodes / abs(nodes).max()


def _pushed_apart(nodes: Positions, least_distance: float) -> Positions:
    """Return the positions after nodes that would hide each other have moved apart."""
    for _ in range(_ROUNDS_OF_PUSHING):
        distances = abs(nodes[:, None] - nodes)
        push = np.maximum(least_distance - distances, 0) * _inverse(distances) / 2
        nodes = nodes + push.sum(axis=1) * nodes - push @ nodes
    return nodes / abs(nodes).max()


def _first_guess(distances: NDArray[np.float64]) -> Positions:
    """Return positions from the distances to two pairs of nodes that lie far apart."""
    west = distances[0].argmax()
    east = distances[west].argmax()
    south = np.minimum(distances[west], distances[east]).argmax()
    north = distances[[west, east, south]].min(axis=0).argmax()
    x = distances[west] - distances[east]
    y = distances[south] - distances[north]
    # Nodes that began at one place, as the leaves of a star would, could never part.
    spiral = np.exp(1j * _GOLDEN_ANGLE * np.arange(len(distances)))
    return (x + 1j * y + spiral / 2) / 2


def _inverse(values: NDArray[Any]) -> NDArray[Any]:
    """Return 1/x for each value above 0, and 0 for the others."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
