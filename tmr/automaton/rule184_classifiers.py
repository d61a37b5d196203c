"""The three classifiers that build on rule 184, and are more than a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
        if self.key == SIPPER:  # on a line, with a fixed 0 at its left and a fixed 1 at its right
            zeros = np.zeros_like(cells[..., :1])
            line = np.concatenate([zeros, cells, zeros + 1], axis=-1)
            return probabilities(_TRAFFIC, line)[..., 1:-1].astype(np.uint8)
        n = cells.shape[-1]
        has_switched = self.key == TWO_STAGE and time >= (n - 2) // 2
        return probabilities(_MAJORITY if has_switched else _TRAFFIC, cells).astype(np.uint8)

    def count_ones(self, cells: Configurations, time: int) -> Any:
        """Count a procedure's answer as a uniform ring, and the lack of one as a tie."""
        n = cells.shape[-1]
        if self.key == SIPPER:
            is_sorted = (cells[..., :-1] <= cells[..., 1:]).all(axis=-1)
            return n * np.where(is_sorted, cells[..., n // 2], _NO_ANSWER)
        if self.key == CAPCARRERE and time == (n + 1) // 2:
            pair_sums = cells + np.roll(cells, 1, axis=-1)
            has_two_ones = (pair_sums == 2).any(axis=-1)
            has_two_zeros = (pair_sums == 0).any(axis=-1)
            return n * np.where(has_two_ones != has_two_zeros, has_two_ones, _NO_ANSWER)
        return super().count_ones(cells, time)
