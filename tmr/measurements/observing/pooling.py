"""The errors and drifts of observed runs, from the scatter between their realizations."""

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.observation import Observation
from tmr.config.variables import DRIFTS
from tmr.measurements.base import Columns, Lattices
from tmr.measurements.intervals import Floats, signed_normal_score
from tmr.measurements.observing.estimates import plain_values
from tmr.measurements.realizations import Realizations, are_tied, unless_tied

# Few realizations cannot rule out that the true error is this many times that between the runs.
_HIDDEN_EXCESS = 1.3


def observed_errors(
    observation: Observation, realizations: Realizations, pooled: Columns, lattices: Lattices
) -> tuple[Columns, NDArray[np.int64]]:
    """Return the errors of the `pooled` variables and the scores of their drifts.

    All are over (point, time). The second result is each point's number of independent runs.
    """
    values = plain_values(observation, realizations.pooled, lattices)
    without_each = plain_values(
        observation, realizations.without_each(), lattices.repeated(realizations.size)
    )
    errors = {name: realizations.error(value, without_each[name]) for name, value in values.items()}
    drifts = [name for name in values if name in DRIFTS.values()]
    columns = {}
    for name in values:
        if name not in drifts:
            columns[f"{name}_se"] = unless_tied(errors[name], pooled[f"{name}_se"])

    independent = realizations.independent_runs(
        columns["mean_density_se"], pooled["mean_density_se"]
    )
    seem_independent = independent == realizations.pooled["samples"]
    for name in drifts:
        with np.errstate(invalid="ignore", divide="ignore"):
            students_t = values[name] / errors[name]
            is_tied = are_tied(errors[name], np.abs(values[name] / pooled[name]))
        score = _drift_score(students_t, realizations, pooled[name], seem_independent)
        # The runs' own score holds where realizations tie, or where an oscillation made it NaN.
        columns[name] = np.where(is_tied | np.isnan(pooled[name]), pooled[name], score)
    return columns, independent


def _drift_score(
    students_t: Floats,
    realizations: Realizations,
    score_between_runs: Floats,
    seem_independent: NDArray[np.bool_],
) -> Floats:
    """Return a change between the window's halves as a standard normal variable.

    With few realizations, even a huge t is not rare, and a plain drift would pass in silence. So
    where the runs seem independent, t counts in full as far as their own score bears it out.
    """
    score = signed_normal_score(students_t, realizations.count[:, None] - 1)
    borne_out = np.minimum(np.abs(students_t), np.abs(score_between_runs) / _HIDDEN_EXCESS)
    size = np.where(seem_independent[:, None], np.maximum(np.abs(score), borne_out), np.abs(score))
    return np.copysign(size, score)
