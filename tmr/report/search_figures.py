"""The two figures of a search: its progress against the named rules, and runs of its best rule."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.analysis.derived import is_cut_off
from tmr.analysis.rows import evenly
from tmr.analysis.sweep_info import sweep_info
from tmr.api.trajectory import run_once
from tmr.automaton.point import Point
from tmr.automaton.starts import Binomial, Given
from tmr.config.grid import Grid
from tmr.report.captions import describe_end
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder, legend_handles
from tmr.report.figures.diagrams import draw_history
from tmr.report.number_format import fixed
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.report.search_tables import known_winners, named_rows, search_of
from tmr.sweeps.planning.grid import point_at

_MOST_NAMED_RULES = 6
_CLASSIC_RULES = ("gkl", "toom")

_RUNS = 3
# Of a drawn run.
_SNAPSHOTS = 5
_MOST_CELLS = 2500
_MOST_STEPS = 1000


def draw_progress(found: xr.Dataset) -> Figure:
    """Draw the best quality so far against the runs spent, with named rules for comparison."""
    named_rules = _named_rules_to_show(named_rows(found))
    with FigureBuilder() as builder:
        (axes,) = builder.panels(1)
        _draw_named_rules(axes, builder, named_rules)
        axes.plot(
            found["runs_spent"].values,
            found["best_quality"].values,
            ".-",
            color="k",
            drawstyle="steps-post",
            label="best so far",
        )
        _draw_winner(axes, found)
        axes.set(xlabel="runs spent", ylabel=VARIABLE_LABELS["quality"], xscale="log")
        _fit_quality_axis(axes, found, named_rules)
        axes.grid(axis="x")
        title = _with_choices("The search's progress", found)
        return builder.finish(title, handles=legend_handles(axes))


def _with_choices(title: str, found: xr.Dataset) -> str:
    """Add the task, the boundary and the order of updates, unless they are the defaults."""
    choices = sweep_info(found).choices
    return f"{title}: {choices}" if choices else title


def _named_rules_to_show(named: pd.DataFrame) -> pd.DataFrame:
    """Return the best rule, the classic one that every reader knows, and a spread of others."""
    is_classic = named.index.isin(_CLASSIC_RULES)
    qualities = named["quality"]
    is_fair = qualities >= qualities.max() / 2
    others = qualities[~is_classic & is_fair]
    room = _MOST_NAMED_RULES - is_classic.sum()
    if len(others) > room:
        others = _spread_over_range(others, room)
    return named[is_classic | named.index.isin(others.index)]


def _spread_over_range(qualities: pd.Series, most: int) -> pd.Series:
    """Return at most so many of the qualities, about evenly spaced in value."""
    targets = np.linspace(qualities.max(), qualities.min(), 4 * most)
    distances = np.abs(qualities.to_numpy()[:, None] - targets)
    nearest = qualities.iloc[np.unique(distances.argmin(axis=0))]
    return nearest.iloc[evenly(len(nearest), most)]


def _draw_named_rules(axes: Axes, builder: FigureBuilder, named_rules: pd.DataFrame) -> None:
    """Draw each rule's quality as a level line, which is dotted if many runs were cut off."""
    for index, (name, row) in enumerate(named_rules.iterrows()):
        label = f"{name}, {fixed(row['quality'], 3)}"
        line_style = "--"
        if row["cut_off"]:
            label += _cut_off_words(row["undecided"], row["samples"])
            line_style = ":"
            builder.note("a dotted line's rule may do better with a larger max_steps")
        colour = style.COLOURS[index]
        axes.axhline(row["quality"], linewidth=1.2, label=label, color=colour, linestyle=line_style)


def _draw_winner(axes: Axes, found: xr.Dataset) -> None:
    """Draw the best rule's quality on fresh starts as a star, at the end of the search."""
    winner = found.isel(rank=0)
    quality = winner["quality"].item()
    known_name = known_winners(found).get(1)
    label = f"winner ({known_name})" if known_name else "winner"
    label += f" on fresh starts, {fixed(quality, 3)}"
    if is_cut_off(winner):
        label += _cut_off_words(winner["undecided"].item(), winner["samples"].item())
    errors = [[quality - winner["quality_low"].item()], [winner["quality_high"].item() - quality]]
    all_runs = found["runs_spent"].values[-1]
    axes.errorbar(all_runs, quality, errors, fmt="*", ms=11, color="k", mfc="w", label=label)


def _cut_off_words(undecided: int, runs: int) -> str:
    return f" ({undecided / runs:.0%} cut off)"


def _fit_quality_axis(axes: Axes, found: xr.Dataset, named_rules: pd.DataFrame) -> None:
    """Show all but the search's first stages, which lie far below and would squeeze the rest."""
    winner = found.isel(rank=0)
    best_so_far = found["best_quality"].values
    in_view = [
        best_so_far[len(best_so_far) // 8],
        winner["quality_low"].item(),
        winner["quality_high"].item(),
        *named_rules["quality"],
    ]
    margin = 0.005 + 0.05 * np.ptp(in_view)
    highest = max(*in_view, best_so_far[-1])
    axes.set_ylim(min(in_view) - margin, highest + margin)


def draw_runs(found: xr.Dataset) -> Figure:
    """Draw a few runs of the best rule. They are the first from the seed, whatever their end."""
    grid = _grid_of_best_rule(found)
    point = point_at(grid)
    title = _with_choices("Runs of the best rule", found)
    if isinstance(point.start, Given):  # a store outlives its file of starts
        point = point._replace(start=Binomial(tie_share=point.task.tie_share))
        title += ", from binomial starts"
    if point.n > _MOST_CELLS:
        point = _on_smaller_lattice(point)
        title += f", on just {point.n:,} cells"
    is_shortened = point.max_steps > _MOST_STEPS
    if is_shortened:
        point = point._replace(max_steps=_MOST_STEPS)

    rng = np.random.default_rng(int(found.attrs["seed"]))
    starts = point.start.draw(point.n, _RUNS, rng)
    is_ring = point.lattice.dimensions == 1
    with FigureBuilder() as builder:
        if is_ring:
            panels = builder.grid(1, _RUNS, aspect=1.5)
        else:
            panels = builder.grid(_RUNS, _SNAPSHOTS, aspect=0.9)
        for run, start in enumerate(starts):
            history = run_once(grid, point, start, int(rng.integers(2**62)), is_judged=True)
            description = _describe_run(start, point, history, is_shortened=is_shortened)
            if is_ring:
                _draw_diagram(panels[0, run], history, description, is_first=run == 0)
            else:
                _draw_snapshots(panels[run], history, description)
        return builder.finish(title)


def _grid_of_best_rule(found: xr.Dataset) -> Grid:
    """Return the grid of one point that has the search's settings and its best rule."""
    search = search_of(found)
    grid_keys = {*Grid.model_fields, *search.parameters, *search.user_variables}
    keys = {key: value for key, value in search.resolved().items() if key in grid_keys}
    keys["rule"] = search.rule_of(str(found["hex"].values[0]))
    return Grid.parse(keys)


def _on_smaller_lattice(point: Point) -> Point:
    """Return the point on a lattice that is small enough to draw, with about the same density."""
    longest_side = round(_MOST_CELLS ** (1 / point.lattice.dimensions)) - 1
    # Each length keeps its parity, on which a checkerboard and the parity task depend.
    shape = [min(side, longest_side + (side - longest_side) % 2) for side in point.lattice.shape]
    lattice = point.lattice.resized(shape)
    start = point.start.at(point.start.ell * lattice.n // point.n)
    return point._replace(lattice=lattice, start=start)


def _describe_run(start: Any, point: Point, history: xr.DataArray, *, is_shortened: bool) -> str:
    """Return two lines on how a run starts and ends. `is_shortened` is for a lowered step limit."""
    if is_shortened and history.attrs["end_time"] == _MOST_STEPS:
        ending = "still running"
    else:
        ending = describe_end(history)
    return f"{start.sum()} ones of {point.n}\n{ending}"


def _draw_diagram(axes: Axes, history: xr.DataArray, description: str, *, is_first: bool) -> None:
    """Draw a run on a ring, until a little after its end."""
    end_time = history.attrs["end_time"]
    shown_steps = end_time + 2 + end_time // 10
    draw_history(axes, history.isel(time=slice(shown_steps)))
    axes.set_title(description)
    if not is_first:
        axes.set_ylabel("")


def _draw_snapshots(row: Sequence[Axes], history: xr.DataArray, description: str) -> None:
    """Draw a run as a row of snapshots, which follow each other more closely at its start."""
    times = np.linspace(0, 1, _SNAPSHOTS) ** 2 * history.attrs["end_time"]
    for axes, time in zip(row, times, strict=True):
        draw_history(axes, history.isel(time=[math.ceil(time)]))
    row[0].set_ylabel(description, fontsize="small")
