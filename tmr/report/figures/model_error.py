"""Contours of the model's error over η and ℓ."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmr.analysis.derived import is_cut_off, model_error
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.contours import colour_bar, distinct, map_panels
from tmr.report.figures.curves import CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.time import need_a_step_limit

_LEVELS = [-50, -20, -5, -1, 1, 5, 20, 50]
_CONTOURS: dict[int, Any] = {1: "solid", 5: "dashed"}
_FAILED = "failed runs add over 1% to the time"


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    need_a_step_limit(sweeps)

    def eta_and_ell(sweep: xr.Dataset) -> list[str]:
        dims = ["eta", "density" if "density" in sweep.dims else "ell"]
        return dims[::-1] if x == dims[1] else dims

    def where_it_holds(sweep: xr.Dataset) -> xr.Dataset:
        """Other rules and settings get no panel."""
        holds = sweep["model_time"].notnull().any(eta_and_ell(sweep))
        if "samples" not in sweep or not holds.any():
            return sweep
        return sweep.assign(samples=sweep["samples"] * holds)

    sweeps = [where_it_holds(sweep) for sweep in sweeps]
    panels, title = map_panels(builder, sweeps, eta_and_ell)
    hatches = []
    for panel in panels:
        data = panel.selection.data
        capped, mean = (_best(data, name) for name in ("capped_time", "mean_time"))
        error = 100 * model_error(data["model_time"], capped)
        filled = panel.fill(error, _LEVELS, cmap="PuOr_r", extend="both", alpha=0.85)
        for level, line in _CONTOURS.items():
            panel.contour(error, [-level, level], colors="black", linewidths=0.9, linestyles=line)
        hatches += panel.hatch(capped > 1.01 * mean.fillna(0), "///", "#00000050", _FAILED)
        hatches += panel.hatch(is_cut_off(data), "\\\\\\", "#00000050", CUT_OFF_LABEL)
        builder.note(CUT_OFF_NOTE if is_cut_off(data).any() else "")
    colour_bar(filled, panels, "model error (%)")
    lines: list[Artist] = [
        Line2D([], [], color="black", linewidth=0.9, linestyle=line, label=f"±{level}%")
        for level, line in _CONTOURS.items()
    ]
    return builder.finish(title, _source(sweeps), [*lines, *distinct(hatches)])


def _best(data: xr.Dataset, name: str) -> xr.DataArray:
    return data[f"exact_{name}"].fillna(data.get(name, np.nan))


def _source(sweeps: list[xr.Dataset]) -> str:
    errors = [
        (sweep["capped_time_se"] / sweep["capped_time"]).values[lacking]
        for sweep in sweeps
        if "samples" in sweep
        if (lacking := (sweep["exact_capped_time"].isnull() & (sweep["samples"] > 0)).values).any()
    ]
    if not errors:
        return "against the exact capped time"
    noise = np.fmax.reduce(np.concatenate(errors))
    return f"against capped times with standard errors of up to {noise:.1%}"
