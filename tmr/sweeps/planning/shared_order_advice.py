"""Tell whether a sweep with `update: random` would gain much from `random-shared`."""

import math
from dataclasses import replace

import numpy as np

from tmr.automaton.orders import RandomOrder, SharedRandomOrder
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.config.sweep import Sweep
from tmr.measurements import turn_costs
from tmr.sweeps.planning.missing_runs import total
from tmr.sweeps.planning.plan import Plan
from tmr.sweeps.planning.status import SweepStatus

_LEAST_SECONDS = 60  # less core time is not worth a change of the config
_LEAST_GAIN = 3
_LEAST_REALIZATIONS = 16  # with fewer, the errors are themselves very uncertain
_LANES_OF_A_WORD = 64  # fewer runs take as long as these
_UNSHARED_UPDATE_SECONDS = 2.5e-9
# Runs that share their order all go on until the last has ended. It lasts about so many times as
# long as the mean, if runs can end early.
_LONGEST_OVER_MEAN = 3


def shared_order_advice(status: SweepStatus, plan: Plan) -> str | None:
    """Return a note for `tmr plan` if sharing the order would save much time, and else None.

    The gain is that of the point which lacks the most work, for at least as many runs as now.
    """
    if plan.seconds < _LEAST_SECONDS or not plan.missing_runs:
        return None
    unfinished = status.runs_to_come().nonzero()[0]
    missing_runs = status.runs_to_come()[unfinished]
    seconds = missing_runs * status.index.run_seconds(unfinished)
    point = status.index.point(int(unfinished[seconds.argmax()]))
    is_random = isinstance(point.update.order, RandomOrder)
    if not is_random or seconds.sum() < _LEAST_SECONDS or _runs_could_coincide(point):
        return None

    # The other order makes other points, so the stored runs would have to be made anew.
    all_runs = total(status.runs_so_far()[unfinished]) + plan.missing_runs
    places = np.unique(unfinished // status.index.pool_size)  # realizations count as one point
    runs_a_point = all_runs // len(places)
    samples, realizations = _advised_keys(status.sweep, runs_a_point)
    share_of_new_runs = plan.missing_runs / (len(places) * samples * realizations)
    gain = _gain_of(point, samples) * share_of_new_runs
    if gain < _LEAST_GAIN:
        return None
    advice = (
        f"`update: random-shared` would be roughly {_rounded(gain)} times as fast as `random`, "
        "and each run has the same law."
    )
    if (samples, realizations) == (status.sweep.samples, status.sweep.realizations):
        return advice
    return (
        f"{advice} That is with `realizations: {realizations}` and `samples: {samples}`, "
        "which are at least as many runs as now."
    )


def _advised_keys(sweep: Sweep, runs: int) -> tuple[int, int]:
    """Return the `samples` and the `realizations` for at least so many runs of a point."""
    if sweep.realizations and sweep.samples >= _LANES_OF_A_WORD:
        return sweep.samples, sweep.realizations
    samples = _LANES_OF_A_WORD
    while samples < turn_costs.MOST_LANES and 2 * samples * _LEAST_REALIZATIONS <= runs:
        samples *= 2
    return samples, max(_LEAST_REALIZATIONS, math.ceil(runs / samples))


def _runs_could_coincide(point: Point) -> bool:
    """Whether little but the order sets the runs apart. A realization is then worth few runs."""
    if not point.rule.is_deterministic or not point.update.is_faithful:
        return False
    return point.start.is_block or isinstance(point.start, Given)


def _gain_of(point: Point, samples: int) -> float:
    """Return how many times as fast the point's runs are if so many share their order."""
    shared = point._replace(update=replace(point.update, order=SharedRandomOrder()))
    gain = _UNSHARED_UPDATE_SECONDS / turn_costs.update_seconds(shared, samples)
    during = point.readout.during(point.n)
    may_end_early = during.correct_from <= point.n or during.wrong_up_to >= 0
    return gain / _LONGEST_OVER_MEAN if may_end_early else gain


def _rounded(gain: float) -> int:
    """Return the number with one significant digit, which is all that the formulas can tell."""
    return int(float(f"{gain:.1g}"))
