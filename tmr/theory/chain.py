"""A Markov chain of configurations, with the verdict of a read-out on each of its states.

The solvers run a chain backwards: a step turns the chance of some event from each state into its
chance one step later. So one pass serves every start. They only add and multiply probabilities,
and so a small one keeps its relative accuracy.

A *verdict* tells what becomes of a run in a state: it ends as correct, wrong or undecided, or it
keeps running.

Every solver returns *sums*: an array over (verdict, row, sum). A row is one distribution of starts,
and `CHANCE`, `TIME` and `BINS` index the last axis. T is the time at which a run ends.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr import task_control

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
# The *factors* that make one step together. Each acts on the leading axes of the last result.
Moves: TypeAlias = "list[csr_array | SumOfProducts]"

# The verdicts on a state.
CORRECT, WRONG, UNDECIDED, RUNNING = range(4)
# Those with which a run can end. They index the first axis of the sums.
FINAL_VERDICTS = (CORRECT, WRONG, UNDECIDED)

# The last axis of the sums.
CHANCE = 0  # P(verdict)
TIME = 1  # E[T; verdict]
BINS = slice(2, None)  # the histogram of T

# A probability below this is given as 0.
SMALLEST = 1e-250
RAREST_MOVE = 1e-300  # a possible move must not underflow to an impossible one


@dataclass(frozen=True)
class SumOfProducts:
    """A factor that adds up some ways of making a step. As one matrix, it would be too large."""

    terms: list[Moves]

    @property
    def shape(self) -> tuple[int, int]:
        states = self.terms[0][-1].shape[0]
        return states, states

    def __matmul__(self, values: Floats) -> Floats:
        first, *others = (step(term, values) for term in self.terms)
        return sum(others, first)

    def transpose(self) -> "SumOfProducts":
        return SumOfProducts([transposed(term) for term in self.terms])


class PeriodMoves(NamedTuple):
    """Some successive steps that have the same moves. Only a `sequence` has several periods."""

    steps: int | None  # None if it never ends
    moves: Moves


class Chain(NamedTuple):
    """The moves between the states, and the verdicts on each state."""

    moves: Moves  # only the states that are `RUNNING` have moves out of them
    # Each state's verdict before the step limit. It is `UNDECIDED` if no run from that state can
    # ever become correct or wrong.
    during: Integers
    at_end: Integers  # each state's verdict at the step limit
    # A symmetry of the states that swaps correct and wrong. With one, the solvers leave out the
    # wrong runs: they are the correct runs of the mirrored start.
    mirror: Integers | None = None


class IllConditioned(ArithmeticError):
    """A method cannot give this chain's values to six digits."""


def zero_sums(rows: int, bins: int = 0) -> Floats:
    """Return sums over (verdict, row, sum) to which no run has been added."""
    return np.zeros((len(FINAL_VERDICTS), rows, BINS.start + bins))


def delayed(sums: Floats, steps: int) -> Floats:
    """Return sums that have no histogram, with each run's end so many steps later."""
    later = sums.copy()
    later[..., TIME] += steps * sums[..., CHANCE]
    return later


def bin_of(times: Integers, max_steps: int, bins: int) -> Integers:
    """Return the histogram's bin for each time. The bins divide 0..max_steps evenly."""
    return times * bins // (max_steps + 1)


def step(moves: Moves, values: Floats) -> Floats:
    """Return for each state the mean of the `values` of the states that its next step leads to."""
    control = task_control.current()
    shape = values.shape
    for factor in moves:
        control.check()
        values = factor @ values.reshape(factor.shape[1], -1)
    return values.reshape(shape)


def transposed(moves: Moves) -> Moves:
    """Return the moves with which `step` turns the chances of the states into the next ones."""
    return [factor.transpose() for factor in reversed(moves)]


def only_matrix(moves: Moves) -> "csr_array | None":
    """Return the matrix of a step that has just one, and else None."""
    first = moves[0]
    if len(moves) > 1 or isinstance(first, SumOfProducts):
        return None
    return first


def weighted(moves: Moves, weights: Floats) -> Moves:
    """Return the moves with the chance of each multiplied by the weight of the state it leaves."""
    # The rows of the last factor are the states that a step leaves.
    *earlier, last = moves
    if isinstance(last, SumOfProducts):
        return [*earlier, SumOfProducts([weighted(term, weights) for term in last.terms])]
    last = last.copy()
    weights_of_entries = np.repeat(weights, np.diff(last.indptr))
    least = np.minimum(last.data, RAREST_MOVE) * (weights_of_entries > 0)
    last.data = np.maximum(last.data * weights_of_entries, least)
    last.eliminate_zeros()
    return [*earlier, last]


def added(first: Moves, second: Moves) -> Moves:
    """Return the moves of a step that is made in either of two ways, each `weighted` already."""
    first_matrix = only_matrix(first)
    second_matrix = only_matrix(second)
    if first_matrix is None or second_matrix is None:
        return [SumOfProducts([first, second])]
    return [first_matrix + second_matrix]


def sparse_matrix(
    chances: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]
) -> "csr_array":
    """Return the matrix with these entries. Those with the same row and column add up."""
    from scipy.sparse import csr_array

    coordinates = (rows.astype(np.int32), columns.astype(np.int32))
    matrix = csr_array((chances, coordinates), shape)
    matrix.eliminate_zeros()
    return matrix


def judged_chain(
    moves: Moves, during: Integers, at_end: Integers, mirror: Integers | None = None
) -> Chain:
    """Return the chain whose runs end where the read-out ends them, and in traps.

    A trap is a state from which no verdict can be reached. Its runs are undecided.
    """
    is_decisive = (during != RUNNING) | (at_end != UNDECIDED)
    during = np.where(_can_reach(moves, is_decisive), during, UNDECIDED)
    is_running = during == RUNNING
    return Chain(weighted(moves, is_running.astype(float)), during, at_end, mirror)


def _can_reach(moves: Moves, is_target: Flags) -> Flags:
    """Return for each state whether it is a target, or some steps can lead from it to one."""
    matrix = only_matrix(moves)
    if matrix is None:
        return _can_reach_by_stepping(moves, is_target)
    return _can_reach_by_search(matrix, is_target)


def _can_reach_by_stepping(moves: Moves, is_target: Flags) -> Flags:
    """Add the states that lead to a target in one step, until there are no more."""
    reaches = is_target
    while True:
        widened = reaches | _leads_to(moves, reaches)
        if (widened == reaches).all():
            return reaches
        reaches = widened


def _leads_to(moves: Moves, is_target: Flags) -> Flags:
    """Return for each state whether one step can lead from it to a target.

    It takes one factor at a time, since a product of chances could underflow.
    """
    control = task_control.current()
    leads_there = is_target
    for factor in moves:
        control.check()
        if isinstance(factor, SumOfProducts):
            by_term = [_leads_to(term, leads_there) for term in factor.terms]
            leads_there = np.any(by_term, axis=0)
        else:
            leads_there = factor @ leads_there.reshape(factor.shape[1], -1).astype(float) > 0
    return leads_there.ravel()


def _can_reach_by_search(matrix: "csr_array", is_target: Flags) -> Flags:
    """Follow the moves backwards from the targets, breadth first."""
    from scipy.sparse import csgraph, csr_array, vstack

    # One search serves all targets, from an extra state that leads to each of them.
    size = len(is_target)
    extra_state = size
    to_targets = csr_array(is_target[None].astype(float))
    backwards = vstack([matrix.T.tocsr(), to_targets], format="csr")
    backwards.resize(size + 1, size + 1)

    task_control.current().check()
    visited = csgraph.breadth_first_order(backwards, extra_state, return_predecessors=False)
    reaches = np.zeros(size + 1, bool)
    reaches[visited] = True
    return reaches[:size]
