"""The paper's claims about the automaton, tried on its plain step and its full Markov chain.

A block grows into configurations of the form 1ᵃ(01)ᵏ0ᵐ. Their boundaries B0 and B1 are the first
and the last of the a ones, and B2 is the last one of the 01-sequence. Phase I lasts while a > 1.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tmr.automaton.block_start_phases import Boundaries, find_boundaries
from tmr.automaton.lattices import Configurations, Ring, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts, step_of
from tmr.automaton.rule184_classifiers import PROCEDURES, Procedure
from tmr.automaton.rules import Rule
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.kinds import Block, Density
from tmr.automaton.tables import Table, probabilities
from tmr.parsing.rules.parser import parse_rule
from tmr.report.claims.verdicts import (
    ROUNDING,
    Claims,
    Evidence,
    Finding,
    holds_across,
    holds_if,
    holds_if_zero,
)
from tmr.theory.chain import CHANCE, CORRECT, Floats
from tmr.theory.judged import QUALITY, JudgedProblem
from tmr.theory.solvers import solve_table

CLAIMS = Claims()
_ETAS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_INNER_ETAS = _ETAS[1:-1]
_N = 11  # the size of the ring on which all cases are listed
_EARLY_TIMES = 100

_BY_ELL = f"Solved for P(T = t), t < 100, for every ℓ at n = {_N}, for seven values of η."
_BY_SHAPE = f"Listed the successors of every such ring at n = {_N} that does not wrap around."
_BY_SIZE = "Solved for every block at each odd n from 5 to 13."

# The chance of each result of one step: its boundaries, or its cells if it has none.
_Moves = dict[Boundaries | bytes, float]


class _Shape(NamedTuple):
    """The configuration 1ᵃ(01)ᵏ0ᵐ, which begins at cell 0 and fills the ring with zeros."""

    a: int
    k: int

    @property
    def b1(self) -> int:
        return self.a - 1

    @property
    def b2(self) -> int:
        return self.b1 + 2 * self.k

    @property
    def phase(self) -> int:
        return 1 if self.a > 1 else 2

    def cells(self, n: int) -> Configurations:
        zeros = n - self.a - 2 * self.k
        return np.array([1] * self.a + [0, 1] * self.k + [0] * zeros, np.uint8)


def _block(ell: int, n: int) -> Configurations:
    return _Shape(a=ell, k=0).cells(n)


def _shapes(least_zeros: int) -> Iterator[_Shape]:
    """Yield every shape that leaves at least this many zeros at the end of the small ring."""
    for a in range(1, _N):
        for k in range(_N):
            if _N - a - 2 * k >= least_zeros:
                yield _Shape(a, k)


def _successors(rule: Table, cells: Configurations) -> Iterator[tuple[Configurations, float]]:
    """Yield every configuration that one step can give, with its chance."""
    chances_of_one = probabilities(rule.table, cells)
    choices = [_possible_states(chance) for chance in chances_of_one]
    for states in itertools.product(*choices):
        chance = np.where(states, chances_of_one, 1 - chances_of_one).prod()
        yield np.array(states, np.uint8), float(chance)


def _possible_states(chance_of_one: float) -> list[int]:
    states = []
    if chance_of_one < 1:
        states.append(0)
    if chance_of_one > 0:
        states.append(1)
    return states


def _moves(rule: Table, shape: _Shape) -> _Moves:
    """Return what one step of the rule makes of a shape on the small ring."""
    moves: _Moves = defaultdict(float)
    for cells, chance in _successors(rule, shape.cells(_N)):
        result = find_boundaries(cells) or cells.tobytes()
        moves[result] += chance
    return moves


def _history(rule: Table, ell: int, n: int, steps: int, seed: int = 0) -> list[Boundaries | None]:
    """Return the boundaries of an evolving block at each time. They end at the first None."""
    step = step_of(Point(rule, Block(ell), Ring(n), steps), np.random.default_rng(seed))
    cells = _block(ell, n)
    history = [find_boundaries(cells)]
    while history[-1] is not None and len(history) <= steps:
        cells = step(cells, len(history) - 1)
        history.append(find_boundaries(cells))
    return history


def _point_with_no_limit(rule: Rule, start: Start, n: int) -> Point:
    return Point(rule, start, Ring(n), None)  # type: ignore[arg-type]


def _qualities_by_ell(rule: Rule, n: int) -> Floats:
    """Return the exact quality of random starts with each number of ones, with no step limit."""
    problem = JudgedProblem.of(_point_with_no_limit(rule, Density(), n))
    return problem.solve()[:, QUALITY]


def _early_times(
    rule: Table, start: Start, n: int, each_of: Configurations | None = None
) -> Floats:
    """Solve for the early times of correct runs, with a row for each ℓ or each of `each_of`.

    It uses the chain of all configurations, which takes none of the paper's results for granted.
    """
    point = Point(rule, start, Ring(n), _EARLY_TIMES - 1)
    return solve_table(point, _EARLY_TIMES, each_of)[CORRECT]


@CLAIMS.add(
    "Section 1.4",
    "The two-stage scheme, and rule 184 under Capcarrère's or Sipper's output condition, "
    "classify every ring.",
    "Ran all three on every ring of each odd size up to 13.",
)
def _perfect_classifiers(evidence: Evidence) -> Finding:
    sizes = range(3, 14, 2)
    is_perfect = []
    for n in sizes:
        worst = min(_qualities_by_ell(Procedure(name), n).min() for name in PROCEDURES)
        is_perfect.append(worst == 1)
    return holds_across("n", sizes, is_perfect)


@CLAIMS.add(
    "Section 1.4",
    "Fukś's stochastic rule ends in all ones with a probability equal to the starting density.",
    "Solved the full chain at n = 9 for p = 0.1, 0.25 and 0.5.",
)
def _fuks(evidence: Evidence) -> Finding:
    n = 9
    density = np.arange(n + 1) / n
    claimed_quality = np.maximum(density, 1 - density)
    rules = [parse_rule("fuks").at({"p": p}) for p in (0.1, 0.25, 0.5)]
    return holds_if_zero(_qualities_by_ell(rule, n) - claimed_quality for rule in rules)


@CLAIMS.add(
    "Section 3.1",
    "Mirroring a neighbourhood and swapping its states swaps the rule's probabilities.",
    "Compared all eight entries for seven values of η.",
)
def _rule_symmetry(evidence: Evidence) -> Finding:
    differences = []
    for eta in _ETAS:
        table = np.reshape(evidence.rule_at(eta).table, (2, 2, 2))  # an axis for each neighbour
        swapped_and_mirrored = np.flip(table).T
        differences.append(1 - table - swapped_and_mirrored)
    return holds_if_zero(differences)


@CLAIMS.add(
    "Lemma 1",
    "A ring and its inversion have the same classification time and quality.",
    "Solved for P(T = t), t < 100, from every ring of n = 9, for seven values of η.",
)
def _inversion(evidence: Evidence) -> Finding:
    n = 9
    starts = unpack_codes(np.arange(2**n), n)
    inversions = 1 - starts[:, ::-1]
    row_of_inversion = inversions @ (1 << np.arange(n))
    differences = []
    for eta in _ETAS:
        rows = _early_times(evidence.rule_at(eta), Density(), n, starts)
        differences.append(rows - rows[row_of_inversion])
    return holds_if_zero(differences)


@CLAIMS.add(
    "Theorem 1", "Random rings with ℓ and with n − ℓ ones have the same time and quality.", _BY_ELL
)
def _random_starts_are_symmetric(evidence: Evidence) -> Finding:
    return _symmetric_in_ell(evidence, Density())


@CLAIMS.add("Theorem 2", "Blocks of length ℓ and n − ℓ have the same time and quality.", _BY_ELL)
def _blocks_are_symmetric(evidence: Evidence) -> Finding:
    return _symmetric_in_ell(evidence, Block())


def _symmetric_in_ell(evidence: Evidence, start: Start) -> Finding:
    """Check that a kind of start has the same times with ℓ ones as with n − ℓ."""
    differences = []
    for eta in _ETAS:
        by_ell = _early_times(evidence.rule_at(eta), start, _N)
        differences.append(by_ell - by_ell[::-1])
    return holds_if_zero(differences)


@CLAIMS.add(
    "Section 4.2",
    "A block only ever evolves into rings of the form 1*(01)*0*.",
    f"Listed every successor of every such ring at n = {_N}, wrap-around included.",
)
def _closed_family(evidence: Evidence) -> Finding:
    rule = evidence.rule_at(0.3)
    successors = 0
    others = 0
    for shape in _shapes(least_zeros=1):
        for cells, _ in _successors(rule, shape.cells(_N)):
            successors += 1
            is_mixed = 0 < cells.sum() < _N
            if is_mixed and find_boundaries(cells) is None:
                others += 1
    return holds_if(others == 0, f"{others} of {successors} successors have another form.")


@CLAIMS.add(
    "Theorem 3, Phase I",
    "B0 stays. B1 moves right with probability η and B2 left with probability η, "
    "but they cannot cross.",
    _BY_SHAPE,
)
def _steps_in_phase_1(evidence: Evidence) -> Finding:
    return _single_steps(evidence, phase=1)


@CLAIMS.add(
    "Theorem 3, Phase II",
    "The 01-sequence moves right, and loses its last one with probability η.",
    _BY_SHAPE,
)
def _steps_in_phase_2(evidence: Evidence) -> Finding:
    return _single_steps(evidence, phase=2)


def _single_steps(evidence: Evidence, phase: int) -> Finding:
    """Check that every shape of one phase moves as Theorem 3 says."""
    shapes = [shape for shape in _shapes(least_zeros=2) if shape.phase == phase]
    claimed_moves = _claimed_in_phase_1 if phase == 1 else _claimed_in_phase_2
    differences = []
    for eta, shape in itertools.product(_ETAS, shapes):
        actual = _moves(evidence.rule_at(eta), shape)
        claimed = claimed_moves(shape, eta)
        for move in {*actual, *claimed}:
            differences.append(actual.get(move, 0) - claimed.get(move, 0))
    return holds_if_zero(differences)


def _claimed_in_phase_1(shape: _Shape, eta: float) -> _Moves:
    """Return the chance of each result of one step in Phase I, as the paper gives it."""
    b1 = shape.b1
    b2 = shape.b2
    # With no 01-sequence between them, B1 and B2 would cross, and so they stay.
    both_inwards = Boundaries(0, b1 + 1, b2 - 1) if shape.k else Boundaries(0, b1, b2)
    return {
        Boundaries(0, b1 - 1, b2 + 1): (1 - eta) * (1 - eta),
        Boundaries(0, b1 - 1, b2 - 1): eta * (1 - eta),
        Boundaries(0, b1 + 1, b2 + 1): eta * (1 - eta),
        both_inwards: eta * eta,
    }


def _claimed_in_phase_2(shape: _Shape, eta: float) -> _Moves:
    all_zeros = bytes(_N)
    without_the_last_one = Boundaries(1, 1, shape.b2 - 1) if shape.k else all_zeros
    return {Boundaries(1, 1, shape.b2 + 1): 1 - eta, without_the_last_one: eta}


@CLAIMS.add(
    "Theorem 4",
    "Every archipelago is classified correctly for 0 ≤ η < 1.",
    f"Solved for the quality of every archipelago of n = {_N}, with no step limit.",
)
def _archipelagos(evidence: Evidence) -> Finding:
    starts = unpack_codes(np.arange(2**_N), _N)
    # An archipelago has no two adjacent ones, or no two adjacent zeros.
    ones_in_pairs = starts + np.roll(starts, 1, axis=1)
    is_archipelago = (ones_in_pairs < 2).all(axis=1) | (ones_in_pairs > 0).all(axis=1)
    is_always_correct = []
    for eta in _ETAS:
        point = _point_with_no_limit(evidence.rule_at(eta), Density(), _N)
        qualities = solve_table(point, 0, starts[is_archipelago])[CORRECT, :, CHANCE]
        is_always_correct.append(qualities.min() > 1 - ROUNDING)
    at_one = "true" if is_always_correct[-1] else "false"
    remark = f"At η = 1, which the paper excludes, it is {at_one}."
    return holds_across("η", _ETAS[:-1], is_always_correct[:-1], remark)


@CLAIMS.add("Theorem 5, η = 0", "A random block has quality 4/n.", _BY_SIZE)
def _quality_of_traffic(evidence: Evidence) -> Finding:
    return _quality_of_blocks(evidence.rule_at(0), claimed_numerator=4)


@CLAIMS.add("Theorem 5, η = 1", "A random block has quality 2/n.", _BY_SIZE)
def _quality_of_majority(evidence: Evidence) -> Finding:
    return _quality_of_blocks(evidence.rule_at(1), claimed_numerator=2)


def _quality_of_blocks(rule: Table, claimed_numerator: int) -> Finding:
    """Check that a block of random length has the quality `claimed_numerator`/n."""
    sizes = range(5, 14, 2)
    fractions = []
    agrees = []
    for n in sizes:
        point = _point_with_no_limit(rule, Block(), n)
        quality = solve_table(point, 0)[CORRECT, :, CHANCE].mean()
        fractions.append(str(Fraction(quality).limit_denominator(1000)))
        agrees.append(abs(quality - claimed_numerator / n) < ROUNDING)
    return holds_across("n", sizes, agrees, f"The qualities are {', '.join(fractions)}.")


@CLAIMS.add(
    "Lemma 2, Phase I",
    "Under η = 0, B0 = 0, B1 = ℓ − 1 − t and B2 = ℓ − 1 + t, and the block is never classified.",
    "Followed B(31, ℓ) for ℓ = 2 to 15.",
)
def _traffic_phase_1(evidence: Evidence) -> Finding:
    rule = evidence.rule_at(0)
    n = 31
    ells = range(2, 16)
    starts = np.array([_block(ell, n) for ell in ells])
    endings = judge_starts(Point(rule, Block(), Ring(n), 1000), starts, np.random.default_rng(0))
    is_never_correct = endings < 0
    moves_as_claimed = []
    for ell in ells:
        claimed = [Boundaries(0, ell - 1 - time, ell - 1 + time) for time in range(ell)]
        moves_as_claimed.append(_history(rule, ell, n, steps=ell - 1) == claimed)
    return holds_across("ℓ", ells, is_never_correct & moves_as_claimed)


@CLAIMS.add(
    "Lemma 2, Phase II",
    "Under η = 0, B0 = B1 = t − ℓ − 1 from t = ℓ − 1 on.",
    "Followed B(101, ℓ) for ℓ = 2 to 15, for 40 steps.",
)
def _traffic_phase_2(evidence: Evidence) -> Finding:
    rule = evidence.rule_at(0)
    offsets = set()  # of B0 and B1 from t − ℓ
    for ell in range(2, 16):
        for time, boundaries in enumerate(_history(rule, ell, n=101, steps=40)):
            if boundaries is not None and time >= ell - 1:
                offsets.add(boundaries.b0 - (time - ell))
                offsets.add(boundaries.b1 - (time - ell))
    found = f"B0 = B1 = t − ℓ {min(offsets):+d}." if len(offsets) == 1 else "No such line fits."
    return holds_if(offsets == {-1}, found)


@CLAIMS.add(
    "Lemma 3",
    "Under η = 1, a block with 1 ≤ ℓ ≤ n/2 never changes, and so is never classified.",
    "Took one step from B(31, ℓ) for ℓ = 1 to 15.",
)
def _majority_freezes(evidence: Evidence) -> Finding:
    ells = range(1, 16)
    starts = np.array([_block(ell, 31) for ell in ells])
    stays = (probabilities(evidence.rule_at(1).table, starts) == starts).all(axis=1)
    return holds_across("ℓ", ells, stays)


@CLAIMS.add(
    "Lemma 4",
    "While the three boundaries differ, B1 and B2 take independent steps.",
    f"Compared the joint law of their steps with the product of its margins, at n = {_N}.",
)
def _independence(evidence: Evidence) -> Finding:
    shapes = [shape for shape in _shapes(least_zeros=2) if shape.a > 1 and shape.k > 0]
    differences = []
    for eta, shape in itertools.product(_INNER_ETAS, shapes):
        moves = _moves(evidence.rule_at(eta), shape)
        law_of_b1 = {shape.b1 - 1: 1 - eta, shape.b1 + 1: eta}
        law_of_b2 = {shape.b2 - 1: eta, shape.b2 + 1: 1 - eta}
        for b1, b2 in itertools.product(law_of_b1, law_of_b2):
            joint_chance = moves.get(Boundaries(0, b1, b2), 0)
            differences.append(joint_chance - law_of_b1[b1] * law_of_b2[b2])
    return holds_if_zero(differences)


@CLAIMS.add(
    "Lemma 5",
    "The block vanishes when t − B2 first reaches the end time of Phase I plus 2.",
    "Followed 40 evolutions of B(301, 6) at η = 0.3. The last step counts as one to the left.",
)
def _stopping_time(evidence: Evidence) -> Finding:
    rule = evidence.rule_at(0.3)
    evolutions = 40
    agreeing = 0
    for seed in range(evolutions):
        if _vanishes_when_claimed(_history(rule, ell=6, n=301, steps=250, seed=seed)):
            agreeing += 1
    return holds_if(agreeing == evolutions, f"True in {agreeing} of {evolutions}.")


def _vanishes_when_claimed(history: list[Boundaries | None]) -> bool:
    """Return whether a block vanishes at the very time that Lemma 5 gives."""
    if history[-1] is not None:
        return False
    alive = [boundaries for boundaries in history if boundaries is not None]
    end_of_phase_1 = [boundaries.phase for boundaries in alive].count(1)
    path_of_b2 = [boundaries.b2 for boundaries in alive]
    path_of_b2.append(path_of_b2[-1] - 1)  # the last step counts as one to the left
    for time, b2 in enumerate(path_of_b2):
        if time - b2 == end_of_phase_1 + 2:
            return time == len(alive)
    return False
