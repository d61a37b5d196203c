"""The exact outcomes and times of judged runs: which solver a point gets, and what it returns."""

import math
from typing import NamedTuple

import numpy as np

from tmr.automaton.point import Point
from tmr.automaton.rule184_classifiers import Procedure
from tmr.automaton.schedules import RuleSequence
from tmr.errors import InputError
from tmr.theory import costs, sequence_costs
from tmr.theory.chain import BINS, CHANCE, CORRECT, SMALLEST, TIME, UNDECIDED, WRONG, Floats
from tmr.theory.enumeration import enumerate_runs
from tmr.theory.problem import ExactProblem, row_of
from tmr.theory.sizes import MOST_MOVES

# The columns of a solution. A time is E[T; outcome], and the histogram is of the correct runs.
QUALITY, CORRECT_TIME, WRONG_SHARE, WRONG_TIME, UNDECIDED_SHARE = range(5)
HISTOGRAM = slice(5, None)


class JudgedProblem(ExactProblem):
    """How likely each outcome of a run is, and how long it takes."""

    @property
    def columns(self) -> int:
        return HISTOGRAM.start + self.bins

    def solve(self) -> Floats:
        """Return the columns from `QUALITY` to `HISTOGRAM`, for each row of starts."""
        correct, wrong, undecided = self.sums()
        chance_and_time = [CHANCE, TIME]
        return np.column_stack(
            [
                correct[:, chance_and_time],
                wrong[:, chance_and_time],
                undecided[:, CHANCE],
                correct[:, BINS],
            ]
        )

    def sums(self) -> Floats:
        """Return P(verdict), E[T; verdict] and the histogram of T, over (verdict, row, sum)."""
        sums = self._weighted_sums()
        if self.max_steps is None and self._lasting_verdict() == CORRECT:
            sums[CORRECT, :, CHANCE] += sums[UNDECIDED, :, CHANCE]
            sums[CORRECT, sums[UNDECIDED, :, CHANCE] > 0, TIME] = np.nan  # such a run never ends
            sums[UNDECIDED] = 0
        # Dividing also takes out the rounding that a row's chances have in common.
        totals = sums[..., CHANCE].sum(axis=0)
        sums /= np.where(totals > 0, totals, 1)[:, None]
        sums[sums[..., CHANCE] < SMALLEST] = 0
        sums[..., BINS][sums[..., BINS] < SMALLEST] = 0
        return sums

    def _weighted_sums(self) -> Floats:
        """Return the sums from the solver that fits the point, before each row is scaled to 1."""
        point = self.point
        if not point.rule.has_stages:
            return enumerate_runs(self)
        from tmr.theory.solvers import solve_blocks, solve_table  # scipy is slow to load

        patience = self._steps_before_squaring()
        if point.eta is not None and costs.uses_block_chain(point):
            return solve_blocks(point.eta, point.n, self.max_steps, self.bins, patience)
        leaps = self._leaping_seconds() < self._forward_seconds()
        return solve_table(point, self.bins, patience=patience, leaps=leaps)

    def _lasting_verdict(self) -> int | None:
        """Return the verdict on a run that lasts to the step limit.

        The result is None if that verdict depends on the state that the run is then in.
        """
        during = self.point.readout.during(self.n)
        at_end = self.point.readout.at_end(self.n)
        if at_end == during:
            return UNDECIDED
        is_correct_unless_lost = at_end == (during.wrong_up_to + 1, during.wrong_up_to)
        return CORRECT if is_correct_unless_lost else None

    def own_obstacle(self) -> str | None:
        obstacle = self._lack_of_a_limit() or costs.too_many_moves(self.point)
        rows, _ = self.shape
        if not obstacle and rows * self.bins > MOST_MOVES:
            return f"n × histogram is past the limit of {MOST_MOVES:.0e} for exact values"
        return obstacle

    def _lack_of_a_limit(self) -> str | None:
        """Return the complaint about a problem that needs a step limit and has no `max_steps`."""
        if self.max_steps is not None:
            return None
        if self._lasting_verdict() is None:
            name = self.point.readout.name
            return f"`readout: {name}` judges a run at the step limit, so it needs `max_steps`"
        rule = self.point.rule
        if not rule.has_stages and not isinstance(rule, Procedure):
            return f"{rule.kind} is run from every start, so it needs `max_steps`"
        return None

    def seconds(self) -> float:
        backwards = min(self._backward_seconds(), 2 * self._squaring_seconds())
        return backwards + min(self._forward_seconds(), self._leaping_seconds())

    def charged_seconds(self) -> float:
        """Return the cost without squaring."""
        return self._backward_seconds() + self._forward_seconds()

    def _backward_seconds(self) -> float:
        """Return the cost without squaring, apart from the `_forward_steps`."""
        point = self.point
        if not point.rule.has_stages:
            return costs.enumerating_seconds(point)
        limit = self.bins if self.max_steps is None else self.max_steps
        steps = min(max(limit - self._forward_steps(), 0), costs.settling_time(point))
        if self.max_steps is None and isinstance(point.rule, RuleSequence):
            steps += sequence_costs.steps_through_cycles(point.rule)
        return costs.stepping_seconds(point, steps)

    def _forward_steps(self) -> int:
        """Return for how many steps the runs are followed forwards. Only a `sequence` has any."""
        rule = self.point.rule
        if not isinstance(rule, RuleSequence):
            return 0
        if rule.steps[-1] is not None:  # it repeats
            return self.bins if self.max_steps is None else self.max_steps
        opening = sequence_costs.finite_steps(rule)
        if self.max_steps is None:
            return opening + min(opening, self.bins)  # the histogram has a pass of its own
        return min(opening, self.max_steps)

    def _forward_seconds(self) -> float:
        steps = self._forward_steps()
        return sequence_costs.stepping_seconds(self.point, steps) if steps else 0.0

    def _leaping_seconds(self) -> float:
        steps = self._forward_steps()
        if self.bins or not steps:
            return math.inf
        return sequence_costs.leaping_seconds(self.point, steps, stops=1)

    def _squaring_seconds(self) -> float:
        if self.bins or not self.max_steps or not self.point.rule.has_stages:
            return math.inf
        states = costs.count_states(self.point)
        if states > costs.MOST_DENSE_STATES:
            return math.inf
        return 0.5 + self.max_steps.bit_length() * costs.product_seconds(states, states)

    def _steps_before_squaring(self) -> float:
        """Return after how many steps the solver turns to squaring, or infinity if it never does.

        Stepping often ends early. It is given up once it has cost as much as squaring will.
        """
        steps = self._squaring_seconds() / costs.step_seconds(self.point)
        return steps if 2 * steps < (self.max_steps or 0) else math.inf


class EndingLaw(NamedTuple):
    """The distribution of a run's outcome and time."""

    correct: Floats  # the chance of a correct end at each time in 0..max_steps
    wrong: Floats  # the chance of a wrong end at each of those times
    undecided: float  # the chance that the run is undecided


def ending_law(point: Point) -> EndingLaw:
    """Return the whole distribution of outcome and time, which tests hold the kernels against."""
    problem = JudgedProblem.of(point, point.max_steps + 1)
    refusal = problem.refusal()
    if refusal:
        raise InputError(f"exact: {refusal}")
    sums = row_of(problem.sums().swapaxes(0, 1), point.start)
    return EndingLaw(sums[CORRECT, BINS], sums[WRONG, BINS], sums[UNDECIDED, CHANCE])
