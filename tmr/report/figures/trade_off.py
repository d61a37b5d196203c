"""Quality against time, to compare rules. A rule with parameters is a curve."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.captions import setting, symbol
from tmr.report.figures import style
from tmr.report.frames import dimensions, distinct_rows, evenly, sweep_of
from tmr.sweeps.estimates import Z_95

_MOST_PANELS, _MOST_RULES, _MOST_POINTS = 6, 24, 200


def trade_off(datasets: list[xr.Dataset]) -> Figure:
    series: dict[str, tuple[pd.DataFrame, list[str]]] = {}
    starts = dict.fromkeys(sweep_of(dataset).initial.name for dataset in datasets)
    for dataset in datasets:
        sweep, rows = sweep_of(dataset), distinct_rows(dataset)
        for family in sweep.rule.families:
            own = rows[rows["rule"] == family.name] if sweep.rule.is_list else rows
            axes = [dim for dim in dimensions(dataset) if dim not in ("rule", "n")]
            varying = [dim for dim in axes if own[dim].nunique() > 1]
            label = family.name + (f", {sweep.initial}" if len(starts) > 1 else "")
            label += f" over {', '.join(map(symbol, varying))}" if varying else ""
            while label in series:
                label += "′"
            series[label] = own[own["mean_time"] > 0], varying
    sizes = sorted({int(n) for dataset in datasets for n in dataset["n"].values})
    shown = [sizes[index] for index in evenly(len(sizes), _MOST_PANELS)]
    labels = list(series)[:_MOST_RULES]
    figure, panels = style.panels(len(shown), 4.6, per_row=3, sharey=True)
    handles = {}
    for panel, n in zip(panels, shown, strict=True):
        for index, label in enumerate(labels):
            rows, varying = series[label]
            look = {"color": style.COLOURS[index % 8], "marker": style.MARKERS[index % 12]}
            if len(points := rows[rows["n"] == n]):
                handles[label] = _draw(panel, points, varying, look)
        panel.set(title=setting("n", n), xlabel="mean time of correct runs (steps)", xscale="log")
        panel.tick_params(which="minor", labelbottom=False)
        panel.margins(x=0.12, y=0.08)
        panel.grid(visible=True)
    panels[0].set_ylabel("classification quality")
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4)
    notes = [f"{', '.join(starts)} starts", "bars are 95% intervals"]
    if len(handles) < len(series):
        notes.append(f"{len(handles)} of {len(series)} rules are drawn, each with a correct run")
    figure.suptitle("; ".join(notes))
    return figure


def _draw(axes: Axes, rows: pd.DataFrame, varying: list[str], look: dict[str, Any]) -> Any:
    rows = rows.iloc[evenly(len(rows), _MOST_POINTS)]
    time, quality = rows["mean_time"].to_numpy(), rows["quality"].to_numpy()
    errors = [quality - rows["quality_low"], rows["quality_high"] - quality]
    look |= {"linestyle": "-" if len(varying) == 1 else "none", "markersize": 3.5 if varying else 5}
    if len(varying) == 1:
        for end in (0, -1):
            text = setting(varying[0], rows[varying[0]].iloc[end])
            place: Any = {"xytext": (0, 7 if end == 0 else -13), "textcoords": "offset points"}
            axes.annotate(text, (time[end], quality[end]), fontsize=7, ha="center", **place)
    return axes.errorbar(time, quality, errors, Z_95 * rows["mean_time_se"], linewidth=0.8, **look)
