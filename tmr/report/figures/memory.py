"""The memory time along one dimension, on a log axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.curves import Curves
from tmr.report.figures.cuts import Cut
from tmr.report.figures.sheet import Sheet


def draw(sheet: Sheet, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(sheet, sweeps, x)
    (axes,) = sheet.panels(1)
    draw_memory(axes, curves)
    axes.margins(y=0.08)  # room for the arrows
    sheet.scale(axes, "y", "log")
    return curves.finish(axes)


def draw_memory(axes: Axes, curves: Curves) -> None:
    for index, cut in enumerate(curves.cuts):
        was_lost, exact = cut("wrong") > 0, _exact(cut)
        time, low, high = (
            np.where(was_lost, cut(f"memory_time{end}"), np.nan) for end in ("", "_low", "_high")
        )
        curves.simulated(axes, index, time, (low, high), exact)
        curves.reference(axes, index, exact, "exact")
        bound = np.where(was_lost, np.nan, cut("memory_time_low"))
        curves.bounds(axes, index, bound, 1, "no run lost: lower bound")
    axes.set_ylabel("memory time (steps)")


def _exact(cut: Cut) -> Any:
    """What the estimate tends to: the mean steps of a run, over the chance that it is lost."""
    lost = np.where(cut("exact_wrong") > 1e-290, cut("exact_wrong"), np.nan)
    kept = cut("exact_quality")
    return cut("exact_wrong_time") + np.where(kept == 0, 0, kept * cut("max_steps")) / lost
