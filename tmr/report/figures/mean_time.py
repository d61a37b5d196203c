"""The mean time of the correct runs along one dimension."""

import xarray as xr
from matplotlib.figure import Figure

from tmr.report.figures.curves import Curves
from tmr.report.figures.sheet import Sheet
from tmr.report.figures.time import draw_times


def draw(sheet: Sheet, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(sheet, sweeps, x)
    (axes,) = sheet.panels(1)
    draw_times(axes, curves, "mean_time")
    axes.set_ylabel("mean time of correct runs (steps)")
    return curves.finish(axes)
