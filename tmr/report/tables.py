"""A sweep's tables: all of it as CSV, and the comparison as Markdown and LaTeX."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tmr.files import replacing, write_text
from tmr.report.about import about
from tmr.report.captions import describe, show_number, symbol
from tmr.report.frames import all_rows, dimensions, distinct_rows, evenly, other_coordinates
from tmr.report.measures import CUT_OFF, is_cut_off

_MOST_ROWS = 5000
_ROWS_ON_A_PAGE = 55
_MISSING = "–"
_MARK = "*"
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
    }
)

Columns = dict[str, list[str]]


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def write_tables(dataset: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    with replacing(csv) as draft:
        all_rows(dataset).to_csv(draft, index=False)
    table = comparison_table(dataset, _MOST_ROWS)
    axes = {dim: dataset[dim].values for dim in dimensions(dataset) if dim != "rule"}
    sweep = describe(about(dataset), {dim: (min(v), max(v)) for dim, v in axes.items()})
    write_text(markdown, to_markdown(table, f"One row for each point: {sweep}."))
    write_text(latex, to_latex(table))


def comparison_table(dataset: xr.Dataset, most_rows: int) -> Table:
    """The measured values beside the model's, the exact and the published ones, where any exist."""
    points = distinct_rows(dataset)
    cut_off = is_cut_off(dataset).values.ravel()
    rows = points.iloc[evenly(len(points), most_rows)]
    places = [*dimensions(dataset), *other_coordinates(dataset)]
    if not isinstance(about(dataset).keys.get("max_steps"), str):
        places.remove("max_steps")  # the caption tells it
    columns = {
        symbol(name): list(rows[name]) if name == "rule" else _column(rows, name, show_number)
        for name in places
    }
    # A rule's parameter may have the name of a variable.
    rows = rows.drop(columns=[*dimensions(dataset), *other_coordinates(dataset)])
    columns |= _outcomes(rows, cut_off[rows.index].tolist()) | _memory(rows)
    if about(dataset).waits:  # otherwise every correct run takes `max_steps`
        columns |= _times(rows)
    filled = {name: cells for name, cells in columns.items() if set(cells) != {_MISSING}}
    notes = []
    if len(rows) < len(points):
        notes.append(f"Thinned to {len(rows):,} of {len(points):,} points; the CSV has them all.")
    if cut_off.any():
        notes.append(f"Where marked {_MARK}, {CUT_OFF}: max_steps may be the cause.")
    if about(dataset).waits and (unseen := _unseen_failures(points)):
        notes.append(
            f"Where no run failed, failures too rare to be seen may add up to {unseen:,.0%} "
            "to the capped time, which its s.e. leaves out."
        )
    body = [list(row) for row in zip(*filled.values(), strict=True)]
    return Table(list(filled), body, "\n".join(notes))


def measured_columns(rows: pd.DataFrame, *, waits: bool) -> Columns:
    """For rows that are no sweep's. A column with no value is all dashes."""
    return _outcomes(rows, [False] * len(rows)) | _memory(rows) | (_times(rows) if waits else {})


def _unseen_failures(rows: pd.DataFrame) -> float:
    """With none in N runs, their share may still be 3/N. An exact value settles the matter."""
    rows = rows[(rows["correct"] == rows["samples"]) & rows["exact_capped_time"].isna()]
    time = rows["capped_time"]
    added = 3 * (rows["max_steps"] - time) / rows["samples"]
    matters = (time > 0) & (added > 0.01 * time) & (added > 2 * rows["capped_time_se"])
    return float((added / time)[matters].max()) if matters.any() else 0.0


def _outcomes(rows: pd.DataFrame, cut_off: list[bool]) -> Columns:
    interval = zip(rows["quality_low"], rows["quality_high"], strict=True)
    undecided = zip(map(show_share, rows["undecided"] / rows["samples"]), cut_off, strict=True)
    return {
        "quality": _column(rows, "quality", _quality),
        "95% interval": [f"{low:.4f}–{high:.4f}" for low, high in interval],
        "wrong": list(map(show_share, rows["wrong"] / rows["samples"])),
        "undecided": [f"{_MARK} " * is_cut + text for text, is_cut in undecided],
        "published quality": _column(rows, "published_quality", "{:.3f}".format),
        "exact quality": _column(rows, "exact_quality", _quality),
        "exact wrong": _column(rows, "exact_wrong", show_share),
        "exact undecided": _column(rows, "exact_undecided", show_share),
    }


def _memory(rows: pd.DataFrame) -> Columns:
    if "memory_time_low" not in rows:
        return {}
    bounds = list(zip(rows["memory_time_low"], rows["memory_time_high"], strict=True))
    return {
        "memory time": [
            _steps(time) if math.isfinite(time) else f"> {_steps(low)}"
            for time, (low, _) in zip(rows["memory_time"], bounds, strict=True)
        ],
        "its 95% interval": [
            f"{_steps(low)}–{_steps(high)}" if math.isfinite(high) else _MISSING
            for low, high in bounds
        ],
    }


def _times(rows: pd.DataFrame) -> Columns:
    def with_error(name: str) -> list[str]:
        if f"{name}_se" not in rows:
            return [_MISSING] * len(rows)
        return list(map(_plus_minus, rows[name], rows[f"{name}_se"]))

    quantiles = {
        f"{100 * float(found[1]):.10g}% by": _column(rows, found[0], "{:.0f}".format)
        for name in rows
        if (found := re.fullmatch(r"time_quantile_([\d.e-]+)", str(name)))
    }
    return {
        **quantiles,
        "wrong time ± s.e.": with_error("wrong_time"),
        "mean time ± s.e.": with_error("mean_time"),
        "capped time ± s.e.": with_error("capped_time"),
        "model time": _column(rows, "model_time", "{:.2f}".format),
        "model error": _column(rows, "model_error", "{:+.2%}".format),
        "exact capped time": _column(rows, "exact_capped_time", "{:.3f}".format),
        "z-score": _column(rows, "capped_time_z", "{:+.2f}".format),
    }


def _column(rows: pd.DataFrame, name: str, show: Callable[[float], str]) -> list[str]:
    values = rows[name].tolist() if name in rows else [math.nan] * len(rows)
    return [_MISSING if math.isnan(value) else re.sub("^-", "−", show(value)) for value in values]


def show_share(value: float) -> str:
    """
    >>> [show_share(value) for value in (0, 1.24e-31, 0.00125, 0.5)]
    ['0', '1.24e-31', '0.00125', '0.5000']
    """
    if value == 0:
        return "0"
    return f"{value:.2e}" if value < 1e-3 else f"{value:.5f}" if value < 0.01 else f"{value:.4f}"


def _quality(value: float) -> str:
    return f"{value:.2e}" if 0 < value < 1e-3 else f"{value:.4f}"


def _steps(value: float) -> str:
    return f"{value:.0f}" if 1000 <= value < 1e6 else f"{value:.4g}"


def _plus_minus(value: float, error: float) -> str:
    """The error gets two significant digits, and the value as many decimals."""
    if math.isnan(value):
        return _MISSING
    if not error > 0:
        return f"{value:.2f}" + " ± 0" * (error == 0)
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def to_markdown(table: Table, caption: str) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_|<>\[\]&$])", r"\\\1", cell)

    lines = [
        map(text, table.header),
        ["---"] * len(table.header),
        *(map(text, r) for r in table.rows),
    ]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{text(f'{caption} {table.note}'.strip())}\n\n{body}"


def to_latex(table: Table) -> str:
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
