"""The tasks. A task gives a run its *goal*: the uniform state that the run should end in.

The read-out then says how near to that goal the run must be, and when.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from tmr.automaton.named_option import NamedOption
from tmr.automaton.shares import cells_of, whole_cells

MAJORITY = 0.5


@dataclass(frozen=True)
class Task(NamedOption):
    """What the rule is to compute. The goal of a run follows from its start's number of ones."""

    # Whether the other uniform state does as well as the goal, so that no run is wrong.
    takes_either_state: ClassVar[bool] = False
    # P(next = 1) from all zeros and from all ones, under a rule that may be judged by the task.
    after_uniform_states: ClassVar[tuple[int, int]] = (0, 1)

    @property
    def tie_share(self) -> float | None:
        """The share of ones at which a start has no goal, and is never drawn."""
        return None

    def goal_is_ones(self, ones: Any, n: int) -> Any:
        """Return whether the goal is all ones, for starts with so many ones among n cells."""
        raise NotImplementedError

    def key_at(self, n: int) -> str:
        """Return its part of a point's key, which is empty if it asks for the majority."""
        return f"|task:{self.name}"


@dataclass(frozen=True)
class DensityTask(Task):
    """End in all ones if the start's density is above the threshold, and else in all zeros."""

    threshold: float = MAJORITY

    name = "density"
    example = "0.3"
    needs_argument = False

    @property
    def spec(self) -> Any:
        return self.name if self.threshold == MAJORITY else {self.name: self.threshold}

    @property
    def description(self) -> str:  # type: ignore[override]
        if self.threshold == MAJORITY:
            return "the density task"
        return f"the density task with threshold {self.threshold:.4g}"

    @property
    def tie_share(self) -> float:
        return self.threshold

    def most_ones_below(self, n: int) -> int:
        """Return the most ones that a start may have without all ones being its goal."""
        return min(cells_of(self.threshold, n), n - 1)

    def goal_is_ones(self, ones: Any, n: int) -> Any:
        return ones > self.most_ones_below(n)

    def key_at(self, n: int) -> str:
        """Thresholds that divide the starts of n cells alike make one point."""
        if self.threshold == MAJORITY:
            return ""
        ones = self.threshold_ones(n)
        if ones == DENSITY.threshold_ones(n):
            return ""
        return f"|task:density:{ones}".removesuffix(".0")

    def threshold_ones(self, n: int) -> float:
        """Return the ones of a tied start. If there is none, it is halfway between two counts.

        >>> DensityTask(1 / 3).threshold_ones(9), DensityTask(0.35).threshold_ones(9)
        (3.0, 3.5)
        """
        has_a_tie = whole_cells(self.threshold, n) is not None
        return self.most_ones_below(n) + (0.0 if has_a_tie else 0.5)


class Parity(Task):
    """End in all ones if the start has an odd number of ones, and else in all zeros."""

    name = "parity"
    description = "the parity task"

    def goal_is_ones(self, ones: Any, n: int) -> Any:
        return ones % 2 == 1


class Synchronization(Task):
    """Reach either uniform state, under a rule that turns each into the other."""

    name = "synchronization"
    description = "the synchronization task"
    takes_either_state = True
    after_uniform_states = (1, 0)

    def goal_is_ones(self, ones: Any, n: int) -> Any:
        return ones >= 0  # either goal would serve


TASKS: dict[str, type[Task]] = {task.name: task for task in (DensityTask, Parity, Synchronization)}
DENSITY = DensityTask()
