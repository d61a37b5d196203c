"""What all figures of curves along one dimension share: the curves' marks, x axis and legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from tmr.analysis.derived import is_cut_off
from tmr.analysis.rows import evenly
from tmr.config.figure_kinds import longest_shared
from tmr.report.captions import shortened
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder, as_plain_text
from tmr.report.figures.datasets import is_numeric, outline_of
from tmr.report.figures.log_axis import set_log_scale_with_zero
from tmr.report.figures.selections import Chooser, Selection, split
from tmr.report.figures.titles import title_and_labels
from tmr.report.plot_axes import axis_label, wants_log_scale, wants_log_scale_with_zero

REFERENCE_LINES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.BLACK, "linestyle": "-", "linewidth": 0.9},
    "model": {"color": style.VERMILION, "linestyle": "--", "linewidth": 1.2},
}
CUT_OFF_CIRCLE: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "ms": 7.5,
    "mfc": "none",
    "mew": 0.5,
}
CUT_OFF_LABEL = "over 1% cut off"
CUT_OFF_NOTE = "runs that were cut off had not ended by max_steps"
NO_INTERVALS = "a single run gives no interval"

# Sizes in points.
MARKER_SIZE = 3.2
_LINE_WIDTH = 0.9
_ARROW_LENGTH = 9

# The directions of an arrow.
UP = 1
DOWN = -1

_MOST_CURVES = 12
_MOST_POINTS = 400  # of a curve
_MOST_NAMES = 30  # along the x axis
_LONGEST_NAME = 24
_MOST_VALUES_AS_TICKS = 6
# The attribute of the caller's axes that counts the curves of earlier calls.
_CURVE_COUNT = "_tmr_curves"


class Curves:
    """The curves of one figure: one for each selection, and named by its index in `selections`.

    A kind of figure draws each curve with the `draw_…` methods, and then calls `finish`. Colour
    tells a single curve from its exact and modelled lines, and several curves from each other.
    """

    def __init__(
        self,
        builder: FigureBuilder,
        sweeps: Sequence[xr.Dataset],
        x: str | None,
        choose: Chooser | None = None,
    ) -> None:
        """Cut the sweeps into curves along `x`, by default their longest shared dimension."""
        self.builder = builder
        self.x = x or longest_shared([outline_of(sweep) for sweep in sweeps])
        self._title, sweep_labels = title_and_labels(sweeps, [self.x])
        self._x_label = axis_label(self.x, *sweeps)

        self.unthinned, left_out_note = self._split(sweeps, sweep_labels, choose)
        self.selections = []
        for selection in self.unthinned:
            data = self._thinned(self._without_gaps(selection.data))
            self.selections.append(Selection(selection.label, data))
        builder.note(left_out_note)

        # For each curve, where its points lie along the x axis.
        self.positions = [selection.data[self.x].values for selection in self.selections]
        self._x_names: list[str] = []  # if x holds names, such as those of rules
        if not all(is_numeric(values) for values in self.positions):
            self._x_names, self.positions = _positions_of_names(self.positions)

        # Selections with the same label are parts of one curve.
        self._labels = list(dict.fromkeys(selection.label for selection in self.selections))
        # A second call on the same axes goes on in the next colour.
        self._earlier_curves = getattr(builder.callers_axes, _CURVE_COUNT, 0)
        if builder.callers_axes is not None:
            setattr(builder.callers_axes, _CURVE_COUNT, self._earlier_curves + len(self._labels))
        self.is_single = len(self._labels) == 1 and self._earlier_curves == 0

        # What has been drawn so far.
        self.intervals_name = "bars"  # what the title calls them
        self._has_intervals = False
        self._line_styles: dict[int, str] = {}  # of the curves with simulated values
        self._arrow_origins: list[set[Any]] = []
        self._legend_entries: dict[str, Line2D] = {}

    @property
    def default_x_scale(self) -> str:
        """The scale that suits the positions. Time 0 does not keep the time off a log axis."""
        positions = np.concatenate(self.positions)
        if self.x == "time":
            positions = positions[positions > 0]
        return "log" if wants_log_scale(positions) else "linear"

    def colour(self, index: int) -> str:
        """Return the colour of a curve."""
        return self._marker_options(index)["color"]

    def add_legend_entry(self, label: str, **options: Any) -> None:
        """Add an entry after those of the curves, unless one has that label already."""
        options.setdefault("color", style.GREY)
        self._legend_entries.setdefault(label, Line2D([], [], label=label, **options))

    def draw_with_bars(
        self, axes: Axes, index: int, values: Any, interval: Any, exact: Any, **options: Any
    ) -> None:
        """Draw simulated values as marks with error bars. `exact` decides if they are joined."""
        if np.isnan(values).all():
            return
        line_style = "none" if self._x_names else _joining_line_style(values, exact)
        self._record_simulated(index, line_style, interval)
        errors = np.abs(np.array(interval) - values)
        lines: Any = {"linestyle": line_style, "linewidth": _LINE_WIDTH, "elinewidth": _LINE_WIDTH}
        options = self._marker_options(index) | lines | options
        axes.errorbar(self.positions[index], values, errors, **options)

    def draw_with_band(
        self, axes: Axes, index: int, values: Any, interval: Any, exact: Any
    ) -> None:
        """Draw simulated values in a band, for a curve with too many marks for a bar at each."""
        if np.isnan(values).all():
            return
        line_style = _joining_line_style(values, exact)
        self._record_simulated(index, line_style, interval)
        self.intervals_name = "bands"
        positions = self.positions[index]
        low, high = interval
        axes.fill_between(positions, low, high, color=self.colour(index), alpha=0.25, lw=0)
        shrinking = min(0.8, max(0.3, 30 / len(values)))  # the more marks, the smaller
        markers: Any = self._marker_options(index) | {"markersize": MARKER_SIZE * shrinking}
        axes.plot(positions, values, linestyle=line_style, linewidth=_LINE_WIDTH, **markers)

    def draw_reference(
        self, axes: Axes, index: int, values: Any, kind: str, label: str = "", **options: Any
    ) -> None:
        """Draw a line of the kind "exact" or "model". By default the kind is also its label."""
        known = np.isfinite(values).sum()
        if known == 0:
            return
        options = REFERENCE_LINES[kind] | options
        if self._x_names or known == 1:  # there is no line to draw
            marker = "_" if kind == "exact" else "+"
            options |= {"linestyle": "none", "marker": marker, "ms": 12}
        legend_options = dict(options)
        if not self.is_single:
            options["color"] = self.colour(index)
            legend_options["color"] = style.GREY
        self.add_legend_entry(label or kind, **legend_options)
        axes.plot(self.positions[index], values, zorder=3, **options)

    def draw_bounds(self, axes: Axes, index: int, values: Any, direction: int, label: str) -> None:
        """Draw one-sided bounds as arrows that point `UP` or `DOWN`.

        An arrow that would lie on that of an earlier curve grows out from behind it.
        """
        positions = self.positions[index]
        origins = {(x, y) for x, y in zip(positions, values, strict=True) if y > 0}
        if not origins:
            return
        overlaps = sum(1 for earlier in self._arrow_origins if origins & earlier)
        self._arrow_origins.append(origins)
        self._has_intervals = True
        self._line_styles.setdefault(index, "none")
        arrow = _arrow_marker(direction, _ARROW_LENGTH * (1 + 0.6 * overlaps))
        zorder = 2 - 0.01 * overlaps
        axes.plot(positions, values, color=self.colour(index), gid="bound", zorder=zorder, **arrow)
        self.add_legend_entry(label, **_arrow_marker(direction, 0.6 * _ARROW_LENGTH))

    def mark_cut_off(self, axes: Axes, index: int, values: Any) -> Any:
        """Circle the points at which many runs were cut off, and return the mask of them."""
        cut_off = is_cut_off(self.selections[index].data).values
        if cut_off.any():
            self.builder.note(CUT_OFF_NOTE)
        if (cut_off & np.isfinite(values)).any():
            positions = self.positions[index][cut_off]
            axes.plot(positions, values[cut_off], color=self.colour(index), **CUT_OFF_CIRCLE)
            self.add_legend_entry(CUT_OFF_LABEL, **CUT_OFF_CIRCLE)
        return cut_off

    def finish(self, *rows: Axes, default_label: str = "simulated") -> Figure:
        """Label the x axis of the last of `rows`, add the title and legend, and return the figure.

        `default_label` is for simulated values whose curve has no label of its own.
        """
        rows[-1].set_xlabel(self._x_label)
        if self._x_names:
            self._set_named_ticks(rows[-1])
        else:
            self._set_numeric_ticks(rows[-1])
        for axes in rows:
            axes.grid(visible=True)

        if not self._line_styles:
            remark = ""
        elif self._has_intervals:
            remark = f"{self.intervals_name} are 95% intervals"
        else:
            remark = NO_INTERVALS
        handles = [*self._curve_handles(default_label), *self._legend_entries.values()]
        return self.builder.finish(self._title, remark, handles)

    def _split(
        self, sweeps: Sequence[xr.Dataset], labels: list[str], choose: Chooser | None
    ) -> tuple[list[Selection], str]:
        """Return a selection for each curve, and a note on those that are left out."""
        along_x = [sweep if sweep[self.x].dims else sweep.expand_dims(self.x) for sweep in sweeps]
        return split(
            along_x, labels, lambda sweep: [self._x_dim(sweep)], _MOST_CURVES, self.x, choose
        )

    def _x_dim(self, sweep: xr.Dataset) -> str:
        """Return the dimension that a curve runs along: the longest over which x varies."""
        return str(max(sweep[self.x].dims, key=lambda dim: sweep.sizes[dim]))

    def _without_gaps(self, curve: xr.Dataset) -> xr.Dataset:
        """Drop the points that joining has added for other curves, which would break the line."""
        dim = self._x_dim(curve)
        if "samples" not in curve or curve["samples"].dims != (dim,):
            return curve
        return curve.isel({dim: curve["samples"].notnull().values})

    def _thinned(self, curve: xr.Dataset) -> xr.Dataset:
        """Keep few enough points to draw, spread evenly along the axis."""
        dim = self._x_dim(curve)
        length = curve.sizes[dim]
        if length <= _MOST_POINTS:
            return curve
        self.builder.note(f"thinned to at most {_MOST_POINTS} points a curve")
        is_log_axis = self.builder.requested_scales.get("x") == "log"
        if is_log_axis and not wants_log_scale(curve[self.x].values):
            ranks = np.unique(np.geomspace(1, length, _MOST_POINTS).round())
            kept = ranks.astype(int) - 1
        else:
            kept = evenly(length, _MOST_POINTS)
        return curve.isel({dim: kept})

    def _marker_options(self, index: int) -> dict[str, Any]:
        number = self._earlier_curves + self._labels.index(self.selections[index].label)
        return style.colour_and_marker(number) | {"markersize": MARKER_SIZE}

    def _record_simulated(self, index: int, line_style: str, interval: Any) -> None:
        """Remember what the legend and the title must say of a curve's simulated values."""
        self._line_styles[index] = line_style
        if np.isfinite(interval).any():
            self._has_intervals = True

    def _curve_handles(self, default_label: str) -> list[Line2D]:
        """Return the legend's entries for the curves, one for each label."""
        handles: dict[str, Line2D] = {}
        for index, selection in enumerate(self.selections):
            label = selection.label
            if label in handles:
                continue
            if index in self._line_styles:
                options = self._marker_options(index)
                options |= {"linestyle": self._line_styles[index], "linewidth": _LINE_WIDTH}
                handles[label] = Line2D([], [], label=label or default_label, **options)
            elif label:
                handles[label] = Line2D([], [], label=label, color=self.colour(index))
        return list(handles.values())

    def _set_named_ticks(self, axes: Axes) -> None:
        ticks = evenly(len(self._x_names), _MOST_NAMES)
        labels = [shortened(self._x_names[tick], _LONGEST_NAME) for tick in ticks]
        axes.set_xticks(ticks, labels, rotation=40, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(self._x_names) - 0.5)
        as_plain_text(axes.get_xticklabels())

    def _set_numeric_ticks(self, axes: Axes) -> None:
        """Set the scale of x. A few values that lie well apart are themselves the ticks."""
        values = np.unique(np.concatenate(self.positions))
        is_open = "x" not in self.builder.requested_scales and axes.get_xscale() != "log"
        if is_open and wants_log_scale_with_zero(self.x, values):
            self.builder.note(set_log_scale_with_zero(axes, "x", values))
            return
        if is_open and axes.get_xscale() == "symlog" and self._earlier_curves:
            return
        scale = self.builder.set_scale(axes, "x", self.default_x_scale)
        if scale == "log" or self._earlier_curves:
            return
        are_few = len(values) <= _MOST_VALUES_AS_TICKS
        if are_few and (np.diff(values) > 0.12 * np.ptp(values)).all():
            axes.set_xticks(values)
        elif values.dtype.kind == "i" or (self.x == "degree" and not (values % 1).any()):
            axes.xaxis.set_major_locator(style.whole_number_ticks())


def _positions_of_names(names_of_curves: list[Any]) -> tuple[list[str], list[Any]]:
    """Return the distinct names along an axis, and for each curve the positions of its names.

    At each name the curves stand side by side, so that none hides another.
    """
    ticks: dict[str, int] = {}
    for names in names_of_curves:
        for name in names:
            ticks.setdefault(str(name), len(ticks))
    spacing = min(0.15, 0.6 / len(names_of_curves))
    middle = (len(names_of_curves) - 1) / 2
    positions = []
    for index, names in enumerate(names_of_curves):
        own_ticks = np.array([ticks[str(name)] for name in names])
        positions.append(own_ticks + spacing * (index - middle))
    return list(ticks), positions


def _joining_line_style(values: Any, exact: Any) -> str:
    """Return how to join marks: only for want of an exact line, and by dots, to differ from one."""
    lacks_exact = np.isnan(exact) & ~np.isnan(values)
    return ":" if lacks_exact.any() else "none"


def _arrow_marker(direction: int, length: float) -> dict[str, Any]:
    """Return the options for a marker that is an arrow, and begins at its point."""
    tip = (0, length)
    base = [(-2, 0), (2, 0)]
    shaft = [(0, 0), tip]
    left_barb = [(-2, length - 3), tip]
    right_barb = [(2, length - 3), tip]
    vertices = np.array(base + shaft + left_barb + right_barb) * (1, direction)
    shape = Path(vertices, [Path.MOVETO, Path.LINETO] * 4)
    return {"linestyle": "none", "marker": shape, "ms": 2 * length, "mfc": "none", "mew": 0.9}
