"""Claims about the model's random walks. The formulas are held against the walks, step by step."""

import itertools

import numpy as np

from tmr.report.claims.verdicts import ROUNDING, Claims, Evidence, Finding, across, either, equal
from tmr.theory import model
from tmr.theory.chain import Floats

CLAIMS = Claims()
_STEPS = 1500
_TIMES = np.arange(_STEPS + 1)
_ARGUMENTS = np.array([0.3, 0.6, 0.9])
_BIASES = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9])
_METHOD = f"Carried the walk's distribution forward for {_STEPS:,} steps"


def _first_visit(p: float, start: int) -> Floats:
    """When a walk that steps right with probability p first reaches 0."""
    places, visits = np.zeros(start + _STEPS + 2), np.zeros(_STEPS + 1)
    places[start] = 1
    for time in _TIMES:
        visits[time], places[0] = places[0], 0
        places = p * np.roll(places, 1) + (1 - p) * np.roll(places, -1)
    return visits


def _left_steps(p: float, weights: Floats) -> Floats:
    """When it has taken N steps to the left, where N has the distribution `weights`."""
    missing, ends = weights.copy(), np.zeros(_STEPS + 1)
    for time in _TIMES:
        ends[time], missing[0] = missing[0], 0
        missing = p * missing + (1 - p) * np.roll(missing, -1)
    return ends


def _two_walks(eta: float, ell: int) -> Floats:
    """When t − B2, which starts at 1 − ℓ and gains 2 with each left step, reaches s + 2."""
    phase_1_ends = _first_visit(eta, ell - 1)[ell - 1 :: 2]
    return _left_steps(1 - eta, np.concatenate([np.zeros(ell), phase_1_ends]))


def _series(coefficients: Floats) -> Floats:
    return np.polynomial.polynomial.polyval(_ARGUMENTS, coefficients)


@CLAIMS.add(
    "Lemma 6",
    "F₀ and the powers of F₋₁ generate a walk's first return, and its first visit n places left.",
    f"{_METHOD}, and summed the series at three values of s, for eight of p.",
)
def _first_passages(evidence: Evidence) -> Finding:
    errors = []
    for p in _BIASES:
        returns = p * _series(_first_visit(p, 1)) + (1 - p) * _series(_first_visit(1 - p, 1))
        errors.append(_ARGUMENTS * returns - model.f0(p, _ARGUMENTS))
        errors += [
            _series(_first_visit(p, n)) - model.g_phase_1(p, n + 1, _ARGUMENTS) for n in (1, 4)
        ]
    return equal(errors)


@CLAIMS.add(
    "Lemma 7",
    "With m = min(p, 1 − p), F₋₁ has the value m/p and the slope 2(1 − p)/(1 − 2m) − m/p at s = 1.",
    f"{_METHOD}, and summed its mass and its mean.",
)
def _values_of_f(evidence: Evidence) -> Finding:
    errors = []
    for p in _BIASES:
        visits, m = _first_visit(p, 1), min(p, 1 - p)
        errors += [visits.sum() - m / p, visits @ _TIMES - 2 * (1 - p) / (1 - 2 * m) + m / p]
    return equal(errors)


@CLAIMS.add(
    "Lemma 8",
    "H generates the time of a walk's first step to the left.",
    f"{_METHOD}, and summed the series at three values of s, for eight of p.",
)
def _hooks(evidence: Evidence) -> Finding:
    one = np.array([0.0, 1.0])
    return equal(_series(_left_steps(p, one)) - model.hook(p, _ARGUMENTS) for p in _BIASES)


@CLAIMS.add(
    "Lemma 9",
    "A hook always ends, after 1/(1 − p) steps on average.",
    f"{_METHOD}, and summed its mass and its mean.",
)
def _values_of_h(evidence: Evidence) -> Finding:
    biases = np.arange(11) / 10
    ends = np.array([_left_steps(p, np.array([0.0, 1.0])) for p in biases])
    errors = np.abs(ends.sum(axis=1) - 1) + np.abs(ends @ _TIMES * (1 - biases) - 1)
    return across("p", biases, errors < ROUNDING)


@CLAIMS.add(
    "Lemma 10",
    "A walk that ends with a step to the left consists of half as many hooks as t − X has grown.",
    "Cut every such walk of up to 10 steps into hooks.",
)
def _hook_decomposition(evidence: Evidence) -> Finding:
    walks = ["".join(w) + "L" for steps in range(10) for w in itertools.product("LR", repeat=steps)]
    growth = [len(walk) - walk.count("R") + walk.count("L") for walk in walks]
    agree = sum(grown == 2 * len(w.split("L")[:-1]) for grown, w in zip(growth, walks, strict=True))
    return either(agree == len(walks), f"True for {agree:,} of {len(walks):,} walks.")


@CLAIMS.add(
    "Theorem 9",
    "G_II generates the model's classification time.",
    f"Carried both walks forward for {_STEPS:,} steps, and summed the series, for ℓ = 2 and 10.",
)
def _generating_function(evidence: Evidence) -> Finding:
    cases = itertools.product((0.1, 0.3, 0.5, 0.7), (2, 10))
    return equal(_series(_two_walks(*case)) - model.g_phase_2(*case, _ARGUMENTS) for case in cases)


@CLAIMS.add(
    "Theorem 10",
    "In the model, a block always vanishes if η ≤ ½.",
    "Evaluated G_II at s = 1 for ℓ = 10.",
)
def _model_quality(evidence: Evidence) -> Finding:
    etas = np.arange(51) / 100
    return across("η", etas, np.abs(model.g_phase_2(etas, 10, 1) - 1) < ROUNDING)


@CLAIMS.add(
    "Theorem 11",
    "The model's mean time is (ℓ − ηℓ − η)/(η − 2η²) for small η.",
    f"Carried both walks forward for {_STEPS:,} steps, for ℓ = 2 and 10 and η = 0.1 to 0.3.",
)
def _model_mean(evidence: Evidence) -> Finding:
    cases = itertools.product((0.1, 0.2, 0.3), (2, 10))
    return equal(_two_walks(*case) @ _TIMES - model.model_time(*case) for case in cases)


def _least_on_a_grid(ell: int) -> float:
    etas = np.arange(1, 500_000) / 10**6
    return float(etas[np.argmin(model.model_time(etas, ell))])


@CLAIMS.add(
    "Section 5.5",
    "The model's time is least at η = (2ℓ − √(2ℓ(ℓ − 1)))/(2(ℓ + 1)).",
    "Searched η in steps of 0.000001, for ℓ = 2, 3, 10, 40 and 1000.",
)
def _best_eta(evidence: Evidence) -> Finding:
    ells = [2, 3, 10, 40, 1000]
    return across("ℓ", ells, [abs(_least_on_a_grid(e) - model.best_eta(e)) <= 1e-6 for e in ells])


@CLAIMS.add(
    "Section 5.5",
    "For large ℓ that η tends to 1 − 1/√2, given as 0.294.",
    "Searched η for ℓ = 10⁹, and rounded to three decimals.",
)
def _limit_of_best_eta(evidence: Evidence) -> Finding:
    best = _least_on_a_grid(10**9)
    found = f"The best η is {best:.4f}, and 1 − 1/√2 is {1 - 0.5**0.5:.4f}."
    return either(round(best, 3) == 0.294, found)
