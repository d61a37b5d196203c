"""The memory time along one dimension, on a log axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.selections import Selection
from tmr.report.plot_axes import VARIABLE_LABELS


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    draw_memory(axes, curves)
    axes.margins(y=0.08)  # room for the arrows
    builder.scale(axes, "y", "log")
    return curves.finish(axes)


def draw_memory(axes: Axes, curves: Curves) -> None:
    for index, selection in enumerate(curves.selections):
        was_lost, exact = selection("wrong") > 0, _exact(selection)
        time, low, high = (
            np.where(was_lost, selection(f"memory_time{end}"), np.nan)
            for end in ("", "_low", "_high")
        )
        curves.simulated(axes, index, time, (low, high), exact)
        curves.reference(axes, index, exact, "exact")
        bound = np.where(was_lost, np.nan, selection("memory_time_low"))
        curves.bounds(axes, index, bound, 1, "no run lost: lower bound")
    axes.set_ylabel(VARIABLE_LABELS["memory_time"])


def _exact(selection: Selection) -> Any:
    """What the estimate tends to: the mean steps of a run, over the chance that it is lost."""
    if np.isfinite(exact := selection("exact_memory_time")).any():
        return np.where(np.isfinite(exact), exact, np.nan)
    # Older stores lack that variable.
    lost = np.where(selection("exact_wrong") > 1e-290, selection("exact_wrong"), np.nan)
    kept = selection("exact_quality")
    return (
        selection("exact_wrong_time") + np.where(kept == 0, 0, kept * selection("max_steps")) / lost
    )
