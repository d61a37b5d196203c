"""How large a step over all configurations is, without building it.

A *move* is an entry of a step's matrices: one way from a state to another. A stage that updates its
cells at once is *listed* if it is one matrix of all its moves. If it has too many moves for that,
it goes *cell by cell*, with a matrix for each cell. `moves.py` builds both forms.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.graphs.graph import Graph
from tmr.automaton.lattices import Lattice
from tmr.automaton.observation import Observation
from tmr.automaton.orders import Order, Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import Stage, TableStage
from tmr.kernels.graphs import drawn

MOST_MOVES = 3e7
# A value of a step that goes cell by cell costs about this share of a listed move.
_MOVES_PER_VALUE = 0.5
_MOST_CELLS_TO_LIST_ALL = 10


class StepSize(NamedTuple):
    moves: float  # about the work of one step
    is_listed: bool  # whether each stage is one matrix of all its moves


def with_edges(point: Point) -> Point:
    """Return the point with the edges of its graph, if it has one. That must not be random."""
    if not isinstance(point.lattice, Graph):
        return point
    return point._replace(lattice=_graph_of(point))


@lru_cache(maxsize=16)
def _graph_of(point: Point) -> Graph:
    assert not point.lattice.is_random
    graph = drawn(point, point_key="").lattice
    assert isinstance(graph, Graph)
    return graph


def treats_cells_alike(point: Point) -> bool:
    """Whether shifting the lattice changes nothing, so that all its shifts can be one state."""
    if isinstance(point.lattice, Graph):
        if not _is_kept_by_a_shift(_graph_of(point)):
            return False
    elif point.lattice.changes:
        return False
    if isinstance(point.readout, Observation) and point.readout.optional:
        return False  # such an observable may depend on where the ones lie
    return _has_no_first_cell(point.update.order, point.lattice)


@lru_cache(maxsize=256)
def _is_kept_by_a_shift(graph: Graph) -> bool:
    """Whether each edge leads to another if both its ends move on by one, as on a ring."""
    edges = graph.adjacency.edges()
    shifted = np.sort((edges + 1) % graph.n, axis=1)
    return sorted(shifted.tolist()) == edges.tolist()


@lru_cache(maxsize=256)
def _has_no_first_cell(order: Order, lattice: Lattice) -> bool:
    """Whether each group of cells that the order updates is all cells, in no fixed sequence."""
    if order.timing is Timing.IN_TURN:
        return False
    every_cell = np.arange(lattice.n)
    groups = [np.sort(every_cell[group]) for group in order.groups(lattice)]
    return all(np.array_equal(group, every_cell) for group in groups)


@lru_cache(maxsize=16)
def size_of_step(point: Point) -> StepSize:
    """Return the size of one step. For a schedule, it is that of all its rules together."""
    stages = with_edges(point).schedule().stages
    moves = sum(_count_moves(stage, point) for stage in stages)
    return StepSize(moves, all(is_listed(stage, point) for stage in stages))


def is_listed(stage: Stage, point: Point) -> bool:
    """Whether a stage of this point is one matrix of all its moves."""
    return stage.timing is Timing.AT_ONCE and _count_listed(stage, point) <= MOST_MOVES


def count_configurations(point: Point) -> float:
    """Return about how many states a chain over all configurations has."""
    return 2**point.n / (point.n if treats_cells_alike(point) else 1)


def _count_moves(stage: Stage, point: Point) -> float:
    """Return about how much work it is to carry out one stage, in moves."""
    n = point.n
    updates = len(stage.cells)
    if stage.timing is Timing.IN_TURN:
        return 2.0**n * 2 * updates
    if stage.timing is Timing.AT_RANDOM:
        return 2.0**n * (updates + 1) * (1 if treats_cells_alike(point) else updates)
    listed = _count_listed(stage, point)
    if listed <= MOST_MOVES:
        return listed
    # Cell by cell, groups of states differ in the old cells seen so far, and in the laws of those.
    laws = len(set(stage.chances.tolist())) * (2 if stage.update.alpha < 1 else 1)
    if updates < n:
        laws += 2  # a cell that is not updated keeps its 0 or its 1
    values = 0.0
    for done, cells_seen in enumerate(cell_order(stage, n).cells_seen):
        groups = min(laws**done, 2**cells_seen, count_configurations(point))
        values += groups * 2.0 ** (n - done)
    return _MOVES_PER_VALUE * values


def _count_listed(stage: Stage, point: Point) -> float:
    """Return the number of all moves of a stage that updates its cells at once, or a bound."""
    n = point.n
    if stage.update.is_faithful:
        is_random = (stage.chances > 0) & (stage.chances < 1)
        if not is_random.any():
            return count_configurations(point)
        if treats_cells_alike(point) and _reads_adjacent_cells(stage):
            outcomes = tuple((1 + is_random).tolist())
            return _count_on_ring(outcomes, n)
    if n > _MOST_CELLS_TO_LIST_ALL:
        return np.inf
    return count_configurations(point) * 2 ** len(stage.cells)


def _reads_adjacent_cells(stage: Stage) -> bool:
    """Whether it has a table whose neighbours are three to nine adjacent cells of a ring."""
    if not isinstance(stage, TableStage):
        return False
    rule = stage.rule
    offsets = [offset[0] for offset in rule.neighbours]
    return rule.dimensions == 1 and 2 < len(offsets) <= 9 and bool((np.diff(offsets) == 1).all())


@lru_cache(maxsize=256)
def _count_on_ring(outcomes: tuple[int, ...], n: int) -> float:
    """Return the moves of all rings up to shifts, if each neighbourhood has so many outcomes."""
    # A ring is a closed walk through overlapping neighbourhoods, so a trace sums over all rings.
    overlaps = len(outcomes) // 2
    transfer = np.zeros((overlaps, overlaps))
    for neighbourhood, count in enumerate(outcomes):
        transfer[neighbourhood // 2, neighbourhood % overlaps] = count
    return float(np.linalg.matrix_power(transfer, n).trace()) / n


class CellOrder(NamedTuple):
    """The order in which a stage that goes cell by cell takes the cells."""

    cells: list[int]
    cells_seen: list[int]  # entry i is how many old cells decide the next states of `cells[:i]`


def cell_order(stage: Stage, n: int) -> CellOrder:
    """Return an order of all cells in which each depends on few cells that no earlier one did."""
    deciding = [frozenset([cell]) for cell in range(n)]
    for update, cell in enumerate(stage.cells.tolist()):
        inputs = stage.cells_read(update)
        if stage.update.alpha < 1:
            inputs.append(cell)
        deciding[cell] = frozenset(inputs) - {n, n + 1}  # these two are the fixed 0 and the fixed 1
    return _greedy_order(tuple(deciding))


@lru_cache(maxsize=256)
def _greedy_order(deciding: tuple[frozenset[int], ...]) -> CellOrder:
    """Order the cells by always taking next the cell that depends on the fewest unseen cells.

    `deciding` has, for each cell, the cells whose old states decide its next state.
    """
    order = CellOrder(cells=[], cells_seen=[0])
    waiting = list(range(len(deciding)))
    seen: set[int] = set()
    while waiting:
        cell = min(waiting, key=lambda cell: len(deciding[cell] - seen))
        waiting.remove(cell)
        seen |= deciding[cell]
        order.cells.append(cell)
        order.cells_seen.append(len(seen))
    return order
