"""Absorbing Markov chains: the chance and the time of reaching a goal, from every ℓ at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Rounding errors grow by the longest expected time, so this leaves about eight digits.
WORST_CONDITION = 1e8


class Chain(NamedTuple):
    moves: sparse.csr_array  # (state, next state); the rows of the end states are empty
    goals: Floats  # (state, goal): 1 at each goal's end state
    starts: sparse.csr_array  # (ℓ, state × goal): the starting states, each with its right goal
    factorises_well: bool


class IllConditioned(ArithmeticError):
    pass


def solve_within(chain: Chain, max_steps: int, bins: int) -> Floats:
    """For each ℓ: P(T ≤ max_steps), E[T; T ≤ max_steps], and P(T in each bin).

    It runs backwards. `arriving` is the chance, from each state, of first reaching a goal after
    exactly `time` steps, so one pass serves every start.
    """
    used = np.unique(chain.starts.indices)
    starts = chain.starts[:, used]
    arriving = chain.goals
    sums = np.zeros((chain.starts.shape[0], 2 + bins))
    chunk = max(1, min(64, 2**20 // len(used)))
    for first in range(0, max_steps + 1, chunk):
        times = np.arange(first, min(first + chunk, max_steps + 1))
        at_starts = np.empty((len(times), len(used)))
        for row in at_starts:
            arriving.take(used, out=row)
            arriving = chain.moves @ arriving
        chances = starts @ at_starts.T
        sums[:, 0] += chances.sum(axis=1)
        sums[:, 1] += (chances * times).sum(axis=1)
        if bins:
            np.add.at(sums.T, 2 + times * bins // (max_steps + 1), chances.T)
        # The largest entry never grows, so this bounds all that the remaining steps could add.
        if arriving.max() * float(max_steps) ** 2 < 1e-30:
            break
        arriving[arriving < 1e-280] = 0  # subnormal numbers are a hundred times slower
    return sums


def solve_forever(chain: Chain) -> Floats:
    """For each ℓ: P(T < ∞) and E[T; T < ∞].

    States that can reach no goal are left out. Without them, the linear system is regular.
    """
    alive = _can_reach(chain.moves, np.flatnonzero(chain.goals.any(axis=1)))
    moves = chain.moves[alive][:, alive]
    system = (sparse.eye_array(len(alive)) - moves).tocsc()
    if chain.factorises_well:
        try:
            solve = linalg.splu(system, permc_spec="MMD_AT_PLUS_A").solve
        except RuntimeError:
            raise IllConditioned("it is singular in double precision") from None
    else:

        def solve(sides: Floats) -> Floats:
            return np.stack([_iterate(system, side) for side in sides.T], axis=1)

    lifetimes = solve(np.ones((len(alive), 1)))
    condition = np.abs(lifetimes).max()
    if not (condition < WORST_CONDITION and lifetimes.min() > 0):
        raise IllConditioned(f"some rings take {condition:.0e} steps on average")
    quality, time = np.zeros_like(chain.goals), np.zeros_like(chain.goals)
    quality[alive] = solve(chain.goals[alive])
    time[alive] = solve(moves @ quality[alive])
    return np.stack([chain.starts @ quality.ravel(), chain.starts @ time.ravel()], axis=1)


def _can_reach(moves: sparse.csr_array, targets: NDArray[np.intp]) -> NDArray[np.intp]:
    backwards = moves.T.tocsr()
    found = [csgraph.breadth_first_order(backwards, i, return_predecessors=False) for i in targets]
    return np.unique(np.concatenate(found))


def _iterate(system: sparse.csc_array, side: Floats) -> Floats:
    """GMRES, repeated on its own residual until that is as small as an LU would leave it."""
    solution = np.zeros_like(side)
    for _ in range(6):
        residual = side - system @ solution
        if np.abs(residual).max() <= 1e-14 * np.abs(solution).max():
            return solution
        solution += linalg.gmres(system, residual, rtol=1e-8, restart=200, maxiter=10)[0]
    raise IllConditioned("the iteration does not converge")
