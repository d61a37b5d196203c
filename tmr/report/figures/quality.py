"""The figure of kind `quality`: the share of correct runs along one dimension."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.plot_axes import variable_label

_MOST_CURVES_WITH_UNDECIDED_BARS = 4


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the simulated and exact qualities in one panel."""
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    for index in range(len(curves.selections)):
        _draw_curve(axes, curves, index)
    axes.set_ylabel(variable_label("quality", sweeps))
    builder.set_scale(axes, "y")
    return curves.finish(axes)


def _draw_curve(axes: Axes, curves: Curves, index: int) -> None:
    """Draw one curve, and the share of undecided runs where many were cut off."""
    selection = curves.selections[index]
    simulated = selection.values("quality")
    interval = (selection.values("quality_low"), selection.values("quality_high"))
    exact = selection.values("exact_quality")
    curves.draw_with_bars(axes, index, simulated, interval, exact)
    curves.draw_reference(axes, index, exact, "exact")

    if selection.is_simulated:
        quality = simulated
        undecided = selection.values("undecided") / np.maximum(selection.values("samples"), 1)
    else:
        quality = exact
        undecided = selection.values("exact_undecided")
    cut_off = curves.mark_cut_off(axes, index, quality)
    if cut_off.any() and len(curves.selections) <= _MOST_CURVES_WITH_UNDECIDED_BARS:
        _draw_undecided_bars(axes, curves, index, quality, undecided, cut_off)


def _draw_undecided_bars(
    axes: Axes, curves: Curves, index: int, quality: Any, undecided: Any, cut_off: Any
) -> None:
    """Stack the undecided share on the quality, as a pale bar at each point that is cut off.

    Above such a bar lie the wrong runs, so a reader sees how much a longer wait could gain.
    """
    positions = curves.positions[index][cut_off]
    bottoms = quality[cut_off]
    tops = bottoms + undecided[cut_off]
    axes.vlines(positions, bottoms, tops, curves.colour(index), alpha=0.2, lw=2, zorder=1)
    curves.intervals_name = "dark bars"
    curves.add_legend_entry("undecided share", linestyle="none", marker="|", ms=9, mew=2, alpha=0.4)
