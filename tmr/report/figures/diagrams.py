"""Space-time diagrams and snapshots of single runs. Time runs upward, as in the paper."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from tmr.analysis.rows import evenly
from tmr.analysis.wording import setting
from tmr.api.trajectory import edges_of, trajectory
from tmr.config.figures import Diagram
from tmr.report.captions import describe_history
from tmr.report.figures import graph_snapshots, style
from tmr.report.figures.builder import FigureBuilder, legend_handles
from tmr.report.graph_layout import TOO_LARGE, layout_of

# The dimensions of a history on one axis or a graph, and on two and three axes.
_HISTORY_DIMS = (("time", "cell"), ("time", "y", "x"), ("time", "z", "y", "x"))

_MOST_SNAPSHOTS = 6
_MOST_PLANES = 3
# From this many cells or steps along a side, an image is smoothed.
_SMOOTHED_SNAPSHOT = 250
_SMOOTHED_DIAGRAM = 1000
_GREYS = LinearSegmentedColormap.from_list("cells", ["#f4f4f4", "#3b3b3b"])


class _Boundary(NamedTuple):
    """How one of the paper's boundaries is drawn."""

    coordinate: str
    colour: str
    line_style: str
    label: str


_BOUNDARIES = (
    _Boundary("B0", style.SKY, "-", "B0: first cell of the block"),
    _Boundary("B1", style.ORANGE, "--", "B1: its last cell"),
    _Boundary("B2", style.GREEN, "-", "B2: last one of the 01-sequence"),
)


def draw_blocks(builder: FigureBuilder, diagram: Diagram) -> Figure:
    """Simulate and draw the runs from a block that a config asks for, with a column for each η."""
    margin = min(3, diagram.n - diagram.ell)  # keeps B0 off the frame
    start = ("0" * margin + "1" * diagram.ell).ljust(diagram.n, "0")
    columns = len(diagram.eta)
    is_single = columns * diagram.rows == 1
    aspect = 0.7 if columns == 1 else 0.85
    grid = builder.grid(diagram.rows, columns, aspect, sharex=True, sharey=True)
    seeds = np.random.default_rng(diagram.seed).integers(2**32, size=grid.shape)
    for (row, column), axes in np.ndenumerate(grid):
        eta = diagram.eta[column]
        history = trajectory(start, eta=eta, steps=diagram.steps, seed=int(seeds[row, column]))
        draw_history(axes, history)
        if diagram.kind == "phases":
            _mark_boundaries_and_phases(axes, history)
        if row == 0 and not is_single:
            axes.set_title(setting("eta", eta))
        axes.set_ylabel("time (steps)" if diagram.rows == 1 else "time")
        axes.label_outer(remove_inner_ticks=True)

    title = f"B({diagram.n}, {diagram.ell})"
    if is_single:
        title += f", {setting('eta', diagram.eta[0])}"
    return builder.finish(title, handles=legend_handles(grid[0, 0]))


def as_history(data: Any) -> xr.DataArray | None:
    """Return a trajectory with its dimension `time`, even if one time was selected. Else None."""
    if not isinstance(data, xr.DataArray):
        return None
    if "time" in data.coords and data["time"].ndim == 0:
        data = data.expand_dims("time")
    return data if data.dims in _HISTORY_DIMS else None


def draw_trajectory(builder: FigureBuilder, history: xr.DataArray) -> Figure:
    """Draw what `tmr.trajectory` returns: one axis over time, or snapshots of anything else."""
    title = describe_history(history)
    if history.ndim > 2:
        _draw_snapshots(builder, history)
        return builder.finish(title)
    if edges_of(history) is not None:
        layout = layout_of(history)
        if layout:
            graph_snapshots.draw(builder, history, layout, _GREYS)
            return builder.finish(title)
        builder.note(f"{TOO_LARGE}, so this shows the cells in the order of their numbers")
    (axes,) = builder.panels(1, aspect=0.75)
    image = draw_history(axes, history)
    if history.dtype.kind == "f":
        axes.figure.colorbar(image, ax=axes, label="value of the cell")
    if "phase" in history.coords:
        _mark_boundaries_and_phases(axes, history)
    return builder.finish(title, handles=legend_handles(axes))


def _draw_snapshots(builder: FigureBuilder, history: xr.DataArray) -> None:
    """Draw a row of snapshots. A lattice of three axes gets a row for each of a few planes.

    The caller's axes get only the first plane, at the last time.
    """
    if builder.owns_figure:
        times = evenly(history.sizes["time"], _MOST_SNAPSHOTS)
        depth = history.sizes.get("z", 1)
    else:
        times = [-1]
        depth = 1
    planes = range(0, depth, math.ceil(depth / _MOST_PLANES))
    aspect = 0.95 * np.clip(history.sizes["y"] / history.sizes["x"], 0.5, 3)
    grid = builder.grid(len(planes), len(times), aspect)
    for (row, column), axes in np.ndenumerate(grid):
        snapshot = history.isel(time=[times[column]], z=planes[row], missing_dims="ignore")
        draw_history(axes, snapshot)


def draw_history(axes: Axes, history: xr.DataArray) -> AxesImage:
    """Draw a ring's whole history, or the last step of another lattice's first plane."""
    history = history.isel(z=0, missing_dims="ignore")
    axes.spines[:].set(visible=True, linewidth=0.5)
    if history.ndim == 3:
        return _draw_last_step(axes, history)
    return _draw_ring(axes, history)


def _draw_last_step(axes: Axes, history: xr.DataArray) -> AxesImage:
    title = f"t = {history['time'].values[-1]}"
    if "z" in history.coords:
        title += f", z = {history['z'].item()}"
    axes.set(xticks=[], yticks=[], title=title)
    return _draw_cells(axes, history.values[-1], _SMOOTHED_SNAPSHOT, aspect="equal")


def _draw_ring(axes: Axes, history: xr.DataArray) -> AxesImage:
    axes.set(xlabel="cell", ylabel="time (steps)")
    axes.xaxis.set_major_locator(style.whole_number_ticks())
    axes.yaxis.set_major_locator(style.whole_number_ticks())
    left, right = _extent(history["cell"].values)
    bottom, top = _extent(history["time"].values)
    extent = (left, right, bottom, top)
    return _draw_cells(axes, history.values, _SMOOTHED_DIAGRAM, aspect="auto", extent=extent)


def _draw_cells(axes: Axes, cells: Any, smoothed_from: int, **options: Any) -> AxesImage:
    """Draw cells as an image. Large ones stay sharp, and too many for the pixels are averaged."""
    interpolation = "nearest" if max(cells.shape) < smoothed_from else "auto"
    return axes.imshow(
        cells, _GREYS, vmin=0, vmax=1, origin="lower", interpolation=interpolation, **options
    )


def _extent(values: Any) -> tuple[float, float]:
    """Return the edges of an image whose pixels are centred on these coordinates.

    A selection need not begin at 0, or hold every step.
    """
    spacing = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1
    return values[0] - spacing / 2, values[-1] + spacing / 2


def _mark_boundaries_and_phases(axes: Axes, history: xr.DataArray) -> None:
    """Add the paper's description of a run from a block to its diagram."""
    for boundary in _BOUNDARIES:
        _draw_boundary(axes, history, boundary)
    _mark_phase(axes, history, 1, "Phase I")
    _mark_phase(axes, history, 2, "Phase II")


def _draw_boundary(axes: Axes, history: xr.DataArray, boundary: _Boundary) -> None:
    """Draw the cell of one boundary against time, with a gap where it wraps around the ring."""
    cells = history[boundary.coordinate].values.copy()
    wraps_around = np.abs(np.diff(cells)) > 2
    cells[1:][wraps_around] = np.nan  # breaks the line
    white_outline = patheffects.withStroke(linewidth=2.6, foreground="w")
    axes.plot(
        cells,
        history["time"].values,
        boundary.line_style,
        color=boundary.colour,
        lw=1.6,
        label=boundary.label,
        path_effects=[white_outline] if boundary.line_style == "-" else [],
    )


def _mark_phase(axes: Axes, history: xr.DataArray, phase: int, name: str) -> None:
    """Name a phase beside the diagram, and draw a line where it ends."""
    times = history["time"].values
    times_in_phase = times[history["phase"].values == phase]
    if len(times_in_phase) == 0:
        return
    last_time = times_in_phase[-1]
    has_ended = last_time < times[-1]
    text = f"{name}\nends at {last_time + 1}" if has_ended else name
    transform = axes.get_yaxis_transform()
    axes.text(1.02, times_in_phase.mean(), text, transform=transform, va="center", fontsize="small")
    if has_ended:
        axes.axhline(last_time + 0.5, color=style.GREY, linestyle=":", linewidth=0.9)
