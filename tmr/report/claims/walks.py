"""The paper's claims about the random walks of its model.

Each formula is held against the walk itself, whose distribution is carried forward step by step.
A walk steps right with probability p, and otherwise left. A *hook* is a walk up to and with its
first step to the left.
"""

import itertools

import numpy as np

from tmr.report.claims.verdicts import (
    ROUNDING,
    Claims,
    Evidence,
    Finding,
    holds_across,
    holds_if,
    holds_if_zero,
)
from tmr.theory import model
from tmr.theory.chain import Floats

CLAIMS = Claims()
_STEPS = 1500
_TIMES = np.arange(_STEPS + 1)
_VALUES_OF_S = np.array([0.3, 0.6, 0.9])  # at which generating functions are compared
_VALUES_OF_P = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9])
_METHOD = f"Carried the walk's distribution forward for {_STEPS:,} steps"


def _first_visit_times(p: float, start: int) -> Floats:
    """Return the distribution of the time at which a walk from `start` first reaches 0."""
    at_position = np.zeros(start + _STEPS + 2)
    at_position[start] = 1
    at_time = np.zeros(_STEPS + 1)
    for time in _TIMES:
        at_time[time] = at_position[0]
        at_position[0] = 0
        at_position = p * np.roll(at_position, 1) + (1 - p) * np.roll(at_position, -1)
    return at_time


def _left_step_times(p: float, needed: Floats) -> Floats:
    """Return the distribution of the time at which a walk has taken N steps to the left.

    `needed` is the distribution of N.
    """
    still_needed = needed.copy()
    at_time = np.zeros(_STEPS + 1)
    for time in _TIMES:
        at_time[time] = still_needed[0]
        still_needed[0] = 0
        still_needed = p * still_needed + (1 - p) * np.roll(still_needed, -1)
    return at_time


def _hook_times(p: float) -> Floats:
    """Return the distribution of the length of a hook."""
    surely_one = np.array([0.0, 1.0])
    return _left_step_times(p, surely_one)


def _classification_times(eta: float, ell: int) -> Floats:
    """Return the distribution of the model's classification time, from both of its walks.

    It is when t − B2, which starts at 1 − ℓ and gains 2 with each left step, reaches the end time
    of Phase I plus 2.
    """
    # Phase I can only end at the times ℓ − 1 + 2j, and B2 then needs ℓ + j steps to the left.
    ends_of_phase_1 = _first_visit_times(eta, ell - 1)[ell - 1 :: 2]
    left_steps_needed = np.concatenate([np.zeros(ell), ends_of_phase_1])
    return _left_step_times(1 - eta, left_steps_needed)


def _series(distribution: Floats) -> Floats:
    """Return the generating function of a distribution of times, at each of the values of s."""
    return np.polynomial.polynomial.polyval(_VALUES_OF_S, distribution)


def _fastest_eta_on_a_grid(ell: int) -> float:
    """Return the η below ½, in steps of 0.000001, at which the model's time is least."""
    etas = np.arange(1, 500_000) / 10**6
    return float(etas[np.argmin(model.model_time(etas, ell))])


@CLAIMS.add(
    "Lemma 6",
    "F₀ and the powers of F₋₁ generate a walk's first return, and its first visit n places left.",
    f"{_METHOD}, and summed the series at three values of s, for eight of p.",
)
def _first_passages(evidence: Evidence) -> Finding:
    differences = []
    for p in _VALUES_OF_P:
        back_from_the_right = _series(_first_visit_times(p, 1))
        back_from_the_left = _series(_first_visit_times(1 - p, 1))
        after_one_step = p * back_from_the_right + (1 - p) * back_from_the_left
        differences.append(_VALUES_OF_S * after_one_step - model.f0(p, _VALUES_OF_S))
        for n in (1, 4):
            claimed = model.g_phase_1(p, n + 1, _VALUES_OF_S)
            differences.append(_series(_first_visit_times(p, n)) - claimed)
    return holds_if_zero(differences)


@CLAIMS.add(
    "Lemma 7",
    "With m = min(p, 1 − p), F₋₁ has the value m/p and the slope 2(1 − p)/(1 − 2m) − m/p at s = 1.",
    f"{_METHOD}, and summed its mass and its mean.",
)
def _values_of_f(evidence: Evidence) -> Finding:
    differences = []
    for p in _VALUES_OF_P:
        distribution = _first_visit_times(p, 1)
        m = min(p, 1 - p)
        value = distribution.sum()
        slope = distribution @ _TIMES
        differences.append(value - m / p)
        differences.append(slope - 2 * (1 - p) / (1 - 2 * m) + m / p)
    return holds_if_zero(differences)


@CLAIMS.add(
    "Lemma 8",
    "H generates the time of a walk's first step to the left.",
    f"{_METHOD}, and summed the series at three values of s, for eight of p.",
)
def _hooks(evidence: Evidence) -> Finding:
    differences = [_series(_hook_times(p)) - model.hook(p, _VALUES_OF_S) for p in _VALUES_OF_P]
    return holds_if_zero(differences)


@CLAIMS.add(
    "Lemma 9",
    "A hook always ends, after 1/(1 − p) steps on average.",
    f"{_METHOD}, and summed its mass and its mean.",
)
def _values_of_h(evidence: Evidence) -> Finding:
    values_of_p = np.arange(11) / 10
    distributions = np.array([_hook_times(p) for p in values_of_p])
    masses = distributions.sum(axis=1)
    means = distributions @ _TIMES
    errors = np.abs(masses - 1) + np.abs(means * (1 - values_of_p) - 1)
    return holds_across("p", values_of_p, errors < ROUNDING)


@CLAIMS.add(
    "Lemma 10",
    "A walk that ends with a step to the left consists of half as many hooks as t − X has grown.",
    "Cut every such walk of up to 10 steps into hooks.",
)
def _hook_decomposition(evidence: Evidence) -> Finding:
    walks = []
    for earlier_steps in range(10):
        for steps in itertools.product("LR", repeat=earlier_steps):
            walks.append("".join(steps) + "L")
    agreeing = 0
    for walk in walks:
        position = walk.count("R") - walk.count("L")
        growth = len(walk) - position
        hooks = walk.split("L")[:-1]
        if growth == 2 * len(hooks):
            agreeing += 1
    return holds_if(agreeing == len(walks), f"True for {agreeing:,} of {len(walks):,} walks.")


@CLAIMS.add(
    "Theorem 9",
    "G_II generates the model's classification time.",
    f"Carried both walks forward for {_STEPS:,} steps, and summed the series, for ℓ = 2 and 10.",
)
def _generating_function(evidence: Evidence) -> Finding:
    differences = []
    for eta, ell in itertools.product((0.1, 0.3, 0.5, 0.7), (2, 10)):
        claimed = model.g_phase_2(eta, ell, _VALUES_OF_S)
        differences.append(_series(_classification_times(eta, ell)) - claimed)
    return holds_if_zero(differences)


@CLAIMS.add(
    "Theorem 10",
    "In the model, a block always vanishes if η ≤ ½.",
    "Evaluated G_II at s = 1 for ℓ = 10.",
)
def _model_quality(evidence: Evidence) -> Finding:
    etas = np.arange(51) / 100
    chance_to_vanish = model.g_phase_2(etas, 10, 1)
    return holds_across("η", etas, np.abs(chance_to_vanish - 1) < ROUNDING)


@CLAIMS.add(
    "Theorem 11",
    "The model's mean time is (ℓ − ηℓ − η)/(η − 2η²) for small η.",
    f"Carried both walks forward for {_STEPS:,} steps, for ℓ = 2 and 10 and η = 0.1 to 0.3.",
)
def _model_mean(evidence: Evidence) -> Finding:
    differences = []
    for eta, ell in itertools.product((0.1, 0.2, 0.3), (2, 10)):
        mean = _classification_times(eta, ell) @ _TIMES
        differences.append(mean - model.model_time(eta, ell))
    return holds_if_zero(differences)


@CLAIMS.add(
    "Section 5.5",
    "The model's time is least at η = (2ℓ − √(2ℓ(ℓ − 1)))/(2(ℓ + 1)).",
    "Searched η in steps of 0.000001, for ℓ = 2, 3, 10, 40 and 1000.",
)
def _best_eta(evidence: Evidence) -> Finding:
    ells = [2, 3, 10, 40, 1000]
    agrees = [abs(_fastest_eta_on_a_grid(ell) - model.best_eta(ell)) <= 1e-6 for ell in ells]
    return holds_across("ℓ", ells, agrees)


@CLAIMS.add(
    "Section 5.5",
    "For large ℓ that η tends to 1 − 1/√2, given as 0.294.",
    "Searched η for ℓ = 10⁹, and rounded to three decimals.",
)
def _limit_of_best_eta(evidence: Evidence) -> Finding:
    best = _fastest_eta_on_a_grid(10**9)
    found = f"The best η is {best:.4f}, and 1 − 1/√2 is {1 - 0.5**0.5:.4f}."
    return holds_if(round(best, 3) == 0.294, found)
