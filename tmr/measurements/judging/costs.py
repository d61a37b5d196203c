"""Rough core time of runs, by formula. It sizes tasks, shares and plans, and changes no number.

The formulas that do decide a result are fixed: in `batches.py`, `exact.py` and `theory/costs.py`.
"""

import math

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.point import Point
from tmr.automaton.updates import PERFECT, Synchronous
from tmr.measurements.observing import costs as observed_batches

BATCH_SECONDS = 6e-5
# For one update of one cell.
_DETERMINISTIC, _NOISY, _STOCHASTIC, _MANY_STATES, _ONE_BY_ONE = 2e-11, 8e-11, 2e-10, 1e-9, 6e-9
_WITHOUT_A_CIRCUIT = 1e-10  # is added for a table in a search, which has too few runs to get one


def run_seconds(point: Point) -> float:
    if point.observe:
        return observed_batches.run_seconds(point)
    if (eta := point.eta) is not None:
        return _traffic_seconds(point, eta)
    return point.n * (2e-10 + run_steps(point) * _update_seconds(point))


def longest_run_seconds(point: Point) -> float:
    """No kernel is slower than this."""
    if point.observe:
        return 10 * observed_batches.run_seconds(point)
    return 1e-7 + point.n * (point.max_steps + 1) * 3 * _update_seconds(point)


def search_run_seconds(point: Point) -> float:
    """Good tables end early, and poor ones run to the step limit."""
    share = 0.6 if point.readout.during(point.n).correct_from <= point.n else 1
    return 5e-8 + point.n * point.max_steps * share * search_update_seconds(point)


def search_update_seconds(point: Point) -> float:
    return _update_seconds(point) + _WITHOUT_A_CIRCUIT


def run_steps(point: Point) -> float:
    """A guess at the mean length of a run, for any rule but traffic-majority."""
    n, rule = point.n, point.rule
    if point.update.noise or point.readout.during(n).correct_from > n:
        return point.max_steps
    is_ballistic = rule.is_deterministic and not isinstance(rule, Diffusion)
    return min(point.max_steps, n / (point.update.alpha or 1) if is_ballistic else n * n / 5)


def _update_seconds(point: Point) -> float:
    if isinstance(point.rule, Diffusion):
        return _MANY_STATES
    if not isinstance(point.update, Synchronous):
        return _ONE_BY_ONE
    if not point.rule.is_deterministic:
        return _STOCHASTIC
    return _DETERMINISTIC if point.update is PERFECT else _NOISY


def _traffic_seconds(point: Point, eta: float) -> float:
    """Fitted to timings of its three kernels, of which the fastest runs."""
    start, n, limit = point.start, point.n, point.max_steps
    minority = n // 4 if start.is_block else n // 2
    if start.has_ell:
        minority = min(start.ell, n - start.ell)
    if eta in (0, 1):
        return 3e-8 if start.is_block else 1e-7 + 2e-9 * n
    # Walls drift together for η < ½, and only diffuse beyond.
    drift, imbalance = max(1 - 2 * eta, 1 / n), max((1 - 2 * minority / n) ** 2, 1 / n)
    way = minority if start.is_block else min(n, math.log(n) / imbalance / drift) / 4
    steps = min(limit, 0.6 * minority * n / (1 - eta), way / drift if eta < 0.5 else limit)
    clusters = 1 if start.is_block else minority
    erosion = 7e-11 * min(minority / eta, (limit - steps) * clusters)
    jumps = 1e-6 + 2e-10 * n + 6e-10 * steps
    if start.is_block:
        return erosion + min(3e-8 + 1.5e-9 * steps, jumps)
    coarsening = min(steps, drift**-2) / (1 - eta)
    walls = jumps + n * (8e-11 * min(steps, 45) + 3e-10 * math.sqrt(coarsening))
    return erosion + min((n // 64 + 1) * (2e-7 + 2e-9 * steps), walls)
