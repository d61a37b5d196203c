"""Claims about the automaton itself, tried on its plain step and its full Markov chain."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from tmr.automaton.block_start_phases import Boundaries, find_boundaries
from tmr.automaton.lattices import Configurations, Ring, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts
from tmr.automaton.rule184_classifiers import PROCEDURES, Procedure
from tmr.automaton.rules import Rule
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.kinds import Block, Density
from tmr.automaton.tables import Table, probabilities
from tmr.automaton.updates import PERFECT
from tmr.parsing.rules.parser import parse_rule
from tmr.report.claims.verdicts import ROUNDING, Claims, Evidence, Finding, across, either, equal
from tmr.theory.chain import CHANCE, CORRECT, Floats
from tmr.theory.exact import solve_problem
from tmr.theory.judged import QUALITY
from tmr.theory.problem import ExactProblem
from tmr.theory.solvers import solve_table

CLAIMS = Claims()
_ETAS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_INNER_ETAS = _ETAS[1:-1]
_N = 11


def _ring(a: int, k: int, n: int) -> Configurations:
    return np.array([1] * a + [0, 1] * k + [0] * (n - a - 2 * k), np.uint8)


def _shapes(least_zeros: int) -> Iterator[tuple[int, int]]:
    """a and k of the rings 1ᵃ(01)ᵏ0ᵐ."""
    pairs = itertools.product(range(1, _N), range(_N))
    return ((a, k) for a, k in pairs if _N - a - 2 * k >= least_zeros)


def _successors(rule: Table, ring: Configurations) -> Iterator[tuple[Configurations, float]]:
    ones = probabilities(rule.table, ring)
    for cells in itertools.product(*([0] * int(p < 1) + [1] * int(p > 0) for p in ones)):
        yield np.array(cells, np.uint8), float(np.where(cells, ones, 1 - ones).prod())


def _moves(rule: Table, a: int, k: int) -> dict[Any, float]:
    """The chance of each next set of boundaries, or of the next ring if it has none."""
    moves: dict[Any, float] = defaultdict(float)
    for ring, chance in _successors(rule, _ring(a, k, _N)):
        moves[find_boundaries(ring) or ring.tobytes()] += chance
    return moves


def _history(rule: Table, ell: int, n: int, steps: int, seed: int = 0) -> list[Boundaries | None]:
    """The boundaries of a block, up to the first ring that has none."""
    ring, rng = _ring(ell, 0, n), np.random.default_rng(seed)
    history = [find_boundaries(ring)]
    while history[-1] and len(history) <= steps:
        ring = rule.step(ring, 0, Ring(len(ring)), PERFECT, rng)
        history.append(find_boundaries(ring))
    return history


def _unlimited(rule: Rule, start: Start, n: int) -> Point:
    return Point(rule, start, Ring(n), None)  # type: ignore[arg-type]


def _qualities(rule: Rule, n: int) -> Floats:
    """Of random rings, by ℓ."""
    return solve_problem(ExactProblem.of(_unlimited(rule, Density(), n)))[:, QUALITY]


def _early_times(
    rule: Table, start: Start, n: int, each_of: Configurations | None = None
) -> Floats:
    """From the chain of all rings, which takes none of the paper's results for granted."""
    return solve_table(Point(rule, start, Ring(n), 99), 100, each_of)[CORRECT]


@CLAIMS.add(
    "Section 1.4",
    "The two-stage scheme, and rule 184 under Capcarrère's or Sipper's output condition, "
    "classify every ring.",
    "Ran all three on every ring of each odd size up to 13.",
)
def _perfect_classifiers(evidence: Evidence) -> Finding:
    sizes = range(3, 14, 2)
    worst = [min(_qualities(Procedure(name), n).min() for name in PROCEDURES) for n in sizes]
    return across("n", sizes, np.array(worst) == 1)


@CLAIMS.add(
    "Section 1.4",
    "Fukś's stochastic rule ends in all ones with a probability equal to the starting density.",
    "Solved the full chain at n = 9 for p = 0.1, 0.25 and 0.5.",
)
def _fuks(evidence: Evidence) -> Finding:
    density = np.arange(10) / 9
    rules = [parse_rule("fuks").at({"p": p}) for p in (0.1, 0.25, 0.5)]
    return equal(_qualities(rule, 9) - np.maximum(density, 1 - density) for rule in rules)


@CLAIMS.add(
    "Section 3.1",
    "Mirroring a neighbourhood and swapping its states swaps the rule's probabilities.",
    "Compared all eight entries for seven values of η.",
)
def _rule_symmetry(evidence: Evidence) -> Finding:
    tables = (np.reshape(evidence.rule_at(eta).table, (2, 2, 2)) for eta in _ETAS)
    return equal(1 - table - np.flip(table).T for table in tables)


@CLAIMS.add(
    "Lemma 1",
    "A ring and its inversion have the same classification time and quality.",
    "Solved for P(T = t), t < 100, from every ring of n = 9, for seven values of η.",
)
def _inversion(evidence: Evidence) -> Finding:
    rings = unpack_codes(np.arange(2**9), 9)
    inverted = (1 - rings[:, ::-1]) @ (1 << np.arange(9))
    solutions = (_early_times(evidence.rule_at(eta), Density(), 9, rings) for eta in _ETAS)
    return equal(rows - rows[inverted] for rows in solutions)


def _symmetric_in_ell(evidence: Evidence, start: Start) -> Finding:
    solutions = (_early_times(evidence.rule_at(eta), start, _N) for eta in _ETAS)
    return equal(rows - rows[::-1] for rows in solutions)


_BY_ELL = f"Solved for P(T = t), t < 100, for every ℓ at n = {_N}, for seven values of η."
CLAIMS.add(
    "Theorem 1", "Random rings with ℓ and with n − ℓ ones have the same time and quality.", _BY_ELL
)(lambda evidence: _symmetric_in_ell(evidence, Density()))
CLAIMS.add("Theorem 2", "Blocks of length ℓ and n − ℓ have the same time and quality.", _BY_ELL)(
    lambda evidence: _symmetric_in_ell(evidence, Block())
)


@CLAIMS.add(
    "Section 4.2",
    "A block only ever evolves into rings of the form 1*(01)*0*.",
    f"Listed every successor of every such ring at n = {_N}, wrap-around included.",
)
def _closed_family(evidence: Evidence) -> Finding:
    rule = evidence.rule_at(0.3)
    rings = [ring for a, k in _shapes(1) for ring, _ in _successors(rule, _ring(a, k, _N))]
    others = sum(0 < ring.sum() < _N and not find_boundaries(ring) for ring in rings)
    return either(not others, f"{others} of {len(rings)} successors have another form.")


def _single_steps(evidence: Evidence, phase: int) -> Iterator[float]:
    for eta, (a, k) in itertools.product(_ETAS, _shapes(2)):
        b1, b2, stay = a - 1, a - 1 + 2 * k, 1 - eta
        claimed: dict[Any, float] = {(1, 1, b2 + 1): stay, (1, 1, b2 - 1) if k else bytes(_N): eta}
        if a > 1:
            claimed = {
                (0, b1 - 1, b2 + 1): stay * stay,
                (0, b1 - 1, b2 - 1): eta * stay,
                (0, b1 + 1, b2 + 1): eta * stay,
                (0, b1 + 1, b2 - 1) if k else (0, b1, b2): eta * eta,
            }
        if (a > 1) == (phase == 1):
            moves = _moves(evidence.rule_at(eta), a, k)
            yield from (moves[move] - claimed.get(move, 0) for move in {*moves, *claimed})


_BY_SHAPE = f"Listed the successors of every such ring at n = {_N} that does not wrap around."
CLAIMS.add(
    "Theorem 3, Phase I",
    "B0 stays. B1 moves right with probability η and B2 left with probability η, "
    "but they cannot cross.",
    _BY_SHAPE,
)(lambda evidence: equal(_single_steps(evidence, 1)))
CLAIMS.add(
    "Theorem 3, Phase II",
    "The 01-sequence moves right, and loses its last one with probability η.",
    _BY_SHAPE,
)(lambda evidence: equal(_single_steps(evidence, 2)))


@CLAIMS.add(
    "Theorem 4",
    "Every archipelago is classified correctly for 0 ≤ η < 1.",
    f"Solved for the quality of every archipelago of n = {_N}, with no step limit.",
)
def _archipelagos(evidence: Evidence) -> Finding:
    rings = unpack_codes(np.arange(2**_N), _N)
    pairs = rings + np.roll(rings, 1, axis=1)
    chosen = (pairs < 2).all(axis=1) | (pairs > 0).all(axis=1)
    points = (_unlimited(evidence.rule_at(eta), Density(), _N) for eta in _ETAS)
    qualities = (solve_table(point, 0, rings[chosen])[CORRECT, :, CHANCE] for point in points)
    *inside, at_one = (quality.min() > 1 - ROUNDING for quality in qualities)
    remark = f"At η = 1, which the paper excludes, it is {'true' if at_one else 'false'}."
    return across("η", _ETAS[:-1], inside, remark)


def _deterministic_quality(evidence: Evidence, eta: int, claimed: int) -> Finding:
    sizes = range(5, 14, 2)
    points = (_unlimited(evidence.rule_at(eta), Block(), n) for n in sizes)
    found = [solve_table(point, 0)[CORRECT, :, CHANCE].mean() for point in points]
    listed = ", ".join(str(Fraction(quality).limit_denominator(1000)) for quality in found)
    agrees = np.abs(np.array(found) - claimed / np.array(sizes)) < ROUNDING
    return across("n", sizes, agrees, f"The qualities are {listed}.")


_BY_SIZE = "Solved for every block at each odd n from 5 to 13."
CLAIMS.add("Theorem 5, η = 0", "A random block has quality 4/n.", _BY_SIZE)(
    lambda evidence: _deterministic_quality(evidence, 0, 4)
)
CLAIMS.add("Theorem 5, η = 1", "A random block has quality 2/n.", _BY_SIZE)(
    lambda evidence: _deterministic_quality(evidence, 1, 2)
)


@CLAIMS.add(
    "Lemma 2, Phase I",
    "Under η = 0, B0 = 0, B1 = ℓ − 1 − t and B2 = ℓ − 1 + t, and the block is never classified.",
    "Followed B(31, ℓ) for ℓ = 2 to 15.",
)
def _traffic_phase_1(evidence: Evidence) -> Finding:
    rule, ells = evidence.rule_at(0), range(2, 16)
    rings = np.array([_ring(ell, 0, 31) for ell in ells])
    never = judge_starts(Point(rule, Block(), Ring(31), 1000), rings, np.random.default_rng(0)) < 0
    follows = [
        _history(rule, ell, 31, ell - 1) == [(0, ell - 1 - t, ell - 1 + t) for t in range(ell)]
        for ell in ells
    ]
    return across("ℓ", ells, never & follows)


@CLAIMS.add(
    "Lemma 2, Phase II",
    "Under η = 0, B0 = B1 = t − ℓ − 1 from t = ℓ − 1 on.",
    "Followed B(101, ℓ) for ℓ = 2 to 15, for 40 steps.",
)
def _traffic_phase_2(evidence: Evidence) -> Finding:
    offsets = {
        place - time + ell
        for ell in range(2, 16)
        for time, boundaries in enumerate(_history(evidence.rule_at(0), ell, 101, 40))
        if boundaries and time >= ell - 1
        for place in boundaries[:2]
    }
    found = f"B0 = B1 = t − ℓ {min(offsets):+d}." if len(offsets) == 1 else "No such line fits."
    return either(offsets == {-1}, found)


@CLAIMS.add(
    "Lemma 3",
    "Under η = 1, a block with 1 ≤ ℓ ≤ n/2 never changes, and so is never classified.",
    "Took one step from B(31, ℓ) for ℓ = 1 to 15.",
)
def _majority_freezes(evidence: Evidence) -> Finding:
    rings = np.array([_ring(ell, 0, 31) for ell in range(1, 16)])
    stays = (probabilities(evidence.rule_at(1).table, rings) == rings).all(axis=1)
    return across("ℓ", range(1, 16), stays)


@CLAIMS.add(
    "Lemma 4",
    "While the three boundaries differ, B1 and B2 take independent steps.",
    f"Compared the joint law of their steps with the product of its margins, at n = {_N}.",
)
def _independence(evidence: Evidence) -> Finding:
    def errors() -> Iterator[float]:
        for eta, (a, k) in itertools.product(_INNER_ETAS, _shapes(2)):
            moves = _moves(evidence.rule_at(eta), a, k)
            steps = itertools.product([(-1, 1 - eta), (1, eta)], [(-1, eta), (1, 1 - eta)])
            for (first, p), (second, q) in steps if a > 1 and k else ():
                yield moves[0, a - 1 + first, a - 1 + 2 * k + second] - p * q

    return equal(errors())


@CLAIMS.add(
    "Lemma 5",
    "The block vanishes when t − B2 first reaches the end time of Phase I plus 2.",
    "Followed 40 evolutions of B(301, 6) at η = 0.3. The last step counts as one to the left.",
)
def _stopping_time(evidence: Evidence) -> Finding:
    def agrees(seed: int) -> bool:
        history = _history(evidence.rule_at(0.3), 6, 301, 250, seed)
        alive = [boundaries for boundaries in history if boundaries]
        end_of_phase_1 = sum(boundaries.phase == 1 for boundaries in alive)
        places = [*(boundaries.b2 for boundaries in alive), alive[-1].b2 - 1]
        reached = [t for t, b2 in enumerate(places) if t - b2 == end_of_phase_1 + 2]
        return history[-1] is None and reached[:1] == [len(alive)]

    count = sum(map(agrees, range(40)))
    return either(count == 40, f"True in {count} of 40.")
