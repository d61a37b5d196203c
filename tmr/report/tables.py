"""A sweep's tables: all of it as CSV, and the comparison as Markdown and LaTeX."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmr.analysis.derived import CUT_OFF, is_cut_off, is_observed, noise_advice
from tmr.analysis.rows import Rows, dimensions, evenly, is_distinct, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import MISSING, symbol
from tmr.config.axes import Axis
from tmr.config.variables import DRIFTS, OBSERVED
from tmr.files import replacing, write_text
from tmr.report import number_format
from tmr.report.captions import caption_of_rows
from tmr.report.csv_table import write_csv
from tmr.report.number_format import fixed

_MOST_ROWS = 5000
_ROWS_ON_A_PAGE = 55
_MARK = "*"
CUT_OFF_NOTE = f"Where marked {_MARK}, {CUT_OFF}: a larger max_steps may change the result."
_MARKDOWN = str.maketrans({character: "\\" + character for character in "\\`*_|<>[]&$"})
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: f"${character}$" for character in "<>|"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "α": r"$\alpha$",
        "η": r"$\eta$",
        "σ": r"$\sigma$",
        "ℓ": r"$\ell$",
        "±": r"$\pm$",
        "−": "$-$",
        "–": "--",
        "…": r"\dots{}",
    }
)

Columns = dict[str, list[str]]


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def write_tables(dataset: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    with replacing(csv) as draft, draft.open("w", encoding="utf-8") as file:
        write_csv(dataset, file)
    table = comparison_table(dataset, _MOST_ROWS)
    dims = [str(dim) for dim in dataset["samples"].dims if dim != "rule"]
    axes = {dim: Axis(sorted(dataset[dim].values.tolist()), None, None) for dim in dims}
    write_text(markdown, to_markdown(table, caption_of_rows(sweep_info(dataset), axes)))
    write_text(latex, to_latex(table))


def comparison_table(dataset: xr.Dataset, most_rows: int) -> TextTable:
    """The measured values beside the model's, the exact and the published ones, where any exist."""
    places = np.flatnonzero(is_distinct(dataset).values)
    rows = Rows(dataset).distinct_at(places[evenly(len(places), most_rows)])
    labels = [*dimensions(dataset), *other_coordinates(dataset)]
    info = sweep_info(dataset)
    shows_limit = info.has_several_limits or isinstance(info.keys.get("max_steps"), str)
    columns = {
        symbol(name): list(rows[name]) if name == "rule" else number_format.settings(rows[name])
        for name in labels
        if name != "max_steps" or shows_limit  # or else the caption tells it
    }
    rows = rows.drop(columns=labels)  # a rule's parameter may have the name of a variable
    notes = []
    if len(rows) < len(places):
        notes.append(f"Thinned to {len(rows):,} of {len(places):,} rows; the CSV has them all.")
    if is_observed(dataset):
        columns |= _observed(rows)
        notes.append("Each ± is a standard error, from the scatter between runs.")
        if set(DRIFTS.values()) & set(rows):
            notes.append("A drift is the change between the window's halves, in standard errors.")
    else:
        cut_off, waits = is_cut_off(dataset).values.ravel(), info.waits
        columns |= measured_columns(rows, cut_off[rows.index].tolist(), waits=waits)
        if cut_off.any():
            notes += filter(None, [CUT_OFF_NOTE, noise_advice(dataset)])
        if waits and (unseen := _unseen_failures(dataset)):
            notes.append(
                f"Where no run failed, failures too rare to be seen may add up to {unseen:,.0%} "
                "to the capped time, which its s.e. leaves out."
            )
    return table_of(columns, "\n".join(notes))


def table_of(columns: Columns, note: str) -> TextTable:
    """A column with no value is left out."""
    filled = {name: cells for name, cells in columns.items() if set(cells) != {MISSING}}
    return TextTable(list(filled), [list(row) for row in zip(*filled.values(), strict=True)], note)


def measured_columns(rows: pd.DataFrame, cut_off: list[bool], *, waits: bool) -> Columns:
    """Unless runs end by themselves, every correct one takes `max_steps`, and no time is shown."""
    return _outcomes(rows, cut_off) | _memory(rows) | (_times(rows) if waits else {})


def _unseen_failures(dataset: xr.Dataset) -> float:
    """With none in N runs, their share may still be 3/N. An exact value settles the matter."""
    samples, time = dataset["samples"].variable, dataset["capped_time"].variable
    unseen = (dataset["correct"].variable == samples) & dataset["exact_capped_time"].isnull()
    added = 3 * (dataset["max_steps"].variable - time) / samples.where(unseen & (time > 0))
    matters = (added > 0.01 * time) & (added > 2 * dataset["capped_time_se"].variable)
    return float((added / time).where(matters, 0).max())


def _observed(rows: pd.DataFrame) -> Columns:
    columns = {}
    for name in OBSERVED:
        values, exact = _values(rows, name), _values(rows, f"exact_{name}")
        columns[name] = number_format.with_errors(values, _values(rows, f"{name}_se"), decimals=4)
        columns[f"exact {name}"] = number_format.shares(exact)
    return columns | {name: _column(rows, name, "{:+.1f}".format) for name in DRIFTS.values()}


def _outcomes(rows: pd.DataFrame, cut_off: list[bool]) -> Columns:
    undecided = zip(number_format.shares(rows["undecided"] / rows["samples"]), cut_off, strict=True)
    return {
        "quality": number_format.qualities(rows["quality"]),
        "95% interval": number_format.intervals(rows["quality_low"], rows["quality_high"]),
        "wrong": number_format.shares(rows["wrong"] / rows["samples"]),
        "undecided": [f"{_MARK} " * is_cut + text for text, is_cut in undecided],
        "published quality": _column(rows, "published_quality", "{:.3f}".format),
        "exact quality": number_format.qualities(_values(rows, "exact_quality")),
        "exact wrong": number_format.shares(_values(rows, "exact_wrong")),
        "exact undecided": number_format.shares(_values(rows, "exact_undecided")),
    }


def _memory(rows: pd.DataFrame) -> Columns:
    if "memory_time_low" not in rows:
        return {}
    bounds = list(zip(rows["memory_time_low"], rows["memory_time_high"], strict=True))
    show, exact = number_format.steps_like(bounds), _values(rows, "exact_memory_time")
    return {
        "memory time": [
            show(time) if math.isfinite(time) else f"> {show(low)}"
            for time, (low, _) in zip(rows["memory_time"], bounds, strict=True)
        ],
        "its 95% interval": [
            f"{show(low)}–{show(high)}" if math.isfinite(high) else MISSING for low, high in bounds
        ],
        "exact memory time": number_format.cells(exact, number_format.steps_like(exact)),
    }


def _times(rows: pd.DataFrame) -> Columns:
    def with_error(name: str) -> list[str]:
        return number_format.with_errors(_values(rows, name), _values(rows, f"{name}_se"))

    quantiles = {
        f"{100 * float(found[1]):.10g}% by": _column(rows, found[0], "{:.0f}".format)
        for name in rows
        if (found := re.fullmatch(r"time_quantile_([\d.e-]+)", str(name)))
    }
    return {
        **quantiles,
        "time of wrong runs ± s.e.": with_error("wrong_time"),
        "mean time ± s.e.": with_error("mean_time"),
        "capped time ± s.e.": with_error("capped_time"),
        "model time": _column(rows, "model_time", "{:.2f}".format),
        "model error": _column(rows, "model_error", "{:+.2%}".format),
        "exact capped time": _column(rows, "exact_capped_time", partial(fixed, decimals=3)),
        "z-score": _column(rows, "capped_time_z", "{:+.2f}".format),
    }


def _values(rows: pd.DataFrame, name: str) -> list[Any]:
    return rows[name].tolist() if name in rows else [math.nan] * len(rows)


def _column(rows: pd.DataFrame, name: str, show: Callable[[float], str]) -> list[str]:
    return number_format.cells(_values(rows, name), show)


def to_markdown(table: TextTable, caption: str) -> str:
    def text(cell: str) -> str:
        return cell.translate(_MARKDOWN)

    lines = [
        map(text, table.header),
        ["---"] * len(table.header),
        *(map(text, r) for r in table.rows),
    ]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{text(f'{caption} {table.note}'.strip())}\n\n{body}"


def to_latex(table: TextTable) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    is_long = len(table.rows) > _ROWS_ON_A_PAGE
    environment = "longtable" if is_long else "tabular"
    across = rf"\multicolumn{{{len(table.header)}}}{{l}}"
    lines = [
        rf"% Needs \usepackage{{booktabs{', longtable' * is_long}}}.",
        rf"\begin{{{environment}}}{{{'r' * len(table.header)}}}",
        r"\toprule",
        line(table.header),
        r"\midrule" + r" \endhead" * is_long,
        *map(line, table.rows),
        r"\bottomrule",
        *(rf"{across}{{{note.translate(_LATEX)}}} \\" for note in table.note.splitlines()),
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"
