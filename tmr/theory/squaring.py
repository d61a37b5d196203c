"""Make very many steps of a small chain, by squaring its matrix again and again.

Rounding would double with each squaring. So each row is scaled back to a total chance of 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmr import task_control
from tmr.theory.chain import (
    CHANCE,
    FINAL_VERDICTS,
    RUNNING,
    TIME,
    Chain,
    Floats,
    Integers,
    Moves,
    step,
    zero_sums,
)
from tmr.theory.costs import LARGEST_PLAIN_PRODUCT

_COLUMNS_AT_ONCE = 8
_NEGLIGIBLE = 1e-300


def dense_step(moves: Moves, states: Integers) -> Floats:
    """Return the dense matrix of one step among some of the states."""
    all_states = np.arange(moves[-1].shape[0])
    matrix = np.empty((len(states), len(states)))
    for first in range(0, len(states), _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        is_target = all_states[:, None] == states[columns]
        arrivals = step(moves, is_target.astype(float))
        matrix[:, columns] = arrivals[states]
    return matrix


def product(matrix: Floats, values: Floats) -> Floats:
    """Return `matrix @ values`, with its negligible entries set to 0."""
    task_control.current().check()
    if len(matrix) <= LARGEST_PLAIN_PRODUCT:
        # This avoids BLAS, whose last bits depend on the CPU and on its threads.
        result = np.einsum("ij,jk->ik", matrix, values)
    else:
        result = matrix @ values
    result[result < _NEGLIGIBLE] = 0
    return result


def after_steps(matrix: Floats, counts: Sequence[int], values: list[Floats]) -> list[Floats]:
    """Return each of the values after its own count of steps, in a chain whose runs never end."""
    values = values.copy()
    for digit in range(max(counts).bit_length()):
        if digit > 0:
            matrix = product(matrix, matrix)  # it makes 2**digit steps
            matrix /= matrix.sum(axis=1, keepdims=True)
        for index, count in enumerate(counts):
            if (count >> digit) & 1:
                values[index] = product(matrix, values[index])
    return values


class _Endings(NamedTuple):
    """How the runs end within some steps, over (running state, verdict)."""

    chances: Floats  # P(verdict)
    times: Floats  # E[T; verdict]


class Stride(NamedTuple):
    """Several steps, taken as one."""

    steps: int
    matrix: Floats  # among the running states
    endings: _Endings

    @classmethod
    def of_one_step(cls, moves: Moves, during: Integers) -> "Stride":
        """Return the stride of these moves, under these verdicts on the states."""
        running = np.flatnonzero(during == RUNNING)
        endings = _endings_of_one_step(moves, indicators(during), running)
        return cls(1, dense_step(moves, running), endings)

    def followed_by(self, later: _Endings) -> _Endings:
        """Return the endings within this stride and some later steps."""
        delayed_times = later.times + self.steps * later.chances
        times = self.endings.times + product(self.matrix, delayed_times)
        chances = self.endings.chances + product(self.matrix, later.chances)
        return _Endings(chances, times)

    def then(self, later: "Stride") -> "Stride":
        """Return the stride of these steps and some later ones."""
        chances, times = self.followed_by(later.endings)
        matrix = product(self.matrix, later.matrix)
        total_chances = (matrix.sum(axis=1) + chances.sum(axis=1))[:, None]
        matrix /= total_chances
        return Stride(self.steps + later.steps, matrix, _Endings(chances / total_chances, times))


def solve_by_squaring(chain: Chain, starts: sparse.csr_array, max_steps: int) -> Floats:
    """Return the sums over (verdict, row of `starts`, sum), as `solve_within` does.

    The limit must be one step or more, and there is no histogram.
    """
    running = np.flatnonzero(chain.during == RUNNING)
    stride = Stride.of_one_step(chain.moves, chain.during)

    # Begin with the last step, which has verdicts of its own. Then put strides before it, one for
    # each binary digit of the number of the other steps.
    endings = _endings_of_one_step(chain.moves, indicators(chain.at_end), running)
    other_steps = max_steps - 1
    while other_steps:
        if other_steps & 1:
            endings = stride.followed_by(endings)
        other_steps >>= 1
        if other_steps:
            stride = stride.then(stride)

    running_starts = starts[:, running]
    ended_at_once = starts @ indicators(chain.during)
    sums = zero_sums(starts.shape[0])
    sums[..., CHANCE] = (ended_at_once + running_starts @ endings.chances).T
    sums[..., TIME] = (running_starts @ endings.times).T
    return sums


def indicators(verdicts: Integers) -> Floats:
    """Return an array over (state, final verdict) that is 1 where the state has the verdict."""
    return (verdicts[:, None] == np.array(FINAL_VERDICTS)).astype(float)


def _endings_of_one_step(moves: Moves, has_verdict: Floats, running: Integers) -> _Endings:
    chances = step(moves, has_verdict)[running]
    return _Endings(chances, times=chances)  # T is 1
