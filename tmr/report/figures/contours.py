"""The panels of a contour map over two dimensions, which the kinds `map` and `model-error` use."""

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
from tmr.report.figures.builder import LOG_AXIS_NOTE, FigureBuilder
from tmr.report.figures.log_axis import set_log_scale_with_zero
from tmr.report.figures.selections import Selection, split
from tmr.report.figures.titles import title_and_labels
from tmr.report.plot_axes import axis_label, wants_log_scale, wants_log_scale_with_zero

_MOST_PANELS = 6
_MOST_VALUES = 400  # along an axis
# Contours of more pieces than this only trace the noise, and take long to draw.
_MOST_PIECES = 6000


class MapPanel:
    """One panel of a map, on which the variables of its selection can be drawn."""

    def __init__(
        self, axes: Axes, selection: Selection, dims: Sequence[str], builder: FigureBuilder
    ) -> None:
        """Set up the axes. `dims` are the dimensions along x and along y."""
        self.axes = axes
        self.selection = selection
        self._x_dim, self._y_dim = dims
        self._x = self._set_up_axis("x", self._x_dim, builder)
        self._y = self._set_up_axis("y", self._y_dim, builder)
        if selection.label:
            grid = axes.get_gridspec()
            columns = grid.ncols if grid else 1
            axes.set_title(builder.wrap(selection.label, 0.8 / columns))

    def fill(
        self,
        variable: xr.DataArray,
        levels: Any,
        cmap: str,
        extend: Any = "neither",
        **options: Any,
    ) -> Any:
        """Colour the bands between the levels, and return the artist for a colour bar.

        A noisy variable is drawn point by point.
        """
        plane = self._plane(variable)
        colours = colormaps[cmap]
        options |= {"cmap": colours, "norm": BoundaryNorm(levels, colours.N, extend=extend)}
        if _is_noisy(plane, levels):
            return self.axes.pcolormesh(self._x, self._y, plane, rasterized=True, **options)
        return self.axes.contourf(self._x, self._y, plane, levels, extend=extend, **options)

    def contour(self, variable: xr.DataArray, levels: Any, **options: Any) -> bool:
        """Draw lines at the levels, unless the variable is noisy. Return whether any was drawn."""
        plane = self._plane(variable)
        if plane.count() == 0:
            return False
        crossed = [level for level in levels if plane.min() < level < plane.max()]
        if not crossed or _is_noisy(plane, crossed):
            return False
        self.axes.contour(self._x, self._y, plane, crossed, **options)
        return True

    def hatch(self, where: xr.DataArray, pattern: str, colour: str, label: str) -> list[Patch]:
        """Hatch where a mask is true. Return the legend's entry, or none if nothing is hatched."""
        if not where.any():
            return []
        around_true = [0.5, 1.5]
        hatched = self.axes.contourf(
            self._x, self._y, self._plane(where), around_true, colors="none", hatches=[pattern]
        )
        hatched.set(edgecolor=colour, linewidth=0)
        entry = Rectangle(
            (0, 0), 0, 0, label=label, facecolor="none", edgecolor=style.GREY, hatch=pattern
        )
        return [entry]

    def _set_up_axis(self, axis_name: str, dim: str, builder: FigureBuilder) -> Any:
        """Set the label, limits and scale of "x" or "y", and return the positions along it.

        ℓ is shown as a density if the panel has just one n.
        """
        data = self.selection.data
        n = self.selection.values("n")
        as_density = dim == "ell" and n.ndim == 0
        positions = data[dim].values / (n if as_density else 1)
        label = axis_label("density" if as_density else dim, data)
        self.axes.set(**{f"{axis_name}label": label})

        default_scale = "log" if wants_log_scale(positions) else "linear"
        scale = builder.requested_scales.get(axis_name, default_scale)
        shown = positions[positions > 0] if scale == "log" else positions
        if 0 < len(shown) < len(positions):
            builder.note(LOG_AXIS_NOTE)
        if len(shown) > 0:
            least = shown[0]
            most = min(shown.max(), 1) if as_density else shown.max()
            if least < most:
                self.axes.set(**{f"{axis_name}lim": (least, most)})
        if axis_name not in builder.requested_scales and wants_log_scale_with_zero(dim, positions):
            builder.note(set_log_scale_with_zero(self.axes, axis_name, positions))
        else:
            self.axes.set(**{f"{axis_name}scale": scale})
        return positions

    def _plane(self, variable: xr.DataArray) -> Any:
        """Return a variable as a masked array over (y, x)."""
        values = variable.transpose(self._y_dim, self._x_dim).values
        return np.ma.masked_invalid(values.astype(float))


def map_panels(
    builder: FigureBuilder,
    sweeps: Sequence[xr.Dataset],
    dims_of: Callable[[xr.Dataset], Sequence[str]],
) -> tuple[list[MapPanel], str]:
    """Return an empty panel for each plane of the sweeps, and the figure's title.

    `dims_of` gives a sweep's dimensions along x and along y.
    """
    title, labels = title_and_labels(sweeps, [])
    thinned = [_thinned(sweep, dims_of(sweep), builder) for sweep in sweeps]
    selections, left_out_note = split(thinned, labels, dims_of, _MOST_PANELS)
    builder.note(left_out_note)
    all_axes = builder.panels(len(selections), aspect=0.66)
    panels = []
    for axes, selection in zip(all_axes, selections, strict=True):
        panels.append(MapPanel(axes, selection, dims_of(selection.data), builder))
    return panels, title


def add_colour_bar(filled: Any, panels: Sequence[MapPanel], label: str) -> None:
    """Add one colour bar for all the panels. `filled` is what `MapPanel.fill` has returned."""
    all_axes = [panel.axes for panel in panels]
    beside = all_axes if len(all_axes) > 1 else all_axes[0]
    bar = all_axes[0].figure.colorbar(filled, ax=beside)
    bar.set_label(label, usetex=False)


def one_for_each_label(entries: Sequence[Patch]) -> list[Patch]:
    """Return the legend's entries without the repeats that come from several panels."""
    by_label = {entry.get_label(): entry for entry in entries}
    return list(by_label.values())


def _thinned(sweep: xr.Dataset, dims: Sequence[str], builder: FigureBuilder) -> xr.Dataset:
    if any(sweep.sizes[dim] > _MOST_VALUES for dim in dims):
        builder.note(f"thinned to at most {_MOST_VALUES} values along each axis")
    return sweep.isel({dim: evenly(sweep.sizes[dim], _MOST_VALUES) for dim in dims})


def _is_noisy(plane: Any, levels: Any) -> bool:
    """Return whether the contours would have too many pieces between neighbouring points."""
    bands = np.ma.array(np.searchsorted(levels, plane.filled(0)), mask=plane.mask)
    pieces = 0
    for axis in (0, 1):
        levels_crossed = abs(np.ma.diff(bands, axis=axis))
        pieces += levels_crossed.filled(0).sum()
    return bool(pieces > _MOST_PIECES)
