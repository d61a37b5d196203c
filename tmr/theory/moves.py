"""One step of any table over all configurations, for each way of updating."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tmr import task_control
from tmr.automaton.lattices import Lattice, unpack_codes
from tmr.automaton.tables import Table
from tmr.automaton.updates import RandomOrder, Sequential, Update, neighbourhoods
from tmr.theory.chain import Floats, Integers, Moves, sparse_matrix
from tmr.theory.near_certainty import complement, flip_chances
from tmr.theory.sizes import cell_order, deciding_offsets, is_listed
from tmr.theory.states import States, every_configuration, up_to_shifts

CellLaws: TypeAlias = NDArray[np.int16]  # over (state, cell): a row of the laws
_RAREST = 1e-300  # a possible move must not underflow to an impossible one


def states_and_moves(rule: Table, lattice: Lattice, update: Update) -> tuple[States, Moves]:
    in_turn = isinstance(update, Sequential)
    states = every_configuration(lattice) if in_turn else up_to_shifts(lattice)
    rings = unpack_codes(states.codes, lattice.n)
    # A cell's law is its chance of becoming 0 and of becoming 1.
    laws, law_of = np.unique(_laws(rule, update).reshape(-1, 2), axis=0, return_inverse=True)
    cell_laws = law_of.astype(np.int16).reshape(2, -1)[
        rings, neighbourhoods(rule.neighbours, lattice, rings)
    ]
    if in_turn:
        return states, _in_turn(states, laws, cell_laws)
    if isinstance(update, RandomOrder):
        return states, _at_random(states, laws, cell_laws)
    if is_listed(rule, lattice, update):
        return states, _listed(states, laws, cell_laws)
    order, _ = cell_order(deciding_offsets(rule, update), lattice)
    return states, _cell_by_cell(states, laws, cell_laws, order)


def _laws(rule: Table, update: Update) -> Floats:
    """Over (old state, neighbourhood, new state). No small chance comes from a subtraction."""
    one, zero = np.array(rule.table), np.array([complement(chance) for chance in rule.table])
    if rule.eta is not None:
        one[0b100], zero[0b100] = complement(rule.eta), rule.eta
    (rise, no_rise), (fall, no_fall) = flip_chances(update)
    noisy = np.stack([zero * no_rise + one * fall, one * no_fall + zero * rise], axis=-1)
    return update.alpha * noisy + complement(update.alpha) * np.eye(2)[:, None]


def _one_cell(states: States, laws: Floats, cell_laws: CellLaws, cell: int) -> csr_array:
    task_control.current().check()
    size = len(states.codes)
    written = np.stack([states.codes & ~(1 << cell), states.codes | 1 << cell], axis=1)
    chances, rows = laws[cell_laws[:, cell]].ravel(), np.repeat(np.arange(size), 2)
    return sparse_matrix(chances, rows, states.of_code[written.ravel()], (size, size))


def _in_turn(states: States, laws: Floats, cell_laws: CellLaws) -> Moves:
    """Backwards, the last cell comes first."""
    cells = reversed(range(cell_laws.shape[1]))
    return [_one_cell(states, laws, cell_laws, cell) for cell in cells]


def _at_random(states: States, laws: Floats, cell_laws: CellLaws) -> Moves:
    first, *others = _in_turn(states, laws, cell_laws)
    n = cell_laws.shape[1]
    return [sum(others, first) / n] * n


def _listed(states: States, laws: Floats, cell_laws: CellLaws) -> Moves:
    """Write the next configuration cell by cell, and split a move in two at each random cell."""
    size = len(states.codes)
    source = np.arange(size)
    written, chance = np.zeros_like(source), np.ones(size)
    for cell, law in enumerate(cell_laws.T):
        task_control.current().check()
        of_zero, of_one = (column[law][source] for column in laws.T)
        zero, one = of_zero > 0, of_one > 0
        source = np.concatenate([source[zero], source[one]])
        written = np.concatenate([written[zero], written[one] | 1 << cell])
        chance = np.concatenate([(chance * of_zero)[zero], (chance * of_one)[one]])
    chance = np.maximum(chance, _RAREST)
    return [sparse_matrix(chance, source, states.of_code[written], (size, size))]


def _cell_by_cell(states: States, laws: Floats, cell_laws: CellLaws, order: list[int]) -> Moves:
    """A synchronous step with too many moves to list: average over one new cell at a time.

    Between two factors, the values lie over (group, the new cells still to come). A group holds
    the states that give the same laws to the cells so far, and so can share that work.
    """
    size = len(states.codes)
    codes = np.zeros(1, np.int64)  # with the first cell of `order` as the slowest axis
    for cell in order:
        codes = (codes[:, None] | [0, 1 << cell]).ravel()
    moves = [_gather(states.of_code[codes], size)]
    group_of, groups = np.zeros(size, np.int64), 1
    for cell in order:
        task_control.current().check()
        pairs, group_of = np.unique(group_of * len(laws) + cell_laws[:, cell], return_inverse=True)
        parent, law = np.divmod(pairs, len(laws))
        rows, columns = np.repeat(np.arange(len(pairs)), 2), (2 * parent[:, None] + [0, 1]).ravel()
        moves.append(sparse_matrix(laws[law].ravel(), rows, columns, (len(pairs), 2 * groups)))
        groups = len(pairs)
    return [*moves, _gather(group_of, groups)]


def _gather(sources: Integers, size: int) -> csr_array:
    count = len(sources)
    return sparse_matrix(np.ones(count), np.arange(count), sources, (count, size))
