"""The figure of kind `failure`: the shares of wrong and of undecided runs along one dimension."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.sweep_info import sweep_info
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import DOWN, MARKER_SIZE, Curves
from tmr.report.figures.datasets import JOINED
from tmr.report.figures.selections import Selection

_OPEN_MARKS: dict[str, Any] = {
    "markerfacecolor": "white",
    "markersize": 4.2,
    "markeredgewidth": 0.8,
}
# The widest limits of the log axis.
_LOWEST_LIMIT = 1e-320
_HIGHEST_LIMIT = 1.5
_LONGEST_BAR_IN_VIEW = 30  # as a factor


class _Shares(NamedTuple):
    """The share of the runs with one outcome, at each point of a curve."""

    count: Any
    simulated: Any  # NaN in place of 0, which a log axis cannot show
    low: Any  # the ends of the 95% interval
    high: Any
    exact: Any


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the simulated and exact shares, by default on a log axis."""
    curves = Curves(builder, sweeps, x)
    (axes,) = builder.panels(1)
    must_be_in_view = []
    for index in range(len(curves.selections)):
        if _can_be_wrong(curves.selections[index].data):
            must_be_in_view.append(_draw_wrong(axes, curves, index))
        must_be_in_view.append(_draw_undecided(axes, curves, index))
    if _no_run_was_undecided(curves.selections):
        builder.note("no run was undecided")
    axes.set_ylabel("share of the runs")

    scale = builder.set_scale(axes, "y", "log")
    least = float(np.fmin.reduce(np.concatenate(must_be_in_view), initial=np.inf))
    if scale == "log" and least < np.inf:
        _fit_log_axis(axes, least)
    can_be_wrong = any(_can_be_wrong(sweep) for sweep in sweeps)
    return curves.finish(axes, default_label="wrong" if can_be_wrong else "simulated")


def _can_be_wrong(sweep: xr.Dataset) -> bool:
    return JOINED in sweep.attrs or not sweep_info(sweep).task.takes_either_state


def _draw_wrong(axes: Axes, curves: Curves, index: int) -> Any:
    """Draw a curve's wrong runs with filled marks, and return the shares that must be in view."""
    selection = curves.selections[index]
    wrong = _shares(selection, "wrong")
    exact = _positive(wrong.exact)
    curves.draw_with_bars(axes, index, wrong.simulated, (wrong.low, wrong.high), wrong.exact)
    curves.draw_reference(axes, index, exact, "exact", label="exact wrong", linestyle="-")
    upper_bound = np.where(wrong.count == 0, wrong.high, np.nan)
    curves.draw_bounds(axes, index, upper_bound, DOWN, "none wrong: upper bound")
    # A curve without a label is itself called "wrong" in the legend.
    if selection.label and np.isfinite(wrong.simulated).any():
        _add_legend_entry(curves, "wrong")
    arrow_tips = upper_bound / 2
    return np.concatenate([_lower_ends_of_bars(wrong), arrow_tips, exact])


def _draw_undecided(axes: Axes, curves: Curves, index: int) -> Any:
    """Draw a curve's undecided runs with open marks, and return the shares that must be in view."""
    selection = curves.selections[index]
    undecided = _shares(selection, "undecided")
    interval = (undecided.low, undecided.high)
    exact = _positive(undecided.exact)
    curves.draw_with_bars(
        axes, index, undecided.simulated, interval, undecided.exact, **_OPEN_MARKS
    )
    curves.draw_reference(axes, index, exact, "exact", label="exact undecided", linestyle="--")
    curves.mark_cut_off(axes, index, undecided.simulated if selection.is_simulated else exact)
    if np.isfinite(undecided.simulated).any():
        _add_legend_entry(curves, "undecided", **_OPEN_MARKS)
    # The exact share may fall by hundreds of powers, and would squash all else.
    highest_exact = np.fmax.reduce(exact)
    return np.append(_lower_ends_of_bars(undecided), highest_exact)


def _shares(selection: Selection, outcome: str) -> _Shares:
    """Return the share of runs that have this outcome, with its 95% interval and exact value."""
    runs = _positive(selection.values("samples"))
    count = selection.values(outcome)
    low, high = selection.interval_of_share(outcome)
    return _Shares(
        count=count,
        simulated=_positive(count / runs),
        low=low,
        high=high,
        exact=selection.values(f"exact_{outcome}"),
    )


def _positive(values: Any) -> Any:
    """Return the values with NaN in place of those that are not positive."""
    return np.where(values > 0, values, np.nan)


def _lower_ends_of_bars(shares: _Shares) -> Any:
    """Return how far down the bars are shown. That of few realizations may reach nearly to 0."""
    return np.maximum(shares.low, shares.simulated / _LONGEST_BAR_IN_VIEW)


def _add_legend_entry(curves: Curves, outcome: str, **marks: Any) -> None:
    """Show in the legend which marks stand for an outcome."""
    options: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": MARKER_SIZE}
    if curves.is_single:
        options["color"] = curves.colour(0)
    options |= marks
    curves.add_legend_entry(outcome, **options)


def _no_run_was_undecided(selections: list[Selection]) -> bool:
    """Return whether there are simulated runs, and all of them ended."""
    counts = [selection.values("undecided") for selection in selections if selection.is_simulated]
    return len(counts) > 0 and not np.concatenate(counts).any()


def _fit_log_axis(axes: Axes, least: float) -> None:
    """Show the shares from `least` up to the highest, with a margin at both ends."""
    most = axes.dataLim.y1
    log_range = max(np.log(most) - np.log(least), 4)
    margin = np.exp(0.05 * log_range)
    axes.set_ylim(max(least / margin, _LOWEST_LIMIT), min(most * margin, _HIGHEST_LIMIT))
