"""The figure of kind `model-error`: contours of the error of the model's time over η and ℓ."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tmr.analysis.derived import is_cut_off, model_error
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.contours import MapPanel, add_colour_bar, map_panels, one_for_each_label
from tmr.report.figures.curves import CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.time import require_step_limit

# Errors in percent: the edges of the coloured bands, and the style of the lines at ± each level.
_LEVELS = [-50, -20, -5, -1, 1, 5, 20, 50]
_LINE_STYLES: dict[int, Any] = {1: "solid", 5: "dashed"}
_HATCH_COLOUR = "#00000050"
_FAILED_LABEL = "failed runs add over 1% to the time"


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw a panel for each plane over η and ℓ in which the model holds."""
    require_step_limit(sweeps)
    sweeps = [_only_where_model_holds(sweep, x) for sweep in sweeps]
    panels, title = map_panels(builder, sweeps, lambda sweep: _plane_dims(sweep, x))
    hatch_entries = []
    for panel in panels:
        filled = _draw_error(panel)
        hatch_entries += _hatch_failures(panel)
        if is_cut_off(panel.selection.data).any():
            builder.note(CUT_OFF_NOTE)
    add_colour_bar(filled, panels, "model error (%)")

    handles: list[Artist] = [
        Line2D([], [], color="black", linewidth=0.9, linestyle=line_style, label=f"±{level}%")
        for level, line_style in _LINE_STYLES.items()
    ]
    handles += one_for_each_label(hatch_entries)
    return builder.finish(title, _precision_remark(sweeps), handles)


def _plane_dims(sweep: xr.Dataset, x: str | None) -> list[str]:
    """Return the dimensions along x and along y. By default η is along x."""
    ones = "density" if "density" in sweep.dims else "ell"
    return [ones, "eta"] if x == ones else ["eta", ones]


def _only_where_model_holds(sweep: xr.Dataset, x: str | None) -> xr.Dataset:
    """Return the sweep with no runs for other rules and settings, so that they get no panel."""
    holds = sweep["model_time"].notnull().any(_plane_dims(sweep, x))
    if "samples" not in sweep or not holds.any():
        return sweep
    return sweep.assign(samples=sweep["samples"] * holds)


def _draw_error(panel: MapPanel) -> Any:
    """Draw the error's bands and lines, and return the artist for the colour bar."""
    data = panel.selection.data
    error = 100 * model_error(data["model_time"], _exact_or_simulated(data, "capped_time"))
    filled = panel.fill(error, _LEVELS, cmap="PuOr_r", extend="both", alpha=0.85)
    for level, line_style in _LINE_STYLES.items():
        panel.contour(error, [-level, level], colors="black", linewidths=0.9, linestyles=line_style)
    return filled


def _hatch_failures(panel: MapPanel) -> list[Patch]:
    """Hatch where failed runs lengthen the capped time, and return the legend's entries."""
    data = panel.selection.data
    capped_time = _exact_or_simulated(data, "capped_time")
    mean_time = _exact_or_simulated(data, "mean_time")
    is_lengthened = capped_time > 1.01 * mean_time.fillna(0)
    entries = panel.hatch(is_lengthened, "///", _HATCH_COLOUR, _FAILED_LABEL)
    entries += panel.hatch(is_cut_off(data), "\\\\\\", _HATCH_COLOUR, CUT_OFF_LABEL)
    return entries


def _exact_or_simulated(data: xr.Dataset, variable: str) -> xr.DataArray:
    """Return a variable's exact values, and simulated ones at the points that lack them."""
    return data[f"exact_{variable}"].fillna(data.get(variable, np.nan))


def _precision_remark(sweeps: list[xr.Dataset]) -> str:
    """Return words on how precise the times are that the model is compared with."""
    relative_errors = []
    for sweep in sweeps:
        if "samples" not in sweep:
            continue
        is_only_simulated = (sweep["exact_capped_time"].isnull() & (sweep["samples"] > 0)).values
        if is_only_simulated.any():
            relative_error = sweep["capped_time_se"] / sweep["capped_time"]
            relative_errors.append(relative_error.values[is_only_simulated])
    if not relative_errors:
        return "against the exact capped time"
    largest = np.fmax.reduce(np.concatenate(relative_errors))
    return f"against capped times with standard errors of up to {largest:.1%}"
