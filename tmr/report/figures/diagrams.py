"""Space-time diagrams. Time runs upward, as in the paper."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from tmr.analysis.rows import evenly
from tmr.analysis.wording import setting
from tmr.api.trajectory import trajectory
from tmr.config.figures import Diagram
from tmr.report.captions import describe_history
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder

HISTORY_DIMS = (("time", "cell"), ("time", "y", "x"), ("time", "z", "y", "x"))
_SNAPSHOTS, _PLANES = 6, 3
_GREYS = LinearSegmentedColormap.from_list("cells", ["#f4f4f4", "#3b3b3b"])
_BOUNDARIES = {
    "B0": (style.SKY, "-", "B0: first cell of the block"),
    "B1": (style.ORANGE, "--", "B1: its last cell"),
    "B2": (style.GREEN, "-", "B2: last one of the 01-sequence"),
}


def draw_blocks(builder: FigureBuilder, diagram: Diagram) -> Figure:
    margin = min(3, diagram.n - diagram.ell)  # keeps B0 off the frame
    start = ("0" * margin + "1" * diagram.ell).ljust(diagram.n, "0")
    columns, is_single = len(diagram.eta), len(diagram.eta) * diagram.rows == 1
    aspect = 0.7 if columns == 1 else 0.85
    grid = builder.grid(diagram.rows, columns, aspect, sharex=True, sharey=True)
    seeds = np.random.default_rng(diagram.seed).integers(2**32, size=grid.shape)
    for (row, column), axes in np.ndenumerate(grid):
        eta = diagram.eta[column]
        history = trajectory(start, eta=eta, steps=diagram.steps, seed=int(seeds[row, column]))
        draw_history(axes, history)
        if diagram.kind == "phases":
            mark_phases(axes, history)
        if row == 0 and not is_single:
            axes.set_title(setting("eta", eta))
        axes.set_ylabel("time (steps)" if diagram.rows == 1 else "time")
        axes.label_outer(remove_inner_ticks=True)
    block = f"B({diagram.n}, {diagram.ell})"
    title = f"{block}, {setting('eta', diagram.eta[0])}" if is_single else block
    return builder.finish(title, handles=grid[0, 0].get_legend_handles_labels()[0])


def draw(builder: FigureBuilder, history: xr.DataArray) -> Figure:
    """A ring over time, or a row of snapshots. Three axes get a row for each of a few planes."""
    title = describe_history(history)
    if history.ndim >= 3:
        times = evenly(history.sizes["time"], _SNAPSHOTS) if builder.given is None else [-1]
        depth = history.sizes.get("z", 1) if builder.given is None else 1
        planes = range(0, depth, -(-depth // _PLANES))
        aspect = 0.95 * np.clip(history.sizes["y"] / history.sizes["x"], 0.5, 3)
        for (row, column), axes in np.ndenumerate(builder.grid(len(planes), len(times), aspect)):
            snapshot = history.isel(time=[times[column]], z=planes[row], missing_dims="ignore")
            draw_history(axes, snapshot)
        return builder.finish(title)
    (axes,) = builder.panels(1, 0.75)
    image = draw_history(axes, history)
    if history.dtype.kind == "f":
        axes.figure.colorbar(image, ax=axes, label="value of the cell")
    if "phase" in history.coords:
        mark_phases(axes, history)
    return builder.finish(title, handles=axes.get_legend_handles_labels()[0])


def draw_history(axes: Axes, history: xr.DataArray) -> AxesImage:
    """Of two axes only the last step, and of three only its first plane."""
    history = history.isel(z=0, missing_dims="ignore")
    is_square, times = history.ndim == 3, history["time"].values
    cells = history.values[-1] if is_square else history.values
    look: Any = {"vmin": 0, "vmax": 1, "origin": "lower"}
    # Drawn large, single cells stay sharp. Too many for the pixels are averaged.
    look["interpolation"] = "nearest" if max(cells.shape) < (250 if is_square else 1000) else "auto"
    axes.spines[:].set(visible=True, linewidth=0.5)
    if is_square:
        axes.set(xticks=[], yticks=[], title=f"t = {times[-1]}")
        if "z" in history.coords:
            axes.set_title(f"t = {times[-1]}, z = {history['z'].item()}")
        return axes.imshow(cells, _GREYS, aspect="equal", **look)
    axes.set(xlabel="cell", ylabel="time (steps)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    places = history["cell"].values
    extent = (*_extent(places), *_extent(times))
    return axes.imshow(cells, _GREYS, aspect="auto", extent=extent, **look)


def _extent(values: Any) -> tuple[float, float]:
    """A selection need not begin at 0, or hold every step."""
    half = (values[-1] - values[0]) / (len(values) - 1) / 2 if len(values) > 1 else 0.5
    return values[0] - half, values[-1] + half


def mark_phases(axes: Axes, history: xr.DataArray) -> None:
    times, outline = history["time"].values, patheffects.withStroke(linewidth=2.6, foreground="w")
    for name, (colour, line, label) in _BOUNDARIES.items():
        places = history[name].values.copy()
        places[1:][np.abs(np.diff(places)) > 2] = np.nan  # where it wraps around
        effects = [outline] if line == "-" else []
        axes.plot(places, times, line, color=colour, lw=1.6, label=label, path_effects=effects)
    for phase, name in ((1, "Phase I"), (2, "Phase II")):
        during = times[history["phase"].values == phase]
        if len(during):
            ends = during[-1] < times[-1]
            text = f"{name}\nends at {during[-1] + 1}" if ends else name
            place = axes.get_yaxis_transform()
            axes.text(1.02, during.mean(), text, transform=place, va="center", fontsize="small")
            if ends:
                axes.axhline(during[-1] + 0.5, color=style.GREY, linestyle=":", linewidth=0.9)
