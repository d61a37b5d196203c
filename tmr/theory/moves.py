"""The matrices of one step over all configurations, from the step's stages.

A cell's *law* is its chance of becoming 0 and its chance of becoming 1. The solvers run a chain
backwards, so the matrix of the last update comes first.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tmr import task_control
from tmr.automaton.lattices import Configurations, unpack_codes
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.stages import Period, Stage, TableStage
from tmr.theory.chain import (
    RAREST_MOVE,
    Floats,
    Integers,
    Moves,
    PeriodMoves,
    added,
    sparse_matrix,
    weighted,
)
from tmr.theory.near_certainty import complement, flip_chances
from tmr.theory.sizes import cell_order, is_listed, treats_cells_alike, with_edges
from tmr.theory.states import States, every_configuration, up_to_shifts


class CellLaws(NamedTuple):
    """The law of each cell in each state, under one stage."""

    distinct: Floats  # over (law, new state of the cell)
    chosen: NDArray[np.int16]  # over (state, cell): a row of `distinct`


def states_and_moves(point: Point) -> tuple[States, list[PeriodMoves]]:
    """Return the states of a point's chain, and the matrices of one step in each period."""
    point = with_edges(point)
    lattice = point.lattice
    states = up_to_shifts(lattice) if treats_cells_alike(point) else every_configuration(lattice)
    periods = [
        PeriodMoves(period.steps, _moves_of_period(period, states, point))
        for period in point.schedule().periods
    ]
    return states, periods


def _moves_of_period(period: Period, states: States, point: Point) -> Moves:
    """Return the matrices of one step, which under a `switch` is a mixture of two."""
    moves = _moves_of_stages(period.stages, states, point)
    if not period.other_stages:
        return moves
    other_moves = _moves_of_stages(period.other_stages, states, point)
    chances = np.full(len(states.codes), complement(period.other_chance))
    other_chances = np.full(len(states.codes), period.other_chance)
    return added(weighted(moves, chances), weighted(other_moves, other_chances))


def _moves_of_stages(stages: list[Stage], states: States, point: Point) -> Moves:
    configurations = unpack_codes(states.codes, point.n)
    moves: Moves = []
    for stage in reversed(stages):
        laws = _cell_laws(stage, configurations)
        if stage.timing is Timing.IN_TURN:
            moves += _in_turn(states, laws, stage.cells.tolist())
        elif stage.timing is Timing.AT_RANDOM:
            moves += _at_random(states, laws, stage.cells.tolist())
        elif is_listed(stage, point):
            moves += _listed(states, laws)
        else:
            assert stage.timing is Timing.AT_ONCE
            moves += _cell_by_cell(states, laws, cell_order(stage, point.n).cells)
    return moves


def _cell_laws(stage: Stage, configurations: Configurations) -> CellLaws:
    """Return the law that a stage gives to each cell of each configuration."""
    of_entries = _laws_of_entries(stage).reshape(-1, 2)
    distinct, inverse = np.unique(of_entries, axis=0, return_inverse=True)
    law_of_entry = inverse.astype(np.int16).reshape(2, -1)
    # Two more laws are for the cells that keep their 0 or their 1, as the stage leaves them out.
    chosen = len(distinct) + configurations.astype(np.int16)
    old_states = configurations[:, stage.cells]
    chosen[:, stage.cells] = law_of_entry[old_states, stage.entries(configurations)]
    return CellLaws(np.concatenate([distinct, np.eye(2)]), chosen)


def _laws_of_entries(stage: Stage) -> Floats:
    """Return the laws over (old state, entry of the stage, new state).

    No small chance comes from a subtraction.
    """
    chance_of_one = stage.chances.copy()
    chance_of_zero = np.array([complement(chance) for chance in stage.chances.tolist()])
    eta = stage.rule.eta if isinstance(stage, TableStage) else None
    if eta is not None:  # the table holds 1 − η, which has lost the digits of a small η
        chance_of_one[0b100] = complement(eta)
        chance_of_zero[0b100] = eta
    (rise, no_rise), (fall, no_fall) = flip_chances(stage.update)
    noisy = np.stack(
        [
            chance_of_zero * no_rise + chance_of_one * fall,
            chance_of_one * no_fall + chance_of_zero * rise,
        ],
        axis=-1,
    )
    alpha = stage.update.alpha  # the probability that the cell is updated at all
    return alpha * noisy + complement(alpha) * np.eye(2)[:, None]


def _one_cell(states: States, laws: CellLaws, cell: int) -> csr_array:
    """Return the matrix that updates just this cell."""
    task_control.current().check()
    size = len(states.codes)
    written = np.stack([states.codes & ~(1 << cell), states.codes | (1 << cell)], axis=1)
    chances = laws.distinct[laws.chosen[:, cell]].ravel()
    sources = np.repeat(np.arange(size), 2)
    return sparse_matrix(chances, sources, states.of_code[written.ravel()], (size, size))


def _in_turn(states: States, laws: CellLaws, cells: list[int]) -> Moves:
    return [_one_cell(states, laws, cell) for cell in reversed(cells)]


def _at_random(states: States, laws: CellLaws, cells: list[int]) -> Moves:
    first, *others = (_one_cell(states, laws, cell) for cell in reversed(cells))
    any_cell = sum(others, first) / len(cells)
    return [any_cell] * len(cells)


def _listed(states: States, laws: CellLaws) -> Moves:
    """Return an update of all cells at once as one matrix.

    It writes the next configuration cell by cell, and splits a move in two at each random cell.
    """
    size = len(states.codes)
    sources = np.arange(size)
    written = np.zeros_like(sources)
    chances = np.ones(size)
    for cell, chosen in enumerate(laws.chosen.T):
        task_control.current().check()
        of_zero = laws.distinct[chosen, 0][sources]
        of_one = laws.distinct[chosen, 1][sources]
        may_be_zero = of_zero > 0
        may_be_one = of_one > 0
        sources = np.concatenate([sources[may_be_zero], sources[may_be_one]])
        written = np.concatenate([written[may_be_zero], written[may_be_one] | (1 << cell)])
        chances = np.concatenate([(chances * of_zero)[may_be_zero], (chances * of_one)[may_be_one]])
    chances = np.maximum(chances, RAREST_MOVE)
    return [sparse_matrix(chances, sources, states.of_code[written], (size, size))]


def _cell_by_cell(states: States, laws: CellLaws, order: list[int]) -> Moves:
    """Return an update of all cells at once that has too many moves to list.

    Each matrix averages over one new cell. Between two of them, the values lie over (group, the new
    cells still to come). A group holds the states that give the same laws to the cells so far, and
    so can share that work.
    """
    size = len(states.codes)
    law_count = len(laws.distinct)
    codes = np.zeros(1, np.int64)  # with the first cell of `order` as the slowest axis
    for cell in order:
        codes = (codes[:, None] | [0, 1 << cell]).ravel()
    moves = [_gather(states.of_code[codes], size)]
    group_of_state = np.zeros(size, np.int64)
    group_count = 1
    for cell in order:
        task_control.current().check()
        group_and_law = group_of_state * law_count + laws.chosen[:, cell]
        new_groups, group_of_state = np.unique(group_and_law, return_inverse=True)
        parents, law = np.divmod(new_groups, law_count)
        rows = np.repeat(np.arange(len(new_groups)), 2)
        columns = (2 * parents[:, None] + [0, 1]).ravel()
        shape = (len(new_groups), 2 * group_count)
        moves.append(sparse_matrix(laws.distinct[law].ravel(), rows, columns, shape))
        group_count = len(new_groups)
    return [*moves, _gather(group_of_state, group_count)]


def _gather(sources: Integers, size: int) -> csr_array:
    """Return the matrix that picks these entries from a vector of this size."""
    count = len(sources)
    return sparse_matrix(np.ones(count), np.arange(count), sources, (count, size))
