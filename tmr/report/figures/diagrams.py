"""Space-time diagrams. Time runs upward, as in the paper."""

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tmr.automaton.trajectory import trajectory
from tmr.config.figures import Diagram
from tmr.report.captions import setting
from tmr.report.figures import style

_CELLS = ListedColormap(["#f4f4f4", "#3b3b3b"])
_BOUNDARIES = {
    "B0": (style.SKY, "-", "B0: first cell of the block"),
    "B1": (style.ORANGE, "--", "B1: its last cell"),
    "B2": (style.GREEN, "-", "B2: last one of the 01-sequence"),
}


def block_diagrams(diagram: Diagram) -> Figure:
    margin = min(3, diagram.n - diagram.ell)  # keeps B0 off the frame
    start = ("0" * margin + "1" * diagram.ell).ljust(diagram.n, "0")
    columns, is_single = len(diagram.eta), len(diagram.eta) * diagram.rows == 1
    width = style.WIDTH * (1 if columns == 1 else 1.3)
    height = 1 + diagram.rows * min(4.4, (width - 0.6) / columns)
    figure = Figure((width, height), layout="constrained")
    grid = figure.subplots(diagram.rows, columns, sharex=True, sharey=True, squeeze=False)
    seeds = np.random.default_rng(diagram.seed).integers(2**32, size=grid.shape)
    for (row, column), axes in np.ndenumerate(grid):
        eta = diagram.eta[column]
        history = trajectory(start, eta=eta, steps=diagram.steps, seed=int(seeds[row, column]))
        _draw(axes, history, marked=diagram.kind == "phases")
        if row == 0 and not is_single:
            axes.set_title(setting("eta", eta))
    block = f"B({diagram.n}, {diagram.ell})"
    _label(figure, f"{block}, {setting('eta', diagram.eta[0])}" if is_single else block)
    return figure


@style.styled
def single_diagram(history: xr.DataArray, title: str) -> Figure:
    figure, (axes,) = style.panels(1, 5.4)
    _draw(axes, history, marked="phase" in history.coords)
    _label(figure, title)
    return figure


def _label(figure: Figure, title: str) -> None:
    figure.suptitle(title)
    for axes in figure.axes:
        axes.set(xlabel="cell", ylabel="time (steps)")
        axes.label_outer()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=3)


def _draw(axes: Axes, history: xr.DataArray, *, marked: bool) -> None:
    # Drawn large, single cells stay sharp. Too many for the pixels are averaged.
    smoothing = "nearest" if max(history.shape) < 1000 else "auto"
    axes.imshow(
        history.values,
        _CELLS,
        vmin=0,
        vmax=1,
        origin="lower",
        aspect="auto",
        interpolation=smoothing,
    )
    axes.spines[:].set(visible=True, linewidth=0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if not marked:
        return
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
            axes.text(1.02, during.mean(), text, transform=place, va="center", fontsize=8)
            if ends:
                axes.axhline(during[-1] + 0.5, color=style.GREY, linestyle=":", linewidth=0.9)
