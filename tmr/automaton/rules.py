"""What every rule provides, once all its parameters are set."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.updates import Update
from tmr.errors import InputError


@dataclass(frozen=True)
class Rule:
    """A rule. Most are tables; the methods here suit the few that are defined only on a ring."""

    key: str  # seeds the random streams and indexes the ledger, so its text must never change

    # Whether its steps are made of stages. Only then does it run in every setting.
    has_stages: ClassVar[bool] = False

    @property
    def kind(self) -> str:
        """The word by which a kernel says that it knows such rules."""
        raise NotImplementedError

    @property
    def eta(self) -> float | None:
        """η if the rule is traffic-majority, however it was spelled."""
        return None

    @property
    def is_deterministic(self) -> bool:
        return True

    @property
    def steady_parts(self) -> tuple["Rule", ...]:
        """The rules that it follows at some time. Unless it is a schedule, that is itself."""
        return (self,)

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        """Refuse a setting in which the rule has no meaning."""
        name = self.key.partition(":")[0]
        if lattice.dimensions > 1:
            raise InputError(f"{name} is defined on a ring, and not on a {lattice.name}")
        if lattice.changes:
            raise InputError(f"{name} is defined on a ring, not with {_either(lattice.changes)}")
        if update.changes:
            raise InputError(
                f"{name} is defined for perfect, synchronous steps, "
                f"not with {_either(update.changes)}"
            )

    def begin(self, starts: Configurations) -> Any:
        """Return the cells' states at a start of zeros and ones."""
        return starts

    def step(self, cells: Any, time: int) -> Any:
        """Return the cells at `time` + 1. Most rules have stages in place of this method."""
        raise NotImplementedError

    def count_ones(self, cells: Any, time: int) -> Any:
        """Return the number of ones that the read-out sees in each run."""
        return cells.sum(axis=-1, dtype=np.int64)


def _either(keys: dict[str, Any]) -> str:
    return " or ".join(f"`{key}`" for key in keys)
