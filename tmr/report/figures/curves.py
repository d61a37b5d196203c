"""Quality or time along one dimension: simulated, exact and modelled."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator

from tmr.report.figures import style
from tmr.report.frames import dimensions, evenly
from tmr.sweeps.estimates import Z_95
from tmr.theory.model import best_eta

_MOST_CURVES, _MOST_POINTS = 12, 400
_TIME_LABELS = {
    "capped_time": "capped classification time (steps)",
    "mean_time": "mean time of correct runs (steps)",
}
_LINES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.BLACK, "linestyle": "-", "linewidth": 0.9},
    "model": {"color": style.VERMILION, "linestyle": "--"},
}


class _Curves:
    """One curve is told from its references by colour, and several from each other."""

    def __init__(self, dataset: xr.Dataset, x: str | None) -> None:
        dims = dimensions(dataset)
        self.x = x or max(dims, key=lambda dim: dataset.sizes[dim])
        thinned = dataset.isel({self.x: evenly(dataset.sizes[self.x], _MOST_POINTS)})
        self.cuts, self.note = style.slices(thinned, [self.x], _MOST_CURVES)
        self.values = thinned[self.x].values
        self.places = np.arange(len(self.values)) if self.x == "rule" else self.values
        self._references: dict[str, None] = {}

    def _look(self, index: int) -> dict[str, Any]:
        return {"color": style.COLOURS[index % 8], "marker": style.MARKERS[index]}

    def simulated(self, axes: Axes, index: int, value: Any, errors: Any, joined: bool) -> None:
        line = "-" if joined and self.x != "rule" else "none"
        look: Any = self._look(index) | {"linestyle": line, "linewidth": 0.6, "elinewidth": 0.9}
        axes.errorbar(self.places, value, errors, **look)

    def reference(self, axes: Axes, index: int, value: Any, kind: str) -> None:
        if not np.isfinite(value).any():
            return
        look: Any = _LINES[kind] | (
            {"color": style.COLOURS[index % 8]} if len(self.cuts) > 1 else {}
        )
        if self.x == "rule" or np.isfinite(value).sum() == 1:
            look |= {"linestyle": "none", "marker": "_", "markersize": 14}
        axes.plot(self.places, value, zorder=3, **look)
        self._references[kind] = None

    def finish(self, figure: Figure, axes: Axes, dataset: xr.Dataset, *extra: Line2D) -> None:
        handles = [
            Line2D([], [], linestyle="none", label=label or "simulated", **self._look(index))
            for index, (label, _) in enumerate(self.cuts)
        ]
        for kind in self._references:
            neutral: Any = {"color": style.GREY} if len(self.cuts) > 1 else {}
            handles.append(Line2D([], [], label=kind, **_LINES[kind] | neutral))
        columns = 5 if max(len(label) for label, _ in self.cuts) < 14 else 2
        figure.legend(handles=[*handles, *extra], loc="outside lower center", ncols=columns)
        if self.x == "rule":
            named = evenly(len(self.values), 30)
            labels = [name[:24] for name in self.values[named]]
            axes.set_xticks(self.places[named], labels, rotation=40, ha="right")
        elif style.wants_log_scale(self.values):
            axes.set_xscale("log")
        elif len(self.values) <= 6:
            axes.set_xticks(self.values)
        elif self.values.dtype.kind == "i":
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.set_xlabel(style.axis_label(self.x))
        for each in figure.axes:
            each.grid(visible=True)
        bars = "bars are 95% intervals, and may be smaller than their marks"
        style.set_title(figure, dataset, "; ".join(filter(None, [bars, self.note])))


def quality_curves(dataset: xr.Dataset, x: str | None) -> Figure:
    curves = _Curves(dataset, x)
    figure, (axes,) = style.panels(1, 4.2)
    for index, (_, cut) in enumerate(curves.cuts):
        quality, exact = cut["quality"].values, cut["exact_quality"].values
        errors = [quality - cut["quality_low"].values, cut["quality_high"].values - quality]
        curves.simulated(axes, index, quality, errors, joined=bool(np.isnan(exact).any()))
        curves.reference(axes, index, exact, "exact")
    axes.set_ylabel("classification quality")
    curves.finish(figure, axes, dataset)
    return figure


def time_curves(dataset: xr.Dataset, x: str | None, measure: str) -> Figure:
    curves = _Curves(dataset, x)
    has_model = "model_time" in dataset and bool(dataset["model_time"].notnull().any())
    figure = Figure((style.WIDTH, 5.2 if has_model else 4.2), layout="constrained")
    ratios = [5, 2] if has_model else [1]
    rows = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    for index, (_, cut) in enumerate(curves.cuts):
        time, error = cut[measure].values, Z_95 * cut[f"{measure}_se"].values
        exact = cut[f"exact_{measure}"].values
        joined = bool(np.isnan(exact).any())
        curves.simulated(rows[0], index, time, error, joined)
        curves.reference(rows[0], index, exact, "exact")
        if has_model:
            model = cut["model_time"].values
            curves.reference(rows[0], index, model, "model")
            curves.simulated(rows[1], index, 100 * (time / model - 1), 100 * error / model, joined)
            curves.reference(rows[1], index, 100 * (exact / model - 1), "exact")
    times = np.concatenate([cut[measure].values for _, cut in curves.cuts])
    times = times[np.isfinite(times)]
    if len(times) and 0 < 200 * times.min() < times.max():
        rows[0].set_yscale("log")
    else:  # the model diverges at both ends of its range
        rows[0].set_ylim(0, min(rows[0].get_ylim()[1], 1.5 * times.max(initial=0) + 1))
    rows[0].set_ylabel(_TIME_LABELS[measure])
    marks = []
    if has_model:
        _finish_difference_panel(rows[1])
        marks = _mark_best_eta(rows[0], curves)
    curves.finish(figure, rows[-1], dataset, *marks)
    return figure


def _finish_difference_panel(axes: Axes) -> None:
    axes.axhline(0, **_LINES["model"])
    axes.set_ylabel("above the model (%)")
    if max(map(abs, axes.get_ylim())) > 20:
        axes.set_yscale("asinh", linear_width=1)
        axes.yaxis.set_major_locator(FixedLocator([-100, -10, -1, 0, 1, 10, 100, 1000, 10_000]))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.autoscale_view()


def _mark_best_eta(axes: Axes, curves: _Curves) -> list[Line2D]:
    if curves.x != "eta" or len(curves.cuts) > 1:
        return []
    cut = curves.cuts[0][1]
    best = float(best_eta(min(cut["ell"].item(), cut["n"].item() - cut["ell"].item())))
    if not curves.values[0] < best < curves.values[-1]:
        return []
    label = f"the model's best η = {best:.3f}"
    return [axes.axvline(best, color=style.GREEN, linestyle=":", label=label)]
