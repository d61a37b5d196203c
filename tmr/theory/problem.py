"""An exact problem: what one solve is asked. Each measurement has a kind of its own."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tmr.automaton.point import Point
from tmr.automaton.schedules import RuleSequence
from tmr.automaton.starts.base import Start
from tmr.theory import costs
from tmr.theory.chain import Floats
from tmr.theory.near_certainty import is_nearly_certain

# It begins every key. Raise it when solutions change, and a ledger's old ones are no longer read.
_SOLVER_VERSION = 2


@dataclass(frozen=True)
class ExactProblem(ABC):
    """One solve. It answers for every ℓ, and every kind of start of the same `placement`.

    A `max_steps` of None means no step limit. Each bin of the histogram is then one step wide.
    """

    key: str  # names its solution in the ledger. Problems with the same key are equal.
    point: Point = field(compare=False)
    bins: int = field(compare=False)  # the number of bins in the histogram of times, or 0

    @classmethod
    def of(cls, point: Point, bins: int = 0) -> Self:
        """Return the problem of a point. Points that one solve answers get the same key."""
        point = point.for_one_run()
        start = point.start
        starts = start.placement or f"{start.key}:{start.ell}"
        key = (
            f"exact{_SOLVER_VERSION}|{point.rule.key}|{starts}|{point.lattice.key}"
            f"|{point.max_steps}|{bins}{point.setting_key}"
        )
        if is_nearly_certain(point):  # a ledger may hold a rounded solution without this mark
            key += "|decimal"
        return cls(key, point, bins)

    @property
    def n(self) -> int:
        return self.point.n

    @property
    def max_steps(self) -> int | None:
        return self.point.max_steps

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its solution: a row for each ℓ in 0..n if the start has a placement."""
        rows = self.n + 1 if self.point.start.placement else 1
        return rows, self.columns

    @property
    @abstractmethod
    def columns(self) -> int:
        """The number of values in each row of its solution."""

    @abstractmethod
    def solve(self) -> Floats:
        """Return an array of `shape`. A row that cannot be solved to six digits is NaN."""

    @abstractmethod
    def seconds(self) -> float:
        """Return the rough cost of `solve`, by the quickest method."""

    @abstractmethod
    def own_obstacle(self) -> str | None:
        """Return what keeps this kind of problem from being solved, if anything does."""

    def charged_seconds(self) -> float:
        """Return the cost by which `exact: auto` decides whether to take it."""
        return self.seconds()

    def obstacle(self) -> str | None:
        """Return why it cannot be solved even with unlimited time, or None if it can."""
        point = self.point
        # The cells are counted before anything builds a graph.
        return (
            costs.random_wiring(point.lattice)
            or costs.too_many_cells(point)
            or costs.unknown_start(point)
            or self.own_obstacle()
        )

    def refusal(self) -> str | None:
        """Return why it is not solved, or None if it is."""
        obstacle = self.obstacle()
        if obstacle:
            return obstacle
        seconds = self.seconds()
        if seconds <= costs.MOST_SECONDS:
            return None
        steps = f"{self.max_steps or self.bins} steps"
        if isinstance(self.point.rule, RuleSequence):
            steps = f"{steps} of a `sequence`" if self.max_steps else "the steps of this `sequence`"
        return (
            f"exact values for n = {self.n} and {steps} "
            f"would take about {seconds:.0f} s each, past the limit of {costs.MOST_SECONDS} s"
        )

    def auto_seconds(self) -> float:
        """Return what `exact: auto` charges for it, which is infinite if it never takes it."""
        if self.obstacle():
            return math.inf
        seconds = self.charged_seconds()
        return seconds if seconds <= costs.MOST_SECONDS else math.inf


def row_of(solution: Floats, start: Start) -> Floats:
    """Return what holds for one kind of start, from the rows along the first axis."""
    if not start.placement:
        return solution[0]
    if start.has_ell:
        return solution[start.ell]
    return np.einsum("i,i...->...", start.ell_weights(len(solution) - 1), solution)
