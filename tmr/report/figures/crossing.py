"""A variable along a parameter, with a curve for each size, and the places where they cross."""

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.crossings import Meeting, curves_of, meeting, rounded_outwards, size_dimensions
from tmr.analysis.derived import has_times
from tmr.analysis.rows import evenly, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import setting
from tmr.config.figure_kinds import longest_shared
from tmr.config.variables import DRIFTS
from tmr.measurements.observing.estimates import drift_warning
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.selections import Selection, is_numeric, outline_of
from tmr.report.figures.variables import best_known, chosen_variable, has
from tmr.report.plot_axes import VARIABLE_LABELS


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    along = x or _parameter(sweeps)

    def choose(selections: list[Selection], most: int) -> list[int]:
        return _whole_families(_families(selections, sweeps, along), most)

    curves = Curves(builder, sweeps, along, choose)
    families = _families(curves.selections, sweeps, along)
    pairs = [pair for family in families for pair in itertools.pairwise(family)]
    if variable is None and pairs and all(has(sweep, "binder") for sweep in sweeps):
        variable = "binder"
    name = chosen_variable(sweeps, variable)
    (axes,) = builder.panels(1)
    for index, selection in enumerate(curves.selections):
        exact = selection(f"exact_{name}")
        curves.simulated(axes, index, selection(name), selection.interval(name), exact)
        curves.reference(axes, index, exact, "exact")
        curves.mark_cut_off(axes, index, best_known(selection.data, name).values)
    meetings = [_meeting_of(curves, name, *pair) for pair in pairs]
    for found, pair in zip(meetings, pairs, strict=True):
        if np.isfinite([found.at, found.low, found.high]).all():
            _mark_crossing(axes, curves, found, *pair)
    for remark in _remarks(meetings):
        builder.note(remark)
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


def _families(selections: list[Selection], sweeps: list[xr.Dataset], x: str) -> list[list[int]]:
    """The indices of curves that differ only in size, smallest first. Each curve is in one list.

    The curves of a family may come from different sweeps.
    """
    of_size = {"n", "side", *({"max_steps"} - {dim for sweep in sweeps for dim in sweep.dims})}
    for sweep in sweeps:
        dims = set(sweep["n"].dims if "n" in sweep.coords else ())
        of_size |= {str(name) for name, each in sweep.coords.items() if dims & set(each.dims)}
    groups = defaultdict(list)
    families = []
    for index, selection in enumerate(selections):
        if selection("n").ndim or np.isnan(selection("n")) or not is_numeric(selection(x)):
            families.append([index])
            continue
        names = sorted(set(other_coordinates(selection.data)) - of_size)
        fixed = [(name, selection(name).item()) for name in names if not selection(name).ndim]
        info = sweep_info(selection.data)
        groups[info.updating, info.ending, info.initial, *fixed].append(index)
    for group in groups.values():
        sizes = {selections[index]("n").item(): index for index in group}
        if len(sizes) == len(group):
            families.append([sizes[n] for n in sorted(sizes)])
        else:
            families += [[index] for index in group]
    return sorted(families)


def _whole_families(families: list[list[int]], most: int) -> list[int]:
    """As many as fit, so that no size is skipped. Of a family that is too large, the largest."""
    longest = max(map(len, families))
    kept = [families[at] for at in evenly(len(families), max(1, most // longest))]
    return sorted(index for family in kept for index in family[-most:])


def _meeting_of(curves: Curves, name: str, smaller: int, larger: int) -> Meeting:
    pair = []
    for index in (smaller, larger):
        data = curves.unthinned[index].data
        variable = name if "samples" in data else f"exact_{name}"
        data = data.sortby(curves.x)
        pair.append(curves_of(data, variable, curves.x, data[curves.x].dims))
    if any(len(np.unique(curve.x)) < len(curve.x) for curve in pair):
        return Meeting(problem=f"a value of {curves.x} occurs twice")
    return meeting(pair[0], pair[1], variable, curves.x)


def _mark_crossing(axes: Axes, curves: Curves, found: Meeting, smaller: int, larger: int) -> None:
    look: Any = {"color": curves.look(larger)["color"], "linestyle": "-.", "linewidth": 0.8}
    axes.axvspan(found.low, found.high, color=look["color"], alpha=0.12, lw=0)
    smaller_label = curves.selections[smaller].label
    larger_label = curves.selections[larger].label
    own = [part for part in smaller_label.split(", ") if part not in larger_label.split(", ")]
    words = f"{larger_label} crosses {', '.join(own)}"
    if found.is_between_points:  # a line would claim more than is known
        start, stop = rounded_outwards(found.low, found.high)
        between = f"between {setting(curves.x, start)} and {stop}"
        band: Any = {"alpha": 0.2, "linewidth": 6, "solid_capstyle": "butt"}
        curves.key(f"{words} {between}", color=look["color"], **band)
        return
    axes.axvline(found.at, gid="crossing", zorder=1, **look)
    place = setting(curves.x, _with_interval(found.at, found.low, found.high))
    curves.key(f"{words} at {place}", **look)


def _remarks(meetings: list[Meeting]) -> list[str]:
    """Why a crossing is missing from the figure, or is not sharp."""
    remarks = []
    for found in meetings:
        if found.is_between_points:
            remarks.append("a finer grid would locate a crossing better")
        elif found.problem:
            everywhere = all(other.problem == found.problem for other in meetings)
            remarks.append(found.problem if everywhere else f"for some sizes, {found.problem}")
    stay_apart = [math.isnan(found.at) and not found.problem for found in meetings]
    if any(stay_apart):
        remarks.append("the curves do not cross" if all(stay_apart) else "some curves do not cross")
    return remarks


def _with_interval(at: float, low: float, high: float) -> str:
    """
    >>> _with_interval(0.089512, 0.08934, 0.08971), _with_interval(0.25, 0.25, 0.25)
    ('0.08951 (0.08934 to 0.08971)', '0.25')
    """
    widths = [width for width in (at - low, high - at) if width > 0]
    if not widths:
        return f"{at:.4g}"
    decimals = min(max(0, 1 - math.floor(math.log10(min(widths)))), 12)
    return f"{at:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})".replace("-", "−")
