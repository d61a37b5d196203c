"""The shares of wrong and of undecided runs along one dimension, on a log axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.measurements.judging.estimates import wilson
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves

_OPEN: dict[str, Any] = {"markerfacecolor": "white", "markersize": 4.2, "markeredgewidth": 0.8}


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    least = draw_failures(axes, curves)
    if builder.scale(axes, "y", "log") == "log" and least < np.inf:
        # The exact undecided share may fall by hundreds of powers, and squash all else.
        top = axes.dataLim.y1
        margin = np.exp(0.05 * max(np.log(top) - np.log(least), 4))
        axes.set_ylim(max(least / margin, 1e-320), min(top * margin, 1.5))
    return curves.finish(axes, name="wrong")


def draw_failures(axes: Axes, curves: Curves) -> float:
    """Returns the least share that must be in view."""
    in_view: list[Any] = []
    for index, selection in enumerate(curves.selections):
        runs = np.where(selection("samples") > 0, selection("samples"), np.nan)
        for outcome in ("wrong", "undecided"):
            count, exact = selection(outcome), selection(f"exact_{outcome}")
            centre, half = wilson(count, runs)
            share, possible = _positive(count / runs), _positive(exact)
            is_wrong = outcome == "wrong"
            look = {} if is_wrong else _OPEN
            curves.simulated(axes, index, share, (centre - half, centre + half), exact, **look)
            line = {"label": f"exact {outcome}", "linestyle": "-" if is_wrong else "--"}
            curves.reference(axes, index, possible, "exact", **line)
            in_view.append(np.where(count > 0, centre - half, np.nan))
            if is_wrong:
                unseen = np.where(count == 0, centre + half, np.nan)
                curves.bounds(axes, index, unseen, -1, "none wrong: upper bound")
                in_view += [unseen / 2, possible]
            else:
                curves.mark_cut_off(axes, index, share if "samples" in selection.data else possible)
                in_view.append([np.fmax.reduce(possible)])
            if np.isfinite(share).any() and (not is_wrong or selection.label):
                colour = {"color": curves.look(0)["color"]} if curves.is_single else {}
                marks = {"linestyle": "none", "marker": "o", "markersize": 3.2} | colour | look
                curves.key(outcome, **marks)
    counts = [
        selection("undecided") for selection in curves.selections if "samples" in selection.data
    ]
    if counts and not np.concatenate(counts).any():
        curves.builder.note("no run was undecided")
    axes.set_ylabel("share of the runs")
    return float(np.fmin.reduce(np.concatenate(in_view), initial=np.inf))


def _positive(values: Any) -> Any:
    return np.where(values > 0, values, np.nan)
