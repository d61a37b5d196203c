"""Contour maps over two dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tmr.report.figures import style
from tmr.report.frames import dimensions, evenly

_MOST_PANELS, _MOST_VALUES = 6, 400
_ERROR_LEVELS = [-50, -20, -5, -1, 1, 5, 20, 50]
_ERROR_CONTOURS = {1: "solid", 5: "dashed"}
_SURE = 0.99


class _Maps:
    def __init__(self, dataset: xr.Dataset, x: str, y: str) -> None:
        self.x, self.y = x, y
        thinned = dataset.isel({dim: evenly(dataset.sizes[dim], _MOST_VALUES) for dim in (x, y)})
        self.cuts, self.note = style.slices(thinned, [x, y], _MOST_PANELS)
        self.figure, self.axes = style.panels(len(self.cuts), 4.8 if len(self.cuts) == 1 else 3.4)

    def prepare(self, axes: Axes, label: str, cut: xr.Dataset) -> tuple[Any, Any]:
        """Label a panel, and return its two coordinates. ℓ is shown as a density if it can be."""
        places = []
        for dim, name in ((self.x, "x"), (self.y, "y")):
            as_density = dim == "ell" and cut["n"].ndim == 0
            values = cut[dim].values / (cut["n"].item() if as_density else 1)
            scale = "log" if style.wants_log_scale(values) else "linear"
            text = style.axis_label("density" if as_density else dim)
            axes.set(**{f"{name}label": text, f"{name}scale": scale, "title": label})
            if as_density and values[-1] > 1:
                axes.set(**{f"{name}lim": (min(values[0], 0.5), 1)})
            places.append(values)
        return places[0], places[1]

    def plane(self, values: xr.DataArray) -> Any:
        return np.ma.masked_invalid(values.transpose(self.y, self.x).values)


def _contour(axes: Axes, places: tuple[Any, Any], plane: Any, levels: Any, **look: Any) -> Any:
    crossed = [level for level in levels if plane.count() and plane.min() < level < plane.max()]
    return axes.contour(*places, plane, crossed, **look) if crossed else None


def quality_map(dataset: xr.Dataset, x: str | None) -> Figure:
    dims = [dim for dim in dimensions(dataset) if dim != "rule"]
    longest = sorted(dims, key=lambda dim: (dim != x, -dataset.sizes[dim]))[:2]
    maps = _Maps(dataset, *(longest if x else sorted(longest, key=dims.index)))
    least, most = dataset["quality"].min().item(), dataset["quality"].max().item()
    ticks = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(min(least, 0.99), max(most, 0.01))
    levels = np.unique(np.clip(np.round([*ticks, ticks[-1] + 1e-3 * (least == most)], 9), 0, 1))
    has_exact = False
    for axes, (label, cut) in zip(maps.axes, maps.cuts, strict=True):
        places = maps.prepare(axes, label, cut)
        filled = axes.contourf(*places, maps.plane(cut["quality"]), levels, cmap="viridis")
        exact = maps.plane(cut["exact_quality"])
        look = {"colors": "white", "linewidths": 0.6, "linestyles": "dashed"}
        has_exact |= _contour(axes, places, exact, levels[1:-1], **look) is not None
    maps.figure.colorbar(filled, ax=maps.axes, label="classification quality")
    widest = (dataset["quality_high"] - dataset["quality_low"]).max().item() / 2
    notes = [f"95% intervals are at most ±{widest:.2g}", "dashed contours are exact" * has_exact]
    style.set_title(maps.figure, dataset, "; ".join(filter(None, [*notes, maps.note])))
    return maps.figure


def model_error_map(dataset: xr.Dataset, x: str | None) -> Figure:
    dims = ["eta", "density" if "density" in dataset.dims else "ell"]
    maps = _Maps(dataset, *(dims[::-1] if x == dims[1] else dims))
    colours = colormaps["PuOr_r"]
    norm = BoundaryNorm(_ERROR_LEVELS, colours.N, extend="both")
    for axes, (label, cut) in zip(maps.axes, maps.cuts, strict=True):
        places = maps.prepare(axes, label, cut)
        truth = cut["exact_mean_time"].fillna(cut["mean_time"])
        error = maps.plane(100 * (cut["model_time"] / truth.where(truth > 0) - 1))
        filled = axes.contourf(
            *places, error, _ERROR_LEVELS, cmap=colours, norm=norm, extend="both", alpha=0.85
        )
        for level, line in _ERROR_CONTOURS.items():
            look = {"colors": "black", "linewidths": 0.9, "linestyles": line}
            _contour(axes, places, error, [-level, level], **look)
        quality = maps.plane(cut["exact_quality"].fillna(cut["quality"]))
        hatched = axes.contourf(*places, quality, [-1, _SURE], colors="none", hatches=["///"])
        hatched.set(edgecolor="#00000040", linewidth=0)
    maps.figure.colorbar(filled, ax=maps.axes, label="model time above the true mean time (%)")
    handles = [
        *(
            Line2D([], [], color="black", ls=line, label=f"±{level}%")
            for level, line in _ERROR_CONTOURS.items()
        ),
        Patch(facecolor="none", edgecolor=style.GREY, hatch="///", label=f"quality below {_SURE}"),
    ]
    maps.figure.legend(handles=handles, loc="outside lower center", ncols=3)
    simulated = dataset["exact_mean_time"].isnull() & dataset["mean_time"].notnull()
    source = "the true times are exact"
    if simulated.any():
        noise = (dataset["mean_time_se"] / dataset["mean_time"]).where(simulated).max().item()
        source = f"simulated times have standard errors of up to {noise:.1%}"
    style.set_title(maps.figure, dataset, "; ".join(filter(None, [source, maps.note])))
    return maps.figure
