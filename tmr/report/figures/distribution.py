"""The distribution of the classification time: simulated, exact and modelled."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.report.figures import style
from tmr.report.frames import sweep_of
from tmr.sweeps.estimates import wilson
from tmr.theory.model import time_distribution

_MOST_PANELS = 6
_LONGEST_MODEL = 5000  # its cost grows with the square of the steps


def time_distributions(dataset: xr.Dataset) -> Figure:
    cuts, note = style.slices(dataset, [], _MOST_PANELS)
    figure, panels = style.panels(len(cuts), 3.6)
    for axes, (label, cut) in zip(panels, cuts, strict=True):
        _draw(axes, cut)
        axes.set_title(", ".join(filter(None, [label, f"quality {cut['quality'].item():.4f}"])))
    entries = {h.get_label(): h for axes in panels for h in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(entries.values()), loc="outside lower center", ncols=4)
    style.set_title(figure, dataset, note)
    return figure


def _draw(axes: Axes, cut: xr.Dataset) -> None:
    # With more bins than steps, some bins hold no time at all.
    cut = cut.isel(bin=(cut["bin_stop"] > cut["bin_start"]).values)
    counts, samples = cut["histogram"].values, cut["samples"].item()
    edges = np.append(cut["bin_start"].values, cut["bin_stop"].values[-1])
    widths, steps = np.diff(edges), edges - 0.5
    centre, half = wilson(counts, samples)
    axes.stairs(counts / samples / widths, steps, fill=True, color="#bfe0f5", label="simulated")
    band = {"baseline": (centre - half) / widths, "fill": True, "color": style.BLUE, "alpha": 0.6}
    axes.stairs((centre + half) / widths, steps, label="95% interval", **band)

    middles = steps[:-1] + widths / 2
    if np.isfinite(exact := cut["exact_histogram"].values).all():
        axes.plot(middles, exact / widths, color=style.BLACK, linewidth=0.9, label="exact")
    shown = np.searchsorted(np.cumsum(counts), 0.9995 * counts.sum()) if counts.any() else -1
    end = min(edges[-1], 1.3 * edges[1:][shown])
    if (model := _model(cut, edges, end)) is not None:
        look: Any = {"color": style.VERMILION, "linestyle": "--", "label": "model"}
        axes.plot(middles[: len(model)], model / widths[: len(model)], **look)
    axes.set(
        xlim=(-0.5, end), xlabel="classification time T (steps)", ylabel="probability per step"
    )
    axes.set_ylim(bottom=0)


def _model(cut: xr.Dataset, edges: Any, end: float) -> Any:
    if "model_time" not in cut or end > _LONGEST_MODEL:
        return None
    rules = sweep_of(cut).rule
    name = cut["rule"].item() if rules.is_list else rules.families[0].name
    family = next(family for family in rules.families if family.name == name)
    eta = family.at({key: cut[key].item() for key in family.parameters}).eta
    minority = min(cut["ell"].item(), cut["n"].item() - cut["ell"].item())
    covered = edges[: np.searchsorted(edges, end) + 1]
    if not eta or minority < 1 or covered[-1] > 2 * _LONGEST_MODEL:
        return None
    return np.add.reduceat(time_distribution(eta, minority, covered[-1] - 1), covered[:-1])
