"""What every read-out provides. The kernels and the solvers need only its thresholds."""

from dataclasses import dataclass
from typing import NamedTuple

from tmr.automaton.named_option import NamedOption


class Thresholds(NamedTuple):
    """The numbers of cells in the state of the goal at which a run is correct, or wrong.

    Between the two, a run is still undecided.
    """

    correct_from: int
    wrong_up_to: int


@dataclass(frozen=True)
class Readout(NamedOption):
    """A way to judge a run on a lattice of n cells."""

    def during(self, n: int) -> Thresholds:
        """Return the thresholds that hold before the first step, and after each but the last."""
        raise NotImplementedError

    def at_end(self, n: int) -> Thresholds:
        """Return the thresholds that hold at `max_steps`."""
        return self.during(n)

    def key(self, n: int) -> str:
        """Return its part of a point's key, which is empty if it waits for a uniform lattice."""
        return f"|{self.name}"
