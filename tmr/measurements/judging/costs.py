"""What judged runs cost, and the sizes of their batches.

Stored work depends on `batching`, and exact values on `nominal_run_seconds`, so those two never
change. The other formulas only size tasks, shares and plans.

A *lane* holds one of the runs that a kernel makes side by side: see `tmr.kernels.lanes`. A *word*
is 64 cells. For *walls* and *stretches*, see `tmr.kernels.traffic.walls`.
"""

import math

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.point import Point
from tmr.measurements import turn_costs
from tmr.measurements.batches import Batching, at_most

# Small at first, so that `precision` can stop early, and large later, when it has less to gain.
USUAL_BATCHES = Batching(((10**4, 10**3), (10**6, 10**4), (10**7, 10**5), (10**18, 10**6)))
# The work that one batch should not exceed.
_MOST_WORD_STEPS = 10**10  # runs × steps × words
_MOST_SINGLE_UPDATES = 2 * 10**9  # runs × steps × cells, where runs are made one at a time
_LARGEST_FOR_MANY_LANES = 4096  # a lattice of more cells than this may get smaller batches

# Seconds for one update of one cell.
_DETERMINISTIC = 2e-11
_NOISY = 8e-11
_STOCHASTIC = 2e-10
_MANY_STATES = 1e-9
_ONE_BY_ONE = 6e-9
# A table in a search costs this much more, since it has too few runs to be compiled to a circuit.
_WITHOUT_A_CIRCUIT = 1e-10


def batching(point: Point) -> Batching:
    """Return the batches of a point. A costly one gets small ones, which spread over workers."""
    if turn_costs.goes_by_turns(point):
        return turn_costs.batching(point)
    digits = len(str(_affordable_runs(point)))
    return at_most(USUAL_BATCHES, max(_least_batch(point), 10 ** (digits - 1)))


def _least_batch(point: Point) -> int:
    """Return enough runs to fill the 8 to 512 lanes that a kernel runs for the price of one."""
    if _runs_singly(point):
        return 1
    if point.setting_key or point.rule.key.startswith("near:"):
        return 100 if point.n <= _LARGEST_FOR_MANY_LANES else 10
    return 1000 if point.rule.eta is None else 10


def _affordable_runs(point: Point) -> int:
    """Return how many of the point's runs fit in the work that one batch may take."""
    n = point.n
    steps_a_cell = 1000 if point.update.noise else 100  # noise can keep a run going for long
    steps = max(1, min(point.max_steps, steps_a_cell * n))
    if _runs_singly(point):
        return _MOST_SINGLE_UPDATES // (steps * n)
    words = 1 if point.start.is_block and point.eta is not None else n // 64 + 1
    return _MOST_WORD_STEPS // (steps * words)


def _runs_singly(point: Point) -> bool:
    return isinstance(point.rule, Diffusion) or point.update.is_one_by_one


def run_seconds(point: Point) -> float:
    """Return the rough core time of one run."""
    eta = point.eta
    if eta is not None:
        return _traffic_seconds(point, eta)
    return point.n * (2e-10 + run_steps(point) * _update_seconds(point))


def longest_run_seconds(point: Point) -> float:
    """Return a time that no run exceeds, on any kernel."""
    if turn_costs.goes_by_turns(point):  # a run may have no others to share its turns with
        update_seconds = turn_costs.single_update_seconds(point)
    else:
        update_seconds = _update_seconds(point)
    return 1e-7 + point.n * (point.max_steps + 1) * 3 * update_seconds


def search_run_seconds(point: Point) -> float:
    """Return the rough time of a run in a search, where only the good tables end early."""
    share_of_limit = 0.6 if _may_be_correct_early(point) else 1
    return 5e-8 + point.n * point.max_steps * share_of_limit * search_update_seconds(point)


def search_update_seconds(point: Point) -> float:
    return _update_seconds(point) + _WITHOUT_A_CIRCUIT


def run_steps(point: Point) -> float:
    """Return a guess at the mean length of a run, for any rule but traffic-majority."""
    if point.update.noise or not _may_be_correct_early(point):
        return point.max_steps
    n = point.n
    is_ballistic = point.rule.is_deterministic and not isinstance(point.rule, Diffusion)
    return min(point.max_steps, n / (point.update.alpha or 1) if is_ballistic else n * n / 5)


def _may_be_correct_early(point: Point) -> bool:
    return point.readout.during(point.n).correct_from <= point.n


def _update_seconds(point: Point) -> float:
    if isinstance(point.rule, Diffusion):
        return _MANY_STATES
    if turn_costs.goes_by_turns(point):
        return turn_costs.update_seconds(point)
    if turn_costs.is_general(point):
        return turn_costs.single_update_seconds(point)
    if point.update.is_one_by_one:
        return _ONE_BY_ONE
    if not point.rule.is_deterministic:
        return _STOCHASTIC
    return _DETERMINISTIC if point.update.is_faithful else _NOISY


def _traffic_seconds(point: Point, eta: float) -> float:
    """Return a fit to timings of the three kernels of traffic-majority. The fastest one runs."""
    start = point.start
    n = point.n
    limit = point.max_steps
    if eta in (0, 1):
        return 3e-8 if start.is_block else 1e-7 + 2e-9 * n
    minority = n // 4 if start.is_block else n // 2
    if start.has_ell:
        minority = min(start.ell, n - start.ell)

    # Walls drift together for η < ½, and only diffuse beyond.
    drift = max(1 - 2 * eta, 1 / n)
    imbalance = max((1 - 2 * minority / n) ** 2, 1 / n)
    distance = minority if start.is_block else min(n, math.log(n) / imbalance / drift) / 4
    drifting_steps = distance / drift if eta < 0.5 else limit
    steps = min(limit, 0.6 * minority * n / (1 - eta), drifting_steps)

    stretches = 1 if start.is_block else minority
    final_phase = 7e-11 * min(minority / eta, (limit - steps) * stretches)
    following_walls = 1e-6 + 2e-10 * n + 6e-10 * steps
    if start.is_block:
        return final_phase + min(3e-8 + 1.5e-9 * steps, following_walls)
    coarsening = min(steps, drift**-2) / (1 - eta)
    following_walls += n * (8e-11 * min(steps, 45) + 3e-10 * math.sqrt(coarsening))
    packed = (n // 64 + 1) * (2e-7 + 2e-9 * steps)
    return final_phase + min(packed, following_walls)


def nominal_run_seconds(point: Point) -> float:
    """Return the fixed worth of a run, from which `exact: auto` gets its allowance."""
    eta = point.eta
    if eta is not None:
        return _nominal_traffic_seconds(point, eta)
    n = point.n
    for_the_start = 1e-8 * (n // 64 + 1)
    if point.rule.is_deterministic and not point.update.changes:
        return for_the_start + min(point.max_steps, n) * n * 8e-12
    ends_early = _may_be_correct_early(point) and not point.update.noise
    steps = min(point.max_steps, n * n / 3 if ends_early else math.inf)
    return for_the_start + steps * n * 6e-11


def _nominal_traffic_seconds(point: Point, eta: float) -> float:
    """Return `nominal_run_seconds` for traffic-majority in the paper's setting."""
    start = point.start
    n = point.n
    minority = min(start.ell, n - start.ell) if start.has_ell else n // 4
    if eta in (0, 1):
        steps = eta * minority / 4
    else:
        diffusing = minority * n / (1 - eta)
        steps = min(diffusing, minority / (1 - 2 * eta)) if eta < 0.5 else diffusing
    steps = min(point.max_steps, steps)
    if start.is_block:
        return 2e-8 + 8e-10 * steps
    words = n // 64 + 1
    return 6e-8 * words + steps * (1e-9 + 1.5e-9 * words)
