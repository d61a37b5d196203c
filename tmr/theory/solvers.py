"""Solve a point exactly, with the chain of blocks or with that of all configurations.

The solvers return sums over (verdict, row, sum), which `chain.py` describes. `bins` is the number
of bins in the histogram of times. `patience` is the number of steps after which a solver gives up
stepping the chain, and squares its matrix instead. `leaps` tells whether the runs of a `sequence`
go forwards by powers of matrices, and not step by step.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from tmr.automaton.lattices import Configurations
from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Thresholds
from tmr.automaton.shares import whole_cells
from tmr.automaton.starts.given import pack_cells
from tmr.theory.block_chain import block_chain
from tmr.theory.chain import (
    BINS,
    CORRECT,
    FINAL_VERDICTS,
    RUNNING,
    UNDECIDED,
    WRONG,
    Chain,
    Flags,
    Floats,
    Integers,
    PeriodMoves,
    judged_chain,
    sparse_matrix,
    zero_sums,
)
from tmr.theory.moves import states_and_moves
from tmr.theory.sequences import JudgedSequence
from tmr.theory.states import States
from tmr.theory.step_limit import solve_within

# For each verdict, the verdict on the same state for a run with the other goal.
_OPPOSITE_VERDICT = np.array([WRONG, CORRECT, UNDECIDED, RUNNING])


def solve_blocks(
    eta: float, n: int, max_steps: int | None, bins: int, patience: float = math.inf
) -> Floats:
    """Return the sums of blocks under traffic-majority, with a row for each ℓ in 0..n."""
    chain, starts = block_chain(eta, n)
    sums = _solve_chain(chain, starts, max_steps, bins, patience)
    # The chain has a mirror: the wrong runs of ℓ ones are the correct runs of n − ℓ ones.
    sums[WRONG] = sums[CORRECT, ::-1]
    # The chain takes the zeros for the majority. A block of ℓ > n/2 behaves like one of n − ℓ.
    ells = np.arange(n + 1)
    return sums[:, np.minimum(ells, n - ells)]


def solve_table(
    point: Point,
    bins: int,
    each_of: Configurations | None = None,
    patience: float = math.inf,
    leaps: bool = False,
) -> Floats:
    """Return the sums of a point whose rule has stages, with the rows of `start_chances`."""
    n = point.n
    states, periods = states_and_moves(point)
    ones = _ones_of(states)
    starts = start_chances(point, states, each_of)
    aims_at_ones, aims_at_zeros = _goals(point, ones)
    starts_for_ones = starts.multiply(aims_at_ones)
    starts_for_zeros = starts.multiply(aims_at_zeros)
    verdicts_for_ones = _verdicts(point, held=ones)
    verdicts_for_zeros = _verdicts(point, held=n - ones)

    def solve(verdicts: Integers, parts: list[sparse.sparray]) -> Floats:
        return _solve_stacked(periods, verdicts, parts, point.max_steps, bins, patience, leaps)

    # If one goal's correct states are the other's wrong ones, one pass serves both.
    if (_OPPOSITE_VERDICT[verdicts_for_ones] == verdicts_for_zeros).all():
        both_sums = solve(verdicts_for_ones, [starts_for_ones, starts_for_zeros])
        sums_for_ones, opposite_sums = np.split(both_sums, 2, axis=1)
        sums_for_zeros = opposite_sums[_OPPOSITE_VERDICT[: len(FINAL_VERDICTS)]]
    else:
        sums_for_ones = solve(verdicts_for_ones, [starts_for_ones])
        sums_for_zeros = solve(verdicts_for_zeros, [starts_for_zeros])
    return sums_for_ones + sums_for_zeros


def _goals(point: Point, ones: Integers) -> tuple[Flags, Flags]:
    """Return which starts have the goal of all ones, and which all zeros. A tie has neither."""
    task = point.task
    aims_at_ones = task.goal_is_ones(ones, point.n)
    aims_at_zeros = ~aims_at_ones
    if task.tie_share is not None:
        aims_at_zeros &= ones != whole_cells(task.tie_share, point.n)
    return aims_at_ones, aims_at_zeros


def _ones_of(states: States) -> Integers:
    """Return the number of ones of each state."""
    return np.bitwise_count(states.codes).astype(np.int64)


def _verdicts(point: Point, held: Integers) -> Integers:
    """Return two rows: the verdicts on the states before the step limit, and at it.

    `held` is each state's number of cells that are in the state of the goal.
    """
    during = point.readout.during(point.n)
    at_end = during if point.max_steps is None else point.readout.at_end(point.n)
    verdicts = np.stack([_judge(held, during, RUNNING), _judge(held, at_end, UNDECIDED)])
    if point.task.takes_either_state:
        verdicts[verdicts == WRONG] = CORRECT
    return verdicts


def _judge(held: Integers, thresholds: Thresholds, between: int) -> Integers:
    """Return the verdict on each state, which is `between` if it reaches neither threshold."""
    is_correct = held >= thresholds.correct_from
    is_wrong = held <= thresholds.wrong_up_to
    return np.select([is_correct, is_wrong], [CORRECT, WRONG], between)


def start_chances(
    point: Point, states: States, each_of: Configurations | None = None
) -> sparse.csr_array:
    """Return the weight of each state at time 0, over (row, state).

    A kind of start with a `Start.placement` has a row for each number of ones ℓ in 0..n. Any other
    kind has one row. With `each_of`, there is instead a row for each of those configurations.
    """
    n = point.n
    if each_of is not None:
        return _row_for_each(each_of, states)
    if point.start.placement == "density":
        return _row_for_each_density(n, states)
    if point.start.is_block:
        blocks = np.tri(n + 1, n, -1, np.uint8)  # row ℓ begins with ℓ ones
        return _row_for_each(blocks, states)
    listed, weights = point.start.listed(n)
    rows = np.zeros(len(listed), np.int64)
    return sparse_matrix(weights, rows, _states_of(listed, states), (1, len(states.codes)))


def _row_for_each(configurations: Configurations, states: States) -> sparse.csr_array:
    """Return a row for each configuration, with all its weight on that configuration's state."""
    count = len(configurations)
    columns = _states_of(configurations, states)
    return sparse_matrix(np.ones(count), np.arange(count), columns, (count, len(states.codes)))


def _row_for_each_density(n: int, states: States) -> sparse.csr_array:
    """Return a row for each ℓ in 0..n, in which all configurations of ℓ ones are equally likely."""
    state_count = len(states.codes)
    ones = _ones_of(states)
    configurations_by_ones = np.bincount(ones, states.counts)
    weights = states.counts / configurations_by_ones[ones]
    return sparse_matrix(weights, ones, np.arange(state_count), (n + 1, state_count))


def _states_of(configurations: Configurations, states: States) -> Integers:
    """Return the state of each configuration."""
    codes = pack_cells(configurations)[:, 0]  # a solvable lattice fits in one word
    return states.of_code[codes]


def _solve_stacked(
    periods: list[PeriodMoves],
    verdicts: Integers,
    parts: list[sparse.sparray],
    max_steps: int | None,
    bins: int,
    patience: float,
    leaps: bool,
) -> Floats:
    """Return the sums for the rows of several matrices of starts, under the same `_verdicts`."""
    starts = sparse.vstack(parts, format="csr")
    starts.eliminate_zeros()
    if starts.nnz == 0:
        return zero_sums(starts.shape[0], bins)
    during, at_end = verdicts
    if len(periods) == 1:
        chain = judged_chain(periods[0].moves, during, at_end)
        return _solve_chain(chain, starts, max_steps, bins, patience)

    # Each row costs time when runs are followed forwards, and about half of them are empty.
    used_rows = np.flatnonzero(np.diff(starts.indptr))
    sequence = JudgedSequence(periods, during, at_end, starts[used_rows], patience, leaps)
    sums = zero_sums(starts.shape[0], bins)
    sums[:, used_rows] = _solve(sequence.within, sequence.forever, max_steps, bins)
    return sums


def _solve_chain(
    chain: Chain, starts: sparse.csr_array, max_steps: int | None, bins: int, patience: float
) -> Floats:
    """Return the sums of a chain whose steps are all alike."""

    def forever() -> Floats:
        from tmr.theory.no_step_limit import solve_forever  # its linear algebra is slow to load

        return solve_forever(chain, starts)

    within = partial(solve_within, chain, starts, patience=patience)
    return _solve(within, forever, max_steps, bins)


def _solve(
    within: Callable[[int, int], Floats],
    forever: Callable[[], Floats],
    max_steps: int | None,
    bins: int,
) -> Floats:
    """Return the sums with or without a step limit. `within` takes a limit and the bins."""
    if max_steps is not None:
        return within(max_steps, bins)
    sums = forever()
    if not bins:
        return sums
    # With no step limit, the histogram has a bin for each of the first times.
    histogram = within(bins - 1, bins)[..., BINS]
    return np.concatenate([sums, histogram], axis=-1)
