"""The outcomes and times of runs under a sequence of rules.

The other solvers take every step to be alike when they find traps, stop early or square a matrix.
So they get only chains of which that is true:

- If the last rule goes on for ever, the runs are followed `forwards` until it begins, and those
  that are left are the starts of that rule's chain.
- If the sequence repeats and there is no step limit, each cycle is one step of a chain.

With a step limit, the runs of a sequence that repeats are followed forwards all the way.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from tmr.theory.chain import (
    RUNNING,
    Chain,
    Flags,
    Floats,
    Integers,
    Moves,
    PeriodMoves,
    added,
    delayed,
    judged_chain,
    step,
    weighted,
)
from tmr.theory.forwards import Runs
from tmr.theory.step_limit import solve_within


@dataclass(frozen=True)
class JudgedSequence:
    """Runs under a sequence of rules. `solvers` describes `patience` and `leaps`."""

    periods: list[PeriodMoves]
    during: Integers  # each state's verdict before the step limit
    at_end: Integers  # and at the step limit
    starts: sparse.csr_array  # over (row, state)
    patience: float
    leaps: bool

    def within(self, max_steps: int, bins: int) -> Floats:
        """Return the sums over (verdict, row, sum), for runs of at most `max_steps`."""
        runs = Runs(
            self.periods, self.starts, self.during, leaps=self.leaps, max_steps=max_steps, bins=bins
        )
        if self._repeats or max_steps <= self._finite_steps:
            runs.end_at_limit(self.at_end)
            return runs.sums
        runs.go_to(self._finite_steps)
        left = sparse.csr_array(runs.chances.T)
        if left.nnz == 0:
            return runs.sums
        later = solve_within(self._last_chain(), left, max_steps, bins, self.patience, runs.time)
        return runs.sums + later

    def forever(self) -> Floats:
        """Return P(verdict) and E[T; verdict], for runs with no step limit."""
        from tmr.theory.no_step_limit import solve_forever  # its linear algebra is slow to load

        if self._repeats:
            is_running = self.during == RUNNING
            steps_backwards = _steps_of_a_cycle(self.periods, is_running)[::-1]
            moves = [factor for each in steps_backwards for factor in each]
            chain = judged_chain(moves, self.during, self.at_end)
            duration = partial(_steps_made, steps_backwards, is_running)
            return solve_forever(chain, self.starts, duration)

        runs = Runs(self.periods, self.starts, self.during, leaps=self.leaps)
        runs.go_to(self._finite_steps)
        left = sparse.csr_array(runs.chances.T)
        if left.nnz == 0:
            return runs.sums
        return runs.sums + delayed(solve_forever(self._last_chain(), left), runs.time)

    @property
    def _repeats(self) -> bool:
        return self.periods[-1].steps is not None

    @property
    def _finite_steps(self) -> int:
        """The steps of all periods that have an end."""
        return sum(period.steps or 0 for period in self.periods)

    def _last_chain(self) -> Chain:
        return judged_chain(self.periods[-1].moves, self.during, self.at_end)


def _steps_of_a_cycle(periods: list[PeriodMoves], is_running: Flags) -> list[Moves]:
    """Return the moves of each step. A run that has ended stays in its state for the rest."""
    staying = sparse.diags_array((~is_running).astype(float), format="csr")
    staying.eliminate_zeros()
    steps = []
    for period in periods:
        assert period.steps is not None
        going_on = weighted(period.moves, is_running.astype(float))
        steps += [added(going_on, [staying])] * period.steps
    return steps


def _steps_made(steps_backwards: list[Moves], is_running: Flags, chances: Floats) -> Floats:
    """Return E[the steps that a run makes in a cycle; verdict], from each state at its beginning.

    `chances` has the chance of that verdict from each state at the cycle's end.
    """
    steps_made = np.zeros_like(chances)
    for moves in steps_backwards:
        chances = step(moves, chances)
        steps_made = step(moves, steps_made) + chances * is_running
    return steps_made
