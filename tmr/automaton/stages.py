"""A step of a table as plain data: a list of stages, which are carried out in turn.

The reference, the general kernel and the exact solvers know a point's lattice and its order of
updates only through these stages.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import CellNumbers, Configurations, Lattice
from tmr.automaton.orders import Timing
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update


class Stage(NamedTuple):
    """The update of one group of cells."""

    cells: CellNumbers  # those that are updated. The others keep their states.
    timing: Timing
    # Over (input, updated cell): the cell that is read. n is a fixed 0, and n + 1 a fixed 1.
    inputs: CellNumbers
    rule: Table  # its first input is the highest bit of an index into the table
    update: Update  # for its noise and α

    @property
    def is_shared(self) -> bool:
        """Whether its cells are drawn at random, and the same ones in all runs of a realization."""
        return self.timing is Timing.AT_RANDOM and self.update.order.is_shared

    def table_indices(self, configurations: Configurations) -> NDArray[np.uint16]:
        """Return the entry of the table that each updated cell reads, over (…, updated cell)."""
        states = with_fixed_slots(configurations)
        indices = np.zeros((*states.shape[:-1], len(self.cells)), np.uint16)
        for read in self.inputs:
            indices = 2 * indices + states.take(read, axis=-1)
        return indices


def stages_of(rule: Table, lattice: Lattice, update: Update) -> list[Stage]:
    """Return the stages of one step.

    >>> from tmr.automaton.tables import traffic_majority
    >>> (stage,) = stages_of(traffic_majority(0.3), Lattice(4), Update())
    >>> stage.cells.tolist(), stage.timing.name, stage.inputs[0].tolist()
    ([0, 1, 2, 3], 'AT_ONCE', [3, 0, 1, 2])
    """
    inputs = lattice.inputs(rule.neighbours)
    every_cell = np.arange(lattice.n, dtype=np.int32)
    stages = []
    for group in update.order.groups(lattice):
        cells = every_cell[group]
        if len(cells):
            stages.append(Stage(cells, update.order.timing, inputs[:, group], rule, update))
    return stages


def with_fixed_slots(configurations: Configurations) -> Configurations:
    """Return a copy in which each configuration is followed by the fixed 0 and the fixed 1."""
    *leading, n = configurations.shape
    states = np.empty((*leading, n + 2), np.uint8)
    states[..., :n] = configurations
    states[..., n:] = (0, 1)
    return states
