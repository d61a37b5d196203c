"""Snapshots of a run on a small graph, with its nodes and edges."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Colormap

from tmr.analysis.rows import evenly
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.graph_layout import Layout

_MOST_SNAPSHOTS = 6
_SNAPSHOTS_IN_A_ROW = 3


def draw(builder: FigureBuilder, history: xr.DataArray, layout: Layout, colours: Colormap) -> None:
    """Draw the graph at a few times, up to its last change. The caller's axes get the last time."""
    indices = [-1]
    if builder.owns_figure:
        last_change = _last_change(history)
        indices = evenly(last_change + 1, _MOST_SNAPSHOTS)
        times = history["time"].values
        if last_change < len(times) - 1:
            builder.note(f"the cells are the same from t = {times[last_change]} to {times[-1]}")
    rows = math.ceil(len(indices) / _SNAPSHOTS_IN_A_ROW)
    per_row = math.ceil(len(indices) / rows)
    aspect = 0.7 if per_row == 1 else 0.95
    panels = builder.panels(len(indices), aspect, per_row)
    for axes, index in zip(panels, indices, strict=True):
        _draw_snapshot(axes, history.isel(time=index), layout, colours)


def _last_change(history: xr.DataArray) -> int:
    """Return the index of the time from which all the configurations are the same."""
    differs_from_last = (history.values != history.values[-1]).any(axis=1)
    return int(np.flatnonzero(differs_from_last).max(initial=-1)) + 1


def _draw_snapshot(axes: Axes, cells: xr.DataArray, layout: Layout, colours: Colormap) -> None:
    lines = np.stack([layout.lines.real, layout.lines.imag], axis=-1)
    edges = LineCollection(list(lines), color=style.GREY, lw=0.5, alpha=layout.edge_opacity)
    axes.add_collection(edges)

    diameter = 2 * layout.radius
    nodes = EllipseCollection(
        diameter,
        diameter,
        angles=0,
        units="xy",
        offsets=np.column_stack([layout.nodes.real, layout.nodes.imag]),
        offset_transform=axes.transData,
        array=cells.values,
        cmap=colours,
        clim=(0, 1),
        edgecolor=colours(1.0),
        linewidth=min(0.6, 15 * layout.radius),
        zorder=3,
    )
    axes.add_collection(nodes)

    limits = (-1 - diameter, 1 + diameter)
    axes.set(xlim=limits, ylim=limits, aspect="equal", title=f"t = {cells['time'].item()}")
    axes.set_axis_off()
