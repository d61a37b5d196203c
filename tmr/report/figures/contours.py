"""What contour maps over two dimensions share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch, Rectangle

from tmr.analysis.rows import evenly
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.selections import Selection, split, title_and_labels
from tmr.report.plot_axes import axis_label, wants_log_scale

_MOST_PANELS, _MOST_VALUES = 6, 400
# Contours of more pieces than this only trace the noise, and take long to draw.
_MOST_PIECES = 6000


class MapPanel:
    """One panel. ℓ is shown as a density if it can be."""

    def __init__(
        self, axes: Axes, selection: Selection, dims: Sequence[str], builder: FigureBuilder
    ) -> None:
        self.axes, self.selection, self._dims = axes, selection, dims
        self.places = []
        for dim, name in zip(dims, "xy", strict=True):
            as_density = dim == "ell" and selection("n").ndim == 0
            values = selection.data[dim].values / (selection("n") if as_density else 1)
            axes.set(
                **{f"{name}label": axis_label("density" if as_density else dim, selection.data)}
            )
            scale = builder.scales.get(name, "log" if wants_log_scale(values) else "linear")
            shown = values[values > 0] if scale == "log" else values
            if 0 < len(shown) < len(values):
                builder.note("the log axis leaves out values of 0 and below")
            most = min(shown.max(initial=values[-1]), 1 if as_density else np.inf)
            if len(shown) and shown[0] < most:
                axes.set(**{f"{name}lim": (shown[0], most)})
            axes.set(**{f"{name}scale": scale})
            self.places.append(values)
        if selection.label:
            axes.set_title(builder.wrap(selection.label, 0.8 / _columns(axes)))

    def values(self, variable: xr.DataArray) -> Any:
        return np.ma.masked_invalid(variable.transpose(*self._dims[::-1]).values.astype(float))

    def fill(self, variable: xr.DataArray, levels: Any, cmap: str, **look: Any) -> Any:
        plane, colours = self.values(variable), colormaps[cmap]
        norm = BoundaryNorm(levels, colours.N, extend=look.get("extend", "neither"))
        if not _is_rough(plane, levels):
            return self.axes.contourf(*self.places, plane, levels, cmap=colours, norm=norm, **look)
        look.pop("extend", None)
        return self.axes.pcolormesh(
            *self.places, plane, cmap=colours, norm=norm, rasterized=True, **look
        )

    def contour(self, variable: xr.DataArray, levels: Any, **look: Any) -> bool:
        plane = self.values(variable)
        crossed = [level for level in levels if plane.count() and plane.min() < level < plane.max()]
        if _is_rough(plane, crossed):
            return False
        if crossed:
            self.axes.contour(*self.places, plane, crossed, **look)
        return bool(crossed)

    def hatch(self, where: xr.DataArray, pattern: str, colour: str, label: str) -> list[Patch]:
        """Returns the legend's entry, if anything is hatched."""
        if not where.any():
            return []
        hatched = self.axes.contourf(
            *self.places, self.values(where), [0.5, 1.5], colors="none", hatches=[pattern]
        )
        hatched.set(edgecolor=colour, linewidth=0)
        look: Any = {"facecolor": "none", "edgecolor": style.GREY, "hatch": pattern}
        return [Rectangle((0, 0), 0, 0, label=label, **look)]


def map_panels(
    builder: FigureBuilder,
    sweeps: Sequence[xr.Dataset],
    dims_of: Callable[[xr.Dataset], Sequence[str]],
) -> tuple[list[MapPanel], str]:
    """The panels, and the figure's title."""
    title, labels = title_and_labels(sweeps, [])
    thinned = [
        sweep.isel({dim: evenly(sweep.sizes[dim], _MOST_VALUES) for dim in dims_of(sweep)})
        for sweep in sweeps
    ]
    if any(sweep.sizes[dim] > _MOST_VALUES for sweep in sweeps for dim in dims_of(sweep)):
        builder.note(f"thinned to at most {_MOST_VALUES} values along each axis")
    selections, note = split(thinned, labels, dims_of, _MOST_PANELS)
    builder.note(note)
    panels = zip(builder.panels(len(selections), 0.66), selections, strict=True)
    return [
        MapPanel(axes, selection, dims_of(selection.data), builder) for axes, selection in panels
    ], title


def colour_bar(filled: Any, panels: Sequence[MapPanel], label: str) -> None:
    every = [panel.axes for panel in panels]
    bar = every[0].figure.colorbar(filled, ax=every if len(every) > 1 else every[0])
    bar.set_label(label, usetex=False)


def distinct(entries: Sequence[Patch]) -> list[Patch]:
    return list({entry.get_label(): entry for entry in entries}.values())


def _is_rough(plane: Any, levels: Any) -> bool:
    bands = np.ma.array(np.searchsorted(levels, plane.filled(0)), mask=plane.mask)
    pieces = sum(abs(np.ma.diff(bands, axis=axis)).filled(0).sum() for axis in (0, 1))
    return bool(pieces > _MOST_PIECES)


def _columns(axes: Axes) -> int:
    return grid.ncols if (grid := axes.get_gridspec()) else 1
