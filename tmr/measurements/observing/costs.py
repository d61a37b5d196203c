"""What observed runs cost, and the sizes of their batches."""

from tmr.automaton.point import Point
from tmr.measurements import turn_costs
from tmr.measurements.batches import Batching, at_most, power_of_two_up_to

# These decide the random streams, so they must never change. Powers of two fill a kernel's lanes.
USUAL_BATCHES = Batching(((2**13, 2**9), (2**19, 2**13), (2**60, 2**17)))
# The cell updates that one batch should not exceed, which take some 10 s. *Sliced* runs are made
# side by side, as `tmr.kernels.lanes` describes. *Single* updates are made one cell at a time.
_MOST_SLICED_UPDATES = 2**37
_MOST_SINGLE_UPDATES = 2**32
_ROW_BITS = 2**12  # shorter rows, in cells × runs, waste too much of the kernel's vectors
_SINGLE_CELLS = 2**18  # cell by cell, it pays to run lattices together up to this size in all
_LEAST_CELLS = 256  # observing a run costs at least as much as a step of so many cells

# Rough seconds for each cell: to step it, to count it at an observed time, and to draw its start.
# They size tasks, and never change a result.
_DETERMINISTIC_STEP = 2e-11
_NOISY_STEP = 5e-11
_STOCHASTIC_STEP = 8e-11
_SINGLE_STEP = 3e-9
_SLICED_COUNT = 1.5e-11
_SINGLE_COUNT = 3e-10
_SHARED_COUNT = 4e-11
_START = 2e-10


def batching(point: Point) -> Batching:
    """Return the batches of a point. A costly one gets small ones, which spread over workers."""
    if turn_costs.goes_by_turns(point):
        return turn_costs.batching(point)
    updates = max(point.n, _LEAST_CELLS) * (point.max_steps + 1)
    if point.update.is_one_by_one:
        least = min(32, _SINGLE_CELLS // point.n)
        affordable = _MOST_SINGLE_UPDATES // updates
    else:
        least = min(max(_ROW_BITS // point.lattice.width, 8), 512)
        affordable = _MOST_SLICED_UPDATES // updates
    return at_most(USUAL_BATCHES, power_of_two_up_to(max(least, affordable)))


def run_seconds(point: Point) -> float:
    """Return the rough core time of one run."""
    starting = _START
    counting = _SINGLE_COUNT if point.update.is_one_by_one else _SLICED_COUNT
    if turn_costs.goes_by_turns(point):
        starting += turn_costs.SET_UP_SECONDS / turn_costs.FEWEST_LANES
        counting = _SHARED_COUNT
    observing = len(point.observation.times) * (point.n * counting + 1e-8)
    return 1e-7 + point.n * (starting + point.max_steps * _step_seconds(point)) + observing


def _step_seconds(point: Point) -> float:
    if turn_costs.goes_by_turns(point):
        return turn_costs.update_seconds(point)
    if turn_costs.is_general(point):
        return turn_costs.single_update_seconds(point)
    if point.update.is_one_by_one:
        return _SINGLE_STEP
    if not point.rule.is_deterministic:
        return _STOCHASTIC_STEP
    return _DETERMINISTIC_STEP if point.update.is_faithful else _NOISY_STEP
