"""The figure of kind `mean-time`: the mean time of the correct runs along one dimension."""

import xarray as xr
from matplotlib.figure import Figure

from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.time import draw_times


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the simulated, exact and modelled mean times in one panel."""
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    draw_times(axes, curves, "mean_time")
    return curves.finish(axes)
