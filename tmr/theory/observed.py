"""The exact means of what `observe` measures.

A step turns a quantity's mean from each state into its mean one step later. So one pass serves
every start, and nothing is subtracted. Under a `sequence`, the runs are followed forwards instead.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tmr.automaton.lattices import unpack_codes
from tmr.automaton.observation import Observation, count_excess
from tmr.automaton.point import Point
from tmr.automaton.schedules import RuleSequence
from tmr.theory import costs, sequence_costs
from tmr.theory.chain import SMALLEST, Floats, Integers, Moves, PeriodMoves, step
from tmr.theory.problem import ExactProblem
from tmr.theory.sizes import MOST_MOVES, with_edges

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The columns that each time has in a stored solution. The disorder is 1 − |m|. It gives the
# susceptibility of a nearly uniform lattice, where ⟨m²⟩ − ⟨|m|⟩² cancels.
_USUAL_MEANS = (
    "mean_density",
    "abs_magnetization",
    "magnetization_2",
    "magnetization_4",
    "kink_density",
    "all_zeros",
    "all_ones",
    "disorder",
    "disorder_2",
)
_FLUSH_EVERY = 16  # once in so many steps, the values below `_NEARLY_SUBNORMAL` are set to 0
_NEARLY_SUBNORMAL = 1e-290


def mean_names(observation: Observation) -> tuple[str, ...]:
    """Return what a solution holds for each time, in order."""
    return (*_USUAL_MEANS, *observation.optional)


class ObservedProblem(ExactProblem):
    """The mean of each observable at each time. A window has one time."""

    @property
    def columns(self) -> int:
        observation = self.point.observation
        return observation.width * len(mean_names(observation))

    def solve(self) -> Floats:
        """Return for each row of starts all of `mean_names`, for one time after another."""
        from tmr.theory.moves import states_and_moves  # scipy is slow to load
        from tmr.theory.solvers import start_chances

        point = with_edges(self.point)
        states, periods = states_and_moves(point)
        starts = start_chances(point, states)
        quantities = _quantities(states.codes, point)
        if len(periods) == 1:
            means = self._backwards(periods[0].moves, starts, quantities)
        else:
            means = self._forwards(periods, starts, quantities)
        means /= starts.sum(axis=1)[:, None]
        return np.where(means < SMALLEST, 0, np.minimum(means, 1))

    def _backwards(self, moves: Moves, starts: "csr_array", quantities: Floats) -> Floats:
        """Return the means, times the weight of their row, if all steps are alike."""
        times = self.point.observation.times
        advance = _by_squaring if self.is_quicker_by_squaring() else _by_steps
        at_each_time = advance(moves, quantities, times)
        if self.point.observation.is_window:
            return starts @ sum(at_each_time) / len(times)
        return np.hstack([starts @ values for values in at_each_time])

    def _forwards(
        self, periods: list[PeriodMoves], starts: "csr_array", quantities: Floats
    ) -> Floats:
        """Return what `_backwards` does, under a `sequence`."""
        from tmr.theory.forwards import chances_at  # scipy is slow to load

        def means_of(chances: Floats) -> Floats:
            return np.einsum("sr,sm->rm", chances, quantities)

        times = self.point.observation.times
        at_each_time = chances_at(periods, starts, times, leaps=self.is_quicker_by_squaring())
        if self.point.observation.is_window:
            return means_of(sum(at_each_time, np.zeros(1))) / len(times)
        return np.hstack([means_of(chances) for chances in at_each_time])

    def own_obstacle(self) -> str | None:
        obstacle = costs.too_many_moves(self.point)
        if not obstacle and math.prod(self.shape) > MOST_MOVES:
            most = MOST_MOVES / len(mean_names(self.point.observation))
            return f"n × times is past the limit of {most:.0e} for exact values"
        return obstacle

    def seconds(self) -> float:
        return min(self._stepping_seconds(), self._squaring_seconds())

    def is_quicker_by_squaring(self) -> bool:
        return self._squaring_seconds() < self._stepping_seconds()

    def _fixed_seconds(self) -> float:
        """Return what both methods spend on building the chain and on reading off the means."""
        for_each_time = 2e-5 + 1e-8 * costs.count_states(self.point)
        if isinstance(self.point.rule, RuleSequence):
            for_each_time *= self.shape[0]
        return (
            costs.stepping_seconds(self.point, 0)
            + len(self.point.observation.times) * for_each_time
        )

    def _stepping_seconds(self) -> float:
        last = self.point.observation.last
        if isinstance(self.point.rule, RuleSequence):
            return self._fixed_seconds() + sequence_costs.stepping_seconds(self.point, last)
        return self._fixed_seconds() + 5 * costs.step_seconds(self.point) * last

    def _squaring_seconds(self) -> float:
        """Return the cost with squaring, or infinity if its arrays would be too large."""
        observation = self.point.observation
        states = costs.count_states(self.point)
        count = len(observation.times)
        if isinstance(self.point.rule, RuleSequence):
            leaping = sequence_costs.leaping_seconds(self.point, observation.last, stops=count)
            return self._fixed_seconds() + leaping
        digits = observation.last.bit_length()
        products = count * (1 if isinstance(observation.times, range) else digits / 2)
        holds_all_times = products != count
        if states > costs.MOST_DENSE_STATES or (holds_all_times and states * count > 1e7):
            return math.inf
        seconds = states * costs.step_seconds(self.point)
        seconds += digits * costs.product_seconds(states, states)
        seconds += products * costs.product_seconds(states, len(mean_names(observation)))
        return self._fixed_seconds() + seconds


def _quantities(codes: Integers, point: Point) -> Floats:
    """Return the value of each mean in each state, over (state, mean)."""
    lattice = point.lattice
    cells = unpack_codes(codes, lattice.n)
    disorder = 1 - count_excess(cells, lattice) / lattice.n
    values = {"disorder": disorder, "disorder_2": disorder * disorder}
    for observable in point.observation.observables:
        total = observable.total
        if total:
            unit = total.unit(lattice) or np.nan  # without a bond, there is no density of kinks
            values[observable.name] = total.count(cells, lattice) / unit
    return np.column_stack([values[name] for name in mean_names(point.observation)])


def _by_steps(moves: Moves, values: Floats, times: Sequence[int]) -> Iterator[Floats]:
    """Yield, for each of the times, the mean of `values` after so many steps from each state."""
    now = 0
    for time in times:
        while now < time:
            values = step(moves, values)
            now += 1
            if now % _FLUSH_EVERY == 0:
                values[values < _NEARLY_SUBNORMAL] = 0  # subnormal numbers are slow
        yield values


def _by_squaring(moves: Moves, values: Floats, times: Sequence[int]) -> Iterator[Floats]:
    """Yield what `_by_steps` does, from powers of the dense matrix of one step."""
    from tmr.theory.squaring import after_steps, dense_step, product  # scipy is slow to load

    matrix = dense_step(moves, np.arange(len(values)))
    if not isinstance(times, range):
        yield from after_steps(matrix, times, [values] * len(times))
        return
    values, stride = after_steps(matrix, [times.start, times.step], [values, np.eye(len(values))])
    for _ in times:
        yield values
        values = product(stride, values)
