"""Contours of the quality, or of another variable, over two dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tmr.analysis.derived import is_cut_off
from tmr.analysis.intervals import interval
from tmr.analysis.rows import dimensions
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.contours import MapPanel, colour_bar, distinct, map_panels
from tmr.report.figures.curves import CUT_OFF_LABEL, CUT_OFF_NOTE, NO_INTERVALS
from tmr.report.figures.variables import best_known, chosen_variable
from tmr.report.plot_axes import VARIABLE_LABELS


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    def two_longest(sweep: xr.Dataset) -> list[str]:
        dims = [dim for dim in dimensions(sweep) if dim != "rule"]
        longest = sorted(dims, key=lambda dim: (dim != x, -sweep.sizes[dim]))[:2]
        return longest if x else sorted(longest, key=dims.index)

    name = chosen_variable(sweeps, variable)
    panels, title = map_panels(builder, sweeps, two_longest)
    levels = _levels([best_known(sweep, name) for sweep in sweeps], is_share=name == "quality")
    has_exact, handles = False, []
    for panel in panels:
        filled = panel.fill(best_known(panel.selection.data, name), levels, cmap="viridis")
        has_exact |= _draw_exact(panel, name, levels)
        handles += panel.hatch(is_cut_off(panel.selection.data), "///", "#909090", CUT_OFF_LABEL)
    colour_bar(filled, panels, VARIABLE_LABELS[name])
    builder.note(CUT_OFF_NOTE if handles else "")
    remarks = [_precision_remark(sweeps, name)]
    remarks += ["dashed contours are exact"] * has_exact
    return builder.finish(title, "; ".join(remarks), distinct(handles))


def _precision_remark(sweeps: list[xr.Dataset], name: str) -> str:
    intervals = [interval(sweep, name) for sweep in sweeps if "samples" in sweep]
    if not intervals:
        return "exact values"
    widest = np.fmax.reduce([(high - low).max().item() for low, high in intervals])
    if np.isnan(widest):
        return NO_INTERVALS
    return f"95% intervals are at most ±{widest / 2:.2g}"


def _levels(variables: list[xr.DataArray], *, is_share: bool) -> Any:
    least = np.nan_to_num(np.fmin.reduce([each.min().item() for each in variables]))
    most = np.nan_to_num(np.fmax.reduce([each.max().item() for each in variables]))
    ends = (min(least, 0.99), max(most, 0.01)) if is_share else (least, most + (least == most))
    ticks = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(*ends)
    if not is_share:
        return ticks
    return np.unique(np.clip(np.round([*ticks, ticks[-1] + 1e-3 * (least == most)], 9), 0, 1))


def _draw_exact(panel: MapPanel, name: str, levels: Any) -> bool:
    data, look = (
        panel.selection.data,
        {"colors": "white", "linewidths": 0.6, "linestyles": "dashed"},
    )
    has_both = name in data and f"exact_{name}" in data
    return has_both and panel.contour(data[f"exact_{name}"], levels[1:-1], **look)
