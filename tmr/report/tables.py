"""A sweep's tables: all of it as CSV, and the comparison as Markdown and LaTeX."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tmr.files import replacing, write_text
from tmr.report.captions import symbol, table_caption
from tmr.report.frames import all_rows, dimensions, distinct_rows, evenly, sweep_of

_MOST_ROWS = 5000
_ROWS_ON_A_PAGE = 55
_MISSING = "–"
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "η": r"$\eta$",
        "ℓ": r"$\ell$",
        "±": r"$\pm$",
        "−": "$-$",
        "–": "--",
    }
)


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def write_tables(dataset: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    with replacing(csv) as draft:
        all_rows(dataset).to_csv(draft, index=False)
    table = comparison_table(dataset, _MOST_ROWS)
    write_text(markdown, to_markdown(table, table_caption(sweep_of(dataset))))
    write_text(latex, to_latex(table))


def comparison_table(dataset: xr.Dataset, most_rows: int) -> Table:
    """The measured values beside the model's, the exact and the published ones, where any exist."""
    points = distinct_rows(dataset)
    rows = points.iloc[evenly(len(points), most_rows)]

    def column(name: str, show: Callable[[float], str]) -> list[str]:
        values = rows[name] if name in rows else [math.nan] * len(rows)
        return [_MISSING if pd.isna(value) else show(value).replace("-", "−") for value in values]

    def with_error(name: str) -> list[str]:
        return list(map(_plus_minus, rows[name], rows[f"{name}_se"]))

    places = [*dimensions(dataset), *(["ell"] if "density" in rows else [])]
    interval = zip(rows["quality_low"], rows["quality_high"], strict=True)
    columns = {
        symbol(name): list(rows[name]) if name == "rule" else column(name, "{:.10g}".format)
        for name in places
    } | {
        "quality": column("quality", "{:.4f}".format),
        "95% interval": [f"{low:.4f}–{high:.4f}" for low, high in interval],
        "published quality": column("published_quality", "{:.3f}".format),
        "exact quality": column("exact_quality", "{:.4f}".format),
        "capped time ± s.e.": with_error("capped_time"),
        "model time": column("model_time", "{:.2f}".format),
        "model error": column("model_error", "{:+.2%}".format),
        "exact time": column("exact_capped_time", "{:.3f}".format),
        "z-score": column("capped_time_z", "{:+.2f}".format),
    }
    filled = {name: cells for name, cells in columns.items() if set(cells) != {_MISSING}}
    note = f"Thinned to {len(rows):,} of {len(points):,} points; the CSV file has them all."
    body = [list(row) for row in zip(*filled.values(), strict=True)]
    return Table(list(filled), body, note if len(rows) < len(points) else "")


def _plus_minus(value: float, error: float) -> str:
    """The error gets two significant digits, and the value as many decimals."""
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
    lines = [
        rf"% Needs \usepackage{{booktabs{', longtable' * is_long}}}. {table.note}".strip(),
        rf"\begin{{{environment}}}{{{'r' * len(table.header)}}}",
        r"\toprule",
        line(table.header),
        r"\midrule" + r" \endhead" * is_long,
        *map(line, table.rows),
        r"\bottomrule",
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"
