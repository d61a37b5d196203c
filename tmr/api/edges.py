"""`tmr.edges`: one graph of the kind that a sweep runs on, as a list of its edges."""

from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from tmr.api.docstrings import documented
from tmr.api.shared_arguments import to_seed
from tmr.api.signatures import GraphLike, Number, Value, given_keys
from tmr.api.trajectory import with_wiring
from tmr.config.grid import Grid, UnjudgedGrid
from tmr.errors import InputError
from tmr.sweeps.planning.grid import point_at

# A grid needs these keys, even if only its graph is drawn. They suit every graph.
_ANY_RUN = {"rule": "local-majority", "initial": "binomial"}


@documented(
    Grid,
    graph="""The graph, which is required: `complete`, `erdos-renyi`, `regular`, `barabasi-albert`,
        `watts-strogatz`, or your own in any form that `simulate` takes.""",
    n="The number of nodes. Your own graph tells it.",
    rewire="The probability that an edge of a `watts-strogatz` graph moves.",
)
def edges(
    *,
    graph: GraphLike | None = None,
    n: Number | None = None,
    degree: Value | None = None,
    rewire: Value | None = None,
    seed: SupportsIndex = 0,
) -> NDArray[np.int64]:
    """Draw one graph, to look at or to run on. Each key takes one value.

    It has the same law as the graphs of a sweep with these keys, but is none of them. For your own
    graph, the result shows which cells its nodes have become.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    numpy.ndarray
        The numbers of the two cells of each edge, from 0 to n − 1, over `(edge, 2)`. Each edge is
        there once, with its lower cell first, and the edges are sorted. A node that has no edge
        does not appear, so a sweep that is given this array as its `graph` lacks that node.

    Examples
    --------
    >>> edges(graph="watts-strogatz", n=4, degree=2, rewire=0).tolist()
    [[0, 1], [0, 3], [1, 2], [2, 3]]
    >>> edges(graph="regular", n=100, degree=3, seed=1).shape
    (150, 2)
    """
    keys = given_keys(edges, locals() | {"parameters": _ANY_RUN})
    if graph is None:
        raise InputError("graph: this key is required")
    point = point_at(UnjudgedGrid.parse(keys))
    ends = with_wiring(point, to_seed(seed)).lattice.bonds()
    return np.column_stack(ends).astype(np.int64)
