"""Solve a chain whose runs last too long for an ordinary linear solver.

Such a solver divides by 1 − P(stay), and that subtraction loses its digits when P(stay) is near 1.
Here each divisor is instead summed from the chances of the ways out of a state, so nothing is
ever subtracted, and every result keeps its digits (Grassmann, Taksar and Heyman 1985). That needs
a dense matrix. So of a large chain only the states where runs linger are *kept* in the matrix, and
the short *excursions* between them are summed step by step.
"""

from collections.abc import Callable

import numpy as np

from tmr import task_control
from tmr.theory.chain import (
    RUNNING,
    Chain,
    Flags,
    Floats,
    IllConditioned,
    Integers,
    Moves,
    step,
    transposed,
)
from tmr.theory.costs import MOST_DENSE_STATES

# A run collects a *gain* at each visit of a state. From the gains over (state, …), a solver finds
# the expected total gain of a run from each state.
Solver = Callable[[Floats], Floats]

# Each step is given this extra chance to end a run, so that no mean time overflows. The chance that
# a step loses by underflow is far smaller.
LEAK = 1e-280

# Excursions are summed for so many kept states at once, in an array of at most so many values.
_COLUMNS_AT_ONCE = 8
_MOST_VALUES = 2**22
_NEGLIGIBLE = 1e-305  # a smaller term of a sum is set to 0
_NEGLIGIBLE_SHARE = 1e-15  # a sum is complete once a step adds no more than this share of it

# The search for the states to keep.
_MOST_WORK = 2e9  # all states × kept states × the steps of an excursion
_FIRST_EXCURSION_STEPS = 16
_FIRST_KEPT_STATES = 8
# One run starts in each state. Enough states are kept once at most so many runs, on average, have
# neither ended nor met a kept state.
_FEW_RUNS = 0.5
_LINGERING_SHARE = 0.9  # runs linger if this share of them lasts through a further excursion
_LEAST_PILE = 1e-3  # a state is kept only if it has more than this share of the fullest one's runs


def eliminating_solver(chain: Chain) -> Solver:
    """Return a solver that never subtracts. Raise `IllConditioned` if it needs too many states."""
    is_running = chain.during == RUNNING
    if is_running.sum() <= MOST_DENSE_STATES:
        is_kept = is_running
    else:
        is_kept = _lingering_states(chain.moves, is_running)
    excursions = _Excursions(chain.moves, is_kept)
    kept = excursions.kept

    moves_among_kept = excursions.moves_among_kept()
    ending_chances = np.where(is_running, LEAK, 1.0)[:, None]
    exits = excursions.gains_until_kept(ending_chances)[kept]
    solve_kept = _dense_solver(moves_among_kept, exits)

    def solve(gains: Floats) -> Floats:
        first_excursion = excursions.gains_until_kept(gains[:, None])
        totals_of_kept = solve_kept(first_excursion[kept])
        afterwards = excursions.value_on_arrival(totals_of_kept, kept)
        return (first_excursion + afterwards)[:, 0]

    return solve


class _Excursions:
    """Sums over the part of a run that comes before its next visit of a kept state."""

    def __init__(self, moves: Moves, is_kept: Flags) -> None:
        self.kept = np.flatnonzero(is_kept)
        self._moves = moves
        self._is_passed = ~is_kept[:, None]  # an excursion goes on through these states
        self._size = len(is_kept)

    def gains_until_kept(self, gains: Floats) -> Floats:
        """Return the gains of a run from each state, up to its next visit of a kept state."""
        total = gains
        added = gains
        while True:
            added = added * self._is_passed
            if not added.any():
                return total
            added = step(self._moves, added)
            added[added < _NEGLIGIBLE] = 0
            total = total + added
            # All that follows is then as small, against its own total, from every state.
            if (added <= _NEGLIGIBLE_SHARE * total).all():
                return total

    def value_on_arrival(self, values: Floats, states: Integers) -> Floats:
        """Return for each state the mean value of the kept state that its run visits next.

        `values` has a row for each of the kept `states`. Any other kept state counts as 0.
        """
        of_all_states = np.zeros((self._size, values.shape[1]))
        of_all_states[states] = values
        return self.gains_until_kept(step(self._moves, of_all_states))

    def moves_among_kept(self) -> Floats:
        """Return the dense matrix of the chances that one kept state is next after another."""
        count = len(self.kept)
        width = max(1, min(_COLUMNS_AT_ONCE, _MOST_VALUES // self._size))
        matrix = np.empty((count, count))
        for first in range(0, count, width):
            columns = slice(first, first + width)
            targets = self.kept[columns]
            arrivals = self.value_on_arrival(np.eye(len(targets)), targets)
            matrix[:, columns] = arrivals[self.kept]
        return matrix


def _dense_solver(moves: Floats, exits: Floats) -> Solver:
    """Return a solver that eliminates the first half of the states, and then the second.

    `exits` is a column with each state's chance to leave all these states. The diagonal of `moves`
    is never read.
    """
    if len(moves) <= 1:
        return lambda gains: gains / exits
    task_control.current().check()
    half = len(moves) // 2
    first_to_second = moves[:half, half:]
    second_to_first = moves[half:, :half].copy()

    # For the first half alone, a move into the second half is one more exit.
    exits_of_first = exits[:half] + first_to_second.sum(axis=1, keepdims=True)
    solve_first = _dense_solver(moves[:half, :half], exits_of_first)
    arrivals_in_second = solve_first(first_to_second)

    # For the second half, a detour through the first half is one more move, or one more exit.
    moves_of_second = moves[half:, half:] + second_to_first @ arrivals_in_second
    exits_of_second = exits[half:] + second_to_first @ solve_first(exits[:half])
    solve_second = _dense_solver(moves_of_second, exits_of_second)

    def solve(gains: Floats) -> Floats:
        within_first = solve_first(gains[:half])
        totals_of_second = solve_second(gains[half:] + second_to_first @ within_first)
        totals_of_first = within_first + arrivals_in_second @ totals_of_second
        return np.concatenate([totals_of_first, totals_of_second])

    return solve


def _lingering_states(moves: Moves, is_running: Flags) -> Flags:
    """Return some states such that every run soon ends or meets one. They are where runs pile up.

    Raise `IllConditioned` if that takes too many states, or too long excursions.
    """
    forward_moves = transposed(moves)
    is_kept = np.zeros_like(is_running)
    steps = _FIRST_EXCURSION_STEPS
    while _is_affordable(is_kept, steps):
        # Start one run in every other state, and follow it until it ends or meets a kept state.
        is_passed = is_running & ~is_kept
        runs = is_passed.astype(float)
        runs_left = []
        for _ in range(2 * steps):
            runs = step(forward_moves, runs) * is_passed
            runs_left.append(runs.sum())

        if runs_left[-1] <= _FEW_RUNS:
            return is_kept
        if runs_left[-1] < _LINGERING_SHARE * runs_left[steps]:
            steps *= 2  # the runs are still ending, and only need more time
        else:
            most_new_states = max(_FIRST_KEPT_STATES, int(is_kept.sum()))
            is_kept[_fullest_states(runs, most_new_states)] = True
    raise IllConditioned


def _is_affordable(is_kept: Flags, excursion_steps: int) -> bool:
    """Return whether the kept states fit a dense matrix, and it can be filled in good time."""
    kept_states = int(is_kept.sum())
    work = len(is_kept) * max(kept_states, _FIRST_KEPT_STATES) * excursion_steps
    return kept_states <= MOST_DENSE_STATES and work <= _MOST_WORK


def _fullest_states(runs: Floats, most: int) -> Integers:
    """Return the states that hold the most runs, without those that hold next to none."""
    fullest = np.argsort(-runs, kind="stable")[:most]
    return fullest[runs[fullest] > _LEAST_PILE * runs.max()]
