"""The sums over (verdict, row, sum) of a point, from the chain of blocks or that of all rings."""

import math

import numpy as np
from scipy import sparse

from tmr.automaton.lattices import Configurations
from tmr.automaton.point import Point
from tmr.automaton.readouts.base import Thresholds
from tmr.theory.block_chain import block_chain
from tmr.theory.chain import (
    BINS,
    CORRECT,
    RUNNING,
    UNDECIDED,
    WRONG,
    Chain,
    Floats,
    Integers,
    judged_chain,
    sparse_matrix,
)
from tmr.theory.moves import states_and_moves
from tmr.theory.states import States
from tmr.theory.step_limit import solve_within


def solve_blocks(
    eta: float, n: int, max_steps: int | None, bins: int, patience: float = math.inf
) -> Floats:
    """A row for each ℓ. A block of ℓ > n/2 behaves like one of n − ℓ."""
    sums = _solve(*block_chain(eta, n), max_steps, bins, patience)
    sums[WRONG] = sums[CORRECT, ::-1]
    ells = np.arange(n + 1)
    return sums[:, np.minimum(ells, n - ells)]


def solve_table(
    point: Point, bins: int, each_of: Configurations | None = None, patience: float = math.inf
) -> Floats:
    """Rows as in `ExactProblem.shape`, or one for each of some rings in place of the start."""
    n = point.n
    max_steps = point.max_steps
    readout = point.readout
    states, moves = states_and_moves(point)
    ones = np.bitwise_count(states.codes).astype(np.int64)
    starts = start_chances(point, states, each_of)
    zeros_lead, ones_lead = starts.multiply(2 * ones < n), starts.multiply(2 * ones > n)

    at_end = readout.during(n) if max_steps is None else readout.at_end(n)

    def verdicts(held: Integers) -> Integers:
        during = _judge(held, readout.during(n), RUNNING)
        return np.stack([during, _judge(held, at_end, UNDECIDED)])

    def solve(held: Integers, *parts: sparse.sparray) -> Floats:
        stacked = sparse.vstack(parts, format="csr")
        stacked.eliminate_zeros()
        if not stacked.nnz:
            return np.zeros((3, stacked.shape[0], 2 + bins))
        return _solve(judged_chain(moves, *verdicts(held)), stacked, max_steps, bins, patience)

    # If one majority's correct states are the other's wrong ones, one pass serves both.
    swap = np.array([WRONG, CORRECT, UNDECIDED, RUNNING])
    if (swap[verdicts(ones)] == verdicts(n - ones)).all():
        first, second = np.split(solve(ones, ones_lead, zeros_lead), 2, axis=1)
        return first + second[swap[:3]]
    return solve(ones, ones_lead) + solve(n - ones, zeros_lead)


def _judge(held: Integers, thresholds: Thresholds, between: int) -> Integers:
    decided = [held >= thresholds.correct_from, held <= thresholds.wrong_up_to]
    return np.select(decided, [CORRECT, WRONG], between)


def start_chances(
    point: Point, states: States, each_of: Configurations | None = None
) -> sparse.csr_array:
    """The weight of each state, for each row."""
    n, size, ones = point.n, len(states.codes), np.bitwise_count(states.codes).astype(np.int64)
    if each_of is not None:
        rings, weights, rows = each_of, np.ones(len(each_of)), np.arange(len(each_of))
    elif point.start.placement == "density":
        weights = states.counts / np.bincount(ones, states.counts)[ones]
        return sparse_matrix(weights, ones, np.arange(size), (n + 1, size))
    elif point.start.is_block:
        rings, weights, rows = np.tri(n + 1, n, -1, np.uint8), np.ones(n + 1), np.arange(n + 1)
    else:
        rings, weights = point.start.listed(n)
        rows = np.zeros(len(rings), np.int64)
    codes = sum(rings[:, cell].astype(np.int64) << cell for cell in range(n))
    return sparse_matrix(weights, rows, states.of_code[codes], (rows[-1] + 1, size))


def _solve(
    chain: Chain, starts: sparse.csr_array, max_steps: int | None, bins: int, patience: float
) -> Floats:
    if max_steps is not None:
        return solve_within(chain, starts, max_steps, bins, patience)
    from tmr.theory.no_step_limit import solve_forever  # its linear algebra is slow to load

    sums = solve_forever(chain, starts)
    if not bins:
        return sums
    return np.concatenate([sums, solve_within(chain, starts, bins - 1, bins)[..., BINS]], axis=-1)
