"""Contours of the quality over two dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tmr.report.figures.contours import Plane, colour_bar, distinct, planes
from tmr.report.figures.curves import CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.sheet import Sheet
from tmr.report.frames import dimensions
from tmr.report.measures import is_cut_off


def draw(sheet: Sheet, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    def two_longest(sweep: xr.Dataset) -> list[str]:
        dims = [dim for dim in dimensions(sweep) if dim != "rule"]
        longest = sorted(dims, key=lambda dim: (dim != x, -sweep.sizes[dim]))[:2]
        return longest if x else sorted(longest, key=dims.index)

    panels, title = planes(sheet, sweeps, two_longest)
    least = min(_quality(sweep).min().item() for sweep in sweeps)
    most = max(_quality(sweep).max().item() for sweep in sweeps)
    ticks = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(least, 0.99), max(most, 0.01))
    levels = np.unique(np.clip(np.round([*ticks, ticks[-1] + 1e-3 * (least == most)], 9), 0, 1))
    has_exact, handles = False, []
    for plane in panels:
        filled = plane.fill(_quality(plane.cut.data), levels, cmap="viridis")
        has_exact |= _draw_exact(plane, levels)
        handles += plane.hatch(is_cut_off(plane.cut.data), "///", "#909090", CUT_OFF_LABEL)
    colour_bar(filled, panels, "classification quality")
    sheet.note(CUT_OFF_NOTE if handles else "")
    widths = [(s["quality_high"] - s["quality_low"]).max().item() for s in sweeps if "samples" in s]
    remarks = [f"95% intervals are at most ±{max(widths) / 2:.2g}" if widths else "exact values"]
    remarks += ["dashed contours are exact"] * has_exact
    return sheet.finish(title, "; ".join(remarks), distinct(handles))


def _quality(sweep: xr.Dataset) -> xr.DataArray:
    return sweep["quality" if "quality" in sweep else "exact_quality"]


def _draw_exact(plane: Plane, levels: Any) -> bool:
    data, look = plane.cut.data, {"colors": "white", "linewidths": 0.6, "linestyles": "dashed"}
    return "quality" in data and plane.contour(data["exact_quality"], levels[1:-1], **look)
