"""Quality against time, to compare rules. A rule with one parameter is a curve."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmr.report.captions import setting, symbol
from tmr.report.crossings import size_dimensions
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import CIRCLE, CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.selections import title_and_labels
from tmr.report.measures import is_cut_off
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.report.rows import dimensions, distinct_rows, evenly
from tmr.sweeps.estimates import Z_95

_MOST_PANELS, _MOST_RULES, _MOST_POINTS = 6, 24, 200
_NEAR = 0.025  # of a panel's extent
_NEEDED = (
    *("samples", "quality", "quality_low", "quality_high", "mean_time", "mean_time_se"),
    *("exact_quality", "exact_mean_time"),
)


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
    series = [each for each in every if len(each.rows)][:_MOST_RULES]
    shown: Any = [sizes[at] for at in evenly(len(sizes), _MOST_PANELS)] if has_panels else [None]
    panels = builder.panels(len(shown), 0.62, per_row=3, sharex=True, sharey=True)
    for axes, n in zip(panels, shown, strict=True):
        draw_series(axes, [s._replace(rows=s.rows[s.rows["n"] == n]) if n else s for s in series])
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
    if any(each.rows["cut_off"].any() for each in series):
        handles.append(Line2D([], [], label=CUT_OFF_LABEL, color=style.GREY, **CIRCLE))
    builder.note(CUT_OFF_NOTE if any(is_cut_off(sweep).any() for sweep in sweeps) else "")
    if len(series) < len(every):
        builder.note(f"{len(series)} of {len(every):,} rules are drawn, each with a correct run")
    if has_panels and len(shown) < len(sizes):
        builder.note(f"{len(shown)} of {len(sizes)} sizes are drawn")
    is_simulated = any("samples" in sweep for sweep in sweeps)
    return builder.finish(title, "bars are 95% intervals" if is_simulated else "exact", handles)


def _series(sweep: xr.Dataset, label: str, apart: list[str]) -> list[TradeOffCurve]:
    rows = distinct_rows(sweep[[name for name in _NEEDED if name in sweep.data_vars]])
    rows = rows.assign(cut_off=is_cut_off(sweep).values.ravel()[rows.index])
    if "samples" not in rows:
        exact = dict.fromkeys(["quality", "quality_low", "quality_high"], rows["exact_quality"])
        rows = rows.assign(**exact, mean_time=rows["exact_mean_time"], mean_time_se=0.0)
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
        rows = each.rows.iloc[evenly(len(each.rows), _MOST_POINTS)]
        time, quality = rows["mean_time"].to_numpy(), rows["quality"].to_numpy()
        errors = [quality - rows["quality_low"], rows["quality_high"] - quality]
        axes.errorbar(time, quality, errors, Z_95 * rows["mean_time_se"], **look)
        if (marked := rows["cut_off"].to_numpy()).any():
            ring: Any = CIRCLE | {"ms": look["markersize"] + 5, "color": style.GREY}
            axes.plot(time[marked], quality[marked], **ring)
        if len(each.varying) == 1:
            for end, rise in {0: 6, len(rows) - 1: -11}.items():
                text = setting(each.varying[0], rows[each.varying[0]].iloc[end])
                place: Any = {"xytext": (0, rise), "textcoords": "offset points", "ha": "center"}
                axes.annotate(text, (time[end], quality[end]), fontsize=6.5, **place)
    axes.set_xlabel(VARIABLE_LABELS["mean_time"])
    axes.grid(visible=True)
