"""A variable along a parameter, with a curve for each size, and the places where they cross."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.config.figure_kinds import longest_shared
from tmr.config.variables import DRIFTS
from tmr.report.captions import setting
from tmr.report.crossings import crossing, size_dimensions
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.selections import is_numeric, outline_of
from tmr.report.figures.variables import best_known, chosen_variable, has
from tmr.report.measures import has_times
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.report.rows import other_coordinates
from tmr.report.sweep_info import sweep_info
from tmr.sweeps.observed_estimates import drift_warning


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    curves = Curves(builder, sweeps, x or _parameter(sweeps))
    pairs = list(_successive_sizes(curves, sweeps))
    if variable is None and pairs and all(has(sweep, "binder") for sweep in sweeps):
        variable = "binder"
    name = chosen_variable(sweeps, variable)
    (axes,) = builder.panels(1)
    for index, selection in enumerate(curves.selections):
        exact = selection(f"exact_{name}")
        curves.simulated(axes, index, selection(name), selection.interval(name), exact)
        curves.reference(axes, index, exact, "exact")
        curves.mark_cut_off(axes, index, best_known(selection.data, name).values)
    crossed = [_mark_crossing(axes, curves, name, *pair) for pair in pairs]
    if not all(crossed):
        builder.note("some curves do not cross" if any(crossed) else "the curves do not cross")
    # A lattice that has yet to flip biases only what depends on the sign of m.
    harmless = [] if name in ("mean_density", "all_zeros", "all_ones") else [DRIFTS["mean_density"]]
    if any(drift_warning(sweep.drop_vars(harmless, errors="ignore")) for sweep in sweeps):
        builder.note("the window may begin before the steady state")
    axes.set_ylabel(VARIABLE_LABELS[name])
    builder.scale(axes, "y")
    return curves.finish(axes)


def _parameter(sweeps: list[xr.Dataset]) -> str:
    """The longest dimension that is no size, no time and no list of rules, if there is one."""
    outlines = [outline_of(sweep) for sweep in sweeps]
    others = {"rule", *(dim for sweep in sweeps for dim in size_dimensions(sweep))}
    others |= {"time"} if has_times(sweeps[0]) else set()
    shared = [dim for dim in outlines[0].long_axes if all(dim in each.sizes for each in outlines)]
    parameters = [dim for dim in shared if dim not in others]
    return max(parameters, key=outlines[0].sizes.__getitem__, default=None) or longest_shared(
        outlines
    )


def _successive_sizes(curves: Curves, sweeps: list[xr.Dataset]) -> Iterator[tuple[int, int]]:
    """The pairs of curves that differ only in size. They may come from different sweeps."""
    of_size = {"n", "side", *({"max_steps"} - {dim for sweep in sweeps for dim in sweep.dims})}
    for sweep in sweeps:
        dims = set(sweep["n"].dims if "n" in sweep.coords else ())
        of_size |= {str(name) for name, each in sweep.coords.items() if dims & set(each.dims)}
    groups: dict[Any, list[int]] = {}
    for index, selection in enumerate(curves.selections):
        if selection("n").ndim or np.isnan(selection("n")) or not is_numeric(selection(curves.x)):
            continue
        names = [
            k
            for k in other_coordinates(selection.data)
            if k not in of_size and not selection(k).ndim
        ]
        info = sweep_info(selection.data)
        words = (info.updating, info.ending, info.initial)
        groups.setdefault((*words, *((k, selection(k).item()) for k in names)), []).append(index)
    for group in groups.values():
        sizes = {curves.selections[index]("n").item(): index for index in group}
        if len(sizes) == len(group):
            yield from itertools.pairwise(sizes[n] for n in sorted(sizes))


def _mark_crossing(axes: Axes, curves: Curves, name: str, smaller: int, larger: int) -> bool:
    x, selections = curves.x, [curves.selections[smaller], curves.selections[larger]]
    shared, *places = np.intersect1d(
        *(selection(x) for selection in selections), return_indices=True
    )
    if len(shared) < 2:
        return False
    name = name if all("samples" in selection.data for selection in selections) else f"exact_{name}"
    names = [name + end for end in ("", "_se", "_low", "_high")] + ["samples"]
    pair = {
        each: (
            ("size", x),
            [
                np.broadcast_to(c(each), c(x).shape)[at]
                for c, at in zip(selections, places, strict=True)
            ],
        )
        for each in names
        if all(each in selection.data.data_vars for selection in selections)
    }
    if name not in pair:
        return False
    found = crossing(xr.Dataset(pair, {x: shared}), name, x, along="size")
    at, low, high = (found[each].item() for each in found)
    if math.isnan(at):
        return False
    look: Any = {"color": curves.look(larger)["color"], "linestyle": "-.", "linewidth": 0.8}
    axes.axvline(at, gid="crossing", zorder=1, **look)
    axes.axvspan(max(low, shared[0]), min(high, shared[-1]), color=look["color"], alpha=0.12, lw=0)
    first, second = (selection.label.split(", ") for selection in selections)
    own = ", ".join(part for part in first if part not in second)
    place = setting(x, _with_interval(at, low, high))
    curves.key(f"{selections[1].label} crosses {own} at {place}", **look)
    return True


def _with_interval(at: float, low: float, high: float) -> str:
    """
    >>> _with_interval(0.089512, 0.08934, 0.08971), _with_interval(0.25, -math.inf, 0.312)
    ('0.08951 (0.08934 to 0.08971)', '0.250 (−∞ to 0.312)')
    """
    widths = [width for width in (at - low, high - at) if 0 < width < math.inf]
    if not widths:
        return f"{at:.4g}" + " (unbounded)" * (low < high)
    decimals = min(max(0, 1 - math.floor(math.log10(min(widths)))), 12)
    at_, low_, high_ = (f"{value:.{decimals}f}" for value in (at, low, high))
    return f"{at_} ({low_} to {high_})".replace("inf", "∞").replace("-", "−")
