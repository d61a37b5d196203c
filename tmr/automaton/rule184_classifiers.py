"""The three classifiers that build on rule 184, and are more than a table.

- `two-stage` runs rule 184, and then the majority rule.
- `capcarrere` runs rule 184. Its answer is the state that still has two adjacent cells.
- `sipper` runs rule 184 on a line until that is at rest. Its answer is the middle cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.tables import probabilities, wolfram_table
from tmr.automaton.updates import Update
from tmr.errors import InputError

TWO_STAGE = "two-stage"
CAPCARRERE = "capcarrere"
SIPPER = "sipper"
PROCEDURES = (TWO_STAGE, CAPCARRERE, SIPPER)

_TRAFFIC = wolfram_table(184, radius=1)
_MAJORITY = wolfram_table(232, radius=1)
_NO_ANSWER = 0.5  # as a share of ones, it is a tie


@dataclass(frozen=True)
class Procedure(Rule):
    """One of the three classifiers. Its `key` says which."""

    @property
    def kind(self) -> str:
        return "procedure"

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        super().check(lattice, update, readout)
        if readout.key(lattice.n):
            raise InputError(f"{self.key} gives its answer in its own way, and takes no `readout`")

    def step(self, cells: Configurations, time: int) -> Configurations:
        if self.key == SIPPER:
            return _step_on_a_line(cells)
        n = cells.shape[-1]
        is_second_stage = self.key == TWO_STAGE and time >= (n - 2) // 2
        table = _MAJORITY if is_second_stage else _TRAFFIC
        return probabilities(table, cells).astype(np.uint8)

    def count_ones(self, cells: Configurations, time: int) -> Any:
        """Count a procedure's answer as a uniform ring, and the lack of one as a tie."""
        n = cells.shape[-1]
        if self.key == SIPPER:
            return n * _answer_of_the_middle_cell(cells)
        if self.key == CAPCARRERE and time == (n + 1) // 2:
            return n * _answer_of_adjacent_cells(cells)
        return super().count_ones(cells, time)


def _step_on_a_line(cells: Configurations) -> Configurations:
    """Return the cells after a step of rule 184 between a fixed 0 at the left and a fixed 1."""
    fixed_zero = np.zeros_like(cells[..., :1])
    fixed_one = np.ones_like(fixed_zero)
    line = np.concatenate([fixed_zero, cells, fixed_one], axis=-1)
    next_line = probabilities(_TRAFFIC, line)
    return next_line[..., 1:-1].astype(np.uint8)


def _answer_of_the_middle_cell(cells: Configurations) -> NDArray[np.float64]:
    """Return the middle cell of each line that is at rest, with all its zeros before its ones."""
    n = cells.shape[-1]
    is_at_rest = (cells[..., :-1] <= cells[..., 1:]).all(axis=-1)
    return np.where(is_at_rest, cells[..., n // 2], _NO_ANSWER)


def _answer_of_adjacent_cells(cells: Configurations) -> NDArray[np.float64]:
    """Return for each ring the state that has two adjacent cells, if just one state has."""
    pair_sums = cells + np.roll(cells, 1, axis=-1)
    has_two_ones = (pair_sums == 2).any(axis=-1)
    has_two_zeros = (pair_sums == 0).any(axis=-1)
    return np.where(has_two_ones != has_two_zeros, has_two_ones, _NO_ANSWER)
