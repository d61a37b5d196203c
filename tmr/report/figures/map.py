"""The figure of kind `map`: contours of the quality, or another variable, over two dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tmr.analysis.derived import is_cut_off
from tmr.analysis.intervals import interval
from tmr.analysis.rows import dimensions
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.contours import MapPanel, add_colour_bar, map_panels, one_for_each_label
from tmr.report.figures.curves import CUT_OFF_LABEL, CUT_OFF_NOTE, NO_INTERVALS
from tmr.report.figures.datasets import chosen_variable, simulated_or_exact
from tmr.report.plot_axes import variable_label

_MOST_BANDS = 10


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    """Draw a panel for each plane of the sweeps, with the exact contours over simulated ones."""
    variable = chosen_variable(sweeps, variable)
    panels, title = map_panels(builder, sweeps, lambda sweep: _plane_dims(sweep, x))
    levels = _levels(sweeps, variable)
    has_exact_contours = False
    hatch_entries = []
    for panel in panels:
        data = panel.selection.data
        filled = panel.fill(simulated_or_exact(data, variable), levels, cmap="viridis")
        if _draw_exact_contours(panel, variable, levels):
            has_exact_contours = True
        hatch_entries += panel.hatch(is_cut_off(data), "///", "#909090", CUT_OFF_LABEL)
    add_colour_bar(filled, panels, variable_label(variable, sweeps))

    if hatch_entries:
        builder.note(CUT_OFF_NOTE)
    remark = _precision_remark(sweeps, variable)
    if has_exact_contours:
        remark += "; dashed contours are exact"
    return builder.finish(title, remark, one_for_each_label(hatch_entries))


def _plane_dims(sweep: xr.Dataset, x: str | None) -> list[str]:
    """Return `x` and the longest other dimension, or else the two longest in the sweep's order."""
    dims = [dim for dim in dimensions(sweep) if dim != "rule"]
    x_then_longest = sorted(dims, key=lambda dim: (dim != x, -sweep.sizes[dim]))
    chosen = x_then_longest[:2]
    return chosen if x else sorted(chosen, key=dims.index)


def _levels(sweeps: list[xr.Dataset], variable: str) -> Any:
    """Return round levels that span the values of all the sweeps, even if those are all equal."""
    arrays = [simulated_or_exact(sweep, variable) for sweep in sweeps]
    least = np.nan_to_num(np.fmin.reduce([array.min().item() for array in arrays]))
    most = np.nan_to_num(np.fmax.reduce([array.max().item() for array in arrays]))
    is_constant = least == most
    locator = MaxNLocator(_MOST_BANDS, steps=style.TICK_STEPS)
    if variable != "quality":
        return locator.tick_values(least, most + 1 if is_constant else most)

    # The levels of a share lie between 0 and 1.
    levels = list(locator.tick_values(min(least, 0.99), max(most, 0.01)))
    if is_constant:
        levels.append(levels[-1] + 1e-3)
    return np.unique(np.clip(np.round(levels, 9), 0, 1))


def _draw_exact_contours(panel: MapPanel, variable: str, levels: Any) -> bool:
    """Draw the exact contours if the panel shows simulated values. Return whether any was drawn."""
    data = panel.selection.data
    if variable not in data or f"exact_{variable}" not in data:
        return False
    exact = data[f"exact_{variable}"]
    return panel.contour(exact, levels[1:-1], colors="white", linewidths=0.6, linestyles="dashed")


def _precision_remark(sweeps: list[xr.Dataset], variable: str) -> str:
    """Return words on the widest interval, since a map has no error bars."""
    widths = []
    for sweep in sweeps:
        if "samples" in sweep:
            low, high = interval(sweep, variable)
            widths.append((high - low).max().item())
    if not widths:
        return "exact values"
    widest = np.fmax.reduce(widths)
    if np.isnan(widest):
        return NO_INTERVALS
    return f"95% intervals are at most ±{widest / 2:.2g}"
