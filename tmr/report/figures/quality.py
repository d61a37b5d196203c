"""The quality along one dimension."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures.curves import Curves
from tmr.report.figures.sheet import Sheet

_MOST_WITH_STALKS = 4


def draw(sheet: Sheet, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(sheet, sweeps, x)
    (axes,) = sheet.panels(1)
    draw_quality(axes, curves)
    sheet.scale(axes, "y")
    return curves.finish(axes)


def draw_quality(axes: Axes, curves: Curves) -> None:
    for index, cut in enumerate(curves.cuts):
        quality, exact = cut("quality"), cut("exact_quality")
        curves.simulated(axes, index, quality, (cut("quality_low"), cut("quality_high")), exact)
        curves.reference(axes, index, exact, "exact")
        undecided = cut("undecided") / np.maximum(cut("samples"), 1)
        if "samples" not in cut.data:
            quality, undecided = exact, cut("exact_undecided")
        marked = curves.mark_cut_off(axes, index, quality)
        # Above a stalk lie the wrong runs, so a reader sees how much a longer wait could gain.
        if marked.any() and len(curves.cuts) <= _MOST_WITH_STALKS:
            ends = quality[marked], (quality + undecided)[marked]
            colour = curves.look(index)["color"]
            axes.vlines(curves.places[index][marked], *ends, colour, alpha=0.2, lw=2, zorder=1)
            curves.key("undecided share", linestyle="none", marker="|", ms=9, mew=2, alpha=0.4)
    axes.set_ylabel("classification quality")
