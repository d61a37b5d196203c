"""What runs on the general kernel cost, and the sizes of their batches.

Both are the same for judged and for observed runs. A *turn* updates one cell in up to 512 runs.
"""

from tmr.automaton.counting import Counting
from tmr.automaton.graphs.graph import Graph
from tmr.automaton.orders import RandomOrder, Sequential, Synchronous, Timing
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.measurements.batches import Batching, at_most, power_of_two_up_to

# These decide the random streams, so they must never change. No batch is larger than the usual
# one of either measurement.
_BATCHES = Batching(((2**14, 2**9), (2**20, 2**13), (2**60, 2**16)))
_MOST_UPDATES = 2**37  # that one batch should not exceed
_MOST_BITS = 2**28  # the cells of all runs that the kernel makes side by side
_EDGES_LIKE_A_CELL = 4  # on a graph, so many edges count as one cell towards `_MOST_UPDATES`
_EDGES_OF_A_COMPLETE_GRAPH = 20  # a cell of such a graph costs as much as so many edges
FEWEST_LANES = 64
MOST_LANES = 512

# Rough seconds. They size tasks and plans, and never change a result.
_TURN = 2.5e-9  # however few runs take it
_LANE = 8e-12  # for each run in a turn
_COIN = 3.5e-11  # for each run in a turn, and each kind of coin that is not fair
_MOST_KINDS_OF_COINS = 6  # a table with more probabilities is drawn in another way
_CELLS_IN_CACHE = 2**18
_TURN_BEYOND_CACHE = 2e-8
_NEIGHBOUR_TURN = 5e-10  # on a graph, for each neighbour in a turn
_NEIGHBOUR_LANE = 4e-12  # and for each run in it
_SINGLE_UPDATE = 7e-9  # if each run draws cells of its own
_SINGLE_NEIGHBOUR = 5e-10
SET_UP_SECONDS = 3e-8  # for each cell of a batch's lattice


def is_general(point: Point) -> bool:
    """Return whether the point has something that only the general kernel knows."""
    if not point.rule.has_stages:
        return False
    if point.lattice.changes or not isinstance(point.rule, Table):
        return True
    return not isinstance(point.update.order, Synchronous | Sequential | RandomOrder)


def goes_by_turns(point: Point) -> bool:
    """Return whether the general kernel updates each cell in many of the point's runs at once."""
    order = point.update.order
    if order.timing is Timing.AT_RANDOM:
        return order.is_shared
    return is_general(point)


def batching(point: Point) -> Batching:
    """Return the batches of a point.

    Even a costly point gets batches that fill the kernel's widest cells, which make the cheapest
    updates. Its realizations spread it over the workers.
    """
    cells = max(point.n, int(_edges(point)) // _EDGES_LIKE_A_CELL)
    affordable = _MOST_UPDATES // (cells * (point.max_steps + 1))
    return at_most(_BATCHES, max(most_lanes(point), power_of_two_up_to(affordable)))


def most_lanes(point: Point) -> int:
    """Return how many runs the kernel can make side by side."""
    fitting = power_of_two_up_to(_MOST_BITS // point.n)
    return min(max(fitting, FEWEST_LANES), MOST_LANES)


def update_seconds(point: Point, runs: int = FEWEST_LANES) -> float:
    """Return the rough time to update one cell of one run, if a realization has so many runs."""
    together = min(runs, most_lanes(point))
    lanes = max(FEWEST_LANES, power_of_two_up_to(2 * together - 1))
    turn = _TURN if point.n <= _CELLS_IN_CACHE else _TURN_BEYOND_CACHE
    degree = 2 * _edges(point) / point.n
    lane = _LANE + _COIN * _kinds_of_coins(point) + degree * _NEIGHBOUR_LANE
    return (turn + degree * _NEIGHBOUR_TURN + lanes * lane) / together


def single_update_seconds(point: Point) -> float:
    """Return the rough time of an update in a run that draws cells of its own."""
    return _SINGLE_UPDATE + _SINGLE_NEIGHBOUR * 2 * _edges(point) / point.n


def _edges(point: Point) -> float:
    """Return about how many edges a step on the point's graph has to follow. A lattice has none."""
    lattice = point.lattice
    if not isinstance(lattice, Graph):
        return 0
    edges = lattice.graph.mean_edge_count(lattice)
    if edges == lattice.n * (lattice.n - 1) // 2:  # one running total serves all cells
        return min(edges, lattice.n * _EDGES_OF_A_COMPLETE_GRAPH)
    return edges


def _kinds_of_coins(point: Point) -> int:
    """Return how many coins an update needs. A fair one is nearly free, and is not counted."""
    update = point.update
    chances = {update.rise, update.fall, update.alpha}
    for rule in point.rule.steady_parts:
        if isinstance(rule, Table):
            chances.update(rule.table)
        if isinstance(rule, Counting):
            chances.update(rule.some_chances(point.lattice))
    return min(len(chances - {0, 0.5, 1}), _MOST_KINDS_OF_COINS)
