"""The distribution of the classification time: simulated, exact and modelled."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.derived import is_cut_off
from tmr.analysis.sweep_info import sweep_info
from tmr.measurements.judging.estimates import wilson
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import CUT_OFF_NOTE, LINES
from tmr.report.figures.selections import Selection, split, title_and_labels
from tmr.report.number_format import fixed
from tmr.theory.model import time_distribution

_MOST_PANELS = 6
_LONGEST_MODEL = 5000  # its cost grows with the square of the steps


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    title, labels = title_and_labels(sweeps, [])
    selections, note = split(sweeps, labels, lambda sweep: [], _MOST_PANELS)
    builder.note(note)
    is_overlaid = builder.given is not None and len(selections) > 1
    panels = builder.panels(1 if is_overlaid else len(selections), 0.5)
    ends: dict[Axes, float] = {}
    for index, selection in enumerate(selections):
        axes = panels[0 if is_overlaid else index]
        words = [selection.label, _outcomes(selection)]
        name = ": ".join(words) if is_overlaid else "simulated"
        end = draw_distribution(axes, selection, style.COLOURS[index if is_overlaid else 0], name)
        ends[axes] = max(end, ends.get(axes, 0))
        if not is_overlaid:
            share = 1 / len({panel.get_position().x0 for panel in panels})
            axes.set_title("\n".join(builder.wrap(text, 0.9 * share) for text in words if text))
        builder.note(CUT_OFF_NOTE if is_cut_off(selection.data) else "")
    for axes, end in ends.items():
        axes.set(xlabel="classification time T (steps)", ylabel="probability per step")
        axes.set_xlim(0.5 if builder.scale(axes, "x") == "log" else -0.5, max(end, 1))
        if builder.scale(axes, "y") == "linear":
            axes.set_ylim(bottom=0)
        elif (top := axes.dataLim.y1) > 0:  # an exact tail falls for ever
            axes.set_ylim(max(axes.dataLim.minposy, 1e-8 * top) / 2, 2 * top)
    entries = {h.get_label(): h for axes in panels for h in axes.get_legend_handles_labels()[0]}
    return builder.finish(title, handles=list(entries.values()))


def _outcomes(selection: Selection) -> str:
    shares = [selection("exact_quality"), selection("exact_wrong"), selection("exact_undecided")]
    if "samples" in selection.data:
        shares = [
            selection(name) / selection("samples") for name in ("correct", "wrong", "undecided")
        ]
    quality, wrong, undecided = shares
    words = [f"quality {fixed(quality, 4)}", f"wrong {wrong:.3g}", f"undecided {undecided:.3g}"]
    return ", ".join(text for text, share in zip(words, shares, strict=True) if np.isfinite(share))


def draw_distribution(axes: Axes, selection: Selection, colour: str, name: str) -> float:
    """Returns the time by which nearly all of it lies."""

    def once(label: str) -> str | None:
        return None if label in axes.get_legend_handles_labels()[1] else label

    # With more bins than steps, some bins hold no time at all.
    selection = Selection(
        selection.label, selection.data.isel(bin=selection("bin_stop") > selection("bin_start"))
    )
    edges = np.append(selection("bin_start"), selection("bin_stop")[-1])
    widths, steps = np.diff(edges), edges - 0.5
    middles, weights = steps[:-1] + widths / 2, selection("exact_histogram")
    exact_look: Any = LINES["exact"] | {"label": once("exact")}
    if "histogram" in selection.data:
        weights, samples = selection("histogram"), selection("samples").item()
        centre, half = wilson(weights, samples)
        _stairs(axes, steps, weights / samples / widths, 0, colour, alpha=0.25, label=name)
        band = (centre + half) / widths, np.maximum(centre - half, 0) / widths
        _stairs(axes, steps, *band, colour, alpha=0.6, label=once("95% interval"))
    elif name != "simulated":
        exact_look |= {"color": colour, "label": name}
    if np.isfinite(exact := selection("exact_histogram")).all():
        axes.plot(middles, exact / widths, **exact_look)
    shown = np.searchsorted(np.cumsum(weights), 0.9995 * weights.sum()) if weights.any() else -1
    end = min(edges[-1], 1.3 * edges[1:][shown])
    if (model := _model(selection, edges, end)) is not None:
        density = model / widths[: len(model)]
        axes.plot(middles[: len(model)], density, label=once("model"), **LINES["model"])
    return float(end)


def _stairs(axes: Axes, edges: Any, top: Any, bottom: Any, colour: str, **look: Any) -> None:
    axes.stairs(top, edges, baseline=bottom, fill=True, color=colour, linewidth=0, **look)


def _model(selection: Selection, edges: Any, end: float) -> Any:
    """The dataset has the model's time only where the model holds."""
    template = sweep_info(selection.data).templates.get(str(selection("rule")))
    if not template or not np.isfinite(selection("model_time") + selection("ell") + selection("n")):
        return None
    values = {key: selection(key).item() for key in template.parameters}
    covered = edges[: np.searchsorted(edges, end) + 1]
    if (
        end > _LONGEST_MODEL
        or covered[-1] > 2 * _LONGEST_MODEL
        or np.isnan([*values.values()]).any()
    ):
        return None
    eta: Any = template.at(values).eta
    minority = int(min(selection("ell"), selection("n") - selection("ell")))
    return np.add.reduceat(time_distribution(eta, minority, covered[-1] - 1), covered[:-1])
