"""Solve a point exactly, with the chain of blocks or with that of all configurations.

The solvers return sums over (verdict, row, sum), which `chain.py` describes. `bins` is the number
of bins in the histogram of times. `patience` is the number of steps after which a solver gives up
stepping the chain, and squares its matrix instead.
"""

import math

import numpy as np
from scipy import sparse

from tmr.automaton.lattices import Configurations
from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Thresholds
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
    Floats,
    Integers,
    Moves,
    judged_chain,
    sparse_matrix,
    zero_sums,
)
from tmr.theory.moves import states_and_moves
from tmr.theory.states import States
from tmr.theory.step_limit import solve_within

# For each verdict, the verdict on the same state if the other majority had begun the run.
_OPPOSITE_VERDICT = np.array([WRONG, CORRECT, UNDECIDED, RUNNING])


def solve_blocks(
    eta: float, n: int, max_steps: int | None, bins: int, patience: float = math.inf
) -> Floats:
    """Return the sums of blocks under traffic-majority, with a row for each ℓ in 0..n."""
    chain, starts = block_chain(eta, n)
    sums = _solve(chain, starts, max_steps, bins, patience)
    # The chain has a mirror: the wrong runs of ℓ ones are the correct runs of n − ℓ ones.
    sums[WRONG] = sums[CORRECT, ::-1]
    # The chain takes the zeros for the majority. A block of ℓ > n/2 behaves like one of n − ℓ.
    ells = np.arange(n + 1)
    return sums[:, np.minimum(ells, n - ells)]


def solve_table(
    point: Point, bins: int, each_of: Configurations | None = None, patience: float = math.inf
) -> Floats:
    """Return the sums of a point whose rule is a table, with the rows of `start_chances`."""
    n = point.n
    states, moves = states_and_moves(point)
    ones = _ones_of(states)
    starts = start_chances(point, states, each_of)
    starts_ones_lead = starts.multiply(2 * ones > n)
    starts_zeros_lead = starts.multiply(2 * ones < n)
    verdicts_ones_lead = _verdicts(point, held=ones)
    verdicts_zeros_lead = _verdicts(point, held=n - ones)

    def solve(verdicts: Integers, parts: list[sparse.sparray]) -> Floats:
        return _solve_stacked(moves, verdicts, parts, point.max_steps, bins, patience)

    # If one majority's correct states are the other's wrong ones, one pass serves both.
    if (_OPPOSITE_VERDICT[verdicts_ones_lead] == verdicts_zeros_lead).all():
        both_sums = solve(verdicts_ones_lead, [starts_ones_lead, starts_zeros_lead])
        sums_ones_lead, opposite_sums = np.split(both_sums, 2, axis=1)
        sums_zeros_lead = opposite_sums[_OPPOSITE_VERDICT[: len(FINAL_VERDICTS)]]
    else:
        sums_ones_lead = solve(verdicts_ones_lead, [starts_ones_lead])
        sums_zeros_lead = solve(verdicts_zeros_lead, [starts_zeros_lead])
    return sums_ones_lead + sums_zeros_lead


def _ones_of(states: States) -> Integers:
    """Return the number of ones of each state."""
    return np.bitwise_count(states.codes).astype(np.int64)


def _verdicts(point: Point, held: Integers) -> Integers:
    """Return two rows: the verdicts on the states before the step limit, and at it.

    `held` is each state's number of cells that hold the starting majority.
    """
    during = point.readout.during(point.n)
    at_end = during if point.max_steps is None else point.readout.at_end(point.n)
    return np.stack([_judge(held, during, RUNNING), _judge(held, at_end, UNDECIDED)])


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
    moves: Moves,
    verdicts: Integers,
    parts: list[sparse.sparray],
    max_steps: int | None,
    bins: int,
    patience: float,
) -> Floats:
    """Return the sums for the rows of several matrices of starts, under the same `_verdicts`."""
    starts = sparse.vstack(parts, format="csr")
    starts.eliminate_zeros()
    if starts.nnz == 0:
        return zero_sums(starts.shape[0], bins)
    during, at_end = verdicts
    chain = judged_chain(moves, during, at_end)
    return _solve(chain, starts, max_steps, bins, patience)


def _solve(
    chain: Chain, starts: sparse.csr_array, max_steps: int | None, bins: int, patience: float
) -> Floats:
    """Return the sums of a chain, with or without a step limit."""
    if max_steps is not None:
        return solve_within(chain, starts, max_steps, bins, patience)

    from tmr.theory.no_step_limit import solve_forever  # its linear algebra is slow to load

    sums = solve_forever(chain, starts)
    if not bins:
        return sums
    # With no step limit, the histogram has a bin for each of the first times.
    histogram = solve_within(chain, starts, bins - 1, bins)[..., BINS]
    return np.concatenate([sums, histogram], axis=-1)
