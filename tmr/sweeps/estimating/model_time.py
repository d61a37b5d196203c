"""The variable `model_time`: the paper's formula, wherever on a grid it holds."""

import numpy as np
from numpy.typing import NDArray

from tmr.config.sweep import Sweep
from tmr.measurements.intervals import Floats
from tmr.sweeps.planning import grid
from tmr.theory.model import model_time


def model_columns(sweep: Sweep, has_starts: NDArray[np.bool_]) -> dict[str, Floats]:
    """Return the variable over the flattened grid, or nothing if the formula holds nowhere."""
    if not sweep.initial.has_ell:
        return {}
    etas = np.where(has_starts, _etas(sweep), np.nan)
    if np.isnan(etas).all():
        return {}
    ells = grid.column(sweep, "ell")
    minorities = np.minimum(ells, grid.column(sweep, "n") - ells)
    return {"model_time": model_time(etas, minorities)}


def _etas(sweep: Sweep) -> Floats:
    """Return η at each place that has traffic-majority in the paper's setting, and else NaN."""
    with_each_rule = grid.points_along(sweep, ["rule", *sweep.rule.names])
    etas = with_each_rule.values(lambda point: point.rule.eta, float)
    if not np.isnan(etas).all():
        in_each_setting = grid.points_along(sweep, [*sweep.setting_axes, "n"])
        is_the_papers = in_each_setting.values(lambda point: not point.setting_key, bool)
        etas = np.where(is_the_papers, etas, np.nan)
    return np.broadcast_to(etas, grid.shape_of(sweep)).ravel()
