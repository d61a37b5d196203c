"""What one solve is asked, and the form of its answer."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tmr.automaton.observation import Observation
from tmr.automaton.point import Point
from tmr.automaton.rules import Rule
from tmr.automaton.starts.base import Start
from tmr.theory.chain import CORRECT, UNDECIDED, Floats
from tmr.theory.near_certainty import is_nearly_certain

# The columns of a solution. A time is E[T; outcome], and the histogram is of the correct runs.
QUALITY, CORRECT_TIME, WRONG_SHARE, WRONG_TIME, UNDECIDED_SHARE = range(5)
HISTOGRAM = slice(5, None)
# With `observe`, each time has these columns instead. The disorder is 1 − |m|, and gives the
# susceptibility of a nearly uniform lattice, where ⟨m²⟩ − ⟨|m|⟩² cancels.
MEANS = (
    *("mean_density", "abs_magnetization", "magnetization_2", "magnetization_4", "kink_density"),
    *("all_zeros", "all_ones", "disorder", "disorder_2"),
)
# It begins every key. Raise it when solutions change, and a ledger's old ones are no longer read.
_SOLVER_VERSION = 2


@dataclass(frozen=True)
class ExactProblem:
    """One solve. It answers for every ℓ, and every kind of start of the same `placement`.

    A `max_steps` of None means no step limit. Each bin is then one step wide.
    """

    key: str
    point: Point = field(compare=False)
    bins: int = field(compare=False)

    @classmethod
    def of(cls, point: Point, bins: int = 0) -> Self:
        rule, start, lattice, max_steps, *_ = point
        starts = start.placement or f"{start.key}:{start.ell}"
        place = f"{starts}|{lattice.key}|{max_steps}|{bins}{point.setting_key}"
        place += "|decimal" * is_nearly_certain(point)  # a ledger may hold a rounded one without it
        return cls(f"exact{_SOLVER_VERSION}|{rule.key}|{place}", point, bins)

    @property
    def rule(self) -> Rule:
        return self.point.rule

    @property
    def n(self) -> int:
        return self.point.n

    @property
    def max_steps(self) -> int | None:
        return self.point.max_steps

    @property
    def observe(self) -> Observation | None:
        return self.point.observe

    @property
    def shape(self) -> tuple[int, int]:
        """Of its solution, which has a row for each ℓ in 0..n if the start has a placement."""
        observe = self.observe
        columns = observe.width * len(MEANS) if observe else HISTOGRAM.start + self.bins
        return self.n + 1 if self.point.start.placement else 1, columns

    @property
    def lasting_verdict(self) -> int | None:
        """The verdict on a run that lasts to the step limit, if it is the same in every state."""
        during, at_end = self.point.readout.during(self.n), self.point.readout.at_end(self.n)
        if at_end == during:
            return UNDECIDED
        return CORRECT if at_end == (during.wrong_up_to + 1, during.wrong_up_to) else None

    @property
    def uses_block_chain(self) -> bool:
        return self.point.start.is_block and self.point.eta is not None


def row_of(solution: Floats, start: Start) -> Floats:
    """What holds for one kind of start, from the rows along the first axis."""
    if not start.placement:
        return solution[0]
    if start.has_ell:
        return solution[start.ell]
    return np.einsum("i,i...->...", start.ell_weights(len(solution) - 1), solution)
