"""Quality against time, to compare rules. A rule with one parameter is a curve."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmr.analysis.crossings import size_dimensions
from tmr.analysis.derived import is_cut_off
from tmr.analysis.intervals import interval
from tmr.analysis.rows import dimensions, distinct_rows, evenly
from tmr.analysis.wording import setting, symbol
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import CIRCLE, CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.selections import title_and_labels
from tmr.report.plot_axes import VARIABLE_LABELS

_MOST_PANELS, _MOST_RULES, _MOST_POINTS = 6, 24, 2000
_NEAR = 0.025  # of a panel's extent
_NEEDED = (
    *("samples", "quality", "quality_low", "quality_high", "mean_time"),
    *("exact_quality", "exact_mean_time"),
)
# Columns of our own. No parameter can have such a name.
_CUT_OFF, _TIME_MARGIN, _ON_FRONT = "<cut off>", "<time margin>", "<on front>"


class TradeOffCurve(NamedTuple):
    label: str
    rows: pd.DataFrame
    varying: list[str]


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    sizes = sorted({int(n) for s in sweeps if "n" in s.coords for n in s["n"].values.flat})
    has_panels = len(sizes) > 1 and builder.given is None and all("n" in s.coords for s in sweeps)
    apart = ["n", "side", *(dim for s in sweeps for dim in size_dimensions(s))] * has_panels
    title, labels = title_and_labels(sweeps, ["rule", *apart])
    every = [each for pair in zip(sweeps, labels, strict=True) for each in _series(*pair, apart)]
    timed = _with_front([each for each in every if len(each.rows)], has_panels)
    series = _chosen_rules(timed)
    shown: Any = [sizes[at] for at in evenly(len(sizes), _MOST_PANELS)] if has_panels else [None]
    panels = builder.panels(len(shown), 0.62, per_row=3, sharex=True, sharey=True)
    for axes, n in zip(panels, shown, strict=True):
        own = [s._replace(rows=s.rows[s.rows["n"] == n]) if n else s for s in series]
        draw_series(axes, [_thinned(each, builder) for each in own])
        if n:
            axes.set_title(setting("n", n))
        axes.margins(x=0.15, y=0.1)
        axes.tick_params(labelbottom=True)
        if axes is builder.given or axes.get_subplotspec().is_first_col():
            axes.set_ylabel(VARIABLE_LABELS["quality"])
    builder.scale(fullest := max(panels, key=lambda axes: len(axes.lines)), "x", "log")
    builder.scale(fullest, "y")
    handles = [
        Line2D([], [], label=each.label, **_look(index, each)) for index, each in enumerate(series)
    ]
    if any(each.rows[_CUT_OFF].any() for each in series):
        handles.append(Line2D([], [], label=CUT_OFF_LABEL, color=style.GREY, **CIRCLE))
    builder.note(CUT_OFF_NOTE if any(is_cut_off(sweep).any() for sweep in sweeps) else "")
    if len(series) < len(every):
        builder.note(f"{len(series)} of {len(every):,} rules are drawn, each with a correct run")
    if len(series) < len(timed):
        on_front = sum(each.rows[_ON_FRONT].any() for each in timed)
        share = "all" if on_front <= len(series) else f"{len(series)} of the {on_front:,}"
        builder.note(f"they include {share} that no other beats in both quality and time")
    if has_panels and len(shown) < len(sizes):
        builder.note(f"{len(shown)} of {len(sizes)} sizes are drawn")
    is_simulated = any("samples" in sweep for sweep in sweeps)
    return builder.finish(title, "bars are 95% intervals" if is_simulated else "exact", handles)


def _series(sweep: xr.Dataset, label: str, apart: list[str]) -> list[TradeOffCurve]:
    rows = distinct_rows(sweep[[name for name in _NEEDED if name in sweep.data_vars]])
    rows[_CUT_OFF] = is_cut_off(sweep).values.ravel()[rows.index]
    rows[_TIME_MARGIN] = 0.0
    if "samples" in rows:
        margin = interval(sweep, "mean_time")[1] - sweep["mean_time"]
        rows[_TIME_MARGIN] = margin.values.ravel()[rows.index]
    else:
        exact = dict.fromkeys(["quality", "quality_low", "quality_high"], rows["exact_quality"])
        rows = rows.assign(**exact, mean_time=rows["exact_mean_time"])
    axes = [dim for dim in dimensions(sweep) if dim not in ("rule", *apart)]
    found = []
    for rule, own in rows.groupby("rule", sort=False) if "rule" in rows else [("", rows)]:
        varying = [dim for dim in axes if own[dim].nunique() > 1]
        name = f"{rule} over {', '.join(map(symbol, varying))}" if varying else str(rule)
        found.append(
            TradeOffCurve(
                ", ".join(filter(None, [name, label])), own[own["mean_time"] > 0], varying
            )
        )
    return found


def _with_front(series: list[TradeOffCurve], has_panels: bool) -> list[TradeOffCurve]:
    """Marks the points that no other in their panel beats in both quality and time."""
    if not series:
        return series
    points = pd.concat([each.rows for each in series], keys=range(len(series)))
    points = points.sort_values(["mean_time", "quality"], ascending=[True, False])
    panel = points["n"] if has_panels else np.zeros(len(points))
    best_so_far = points["quality"].groupby(panel).cummax()
    best_before = best_so_far.groupby(panel).shift(fill_value=-1)
    is_on_front = (points["quality"] > best_before).sort_index()
    return [
        each._replace(rows=each.rows.assign(**{_ON_FRONT: is_on_front[index]}))
        for index, each in enumerate(series)
    ]


def _chosen_rules(series: list[TradeOffCurve]) -> list[TradeOffCurve]:
    """Where there are too many, those on the front come first, and then those of high quality."""

    def merit(index: int) -> tuple[bool, float]:
        rows = series[index].rows
        return rows[_ON_FRONT].any(), rows["quality"].max()

    best = sorted(range(len(series)), key=merit, reverse=True)[:_MOST_RULES]
    return [series[index] for index in sorted(best)]


def _thinned(series: TradeOffCurve, builder: FigureBuilder) -> TradeOffCurve:
    rows = series.rows
    if len(rows) <= _MOST_POINTS:
        return series
    builder.note(f"thinned to {_MOST_POINTS:,} points a rule, and all those on the front")
    is_kept = rows[_ON_FRONT].to_numpy(copy=True)
    is_kept[evenly(len(rows), _MOST_POINTS)] = True
    return series._replace(rows=rows[is_kept])


def _look(index: int, series: TradeOffCurve) -> dict[str, Any]:
    """Marks are open, so that one shows through another."""
    line = ":" if len(series.varying) == 1 else "none"
    shape = {"markerfacecolor": "none", "markersize": 3.5 if series.varying else 5}
    return style.look(index) | shape | {"linestyle": line, "linewidth": 0.9}


def draw_series(axes: Axes, series: list[TradeOffCurve]) -> None:
    places = [np.c_[np.log(s.rows["mean_time"]), s.rows["quality"]] for s in series]
    every = np.concatenate([np.empty((0, 2)), *places])
    reach = _NEAR * np.ptp(every, axis=0) if len(every) else 0
    for index, each in enumerate(series):
        if not len(each.rows):
            continue
        look = _look(index, each)
        # Marks that coincide grow around one another.
        crowd = sum(
            (abs(other - places[index][0]) <= reach).all(1).any() for other in places[:index]
        )
        if len(each.rows) == 1 or np.ptp(places[index], axis=0).max() == 0:
            look["markersize"] += 3 * min(crowd, 6)
        rows = each.rows
        time, quality = rows["mean_time"].to_numpy(), rows["quality"].to_numpy()
        errors = [quality - rows["quality_low"], rows["quality_high"] - quality]
        axes.errorbar(time, quality, errors, rows[_TIME_MARGIN], **look)
        if (marked := rows[_CUT_OFF].to_numpy()).any():
            ring: Any = CIRCLE | {"ms": look["markersize"] + 5, "color": style.GREY}
            axes.plot(time[marked], quality[marked], **ring)
        if len(each.varying) == 1:
            for end, rise in {0: 6, len(rows) - 1: -11}.items():
                text = setting(each.varying[0], rows[each.varying[0]].iloc[end])
                place: Any = {"xytext": (0, rise), "textcoords": "offset points", "ha": "center"}
                axes.annotate(text, (time[end], quality[end]), fontsize=6.5, **place)
    axes.set_xlabel(VARIABLE_LABELS["mean_time"])
    axes.grid(visible=True)
