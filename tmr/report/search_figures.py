"""A search's progress against the named rules, and runs of its best rule."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tmr.analysis.derived import is_cut_off
from tmr.analysis.rows import evenly
from tmr.api.trajectory import run_once
from tmr.automaton.lattices import Lattice
from tmr.automaton.starts import Binomial, Given
from tmr.config.sweep import Grid
from tmr.report.captions import describe_end
from tmr.report.figures import style
from tmr.report.figures.builder import FigureBuilder
from tmr.report.figures.diagrams import draw_history
from tmr.report.number_format import fixed
from tmr.report.plot_axes import VARIABLE_LABELS
from tmr.report.search_tables import known_winners, named_rows, search_of
from tmr.sweeps.planning.grid import point_at

_MOST_NAMED, _RUNS, _SNAPSHOTS = 6, 3, 5
_CLASSIC = ("gkl", "toom")
_MOST_CELLS, _MOST_STEPS = 2500, 1000  # of a drawn run


def draw_progress(found: xr.Dataset) -> Figure:
    rows, best = _shown_rules(named_rows(found)), found.isel(rank=0)
    named, spent, proven = rows["quality"], found.runs_spent.values, found.best_quality.values
    with FigureBuilder() as builder:
        (axes,) = builder.panels(1)
        for index, (name, row) in enumerate(rows.iterrows()):
            label = f"{name}, {fixed(row['quality'], 3)}"
            if row["cut_off"]:
                label += f" ({row['undecided'] / row['samples']:.0%} cut off)"
                builder.note("a dotted line's rule may do better with a larger max_steps")
            look = {"color": style.COLOURS[index], "linestyle": ":" if row["cut_off"] else "--"}
            axes.axhline(row["quality"], linewidth=1.2, label=label, **look)
        axes.plot(spent, proven, ".-", color="k", drawstyle="steps-post", label="best so far")
        quality = best.quality.item()
        errors = [[quality - best.quality_low.item()], [best.quality_high.item() - quality]]
        known = known_winners(found).get(1)
        label = f"winner{f' ({known})' if known else ''} on fresh starts, {fixed(quality, 3)}"
        if is_cut_off(best):
            label += f" ({best.undecided.item() / best.samples.item():.0%} cut off)"
        axes.errorbar(spent[-1], quality, errors, fmt="*", ms=11, color="k", mfc="w", label=label)
        axes.set(xlabel="runs spent", ylabel=VARIABLE_LABELS["quality"], xscale="log")
        # The first stages lie far below, and would squeeze the rest.
        shown = [
            proven[len(proven) // 8],
            best.quality_low.item(),
            best.quality_high.item(),
            *named,
        ]
        room = 0.005 + 0.05 * np.ptp(shown)
        axes.set_ylim(min(shown) - room, max(*shown, proven[-1]) + room)
        axes.grid(axis="x")
        return builder.finish("The search's progress", handles=axes.get_legend_handles_labels()[0])


def _shown_rules(named: pd.DataFrame) -> pd.DataFrame:
    """The best, the classic rule that every reader knows, and others spread over the range."""
    is_classic = named.index.isin(_CLASSIC)
    others = named["quality"][~is_classic & (named["quality"] >= named["quality"].max() / 2)]
    if len(others) > (room := _MOST_NAMED - is_classic.sum()):
        marks = np.linspace(others.max(), others.min(), 4 * room)
        others = others.iloc[np.unique(np.abs(others.to_numpy()[:, None] - marks).argmin(axis=0))]
        others = others.iloc[evenly(len(others), room)]
    return named[is_classic | named.index.isin(others.index)]


def draw_runs(found: xr.Dataset) -> Figure:
    """The runs are the first from the seed, and are not picked for their outcome."""
    search, seed = search_of(found), int(found.attrs["seed"])
    rule = search.rule_of(str(found.hex.values[0]))
    keys = {
        k: v
        for k, v in search.resolved().items()
        if k in {*Grid.model_fields, *search.user_variables}
    }
    grid = Grid.parse(keys | {"rule": rule})
    point, rng = point_at(grid), np.random.default_rng(seed)
    is_square, title = point.lattice.dimensions > 1, "Runs of the best rule"
    if isinstance(point.start, Given):  # a store outlives its file
        point, title = point._replace(start=Binomial()), f"{title}, from binomial starts"
    if point.n > _MOST_CELLS:
        most = round(_MOST_CELLS ** (1 / point.lattice.dimensions)) - 1
        lattice = Lattice(*(min(length, most) for length in point.lattice.shape))
        start = point.start.at(point.start.ell * lattice.n // point.n)
        point = point._replace(lattice=lattice, start=start)
        title += f", on just {lattice.n:,} cells"
    is_cut = point.max_steps > _MOST_STEPS
    point = point._replace(max_steps=min(point.max_steps, _MOST_STEPS))
    with FigureBuilder() as builder:
        shape = (_RUNS, _SNAPSHOTS, 0.9) if is_square else (1, _RUNS, 1.5)
        panels = builder.grid(*shape).reshape(_RUNS, -1)
        for row, start in zip(panels, point.start.draw(point.n, _RUNS, rng), strict=True):
            history = run_once(grid, point, start, int(rng.integers(2**62)), is_judged=True)
            end = history.attrs["end_time"]
            words = "still running" if is_cut and end == _MOST_STEPS else describe_end(history)
            words = f"{start.sum()} ones of {point.n}\n{words}"
            if is_square:
                for axes, time in zip(row, np.linspace(0, 1, _SNAPSHOTS) ** 2 * end, strict=True):
                    draw_history(axes, history.isel(time=[math.ceil(time)]))
                row[0].set_ylabel(words, fontsize="small")
            else:
                draw_history(row[0], history.isel(time=slice(end + 2 + end // 10)))
                row[0].set_title(words)
                if row[0] is not panels[0, 0]:
                    row[0].set_ylabel("")
        return builder.finish(title)
