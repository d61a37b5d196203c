"""What runs in the shared random order cost, and the sizes of their batches.

Both are the same for judged and for observed runs. A *turn* updates one cell in up to 512 runs.
"""

from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.measurements.batches import Batching, at_most, power_of_two_up_to

# These decide the random streams, so they must never change. No batch is larger than the usual
# one of either measurement.
_BATCHES = Batching(((2**14, 2**9), (2**20, 2**13), (2**60, 2**16)))
_MOST_UPDATES = 2**37  # that one batch should not exceed
_MOST_BITS = 2**28  # the cells of all runs that the kernel makes side by side
FEWEST_LANES = 64
MOST_LANES = 512

# Rough seconds. They size tasks and plans, and never change a result.
_TURN = 2.5e-9  # however few runs take it
_LANE = 8e-12  # for each run in a turn
_COIN = 3.5e-11  # for each run in a turn, and each kind of coin that is not fair
_MOST_KINDS_OF_COINS = 6  # a table with more probabilities is drawn in another way
_CELLS_IN_CACHE = 2**18
_TURN_BEYOND_CACHE = 2e-8
SET_UP_SECONDS = 3e-8  # for each cell of a batch's lattice


def batching(point: Point) -> Batching:
    """Return the batches of a point.

    Even a costly point gets batches that fill the kernel's widest cells, which make the cheapest
    updates. Its realizations spread it over the workers.
    """
    affordable = _MOST_UPDATES // (point.n * (point.max_steps + 1))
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
    return (turn + lanes * (_LANE + _COIN * _kinds_of_coins(point))) / together


def _kinds_of_coins(point: Point) -> int:
    """Return how many coins an update needs. A fair one is nearly free, and is not counted."""
    update = point.update
    chances = {update.rise, update.fall, update.alpha}
    if isinstance(point.rule, Table):
        chances.update(point.rule.table)
    return min(len(chances - {0, 0.5, 1}), _MOST_KINDS_OF_COINS)
