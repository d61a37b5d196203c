"""The figure of kind `time-series`: an observed variable over time, with its local slope below."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.intervals import freedom_of_error
from tmr.measurements.intervals import errors_for_95
from tmr.report.figures import style
from tmr.report.figures.builder import LOG_AXIS_NOTE, FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.datasets import chosen_variable
from tmr.report.plot_axes import VARIABLE_LABELS

_SLOPE_SPAN = 0.15  # the share of the time axis over which a slope is taken
_FEWEST_TIMES_FOR_SLOPE = 3
# By the scales of the x axis and the y axis.
_SLOPE_LABELS = {
    ("log", "log"): "d ln y / d ln t",
    ("log", "linear"): "dy / d ln t",
    ("linear", "log"): "d ln y / dt",
    ("linear", "linear"): "dy / dt",
}


class _Points(NamedTuple):
    """The points of all curves, with the ends of their bands."""

    values: Any
    lows: Any
    highs: Any

    def select(self, mask: Any) -> "_Points":
        return _Points(self.values[mask], self.lows[mask], self.highs[mask])


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    """Draw the variable, and its slope in a second panel if there are enough times."""
    curves = Curves(builder, sweeps, "time")
    variable = chosen_variable(sweeps, variable)
    most_times = max(len(times) for times in curves.positions)
    has_slopes = builder.owns_figure and most_times >= _FEWEST_TIMES_FOR_SLOPE
    if has_slopes:
        rows = builder.grid(2, 1, aspect=0.38, sharex=True, height_ratios=[5, 3])[:, 0]
    else:
        rows = builder.panels(1)

    points = _draw_values(rows[0], curves, variable)
    x_scale = _x_scale(rows[0], curves)
    y_scale = _set_y_scale(rows[0], curves, variable, points, x_scale)
    if has_slopes:
        _draw_slopes(rows[1], curves, variable, x_scale, y_scale)
    return curves.finish(*rows)


def _draw_values(axes: Axes, curves: Curves, variable: str) -> _Points:
    """Draw the curves, and return their simulated points, or for want of those the exact ones."""
    values = []
    lows = []
    highs = []
    for index, selection in enumerate(curves.selections):
        simulated = selection.values(variable)
        low, high = selection.interval(variable)
        exact = selection.values(f"exact_{variable}")
        curves.draw_with_band(axes, index, simulated, (low, high), exact)
        curves.draw_reference(axes, index, exact, "exact")
        values.append(np.where(np.isnan(simulated), exact, simulated))
        lows.append(low)
        highs.append(high)
    axes.set_ylabel(VARIABLE_LABELS[variable])
    return _Points(np.concatenate(values), np.concatenate(lows), np.concatenate(highs))


def _x_scale(axes: Axes, curves: Curves) -> str:
    """Return the scale that `Curves.finish` will give the time axis."""
    default = "log" if axes.get_xscale() == "log" else curves.default_x_scale
    return curves.builder.requested_scales.get("x", default)


def _is_on_axis(times: Any, x_scale: str) -> Any:
    """Return the mask of the times that an axis of this scale can show."""
    return (times > 0) | (x_scale == "linear")


def _set_y_scale(axes: Axes, curves: Curves, variable: str, points: _Points, x_scale: str) -> str:
    """Set and return the scale of y. Over a log time axis it is log too, to show a power law."""
    builder = curves.builder
    times = np.concatenate(curves.positions)
    shown = points.select(_is_on_axis(times, x_scale))
    has_positive = (shown.values > 0).any()
    may_be_power_law = x_scale == "log" and variable != "binder" and has_positive
    y_scale = builder.set_scale(axes, "y", "log" if may_be_power_law else "linear")
    if x_scale == "log" and (times == 0).any():
        builder.note(LOG_AXIS_NOTE)
    if y_scale == "log" and has_positive:
        if (shown.values <= 0).any():
            builder.note(LOG_AXIS_NOTE)
        if builder.owns_figure:
            _fit_log_axis(axes, shown)
    return y_scale


def _fit_log_axis(axes: Axes, points: _Points) -> None:
    """Show the bands, but not one that nears 0, nor all of an exact curve that falls for ever."""
    most = np.nanmax(np.fmax(points.values, points.highs))
    lows = np.where(points.lows > points.values / 3, points.lows, points.values)
    least = max(lows[points.values > 0].min(), 1e-12 * most)
    margin = max(most / least, 1.5) ** 0.06
    axes.set_ylim(least / margin, most * margin)


def _draw_slopes(axes: Axes, curves: Curves, variable: str, x_scale: str, y_scale: str) -> None:
    """Draw the slope that each curve has in the panel above, whose scales these are."""
    all_slopes = []
    band_edges = []
    for index, selection in enumerate(curves.selections):
        times = curves.positions[index]
        values = selection.values(variable)
        errors = selection.values(f"{variable}_se")
        slopes, slope_errors = local_slopes(times, values, errors, x_scale, y_scale)
        exact_values = selection.values(f"exact_{variable}")
        exact_slopes, _ = local_slopes(times, exact_values, 0, x_scale, y_scale)
        margin = slope_errors * errors_for_95(freedom_of_error(selection.data, variable).values)
        interval = [slopes - margin, slopes + margin]
        curves.draw_with_band(axes, index, slopes, interval, exact_slopes)
        curves.draw_reference(axes, index, exact_slopes, "exact")
        all_slopes += [slopes, exact_slopes]
        band_edges += interval
    axes.axhline(0, **style.ZERO_LINE)
    axes.set_ylabel(f"local slope\n{_SLOPE_LABELS[x_scale, y_scale]}")
    if x_scale == "log" and y_scale == "log":
        _fit_exponent_axis(axes, np.concatenate(all_slopes), np.concatenate(band_edges))


def _fit_exponent_axis(axes: Axes, slopes: Any, band_edges: Any) -> None:
    """Show the typical slopes. A curve that dies out plunges, and would hide the others'."""
    slopes = slopes[np.isfinite(slopes)]
    if len(slopes) == 0:
        return
    steepest_shown = 4 * max(np.median(np.abs(slopes)), 0.05)
    drawn = np.concatenate([[0], slopes, band_edges])
    least = max(np.nanmin(drawn), -steepest_shown)
    most = min(np.nanmax(drawn), steepest_shown)
    margin = 0.08 * (most - least) or 0.1
    axes.set_ylim(least - margin, most + margin)


def local_slopes(
    times: Any, values: Any, errors: Any, x_scale: str, y_scale: str
) -> tuple[Any, Any]:
    """Return the slope on these axes across a span around each time, and its standard error.

    The error treats the span's ends as independent. They come from the same runs, so it is too
    large where a run is slow to forget.

    >>> times = np.array([1, 2, 4, 8])
    >>> local_slopes(times, times**-0.5, 0, "log", "log")[0].round(3).tolist()
    [nan, -0.5, -0.5, nan]
    """
    slopes = np.full(len(times), np.nan)
    slope_errors = np.full(len(times), np.nan)
    shown = np.flatnonzero(_is_on_axis(times, x_scale))
    if len(shown) < _FEWEST_TIMES_FOR_SLOPE:
        return slopes, slope_errors

    x = times[shown]
    y = values[shown]
    y_errors = np.broadcast_to(errors, len(times))[shown]
    if x_scale == "log":
        x = np.log(x)
    if y_scale == "log":
        y = np.where(y > 0, y, np.nan)
        y_errors = y_errors / y
        y = np.log(y)

    half_span = _SLOPE_SPAN / 2 * np.ptp(x)
    before, after = _ends_of_spans(x, half_span)
    widths = x[after] - x[before]
    widths = np.where(widths >= half_span, widths, np.nan)  # a shorter span is mostly noise
    inner = shown[1:-1]
    slopes[inner] = (y[after] - y[before]) / widths
    slope_errors[inner] = np.hypot(y_errors[after], y_errors[before]) / widths
    return slopes, slope_errors


def _ends_of_spans(x: Any, half_span: float) -> tuple[Any, Any]:
    """Return the indices at which the span of each point begins and ends, but for the outer two.

    A span reaches at least to both neighbours.
    """
    indices = np.arange(len(x))
    inner = indices[1:-1]
    # Near an end the span shrinks on both sides, so that it stays centred.
    distance_to_end = np.minimum(x[inner] - x[0], x[-1] - x[inner])
    reach = np.minimum(half_span, distance_to_end)
    before = np.interp(x[inner] - reach, x, indices).round().astype(int)
    after = np.interp(x[inner] + reach, x, indices).round().astype(int)
    return np.minimum(before, inner - 1), np.maximum(after, inner + 1)
