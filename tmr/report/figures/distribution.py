"""The figure of kind `distribution`: the classification time as simulated, solved and modelled."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.derived import is_cut_off
from tmr.analysis.sweep_info import sweep_info
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder, legend_handles, legend_labels
from tmr.report.figures.curves import CUT_OFF_NOTE, REFERENCE_LINES
from tmr.report.figures.selections import Selection, split
from tmr.report.figures.titles import title_and_labels
from tmr.report.number_format import fixed
from tmr.theory.model import time_distribution

_MOST_PANELS = 6
_PANEL_ASPECT = 0.5
_SHARE_IN_VIEW = 0.9995  # of a distribution
_LONGEST_MODEL = 5000  # steps; its cost grows with their square


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw a panel for each point. On the caller's axes the points lie over one another."""
    title, labels = title_and_labels(sweeps, [])
    points, left_out_note = split(sweeps, labels, lambda sweep: [], _MOST_PANELS)
    builder.note(left_out_note)
    if any(is_cut_off(point.data) for point in points):
        builder.note(CUT_OFF_NOTE)
    if builder.owns_figure or len(points) == 1:
        last_times = _draw_side_by_side(builder, points)
    else:
        last_times = _draw_overlaid(builder, points)

    handles = {}
    for axes, last_time in last_times.items():
        _label_and_fit_axes(axes, builder, last_time)
        for handle in legend_handles(axes):
            handles[handle.get_label()] = handle
    return builder.finish(title, handles=list(handles.values()))


def _draw_side_by_side(builder: FigureBuilder, points: list[Selection]) -> dict[Axes, float]:
    """Draw each point in a panel of its own, and return for each panel the last time to show."""
    panels = builder.panels(len(points), _PANEL_ASPECT)
    columns = len({axes.get_position().x0 for axes in panels})
    panel_share = 1 / columns
    last_times = {}
    for axes, point in zip(panels, points, strict=True):
        last_times[axes] = _draw_point(axes, point, style.COLOURS[0])
        texts = filter(None, [point.label, _outcome_shares(point)])
        axes.set_title("\n".join(builder.wrap(text, 0.9 * panel_share) for text in texts))
    return last_times


def _draw_overlaid(builder: FigureBuilder, points: list[Selection]) -> dict[Axes, float]:
    """Draw the points in one panel, each in its colour, and return the last time to show there."""
    (axes,) = builder.panels(1, _PANEL_ASPECT)
    last_time = 0.0
    for index, point in enumerate(points):
        label = f"{point.label}: {_outcome_shares(point)}"
        own_last_time = _draw_point(axes, point, style.COLOURS[index], label)
        last_time = max(last_time, own_last_time)
    return {axes: last_time}


def _label_and_fit_axes(axes: Axes, builder: FigureBuilder, last_time: float) -> None:
    """Label both axes, and set their scales and limits. The times end at `last_time`."""
    axes.set(xlabel="classification time T (steps)", ylabel="probability per step")
    x_scale = builder.set_scale(axes, "x")
    axes.set_xlim(0.5 if x_scale == "log" else -0.5, max(last_time, 1))
    y_scale = builder.set_scale(axes, "y")
    highest = axes.dataLim.y1
    if y_scale == "linear":
        axes.set_ylim(bottom=0)
    elif highest > 0:
        lowest = max(axes.dataLim.minposy, 1e-8 * highest)  # an exact tail falls for ever
        axes.set_ylim(lowest / 2, 2 * highest)


def _outcome_shares(point: Selection) -> str:
    """Return the shares of correct, wrong and undecided runs in words, as far as they are known."""
    if point.is_simulated:
        runs = point.values("samples")
        quality = point.values("correct") / runs
        wrong = point.values("wrong") / runs
        undecided = point.values("undecided") / runs
    else:
        quality = point.values("exact_quality")
        wrong = point.values("exact_wrong")
        undecided = point.values("exact_undecided")
    phrases = []
    if np.isfinite(quality):
        phrases.append(f"quality {fixed(quality, 4)}")
    if np.isfinite(wrong):
        phrases.append(f"wrong {wrong:.3g}")
    if np.isfinite(undecided):
        phrases.append(f"undecided {undecided:.3g}")
    return ", ".join(phrases)


def _draw_point(axes: Axes, point: Selection, colour: str, label: str = "") -> float:
    """Draw the distributions at one point, and return the time by which nearly all runs end.

    A point needs a `label` only if it shares its axes with others.
    """
    # With more bins than steps, some bins hold no time at all.
    holds_times = point.values("bin_stop") > point.values("bin_start")
    point = Selection(point.label, point.data.isel(bin=holds_times))
    edges = np.append(point.values("bin_start"), point.values("bin_stop")[-1])

    exact = point.values("exact_histogram")
    exact_line = REFERENCE_LINES["exact"] | {"label": _label_once(axes, "exact")}
    if "histogram" in point.data:
        _draw_histogram(axes, point, edges, colour, label or "simulated")
        last_time = _last_time_to_show(edges, point.values("histogram"))
    else:
        last_time = _last_time_to_show(edges, exact)
        if label:  # nothing but this line tells the point from the others
            exact_line |= {"color": colour, "label": label}
    if np.isfinite(exact).all():
        _draw_line(axes, edges, exact, **exact_line)

    model = _model_histogram(point, edges, last_time)
    if model is not None:
        model_edges = edges[: len(model) + 1]
        model_line = REFERENCE_LINES["model"] | {"label": _label_once(axes, "model")}
        _draw_line(axes, model_edges, model, **model_line)
    return float(last_time)


def _label_once(axes: Axes, label: str) -> str | None:
    """Return the label, or None if the legend has it already."""
    return None if label in legend_labels(axes) else label


def _draw_histogram(axes: Axes, point: Selection, edges: Any, colour: str, label: str) -> None:
    """Draw the simulated probability per step, and its 95% band."""
    counts = point.values("histogram")
    runs = point.values("samples").item()
    widths = np.diff(edges)
    drawn_edges = edges - 0.5  # each whole time lies in the middle of its bar
    area: Any = {"fill": True, "color": colour, "linewidth": 0}
    axes.stairs(counts / runs / widths, drawn_edges, baseline=0, alpha=0.25, label=label, **area)

    low, high = point.interval_of_share("histogram")
    band_label = _label_once(axes, "95% interval")
    axes.stairs(
        high / widths, drawn_edges, baseline=low / widths, alpha=0.6, label=band_label, **area
    )


def _draw_line(axes: Axes, edges: Any, probabilities: Any, **options: Any) -> None:
    """Draw the probabilities of bins as a line of probabilities per step."""
    widths = np.diff(edges)
    middles = edges[:-1] - 0.5 + widths / 2
    axes.plot(middles, probabilities / widths, **options)


def _last_time_to_show(edges: Any, weights: Any) -> float:
    """Return a time somewhat beyond the bin by which nearly all the weight lies."""
    if weights.any():
        last_bin = np.searchsorted(np.cumsum(weights), _SHARE_IN_VIEW * weights.sum())
    else:
        last_bin = -1
    stops = edges[1:]
    return min(edges[-1], 1.3 * stops[last_bin])


def _model_histogram(point: Selection, edges: Any, last_time: float) -> Any:
    """Return the model's probability of each bin up to `last_time`.

    Return None if the model does not hold, or would take too long.
    """
    template = sweep_info(point.data).templates.get(str(point.values("rule")))
    ell = point.values("ell")
    n = point.values("n")
    # The dataset has the model's time only where the model holds.
    if not template or not np.isfinite([point.values("model_time"), ell, n]).all():
        return None
    parameters = {name: point.values(name).item() for name in template.names}
    if np.isnan(list(parameters.values())).any():
        return None
    edges = edges[: np.searchsorted(edges, last_time) + 1]
    if last_time > _LONGEST_MODEL or edges[-1] > 2 * _LONGEST_MODEL:
        return None
    eta: Any = template.at(parameters).eta
    minority = int(min(ell, n - ell))
    by_time = time_distribution(eta, minority, edges[-1] - 1)
    return np.add.reduceat(by_time, edges[:-1])
