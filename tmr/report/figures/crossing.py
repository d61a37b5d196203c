"""The figure of kind `crossing`: a curve for each size along a parameter, and where they cross.

A *family* is a list of the indices of curves that differ only in size, with the smallest first.
Each curve is compared with the next of its family.
"""

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.crossings import (
    Meeting,
    curves_of,
    meeting,
    rounded_outwards,
    size_dimensions,
    unit_of_errors,
)
from tmr.analysis.derived import has_times
from tmr.analysis.rows import evenly, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import setting
from tmr.config.figure_kinds import longest_shared
from tmr.config.variables import DRIFTS
from tmr.measurements.observing.estimates import drift_warning
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import Curves
from tmr.report.figures.datasets import (
    chosen_variable,
    has_variable,
    is_numeric,
    outline_of,
    simulated_or_exact,
    stored_name,
)
from tmr.report.figures.selections import Selection
from tmr.report.plot_axes import variable_label

_DEPEND_ON_SIGN_OF_M = ("mean_density", "all_zeros", "all_ones")
_MOST_DECIMALS = 12


def draw(
    builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None, variable: str | None
) -> Figure:
    """Draw the variable, by default the Binder cumulant if there are sizes to compare."""
    parameter = x or _default_parameter(sweeps)

    def choose_whole_families(selections: list[Selection], most: int) -> list[int]:
        return _whole_families(_families(selections, sweeps, parameter), most)

    curves = Curves(builder, sweeps, parameter, choose_whole_families)
    pairs: list[tuple[int, int]] = []
    for family in _families(curves.selections, sweeps, parameter):
        pairs += itertools.pairwise(family)
    if variable is None and pairs and all(has_variable(sweep, "binder") for sweep in sweeps):
        variable = "binder"
    variable = chosen_variable(sweeps, variable)

    (axes,) = builder.panels(1)
    _draw_curves(axes, curves, variable)
    _draw_crossings(axes, curves, variable, pairs)
    if any(_may_not_be_steady(sweep, variable) for sweep in sweeps):
        builder.note("the window may begin before the steady state")
    axes.set_ylabel(variable_label(variable, sweeps))
    builder.set_scale(axes, "y")
    return curves.finish(axes)


def _default_parameter(sweeps: list[xr.Dataset]) -> str:
    """Return the longest dimension that is no size, no time and no list of rules, if any is."""
    outlines = [outline_of(sweep) for sweep in sweeps]
    not_parameters = {"rule"}
    for sweep in sweeps:
        not_parameters.update(size_dimensions(sweep))
    if has_times(sweeps[0]):
        not_parameters.add("time")

    first = outlines[0]
    shared = [dim for dim in first.long_axes if all(dim in other.sizes for other in outlines)]
    parameters = [dim for dim in shared if dim not in not_parameters]
    if not parameters:
        return longest_shared(outlines)
    return max(parameters, key=lambda dim: first.sizes[dim])


def _families(selections: list[Selection], sweeps: list[xr.Dataset], x: str) -> list[list[int]]:
    """Sort the curves into families. Each is in exactly one, if need be alone.

    The curves of a family may come from different sweeps.
    """
    size_coordinates = _size_coordinates(sweeps)
    families = []
    groups = defaultdict(list)
    for index, selection in enumerate(selections):
        n = selection.values("n")
        has_one_size = n.ndim == 0 and not np.isnan(n)
        if has_one_size and is_numeric(selection.values(x)):
            groups[_all_but_size(selection, size_coordinates)].append(index)
        else:
            families.append([index])

    for group in groups.values():
        index_by_size = {selections[index].values("n").item(): index for index in group}
        if len(index_by_size) == len(group):
            families.append([index_by_size[n] for n in sorted(index_by_size)])
        else:  # two curves of one size differ in something else
            families += [[index] for index in group]
    return sorted(families)


def _size_coordinates(sweeps: list[xr.Dataset]) -> set[str]:
    """Return the coordinates that may differ within a family, since they go with the size."""
    names = {"n", "side"}
    if not any("max_steps" in sweep.dims for sweep in sweeps):
        names.add("max_steps")
    for sweep in sweeps:
        if "n" not in sweep.coords:
            continue
        size_dims = set(sweep["n"].dims)
        for name, coordinate in sweep.coords.items():
            if size_dims & set(coordinate.dims):
                names.add(str(name))
    return names


def _all_but_size(selection: Selection, size_coordinates: set[str]) -> tuple[Any, ...]:
    """Return the settings that the curves of a family have in common."""
    info = sweep_info(selection.data)
    settings: list[Any] = [info.choices, info.ending, info.initial]
    for name in sorted(set(other_coordinates(selection.data)) - size_coordinates):
        values = selection.values(name)
        if values.ndim == 0:
            settings.append((name, values.item()))
    return tuple(settings)


def _whole_families(families: list[list[int]], most: int) -> list[int]:
    """Return at most `most` curves, in whole families, so that no size is skipped.

    Of a family that is too large, it takes the largest sizes.
    """
    longest = max(len(family) for family in families)
    chosen = []
    for index in evenly(len(families), max(1, most // longest)):
        chosen += families[index][-most:]
    return sorted(chosen)


def _draw_curves(axes: Axes, curves: Curves, variable: str) -> None:
    for index, selection in enumerate(curves.selections):
        simulated = selection.values(variable)
        exact = selection.values(f"exact_{variable}")
        curves.draw_with_bars(axes, index, simulated, selection.interval(variable), exact)
        curves.draw_reference(axes, index, exact, "exact")
        curves.mark_cut_off(axes, index, simulated_or_exact(selection.data, variable).values)


def _draw_crossings(
    axes: Axes, curves: Curves, variable: str, pairs: list[tuple[int, int]]
) -> None:
    """Mark where each pair of curves crosses, and note why any crossing is missing."""
    crossings = []
    for smaller, larger in pairs:
        crossing = _find_crossing(curves, variable, smaller, larger)
        crossings.append(crossing)
        if np.isfinite([crossing.at, crossing.low, crossing.high]).all():
            _mark_crossing(axes, curves, crossing, smaller, larger)
    for note in _notes_on(crossings):
        curves.builder.note(note)


def _find_crossing(curves: Curves, variable: str, smaller: int, larger: int) -> Meeting:
    """Return what all the points of two curves say of their crossing, drawn or not."""
    x = curves.x
    pair = []
    for index in (smaller, larger):
        data = curves.unthinned[index].data.sortby(x)
        name = stored_name(data, variable)
        pair.append(curves_of(data, name, x, data[x].dims))
    if any(len(np.unique(curve.x)) < len(curve.x) for curve in pair):
        return Meeting(problem=f"a value of {x} occurs twice")
    return meeting(pair[0], pair[1], name, x, unit_of_errors(data))


def _mark_crossing(
    axes: Axes, curves: Curves, crossing: Meeting, smaller: int, larger: int
) -> None:
    """Shade a crossing's interval, draw a line at it if it is sharp, and add it to the legend."""
    colour = curves.colour(larger)
    axes.axvspan(crossing.low, crossing.high, color=colour, alpha=0.12, lw=0)
    words = _crossing_words(curves.selections[smaller].label, curves.selections[larger].label)
    if crossing.is_between_points:  # a line would claim more than is known
        start, stop = rounded_outwards(crossing.low, crossing.high)
        label = f"{words} between {setting(curves.x, start)} and {stop}"
        curves.add_legend_entry(label, color=colour, alpha=0.2, linewidth=6, solid_capstyle="butt")
        return
    line: Any = {"color": colour, "linestyle": "-.", "linewidth": 0.8}
    axes.axvline(crossing.at, gid="crossing", zorder=1, **line)
    value = _with_interval(crossing.at, crossing.low, crossing.high)
    curves.add_legend_entry(f"{words} at {setting(curves.x, value)}", **line)


def _crossing_words(smaller_label: str, larger_label: str) -> str:
    """Return words such as "L = 16 crosses L = 8", which say only once what the labels share."""
    said = larger_label.split(", ")
    unsaid = [phrase for phrase in smaller_label.split(", ") if phrase not in said]
    return f"{larger_label} crosses {', '.join(unsaid)}"


def _notes_on(crossings: list[Meeting]) -> list[str]:
    """Return why crossings are missing from the figure, or are not sharp."""
    notes = []
    for crossing in crossings:
        if crossing.is_between_points:
            notes.append("a finer grid would locate a crossing better")
        elif crossing.problem:
            all_have_it = all(other.problem == crossing.problem for other in crossings)
            notes.append(crossing.problem if all_have_it else f"for some sizes, {crossing.problem}")
    stay_apart = [math.isnan(crossing.at) and not crossing.problem for crossing in crossings]
    if any(stay_apart):
        notes.append("the curves do not cross" if all(stay_apart) else "some curves do not cross")
    return notes


def _may_not_be_steady(sweep: xr.Dataset, variable: str) -> bool:
    """Return whether the sweep drifts within its window, in a way that biases the variable."""
    # A lattice that has yet to flip biases only what depends on the sign of m.
    if variable not in _DEPEND_ON_SIGN_OF_M:
        sweep = sweep.drop_vars([DRIFTS["mean_density"]], errors="ignore")
    return bool(drift_warning(sweep))


def _with_interval(value: float, low: float, high: float) -> str:
    """Return a value and its interval, with two digits for the shorter side of the interval.

    >>> _with_interval(0.089512, 0.08934, 0.08971), _with_interval(0.25, 0.25, 0.25)
    ('0.08951 (0.08934 to 0.08971)', '0.25')
    """
    sides = [side for side in (value - low, high - value) if side > 0]
    if not sides:
        return f"{value:.4g}"
    exponent = math.floor(math.log10(min(sides)))
    decimals = min(max(0, 1 - exponent), _MOST_DECIMALS)
    text = f"{value:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})"
    return text.replace("-", "−")
