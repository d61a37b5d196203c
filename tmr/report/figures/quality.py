"""The quality along one dimension."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.plot_axes import VARIABLE_LABELS

_MOST_WITH_SHARES = 4


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    draw_quality(axes, curves)
    builder.scale(axes, "y")
    return curves.finish(axes)


def draw_quality(axes: Axes, curves: Curves) -> None:
    for index, selection in enumerate(curves.selections):
        quality, exact = selection("quality"), selection("exact_quality")
        curves.simulated(
            axes, index, quality, (selection("quality_low"), selection("quality_high")), exact
        )
        curves.reference(axes, index, exact, "exact")
        undecided = selection("undecided") / np.maximum(selection("samples"), 1)
        if "samples" not in selection.data:
            quality, undecided = exact, selection("exact_undecided")
        marked = curves.mark_cut_off(axes, index, quality)
        # Above such a bar lie the wrong runs, so a reader sees how much a longer wait could gain.
        if marked.any() and len(curves.selections) <= _MOST_WITH_SHARES:
            ends = quality[marked], (quality + undecided)[marked]
            colour = curves.look(index)["color"]
            axes.vlines(curves.places[index][marked], *ends, colour, alpha=0.2, lw=2, zorder=1)
            curves.intervals = "dark bars"
            curves.key("undecided share", linestyle="none", marker="|", ms=9, mew=2, alpha=0.4)
    axes.set_ylabel(VARIABLE_LABELS["quality"])
