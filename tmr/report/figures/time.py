"""The capped time along one dimension, with the model's error below it."""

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
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.theory.model import best_eta


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    need_a_step_limit(sweeps)
    curves = Curves(builder, sweeps, x)
    if builder.given is None and any(
        np.isfinite(selection("model_time")).any() for selection in curves.selections
    ):
        rows = builder.grid(2, 1, 0.35, sharex=True, height_ratios=[5, 2])[:, 0]
        draw_model_error(rows[1], curves)
    else:
        rows = builder.panels(1)
    draw_times(rows[0], curves, "capped_time")
    rows[0].set_ylabel(VARIABLE_LABELS["capped_time"])
    return curves.finish(*rows)


def need_a_step_limit(sweeps: list[xr.Dataset]) -> None:
    if any(sweep_info(sweep).keys.get("max_steps", 0) is None for sweep in sweeps):
        raise InputError("this kind needs the capped time, and so `max_steps`; try mean-time")


def draw_times(axes: Axes, curves: Curves, measure: str) -> None:
    shown = []
    for index, selection in enumerate(curves.selections):
        time = selection(measure)
        exact = selection(f"exact_{measure}")
        curves.simulated(axes, index, time, selection.interval(measure), exact)
        curves.reference(axes, index, exact, "exact")
        curves.reference(axes, index, selection("model_time"), "model")
        shown.append(np.where(np.isnan(time), exact, time))
        curves.mark_cut_off(axes, index, shown[-1])
    _mark_best_eta(axes, curves)
    times = np.concatenate(shown)
    times = times[np.isfinite(times)]
    is_wide = len(times) and 0 < 200 * times.min() < times.max()
    scale = curves.builder.scale(axes, "y", "log" if is_wide else "linear")
    if scale == "linear" and curves.builder.given is None:  # the model diverges at both ends
        axes.set_ylim(0, min(axes.get_ylim()[1], 1.5 * times.max(initial=0) + 1))


def draw_model_error(axes: Axes, curves: Curves) -> None:
    for index, selection in enumerate(curves.selections):
        shortest, longest = selection.interval("capped_time")
        time = selection("capped_time")
        times: Any = np.array([time, longest, shortest, selection("exact_capped_time")])
        error, low, high, exact = 100 * model_error(selection("model_time"), times)
        curves.simulated(axes, index, error, (low, high), exact)
        curves.reference(axes, index, exact, "exact")
    axes.axhline(0, **style.ZERO_LINE)
    axes.set_ylabel("model error (%)")
    if max(map(abs, axes.get_ylim())) > 20:
        axes.set_yscale("asinh", linear_width=1)
        axes.set_ylabel("model error (%),\nlog beyond ±1")
        axes.autoscale_view()
        is_tight = curves.builder.font_size < style.FONT_SIZE
        ticks = [-100, 0, 100, 10_000] if is_tight else [-100, -1, 0, 1, 100, 1000, 10_000]
        axes.yaxis.set_major_locator(FixedLocator(sorted([*ticks, -10, 10])))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))


def _mark_best_eta(axes: Axes, curves: Curves) -> None:
    selection = curves.selections[0]
    if (
        curves.x != "eta"
        or len(curves.selections) > 1
        or not np.isfinite(selection("model_time")).any()
    ):
        return
    ell, n = selection("ell"), selection("n")
    if ell.ndim or n.ndim or str(selection("rule")) != DEFAULT_RULE:
        return
    best = float(best_eta(min(ell, n - ell)))
    if curves.places[0].min() < best < curves.places[0].max():
        look: Any = {"color": style.GREEN, "linestyle": "-.", "linewidth": 0.8}
        axes.axvline(best, **look)
        curves.key(f"the model's best η = {best:.3f}", **look)
