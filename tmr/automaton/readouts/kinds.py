"""The read-outs that a config can name.

A threshold of n + 1 or of −1 cells is never reached, so no run ends by it.
"""

from dataclasses import dataclass
from typing import Any

from tmr.automaton.readouts.base import Readout, Thresholds
from tmr.automaton.shares import cells_of


class Uniform(Readout):
    """A run ends when all cells agree."""

    name = "uniform"
    description = "until all cells agree"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n, wrong_up_to=0)

    def key(self, n: int) -> str:
        return ""


@dataclass(frozen=True)
class Within(Readout):
    """A run ends when all cells agree, except for at most this share of them."""

    share: float

    name = "within"
    example = "0.1"

    @property
    def spec(self) -> Any:
        return {self.name: self.share}

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"until all but {100 * self.share:.4g}% of the cells agree"

    def during(self, n: int) -> Thresholds:
        dissenters = min(cells_of(self.share, n), _largest_minority(n))
        return Thresholds(correct_from=n - dissenters, wrong_up_to=dissenters)

    def key(self, n: int) -> str:
        dissenters = self.during(n).wrong_up_to
        if dissenters == 0:  # on so few cells it is the same as `Uniform`
            return ""
        return f"|{self.name}:{dissenters}"


class Majority(Readout):
    """A run makes all its steps, and then most cells decide. A tie leaves it undecided."""

    name = "majority"
    description = "judged by most cells at the step limit"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n + 1, wrong_up_to=-1)

    def at_end(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n // 2 + 1, wrong_up_to=_largest_minority(n))


class Memory(Readout):
    """A run is lost once the other state is in the majority. A tie is no loss."""

    name = "memory"
    description = "until the majority is lost"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n + 1, wrong_up_to=_largest_minority(n))

    def at_end(self, n: int) -> Thresholds:
        lost_up_to = _largest_minority(n)
        return Thresholds(correct_from=lost_up_to + 1, wrong_up_to=lost_up_to)


def _largest_minority(n: int) -> int:
    """Return the most cells that are still fewer than half of n."""
    return (n - 1) // 2
