"""What all figures of curves along one dimension share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from tmr.analysis.derived import is_cut_off
from tmr.analysis.rows import evenly
from tmr.config.figure_kinds import longest_shared
from tmr.report.captions import shortened
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder, as_plain_text
from tmr.report.figures.selections import (
    Chooser,
    Selection,
    is_numeric,
    outline_of,
    split,
    title_and_labels,
)
from tmr.report.plot_axes import axis_label, wants_log_scale

_MOST_CURVES, _MOST_POINTS = 12, 400
_DOT, _ARROW = 3.2, 9
LINES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.BLACK, "linestyle": "-", "linewidth": 0.9},
    "model": {"color": style.VERMILION, "linestyle": "--", "linewidth": 1.2},
}
CIRCLE: dict[str, Any] = {"linestyle": "none", "marker": "o", "ms": 7.5, "mfc": "none", "mew": 0.5}
CUT_OFF_LABEL = "over 1% cut off"
CUT_OFF_NOTE = "runs that were cut off had not ended by max_steps"
NO_INTERVALS = "a single run gives no interval"


class Curves:
    """One curve is told from its references by colour, and several from each other."""

    def __init__(
        self,
        builder: FigureBuilder,
        sweeps: Sequence[xr.Dataset],
        x: str | None,
        choose: Chooser | None = None,
    ) -> None:
        self.builder, self.x = builder, x or longest_shared([outline_of(sweep) for sweep in sweeps])
        self._title, labels = title_and_labels(sweeps, [self.x])
        self._x_label = axis_label(self.x, *sweeps)
        along = [sweep if sweep[self.x].dims else sweep.expand_dims(self.x) for sweep in sweeps]
        self.unthinned, note = split(
            along, labels, lambda sweep: [self._dim(sweep)], _MOST_CURVES, self.x, choose
        )
        self.selections = [
            Selection(label, self._thinned(self._own_points(data)))
            for label, data in self.unthinned
        ]
        self._labels = list(dict.fromkeys(selection.label for selection in self.selections))
        builder.note(note)
        values = [selection.data[self.x].values for selection in self.selections]
        self._names: list[str] = []
        if not all(map(is_numeric, values)):
            self._names = list(dict.fromkeys(str(name) for names in values for name in names))
            place = {name: at for at, name in enumerate(self._names)}
            apart = min(0.15, 0.6 / len(values))  # side by side, so that none hides another
            values = [
                np.array([place[str(name)] for name in names])
                + apart * (at - (len(values) - 1) / 2)
                for at, names in enumerate(values)
            ]
        self.places = values
        # A second call on the same axes goes on in the next colour.
        self._first = getattr(builder.given, "_tmr_curves", 0)
        if builder.given is not None:
            vars(builder.given)["_tmr_curves"] = self._first + len(self._labels)
        self.is_single = len(self._labels) == 1 and not self._first
        self._joins: dict[int, str] = {}
        self.intervals = "bars"
        self._has_intervals = False
        self._bounds: list[set[Any]] = []
        self._keys: dict[str, Line2D] = {}

    def _dim(self, sweep: xr.Dataset) -> str:
        return str(max(sweep[self.x].dims, key=lambda dim: sweep.sizes[dim]))

    def _own_points(self, curve: xr.Dataset) -> xr.Dataset:
        """Without the places that joining has added for other curves, which break its line."""
        dim = self._dim(curve)
        if "samples" not in curve or curve["samples"].dims != (dim,):
            return curve
        return curve.isel({dim: curve["samples"].notnull().values})

    def _thinned(self, sweep: xr.Dataset) -> xr.Dataset:
        dim = self._dim(sweep)
        if sweep.sizes[dim] <= _MOST_POINTS:
            return sweep
        self.builder.note(f"thinned to at most {_MOST_POINTS} points a curve")
        kept = evenly(sweep.sizes[dim], _MOST_POINTS)
        if self.builder.scales.get("x") == "log" and not wants_log_scale(sweep[self.x].values):
            kept = (
                np.unique(np.geomspace(1, sweep.sizes[dim], _MOST_POINTS).round()).astype(int) - 1
            )
        return sweep.isel({dim: kept})

    @property
    def usual_scale(self) -> str:
        """Of the horizontal axis. The start of a run does not keep the time off a log axis."""
        values = np.concatenate(self.places)
        values = values[values > 0] if self.x == "time" else values
        return "log" if wants_log_scale(values) else "linear"

    def look(self, index: int) -> dict[str, Any]:
        return style.look(self._first + self._labels.index(self.selections[index].label)) | {
            "markersize": _DOT
        }

    def key(self, label: str, **look: Any) -> None:
        """An entry of the legend, after those of the curves."""
        look.setdefault("color", style.GREY)
        self._keys.setdefault(label, Line2D([], [], label=label, **look))

    def simulated(
        self, axes: Axes, index: int, value: Any, bounds: Any, exact: Any, **look: Any
    ) -> None:
        """Marks are joined only for want of an exact line, and by dots, to differ from one."""
        if np.isnan(value).all():
            return
        lacks_exact = (np.isnan(exact) & ~np.isnan(value)).any()
        self._joins[index] = ":" if lacks_exact and not self._names else "none"
        self._has_intervals |= bool(np.isfinite(bounds).any())
        errors = np.abs(np.array(bounds) - value)
        lines: Any = {"linestyle": self._joins[index], "linewidth": 0.9, "elinewidth": 0.9}
        axes.errorbar(self.places[index], value, errors, **self.look(index) | lines | look)

    def band(self, axes: Axes, index: int, value: Any, bounds: Any, exact: Any) -> None:
        """Like `simulated`, for curves with too many marks for each to have a bar."""
        if np.isnan(value).all():
            return
        self._joins[index] = ":" if (np.isnan(exact) & ~np.isnan(value)).any() else "none"
        self.intervals = "bands"
        self._has_intervals |= bool(np.isfinite(bounds).any())
        look: Any = self.look(index) | {"markersize": _DOT * min(0.8, max(0.3, 30 / len(value)))}
        axes.fill_between(self.places[index], *bounds, color=look["color"], alpha=0.25, lw=0)
        axes.plot(self.places[index], value, linestyle=self._joins[index], linewidth=0.9, **look)

    def reference(self, axes: Axes, index: int, value: Any, kind: str, **look: Any) -> None:
        """A line of exact or modelled values."""
        if not np.isfinite(value).any():
            return
        name, look = look.pop("label", kind), LINES[kind] | look
        if self._names or np.isfinite(value).sum() == 1:
            look |= {"linestyle": "none", "marker": "_" if kind == "exact" else "+", "ms": 12}
        self.key(name, **look | ({} if self.is_single else {"color": style.GREY}))
        own = {} if self.is_single else {"color": self.look(index)["color"]}
        axes.plot(self.places[index], value, zorder=3, **look | own)

    def bounds(self, axes: Axes, index: int, value: Any, direction: int, label: str) -> None:
        """Arrows from one-sided bounds. One that would lie on another grows out from behind it."""
        places = {pair for pair in zip(self.places[index], value, strict=True) if pair[1] > 0}
        if not places:
            return
        behind = sum(bool(places & earlier) for earlier in self._bounds)
        self._bounds.append(places)
        self._has_intervals = True
        self._joins.setdefault(index, "none")
        look: Any = _arrow(direction, _ARROW * (1 + 0.6 * behind)) | {"zorder": 2 - 0.01 * behind}
        axes.plot(self.places[index], value, color=self.look(index)["color"], gid="bound", **look)
        self.key(label, **_arrow(direction, 0.6 * _ARROW))

    def mark_cut_off(self, axes: Axes, index: int, value: Any) -> Any:
        marked = is_cut_off(self.selections[index].data).values
        if marked.any():
            self.builder.note(CUT_OFF_NOTE)
        if (marked & np.isfinite(value)).any():
            colour = self.look(index)["color"]
            axes.plot(self.places[index][marked], value[marked], color=colour, **CIRCLE)
            self.key(CUT_OFF_LABEL, **CIRCLE)
        return marked

    def finish(self, *rows: Axes, name: str = "simulated") -> Figure:
        """The last of `rows` gets the horizontal axis."""
        self._label_x(rows[-1])
        for axes in rows:
            axes.grid(visible=True)
        handles: dict[str, Line2D] = {}
        for index, selection in enumerate(self.selections):
            if index in self._joins:
                look: Any = self.look(index) | {"linestyle": self._joins[index], "linewidth": 0.9}
                handles.setdefault(
                    selection.label, Line2D([], [], label=selection.label or name, **look)
                )
            elif selection.label:
                handles.setdefault(
                    selection.label,
                    Line2D([], [], label=selection.label, color=self.look(index)["color"]),
                )
        remark = ""
        if self._joins:
            remark = f"{self.intervals} are 95% intervals" if self._has_intervals else NO_INTERVALS
        return self.builder.finish(self._title, remark, [*handles.values(), *self._keys.values()])

    def _label_x(self, axes: Axes) -> None:
        axes.set_xlabel(self._x_label)
        if self._names:
            named = evenly(len(self._names), 30)
            labels = [shortened(self._names[at], 24) for at in named]
            axes.set_xticks(named, labels, rotation=40, ha="right", rotation_mode="anchor")
            axes.set_xlim(-0.5, len(self._names) - 0.5)
            as_plain_text(axes.get_xticklabels())
            return
        values = np.unique(np.concatenate(self.places))
        scale = self.builder.scale(axes, "x", self.usual_scale)
        if scale == "log" or self._first:
            return
        if len(values) <= 6 and (np.diff(values) > 0.12 * np.ptp(values)).all():
            axes.set_xticks(values)
        elif values.dtype.kind == "i":
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _arrow(direction: int, length: float) -> dict[str, Any]:
    """A marker that begins at its place, and points up for 1 or down for −1."""
    strokes = [(-2, 0), (2, 0), (0, 0), (0, length), (-2, length - 3), (0, length)]
    strokes += [(2, length - 3), (0, length)]
    shape = Path(np.array(strokes) * (1, direction), [Path.MOVETO, Path.LINETO] * 4)
    return {"linestyle": "none", "marker": shape, "ms": 2 * length, "mfc": "none", "mew": 0.9}
