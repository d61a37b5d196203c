"""The figure of kind `time`: the capped time along a dimension, with the model's error below."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from tmr.analysis.derived import model_error
from tmr.analysis.sweep_info import sweep_info
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.selections import Selection
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.theory.model import best_eta

_WIDEST_LINEAR_RATIO = 200  # of the longest time to the shortest
# The model's error, in percent.
_LARGEST_LINEAR_ERROR = 20
_ERROR_TICKS = (-100, -10, -1, 0, 1, 10, 100, 1000, 10_000)
_FEW_ERROR_TICKS = (-100, -10, 0, 10, 100, 10_000)


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the capped times, and a second panel for the model's error if the model holds."""
    require_step_limit(sweeps)
    curves = Curves(builder, sweeps, x)
    if builder.owns_figure and any(_has_model(selection) for selection in curves.selections):
        rows = builder.grid(2, 1, aspect=0.35, sharex=True, height_ratios=[5, 2])[:, 0]
        _draw_model_error(rows[1], curves)
    else:
        rows = builder.panels(1)
    draw_times(rows[0], curves, "capped_time")
    return curves.finish(*rows)


def require_step_limit(sweeps: list[xr.Dataset]) -> None:
    """Refuse sweeps that were solved without a step limit, and so have no capped time."""
    for sweep in sweeps:
        keys = sweep_info(sweep).keys
        if "max_steps" in keys and keys["max_steps"] is None:
            raise InputError("this kind needs the capped time, and so `max_steps`; try mean-time")


def draw_times(axes: Axes, curves: Curves, variable: str) -> None:
    """Draw "capped_time" or "mean_time" as simulated, as solved and as modelled."""
    drawn_times = []
    for index, selection in enumerate(curves.selections):
        simulated = selection.values(variable)
        exact = selection.values(f"exact_{variable}")
        curves.draw_with_bars(axes, index, simulated, selection.interval(variable), exact)
        curves.draw_reference(axes, index, exact, "exact")
        curves.draw_reference(axes, index, selection.values("model_time"), "model")
        times = np.where(np.isnan(simulated), exact, simulated)
        curves.mark_cut_off(axes, index, times)
        drawn_times.append(times)
    _mark_best_eta(axes, curves)
    _fit_time_axis(axes, curves.builder, np.concatenate(drawn_times))
    axes.set_ylabel(VARIABLE_LABELS[variable])


def _has_model(selection: Selection) -> bool:
    return bool(np.isfinite(selection.values("model_time")).any())


def _fit_time_axis(axes: Axes, builder: FigureBuilder, times: Any) -> None:
    """Fit the y axis to these times, and not to the model's, which diverge at both ends."""
    times = times[np.isfinite(times)]
    is_wide = len(times) > 0 and 0 < _WIDEST_LINEAR_RATIO * times.min() < times.max()
    scale = builder.set_scale(axes, "y", "log" if is_wide else "linear")
    if scale == "linear" and builder.owns_figure:
        _, top = axes.get_ylim()
        axes.set_ylim(0, min(top, 1.5 * times.max(initial=0) + 1))


def _draw_model_error(axes: Axes, curves: Curves) -> None:
    """Draw by how many percent the model's time differs from the capped time."""
    for index, selection in enumerate(curves.selections):
        model = selection.values("model_time")
        shortest, longest = selection.interval("capped_time")
        error = 100 * model_error(model, selection.values("capped_time"))
        low = 100 * model_error(model, longest)
        high = 100 * model_error(model, shortest)
        exact = 100 * model_error(model, selection.values("exact_capped_time"))
        curves.draw_with_bars(axes, index, error, (low, high), exact)
        curves.draw_reference(axes, index, exact, "exact")
    axes.axhline(0, **style.ZERO_LINE)
    axes.set_ylabel("model error (%)")
    bottom, top = axes.get_ylim()
    if max(abs(bottom), abs(top)) > _LARGEST_LINEAR_ERROR:
        _compress_error_axis(axes, has_small_font=curves.builder.font_size < style.FONT_SIZE)


def _compress_error_axis(axes: Axes, *, has_small_font: bool) -> None:
    """Make the y axis linear near 0 and logarithmic beyond, so that small errors still show."""
    axes.set_yscale("asinh", linear_width=1)
    axes.set_ylabel("model error (%),\nlog beyond ±1")
    axes.autoscale_view()
    ticks = _FEW_ERROR_TICKS if has_small_font else _ERROR_TICKS
    axes.yaxis.set_major_locator(FixedLocator(ticks))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))


def _mark_best_eta(axes: Axes, curves: Curves) -> None:
    """Mark the η at which the model is fastest, if the figure is one curve that passes it."""
    selection = curves.selections[0]
    if curves.x != "eta" or len(curves.selections) > 1 or not _has_model(selection):
        return
    ell = selection.values("ell")
    n = selection.values("n")
    if ell.ndim > 0 or n.ndim > 0 or str(selection.values("rule")) != DEFAULT_RULE:
        return
    best = float(best_eta(min(ell, n - ell)))
    etas = curves.positions[0]
    if etas.min() < best < etas.max():
        line: Any = {"color": style.GREEN, "linestyle": "-.", "linewidth": 0.8}
        axes.axvline(best, **line)
        curves.add_legend_entry(f"the model's best η = {best:.3f}", **line)
