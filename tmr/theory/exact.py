"""Exact answers: which solver a problem gets, what it costs, and what it returns."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from tmr.automaton.lattices import Ring, unpack_rings
from tmr.automaton.point import Point
from tmr.automaton.procedures import Procedure
from tmr.automaton.reference import run_rings
from tmr.automaton.rules import Rule
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.scattered import Binomial
from tmr.theory.block_chain import block_chain, count_states
from tmr.theory.chain import Floats, solve_forever, solve_within
from tmr.theory.full_chain import count_moves, full_chain

LARGEST_BLOCK_RING = 3001
LARGEST_FULL_RING = 21
MOST_MOVES = 3e7
MOST_SECONDS = 600


class Problem(NamedTuple):
    """One solve. It answers for every ℓ, and so for every initial kind of its family."""

    rule: Rule
    blocks: bool
    n: int
    max_steps: int | None
    bins: int

    @property
    def key(self) -> str:
        family = "block" if self.blocks else "density"
        return f"{self.rule.key}|{family}|{self.n}|{self.max_steps}|{self.bins}"

    @property
    def uses_block_chain(self) -> bool:
        return self.blocks and self.rule.eta is not None


def solve_problem(problem: Problem) -> Floats:
    """A row for each ℓ in 0..n: the quality, E[T; correct], and the chance of each bin.

    With no step limit, each bin is one step wide.
    """
    rule, blocks, n, max_steps, bins = problem
    if isinstance(rule, Procedure):
        return _enumerate(problem)
    if blocks and rule.eta is not None:
        chain = block_chain(rule.eta, n)
    else:
        chain = full_chain(rule.table, n, blocks=blocks)
    if max_steps is not None:
        return solve_within(chain, max_steps, bins)
    sums = solve_forever(chain)
    return np.hstack([sums, solve_within(chain, bins - 1, bins)[:, 2:]]) if bins else sums


def mix_ells(solution: Floats, initial: Start) -> Floats:
    """The row of an initial kind that draws ℓ."""
    return initial.ell_weights(len(solution) - 1) @ solution


def refusal(problem: Problem) -> str | None:
    """Why a problem is too large to solve, if it is."""
    rule, blocks, n, *_ = problem
    if problem.uses_block_chain or (blocks and isinstance(rule, Procedure)):
        if n > LARGEST_BLOCK_RING:
            return f"n = {n} is past the limit of {LARGEST_BLOCK_RING} for exact values of blocks"
    elif n > LARGEST_FULL_RING:
        return f"n = {n} is past the limit of {LARGEST_FULL_RING} for exact values over all rings"
    elif not isinstance(rule, Procedure) and (moves := count_moves(rule.table, n)) > MOST_MOVES:
        return f"the chain for n = {n} has {moves:.0e} moves, past the limit of {MOST_MOVES:.0e}"
    if (n + 1) * problem.bins > MOST_MOVES:
        return f"n × histogram is past the limit of {MOST_MOVES:.0e} for exact values"
    if (seconds := solve_seconds(problem)) > MOST_SECONDS:
        return (
            f"exact values for n = {n} and {problem.max_steps or problem.bins} steps would take "
            f"about {seconds:.0f} s each, past the limit of {MOST_SECONDS} s"
        )
    return None


def solve_seconds(problem: Problem) -> float:
    """A rough cost. It is computed, not timed, so every machine makes the same choices."""
    rule, blocks, n, max_steps, bins = problem
    if isinstance(rule, Procedure):
        return 4e-9 * n * n * (n if blocks else 2**n) + 5e-5 * n
    moves = 4 * count_states(n) if problem.uses_block_chain else count_moves(rule.table, n)
    steps = min(bins if max_steps is None else max_steps, _settling_time(rule, n))
    if problem.uses_block_chain:
        return 1e-3 + 5e-8 * moves + steps * (4e-6 + 7e-10 * moves)
    return 1e-3 + 1e-7 * (moves + 2**n) + steps * (4e-6 + 1.5e-9 * moves)


def _settling_time(rule: Rule, n: int) -> float:
    """About when `solve_within` stops by itself."""
    if rule.is_deterministic:
        return n * n
    if rule.eta is None:
        return math.inf
    # Walls drift together for η < ½, and only diffuse beyond.
    drifting = 2 / (1 - 2 * rule.eta) ** 2 if rule.eta < 0.5 else math.inf
    return 100 * min(drifting, n * n / (5 * (1 - rule.eta))) + (100 + 2 * n) / rule.eta + 10 * n


def _enumerate(problem: Problem) -> Floats:
    """A procedure is deterministic and ends within 2n steps, so run it on every start."""
    rule, blocks, n, max_steps, bins = problem
    rings = np.tri(n + 1, n, -1, dtype=np.uint8) if blocks else unpack_rings(np.arange(2**n), n)
    horizon = 2 * n if max_steps is None else min(max_steps, 2 * n)
    times = run_rings(Point(rule, Binomial(), Ring(n), horizon), rings, np.random.default_rng(0))
    ells, times = rings.sum(axis=1, dtype=np.int64)[times >= 0], times[times >= 0]
    sums = np.zeros((n + 1, 2 + bins))
    np.add.at(sums[:, 0], ells, 1)
    np.add.at(sums[:, 1], ells, times)
    places = times if max_steps is None else times * bins // (max_steps + 1)
    np.add.at(sums[:, 2:], (ells[places < bins], places[places < bins]), 1)
    return sums if blocks else sums / comb(n, np.arange(n + 1)).round()[:, None]
