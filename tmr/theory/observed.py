"""The exact means of what `observe` measures.

A step turns a quantity's mean from each state into its mean one step later. So one pass serves
every start, and nothing is subtracted.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from tmr.automaton.lattices import Lattice, unpack_codes
from tmr.automaton.observation import count_kinks
from tmr.automaton.tables import Table
from tmr.theory.chain import SMALLEST, Floats, Integers, Moves, step
from tmr.theory.costs import is_observed_by_squaring
from tmr.theory.moves import states_and_moves
from tmr.theory.problem import MEANS, ExactProblem
from tmr.theory.solvers import start_chances
from tmr.theory.squaring import after_steps, dense_step, product


def solve_observed(problem: ExactProblem) -> Floats:
    """Over (row, time and mean). A window has one time."""
    point = problem.point
    assert isinstance(point.rule, Table) and point.observe
    states, moves = states_and_moves(point.rule, point.lattice, point.update)
    starts, times = start_chances(point, states), point.observe.times
    advance = _by_squaring if is_observed_by_squaring(problem) else _by_steps
    at_each_time = advance(moves, _quantities(states.codes, point.lattice), times)
    if point.observe.is_window:
        means = starts @ sum(at_each_time) / len(times)
    else:
        means = np.hstack([starts @ values for values in at_each_time])
    means /= starts.sum(axis=1)[:, None]
    return np.where(means < SMALLEST, 0, np.minimum(means, 1))


def _quantities(codes: Integers, lattice: Lattice) -> Floats:
    """Over (state, mean)."""
    n, ones = lattice.n, np.bitwise_count(codes).astype(np.int64)
    size = np.abs(2 * ones - n) / n
    found = {
        "mean_density": ones / n,
        "abs_magnetization": size,
        "magnetization_2": size * size,
        "magnetization_4": size * size * size * size,
        "kink_density": count_kinks(unpack_codes(codes, n), lattice) / (n * lattice.dimensions),
        "all_zeros": ones == 0,
        "all_ones": ones == n,
        "disorder": 1 - size,
        "disorder_2": (1 - size) * (1 - size),
    }
    return np.column_stack([found[name] for name in MEANS])


def _by_steps(moves: Moves, values: Floats, times: Sequence[int]) -> Iterator[Floats]:
    now = 0
    for time in times:
        while now < time:
            values, now = step(moves, values), now + 1
            if now % 16 == 0:
                values[values < 1e-290] = 0  # subnormal numbers are slow
        yield values


def _by_squaring(moves: Moves, values: Floats, times: Sequence[int]) -> Iterator[Floats]:
    matrix = dense_step(moves, np.arange(len(values)))
    if not isinstance(times, range):
        yield from after_steps(matrix, times, [values] * len(times))
        return
    values, stride = after_steps(matrix, [times.start, times.step], [values, np.eye(len(values))])
    for _ in times:
        yield values
        values = product(stride, values)
