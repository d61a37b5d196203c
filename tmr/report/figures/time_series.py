"""An observed variable against time, with its local slope below it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.measurements.judging.estimates import errors_for_95
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.variables import chosen_variable
from tmr.report.plot_axes import VARIABLE_LABELS

_SPAN = 0.15  # of the time axis, over which a slope is taken
_SLOPES = {
    ("log", "log"): "d ln y / d ln t",
    ("log", "linear"): "dy / d ln t",
    ("linear", "log"): "d ln y / dt",
    ("linear", "linear"): "dy / dt",
}


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    curves, name = Curves(builder, sweeps, "time"), chosen_variable(sweeps, variable)
    has_slopes = builder.given is None and max(map(len, curves.places)) > 2
    if has_slopes:
        rows = builder.grid(2, 1, 0.38, sharex=True, height_ratios=[5, 3])[:, 0]
    else:
        rows = builder.panels(1)
    shown = []
    for index, selection in enumerate(curves.selections):
        exact = selection(f"exact_{name}")
        value, (low, high) = selection(name), selection.interval(name)
        curves.band(rows[0], index, value, (low, high), exact)
        curves.reference(rows[0], index, exact, "exact")
        shown.append([np.where(np.isnan(value), exact, value), low, high])
    rows[0].set_ylabel(VARIABLE_LABELS[name])

    drawn, times = np.concatenate(shown, axis=1), np.concatenate(curves.places)
    x_scale = builder.scales.get(
        "x", "log" if rows[0].get_xscale() == "log" else curves.usual_scale
    )
    values, lows, highs = drawn[:, (times > 0) | (x_scale == "linear")]
    is_power = x_scale == "log" and name != "binder" and (values > 0).any()
    y_scale = builder.scale(rows[0], "y", "log" if is_power else "linear")
    if x_scale == "log" and (times == 0).any():
        builder.note("the log axis leaves out values of 0 and below")
    if y_scale == "log" and (values > 0).any():
        _fit_log_axis(rows[0], curves, values, lows, highs)
    if has_slopes:
        _draw_slopes(rows[1], curves, name, x_scale, y_scale)
    return curves.finish(*rows)


def _fit_log_axis(axes: Axes, curves: Curves, values: Any, lows: Any, highs: Any) -> None:
    """Shows the bands, but not one that nears 0, nor all of an exact curve that falls for ever."""
    if (values <= 0).any():
        curves.builder.note("the log axis leaves out values of 0 and below")
    if curves.builder.given is None:
        most = np.nanmax(np.fmax(values, highs))
        lows = np.where(lows > values / 3, lows, values)
        least = max(lows[values > 0].min(), 1e-12 * most)
        margin = max(most / least, 1.5) ** 0.06
        axes.set_ylim(least / margin, most * margin)


def _draw_slopes(axes: Axes, curves: Curves, name: str, *scales: str) -> None:
    sharp, ends = [], []
    for index, selection in enumerate(curves.selections):
        times = curves.places[index]
        slope, error = local_slopes(times, selection(name), selection(f"{name}_se"), *scales)
        exact = local_slopes(times, selection(f"exact_{name}"), 0, *scales)[0]
        margin = error * errors_for_95(selection("samples") - 1)
        interval = [slope - margin, slope + margin]
        curves.band(axes, index, slope, interval, exact)
        curves.reference(axes, index, exact, "exact")
        sharp += [slope, exact]
        ends += interval
    axes.axhline(0, **style.ZERO_LINE)
    axes.set_ylabel(f"local slope\n{_SLOPES[scales[0], scales[1]]}")
    slopes = np.concatenate(sharp)
    if len(slopes := slopes[np.isfinite(slopes)]) and scales == ("log", "log"):
        # A curve that dies out plunges, and would hide the exponents of the others.
        reach = 4 * max(np.median(np.abs(slopes)), 0.05)
        drawn = np.concatenate([[0], slopes, *ends])
        least, most = max(np.nanmin(drawn), -reach), min(np.nanmax(drawn), reach)
        room = 0.08 * (most - least) or 0.1
        axes.set_ylim(least - room, most + room)


def local_slopes(
    times: Any, values: Any, errors: Any, x_scale: str, y_scale: str
) -> tuple[Any, Any]:
    """The slope on these axes across a span around each time, and its standard error.

    The error treats the span's ends as independent. They come from the same runs, so it is too
    large where a run is slow to forget.

    >>> times = np.array([1, 2, 4, 8])
    >>> local_slopes(times, times**-0.5, 0, "log", "log")[0].round(3).tolist()
    [nan, -0.5, -0.5, nan]
    """
    slopes, spreads = np.full((2, len(times)), np.nan)
    shown = np.flatnonzero((times > 0) | (x_scale == "linear"))
    if len(shown) < 3:
        return slopes, spreads
    errors = np.broadcast_to(errors, len(times))[shown]
    x, y = np.log(times[shown]) if x_scale == "log" else times[shown], values[shown]
    if y_scale == "log":
        y = np.where(y > 0, y, np.nan)
        y, errors = np.log(y), errors / y
    inner = np.arange(1, len(x) - 1)
    # Near an end the span shrinks on both sides, so that it stays centred.
    half = np.minimum(_SPAN / 2 * np.ptp(x), np.minimum(x[inner] - x[0], x[-1] - x[inner]))
    before, after = (
        np.interp(x[inner] + way * half, x, np.arange(len(x))).round().astype(int)
        for way in (-1, 1)
    )
    before, after = np.minimum(before, inner - 1), np.maximum(after, inner + 1)
    run = x[after] - x[before]
    run = np.where(run >= _SPAN / 2 * np.ptp(x), run, np.nan)  # a shorter one is mostly noise
    slopes[shown[inner]] = (y[after] - y[before]) / run
    spreads[shown[inner]] = np.hypot(errors[after], errors[before]) / run
    return slopes, spreads
