"""Solve a chain with no step limit, as a linear system over its running states.

A fast method is tried first: a sparse factorisation, or else an iteration. If the runs last too
long for it to keep its digits, the slower `elimination` takes over.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from tmr import task_control
from tmr.theory.chain import (
    CHANCE,
    CORRECT,
    FINAL_VERDICTS,
    RUNNING,
    TIME,
    UNDECIDED,
    Chain,
    Floats,
    IllConditioned,
    Moves,
    only_matrix,
    step,
    zero_sums,
)
from tmr.theory.costs import MOST_DENSE_STATES
from tmr.theory.elimination import LEAK, Solver, eliminating_solver

# The *leaked* runs are those that `elimination.LEAK` ends. A verdict's sums are set to 0 unless its
# chance is at least so many times that of the leaked runs.
_LEAST_CHANCE_OVER_LEAKED = 1e7
# A row is set to NaN if the leaked runs make up more than this share of its mean lifetime.
_MOST_LEAKED_SHARE = 1e-30

# The factorisation.
_FEW_STATES = 3000  # a chain with fewer states is factorised even if its factors become dense
_LEAST_PIVOT = 1e-200
# Rounding errors grow with the expected number of times that a run changes its state. These limits
# on that number leave 11 digits, or 8 in a chain that is too large to eliminate densely.
_MOST_STATE_CHANGES = 1e5
_MOST_STATE_CHANGES_IF_LARGE = 1e8

# The iteration. It is tried only if a run from any state ends within `_PROBING_STEPS` steps with a
# chance of at least `_LEAST_CHANCE_TO_END`.
_PROBING_STEPS = 100
_LEAST_CHANCE_TO_END = 1e-4
_RELATIVE_RESIDUAL = 1e-14
_FLOOR_FACTOR = 1e-4  # the floor of `_iterate` is multiplied by this each time that it sinks
_LOWEST_FLOOR = 1e-262
_MOST_PASSES_PER_FLOOR = 8


# For a chain of which one step stands for several steps of a run. From each state's chance of a
# verdict, it gives E[the steps that a run makes within the chain's next step; that verdict].
Duration = Callable[[Floats], Floats]


def solve_forever(
    chain: Chain, starts: sparse.csr_array, duration: Duration | None = None
) -> Floats:
    """Return P(verdict) and E[T; verdict], over (verdict, row of `starts`, sum).

    Every running state can reach a verdict, so the system is regular. A row that cannot be
    solved to six digits is NaN.
    """
    fast_solver = _factorising_solver if _factorises_well(chain) else _iterating_solver
    for make_solver in (fast_solver, eliminating_solver):
        with suppress(IllConditioned):
            return _sums(chain, starts, make_solver(chain), duration)
    return np.full_like(zero_sums(starts.shape[0]), np.nan)


def _sums(
    chain: Chain, starts: sparse.csr_array, solve: Solver, duration: Duration | None
) -> Floats:
    """Return what `solve_forever` does, by one solver."""
    is_running = chain.during == RUNNING
    sums = zero_sums(starts.shape[0])
    verdicts = FINAL_VERDICTS if chain.mirror is None else (CORRECT, UNDECIDED)
    for verdict in verdicts:
        has_verdict = chain.during == verdict
        if not has_verdict.any():
            continue
        chances = solve(has_verdict.astype(float))
        sums[verdict, :, CHANCE] = starts @ chances
        if verdict != UNDECIDED:
            # Each step of a run adds 1 to T, and counts with the chance that the verdict follows.
            steps = duration(chances) if duration else chances
            sums[verdict, :, TIME] = starts @ solve(steps * is_running)
    _discard_inaccurate(sums, starts, solve, lifetimes=solve(is_running.astype(float)))
    return sums


def _discard_inaccurate(
    sums: Floats, starts: sparse.csr_array, solve: Solver, lifetimes: Floats
) -> None:
    """Set the sums that underflow may have spoilt to 0, and the rows that last too long to NaN.

    Underflow is like a tiny chance to vanish at each step. `LEAK` is such a chance, and far larger.
    So what the leaked runs add to a sum bounds its error.
    """
    mean_lifetimes = starts @ lifetimes
    leaked_chances = LEAK * mean_lifetimes
    sums[sums[..., CHANCE] < _LEAST_CHANCE_OVER_LEAKED * leaked_chances] = 0
    if lifetimes.max() * LEAK > _MOST_LEAKED_SHARE:
        leaked_lifetimes = starts @ solve(LEAK * lifetimes)
        sums[:, leaked_lifetimes > _MOST_LEAKED_SHARE * mean_lifetimes] = np.nan


def _factorises_well(chain: Chain) -> bool:
    """Return whether a step is a single matrix whose factors will stay small."""
    matrix = only_matrix(chain.moves)
    if matrix is None:
        return False
    size = len(chain.during)
    is_plane_grid = chain.mirror is not None  # only the chain of blocks has a mirror
    has_one_move_per_state = matrix.nnz <= size
    return is_plane_grid or has_one_move_per_state or size < _FEW_STATES


def _factorising_solver(chain: Chain) -> Solver:
    """Return a solver that uses sparse LU factors, or raise `IllConditioned`.

    With pivots on the diagonal, only they see a subtraction, and small results stay accurate.
    """
    matrix = only_matrix(chain.moves)
    assert matrix is not None
    leaving = matrix - sparse.diags_array(matrix.diagonal())
    pivots = np.where(chain.during == RUNNING, leaving.sum(axis=1), 1)
    factors = _factorise((sparse.diags_array(pivots) - leaving).tocsc())

    def solve(gains: Floats) -> Floats:
        task_control.current().check()
        return factors.solve(gains)

    # Steps that change nothing are not in the pivots, and cost no digits.
    state_changes = solve(pivots)
    is_large = len(pivots) > MOST_DENSE_STATES
    most_changes = _MOST_STATE_CHANGES_IF_LARGE if is_large else _MOST_STATE_CHANGES
    # This is false for NaN too.
    keeps_digits = 0 < state_changes.min() <= state_changes.max() < most_changes
    if keeps_digits and pivots.min() > _LEAST_PIVOT:
        return solve
    raise IllConditioned


def _factorise(system: sparse.csc_array) -> linalg.SuperLU:
    """Return the LU factors of a matrix, with the pivots taken from its diagonal."""
    task_control.current().check()
    try:
        return linalg.splu(
            system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        if "singular" not in str(error):  # SuperLU's only other failure
            raise MemoryError(f"the exact solver ran out of memory: {error}") from None
        raise IllConditioned from None


def _iterating_solver(chain: Chain) -> Solver:
    """Return a solver that uses GMRES, or raise `IllConditioned` if some runs end too seldom."""
    has_ended = (chain.during != RUNNING).astype(float)
    chance_to_end = has_ended
    for _ in range(_PROBING_STEPS):
        chance_to_end = has_ended + step(chain.moves, chance_to_end)
    if chance_to_end.min() < _LEAST_CHANCE_TO_END:
        raise IllConditioned
    return lambda gains: _iterate(chain.moves, gains)


def _iterate(moves: Moves, gains: Floats) -> Floats:
    """Repeat GMRES until each state's residual is as small, against its own value, as rounding.

    One pass only resolves values near the largest. So later passes measure each state by its value
    plus a floor, which sinks whenever all values above it are known.
    """
    solution = np.zeros_like(gains)
    floor = 1.0
    passes_at_floor = 0
    while passes_at_floor < _MOST_PASSES_PER_FLOOR:
        residual = gains + step(moves, solution) - solution
        while (np.abs(residual) <= _RELATIVE_RESIDUAL * (np.abs(solution) + floor)).all():
            if floor < _LOWEST_FLOOR:
                return solution
            floor *= _FLOOR_FACTOR
            passes_at_floor = 0
        solution += _correction(moves, residual, scale=np.abs(solution) + floor)
        passes_at_floor += 1
    raise IllConditioned


def _correction(moves: Moves, residual: Floats, scale: Floats) -> Floats:
    """Return what one pass of GMRES adds to a solution, with each state in units of its `scale`."""

    def apply_system(scaled: Floats) -> Floats:
        return scaled - step(moves, scaled * scale) / scale

    size = len(scale)
    system = linalg.LinearOperator((size, size), apply_system, dtype=float)
    scaled_correction, _ = linalg.gmres(
        system, residual / scale, rtol=1e-8, restart=200, maxiter=10
    )
    return scale * scaled_correction
