"""The figure of kind `trade-off`: quality against time, to compare rules.

A rule with one parameter is a curve, and each size has a panel. The *front* holds the points that
no other in their panel beats in both quality and time.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmr.analysis.crossings import size_dimensions
from tmr.analysis.derived import is_cut_off
from tmr.analysis.intervals import interval
from tmr.analysis.rows import dimensions, distinct_rows, evenly
from tmr.analysis.wording import setting, symbol
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.curves import CUT_OFF_CIRCLE, CUT_OFF_LABEL, CUT_OFF_NOTE
from tmr.report.figures.titles import title_and_labels
from tmr.report.plot_axes import VARIABLE_LABELS, variable_label

_MOST_PANELS = 6
_MOST_RULES = 24
_MOST_POINTS = 2000  # of a rule in a panel
_COINCIDING = 0.025  # marks coincide if they are within this share of a panel's extent
_MOST_NESTED_MARKS = 6
_NEEDED_VARIABLES = (
    "samples",
    "quality",
    "quality_low",
    "quality_high",
    "mean_time",
    "exact_quality",
    "exact_mean_time",
)
# Columns of our own. No parameter can have such a name.
_CUT_OFF = "<cut off>"
_TIME_MARGIN = "<time margin>"
_ON_FRONT = "<on front>"


class _RulePoints(NamedTuple):
    """The points of one rule in one sweep."""

    label: str
    rows: pd.DataFrame  # the points that have a mean time
    varying: list[str]  # the dimensions in which the points differ, but for the panels' size


def draw(builder: FigureBuilder, sweeps: list[xr.Dataset], x: str | None) -> Figure:
    """Draw the best rules of all the sweeps, in a panel for each of a few sizes."""
    sizes = _sizes_for_panels(sweeps) if builder.owns_figure else []
    size_names = _size_names(sweeps) if sizes else []
    title, labels = title_and_labels(sweeps, ["rule", *size_names])

    all_rules = []
    for sweep, label in zip(sweeps, labels, strict=True):
        all_rules += _points_by_rule(sweep, label, size_names)
    timed_rules = [rule for rule in all_rules if len(rule.rows) > 0]
    timed_rules = _with_front_marked(timed_rules, by_size=bool(sizes))
    drawn_rules = _best_rules(timed_rules)
    _draw_panels(builder, drawn_rules, sizes, variable_label("quality", sweeps))

    if any(is_cut_off(sweep).any() for sweep in sweeps):
        builder.note(CUT_OFF_NOTE)
    if len(drawn_rules) < len(all_rules):
        counts = f"{len(drawn_rules)} of {len(all_rules):,}"
        builder.note(f"{counts} rules are drawn, each with a correct run")
    if len(drawn_rules) < len(timed_rules):
        builder.note(_note_on_front(len(drawn_rules), timed_rules))
    if len(sizes) > _MOST_PANELS:
        builder.note(f"{_MOST_PANELS} of {len(sizes)} sizes are drawn")
    is_simulated = any("samples" in sweep for sweep in sweeps)
    remark = "bars are 95% intervals" if is_simulated else "exact"
    return builder.finish(title, remark, _legend_handles(drawn_rules))


def _sizes_for_panels(sweeps: list[xr.Dataset]) -> list[int]:
    """Return the values of n, or none if there is just one or some sweep lacks them."""
    sizes: set[int] = set()
    for sweep in sweeps:
        if "n" not in sweep.coords:
            return []
        sizes.update(int(n) for n in sweep["n"].values.flat)
    return sorted(sizes) if len(sizes) > 1 else []


def _size_names(sweeps: list[xr.Dataset]) -> list[str]:
    """Return the coordinates that tell the size, and so differ between the panels."""
    names = ["n", "side"]
    for sweep in sweeps:
        names += size_dimensions(sweep)
    return names


def _points_by_rule(sweep: xr.Dataset, label: str, size_names: list[str]) -> list[_RulePoints]:
    """Split a sweep's points by their rule. `label` is that of the sweep."""
    rows = _rows_of(sweep)
    dims = [dim for dim in dimensions(sweep) if dim != "rule" and dim not in size_names]
    groups = rows.groupby("rule", sort=False) if "rule" in rows else [("", rows)]
    rules = []
    for name, own_rows in groups:
        varying = [dim for dim in dims if own_rows[dim].nunique() > 1]
        description = str(name)
        if varying:
            description += f" over {', '.join(map(symbol, varying))}"
        own_label = ", ".join(filter(None, [description, label]))
        timed_rows = own_rows[own_rows["mean_time"] > 0]
        rules.append(_RulePoints(own_label, timed_rows, varying))
    return rules


def _rows_of(sweep: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point. Exact values of `tmr.solve` get the simulated ones' names."""
    variables = [name for name in _NEEDED_VARIABLES if name in sweep.data_vars]
    rows = distinct_rows(sweep[variables])
    places = rows.index
    rows[_CUT_OFF] = is_cut_off(sweep).values.ravel()[places]
    if "samples" in rows:
        _, longest = interval(sweep, "mean_time")
        margin = longest - sweep["mean_time"]
        rows[_TIME_MARGIN] = margin.values.ravel()[places]
        return rows
    rows[_TIME_MARGIN] = 0.0
    return rows.assign(
        quality=rows["exact_quality"],
        quality_low=rows["exact_quality"],
        quality_high=rows["exact_quality"],
        mean_time=rows["exact_mean_time"],
    )


def _with_front_marked(rules: list[_RulePoints], *, by_size: bool) -> list[_RulePoints]:
    """Add the column that tells which points are on the front, of each size or of all."""
    if not rules:
        return rules
    points = pd.concat([rule.rows for rule in rules], keys=range(len(rules)))
    # In this order a point is on the front if its quality beats that of all before it.
    points = points.sort_values(["mean_time", "quality"], ascending=[True, False])
    panel = points["n"] if by_size else np.zeros(len(points))
    best_so_far = points["quality"].groupby(panel).cummax()
    best_before = best_so_far.groupby(panel).shift(fill_value=-1)
    is_on_front = (points["quality"] > best_before).sort_index()

    marked = []
    for index, rule in enumerate(rules):
        rows = rule.rows.assign(**{_ON_FRONT: is_on_front[index]})
        marked.append(rule._replace(rows=rows))
    return marked


def _best_rules(rules: list[_RulePoints]) -> list[_RulePoints]:
    """Return few enough rules to draw: first those on the front, then those of high quality."""

    def merit(index: int) -> tuple[bool, float]:
        rows = rules[index].rows
        return rows[_ON_FRONT].any(), rows["quality"].max()

    best_first = sorted(range(len(rules)), key=merit, reverse=True)
    return [rules[index] for index in sorted(best_first[:_MOST_RULES])]


def _note_on_front(drawn: int, rules: list[_RulePoints]) -> str:
    """Return a note on how many of the rules on the front are among the `drawn` best."""
    on_front = sum(1 for rule in rules if rule.rows[_ON_FRONT].any())
    share = "all" if on_front <= drawn else f"{drawn} of the {on_front:,}"
    return f"they include {share} that no other beats in both quality and time"


def _draw_panels(
    builder: FigureBuilder, rules: list[_RulePoints], sizes: list[int], y_label: str
) -> None:
    """Draw a panel for each of a few sizes, or just one if there are no `sizes`."""
    drawn_sizes = [sizes[index] for index in evenly(len(sizes), _MOST_PANELS)]
    count = max(1, len(drawn_sizes))
    panels = builder.panels(count, aspect=0.62, per_row=3, sharex=True, sharey=True)
    for index, axes in enumerate(panels):
        own_rules = rules
        if drawn_sizes:
            n = drawn_sizes[index]
            own_rules = [_at_size(rule, n) for rule in rules]
            axes.set_title(setting("n", n))
        own_rules = [_thinned(rule, builder) for rule in own_rules]
        _draw_rules(axes, own_rules)
        axes.set_xlabel(VARIABLE_LABELS["mean_time"])
        axes.grid(visible=True)
        axes.margins(x=0.15, y=0.1)
        axes.tick_params(labelbottom=True)
        if axes is builder.callers_axes or axes.get_subplotspec().is_first_col():
            axes.set_ylabel(y_label)
    # The panels share their scales, and some may be empty.
    fullest = max(panels, key=lambda axes: len(axes.lines))
    builder.set_scale(fullest, "x", "log")
    builder.set_scale(fullest, "y")


def _at_size(rule: _RulePoints, n: int) -> _RulePoints:
    return rule._replace(rows=rule.rows[rule.rows["n"] == n])


def _thinned(rule: _RulePoints, builder: FigureBuilder) -> _RulePoints:
    rows = rule.rows
    if len(rows) <= _MOST_POINTS:
        return rule
    builder.note(f"thinned to {_MOST_POINTS:,} points a rule, and all those on the front")
    is_kept = rows[_ON_FRONT].to_numpy(copy=True)
    is_kept[evenly(len(rows), _MOST_POINTS)] = True
    return rule._replace(rows=rows[is_kept])


def _draw_rules(axes: Axes, rules: list[_RulePoints]) -> None:
    """Draw the rules in one panel. Single marks that coincide grow around one another."""
    positions = [_positions_on_panel(rule) for rule in rules]
    if not any(len(own) for own in positions):
        return
    tolerance = _COINCIDING * np.ptp(np.concatenate(positions), axis=0)
    for index, rule in enumerate(rules):
        own = positions[index]
        if len(own) == 0:
            continue
        options = _mark_options(index, rule)
        is_single_mark = len(own) == 1 or np.ptp(own, axis=0).max() == 0
        if is_single_mark:
            nested = _count_rules_at(own[0], positions[:index], tolerance)
            options["markersize"] += 3 * min(nested, _MOST_NESTED_MARKS)
        _draw_rule(axes, rule, options)


def _positions_on_panel(rule: _RulePoints) -> Any:
    """Return an array with the logarithm of the time and the quality of each point."""
    return np.column_stack([np.log(rule.rows["mean_time"]), rule.rows["quality"]])


def _count_rules_at(position: Any, positions_of_rules: list[Any], tolerance: Any) -> int:
    """Return how many rules have a point that coincides with this position."""
    count = 0
    for positions in positions_of_rules:
        coincides = (abs(positions - position) <= tolerance).all(axis=1)
        if coincides.any():
            count += 1
    return count


def _draw_rule(axes: Axes, rule: _RulePoints, options: dict[str, Any]) -> None:
    """Draw a rule's points with their bars, and circle those at which many runs were cut off."""
    rows = rule.rows
    times = rows["mean_time"].to_numpy()
    qualities = rows["quality"].to_numpy()
    quality_errors = [qualities - rows["quality_low"], rows["quality_high"] - qualities]
    axes.errorbar(times, qualities, yerr=quality_errors, xerr=rows[_TIME_MARGIN], **options)
    cut_off = rows[_CUT_OFF].to_numpy()
    if cut_off.any():
        circle: Any = CUT_OFF_CIRCLE | {"ms": options["markersize"] + 5, "color": style.GREY}
        axes.plot(times[cut_off], qualities[cut_off], **circle)
    if len(rule.varying) == 1:
        _label_ends(axes, rows, rule.varying[0])


def _label_ends(axes: Axes, rows: pd.DataFrame, parameter: str) -> None:
    """Write the parameter's value above a curve's first point, and below its last."""
    if len(rows) > 1:
        _label_point(axes, rows, 0, parameter, points_above=6)
    _label_point(axes, rows, -1, parameter, points_above=-11)


def _label_point(
    axes: Axes, rows: pd.DataFrame, index: int, parameter: str, points_above: float
) -> None:
    """Write the parameter's value at one row's marker, `points_above` typographic points higher."""
    axes.annotate(
        setting(parameter, rows[parameter].iloc[index]),
        (rows["mean_time"].iloc[index], rows["quality"].iloc[index]),
        xytext=(0, points_above),
        textcoords="offset points",
        ha="center",
        fontsize=6.5,
    )


def _mark_options(index: int, rule: _RulePoints) -> dict[str, Any]:
    """Return how a rule is drawn. Its marks are open, so that one shows through another."""
    return style.colour_and_marker(index) | {
        "markerfacecolor": "none",
        "markersize": 3.5 if rule.varying else 5,
        "linestyle": ":" if len(rule.varying) == 1 else "none",
        "linewidth": 0.9,
    }


def _legend_handles(rules: list[_RulePoints]) -> list[Line2D]:
    handles = []
    for index, rule in enumerate(rules):
        handles.append(Line2D([], [], label=rule.label, **_mark_options(index, rule)))
    if any(rule.rows[_CUT_OFF].any() for rule in rules):
        handles.append(Line2D([], [], label=CUT_OFF_LABEL, color=style.GREY, **CUT_OFF_CIRCLE))
    return handles
