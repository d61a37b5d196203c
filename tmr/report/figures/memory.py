"""The figure of kind `memory`: the time until the majority is lost, along one dimension."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import UP, Curves
from tmr.report.figures.selections import Selection
from tmr.report.plot_axes import VARIABLE_LABELS

_LEAST_DIVISOR = 1e-290  # dividing by a smaller chance could overflow


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the simulated and exact memory times, by default on a log axis."""
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    for index in range(len(curves.selections)):
        _draw_curve(axes, curves, index)
    axes.set_ylabel(VARIABLE_LABELS["memory_time"])
    axes.margins(y=0.08)  # room for the arrows
    builder.set_scale(axes, "y", "log")
    return curves.finish(axes)


def _draw_curve(axes: Axes, curves: Curves, index: int) -> None:
    """Draw an estimate where some run lost its majority, and elsewhere a lower bound."""
    selection = curves.selections[index]
    was_lost = selection.values("wrong") > 0
    time = np.where(was_lost, selection.values("memory_time"), np.nan)
    low = np.where(was_lost, selection.values("memory_time_low"), np.nan)
    high = np.where(was_lost, selection.values("memory_time_high"), np.nan)
    exact = _exact_memory_time(selection)
    curves.draw_with_bars(axes, index, time, (low, high), exact)
    curves.draw_reference(axes, index, exact, "exact")
    lower_bound = np.where(was_lost, np.nan, selection.values("memory_time_low"))
    curves.draw_bounds(axes, index, lower_bound, UP, "no run lost: lower bound")


def _exact_memory_time(selection: Selection) -> Any:
    """Return what the estimate tends to: a run's mean steps, over the chance that it is lost."""
    exact = selection.values("exact_memory_time")
    if np.isfinite(exact).any():
        return np.where(np.isfinite(exact), exact, np.nan)
    # Older stores lack that variable.
    chance_lost = selection.values("exact_wrong")
    chance_lost = np.where(chance_lost > _LEAST_DIVISOR, chance_lost, np.nan)
    chance_kept = selection.values("exact_quality")
    steps_of_kept_runs = np.where(chance_kept == 0, 0, chance_kept * selection.values("max_steps"))
    return selection.values("exact_wrong_time") + steps_of_kept_runs / chance_lost
