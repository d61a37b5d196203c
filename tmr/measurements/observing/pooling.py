"""The errors and drifts of observed runs, from the scatter between their realizations."""

import numpy as np

from tmr.automaton.observation import Observation
from tmr.config.variables import DRIFTS
from tmr.measurements.base import Columns, Lattices
from tmr.measurements.intervals import Floats, signed_normal_score
from tmr.measurements.observing.estimates import plain_values
from tmr.measurements.realizations import Realizations, unless_tied


def observed_errors(
    observation: Observation, realizations: Realizations, pooled: Columns, lattices: Lattices
) -> Columns:
    """Return the errors of the `pooled` variables and the scores of their drifts.

    All are over (point, time).
    """
    values = plain_values(observation, realizations.pooled, lattices)
    without_each = plain_values(
        observation, realizations.without_each(), lattices.repeated(realizations.size)
    )
    columns = {}
    for name, value in values.items():
        error = realizations.error(value, without_each[name])
        if name in DRIFTS.values():
            columns[name] = _drift_score(value, error, realizations, pooled[name])
        else:
            columns[f"{name}_se"] = unless_tied(error, pooled[f"{name}_se"])
    return columns


def _drift_score(
    change: Floats, error: Floats, realizations: Realizations, score_between_runs: Floats
) -> Floats:
    """Return a change between the window's halves as a standard normal variable.

    The runs' own score holds where the realizations tie, and where an oscillation made it NaN.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        score = signed_normal_score(change / error, realizations.count[:, None] - 1)
    return np.where((error == 0) | np.isnan(score_between_runs), score_between_runs, score)
