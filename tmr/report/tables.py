"""A sweep's tables: all of it as CSV, and a table for reading as Markdown and LaTeX."""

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
from tmr.analysis.intervals import independent_runs_of
from tmr.analysis.rows import Rows, dimensions, evenly, is_distinct, other_coordinates
from tmr.analysis.sweep_info import SweepInfo, sweep_info
from tmr.analysis.wording import MISSING, listed, symbol
from tmr.config.axes import Axis
from tmr.config.variables import DRIFTS, OBSERVED
from tmr.files import replacing, write_text
from tmr.measurements.intervals import errors_for_95
from tmr.report import number_format
from tmr.report.captions import caption_of_rows
from tmr.report.csv_table import write_csv

_MOST_ROWS = 5000  # in Markdown and LaTeX
_ROWS_ON_A_PAGE = 55
_CUT_OFF_MARK = "*"
CUT_OFF_NOTE = f"Where marked {_CUT_OFF_MARK}, {CUT_OFF}: a larger max_steps may change the result."
_MARKDOWN_ESCAPES = str.maketrans({character: "\\" + character for character in "\\`*_|<>[]&$"})
_LATEX_ESCAPES = str.maketrans(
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
        "ő": r"\H{o}",
        "…": r"\dots{}",
    }
)
_BEYOND_LATIN = re.compile("[^ -~À-ÏÑ-Ýß-ïñ-ýÿ]")

Columns = dict[str, list[str]]  # the texts of each column, by its heading


class TextTable(NamedTuple):
    """A table whose numbers are written out, ready for any markup."""

    header: list[str]
    rows: list[list[str]]
    note: str = ""  # a line for each remark


def table_of(columns: Columns, note: str) -> TextTable:
    """Make a table of columns. A column with no value is left out."""
    filled = {heading: texts for heading, texts in columns.items() if set(texts) != {MISSING}}
    rows = [list(row) for row in zip(*filled.values(), strict=True)]
    return TextTable(list(filled), rows, note)


def write_tables(dataset: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    """Write all of a sweep as CSV, and its `comparison_table` as Markdown and LaTeX."""
    with replacing(csv) as draft, draft.open("w", encoding="utf-8") as file:
        write_csv(dataset, file)
    table = comparison_table(dataset, _MOST_ROWS)
    write_text(markdown, to_markdown(table, _caption(dataset)))
    write_text(latex, to_latex(with_setting_named(table, dataset)))


def with_setting_named(table: TextTable, dataset: xr.Dataset) -> TextTable:
    """Add a note on the sweep's boundary, graph and task, for a table that gets no caption."""
    words_by_choice = sweep_info(dataset).words_by_choice
    words = [
        words_by_choice[key] for key in ("boundary", "graph", "task") if key in words_by_choice
    ]
    if not words:
        return table
    return table._replace(note=f"With {listed(words)}.\n{table.note}".strip())


def _caption(dataset: xr.Dataset) -> str:
    axes = {}
    for dim in dataset["samples"].dims:
        if dim != "rule":
            axes[str(dim)] = Axis(sorted(dataset[dim].values.tolist()), None, None)
    return caption_of_rows(sweep_info(dataset), axes)


def comparison_table(dataset: xr.Dataset, most_rows: int) -> TextTable:
    """Return the measured values beside the model's, the exact and the published ones, if any."""
    info = sweep_info(dataset)
    places = np.flatnonzero(is_distinct(dataset).values)
    rows = Rows(dataset).distinct_at(places[evenly(len(places), most_rows)])
    notes = []
    if len(rows) < len(places):
        notes.append(f"Thinned to {len(rows):,} of {len(places):,} rows; the CSV has them all.")

    labels = [*dimensions(dataset), *other_coordinates(dataset)]
    columns = _label_columns(rows, labels, info)
    rows = rows.drop(columns=labels)  # a rule's parameter may have the name of a variable
    if is_observed(dataset):
        columns |= _observed_columns(rows)
        notes += _notes_on_observed_runs(rows)
    else:
        cut_off = is_cut_off(dataset).values.ravel()
        columns |= measured_columns(rows, cut_off[rows.index].tolist(), waits=info.waits)
        notes += _notes_on_judged_runs(dataset, any_is_cut_off=bool(cut_off.any()))
    if "realizations" in rows and len(rows):
        notes.append(_note_on_realizations(rows["realizations"]))
        if rows["realizations"].nunique() > 1:
            columns["realizations"] = _column(rows, "realizations", "{:,.0f}".format)
    return table_of(columns, "\n".join(notes))


def _note_on_realizations(counts: pd.Series) -> str:
    """Return where the errors come from, and how many of them make a 95% interval."""
    fewest = int(counts.min())
    source = "Errors and intervals come from the scatter between realizations."
    if fewest < 2:
        return source
    reach = errors_for_95(fewest - 1)
    return f"{source} With {fewest:,} of them, a 95% interval is ± {reach:.1f} standard errors."


def _notes_on_observed_runs(rows: pd.DataFrame) -> list[str]:
    source = "" if "realizations" in rows else ", from the scatter between runs"
    notes = [f"Each ± is a standard error{source}."]
    if any(name in rows for name in DRIFTS.values()):
        unit = "as a normal score" if "realizations" in rows else "in standard errors"
        notes.append(f"A drift is the change between the window's halves, {unit}.")
    return notes


def _notes_on_judged_runs(dataset: xr.Dataset, *, any_is_cut_off: bool) -> list[str]:
    """Return a table's notes on runs that were cut off, and on failures too rare to be seen."""
    notes = []
    if any_is_cut_off:
        notes.append(CUT_OFF_NOTE)
        advice = noise_advice(dataset)
        if advice:
            notes.append(advice)
    if sweep_info(dataset).waits:
        effect = _effect_of_unseen_failures(dataset)
        if effect:
            notes.append(
                f"Where no run failed, failures too rare to be seen may add up to {effect:,.0%} "
                "to the capped time, which its s.e. leaves out."
            )
    return notes


def _effect_of_unseen_failures(dataset: xr.Dataset) -> float:
    """Return the largest share that failures too rare to be seen may add to a capped time.

    With none in N independent runs, their share may still be 3/N. An exact value settles the
    matter. An effect of up to 1%, or of up to two standard errors, counts as 0.
    """
    samples = dataset["samples"].variable
    time = dataset["capped_time"].variable
    none_failed = dataset["correct"].variable == samples
    is_open = none_failed & dataset["exact_capped_time"].isnull() & (time > 0)
    independent = independent_runs_of(dataset).variable.where(is_open)
    added_time = np.minimum(3 / independent, 1) * (dataset["max_steps"].variable - time)
    matters = (added_time > 0.01 * time) & (added_time > 2 * dataset["capped_time_se"].variable)
    return float((added_time / time).where(matters, 0).max())


def _label_columns(rows: pd.DataFrame, labels: list[str], info: SweepInfo) -> Columns:
    """Return the columns that tell which point a row is."""
    limit_is_a_formula = isinstance(info.keys.get("max_steps"), str)
    caption_tells_limit = not info.has_several_limits and not limit_is_a_formula
    columns = {}
    for name in labels:
        if name == "max_steps" and caption_tells_limit:
            continue
        if name == "rule":
            columns[name] = list(rows[name])
        else:
            columns[symbol(name)] = number_format.settings(rows[name])
    return columns


def _observed_columns(rows: pd.DataFrame) -> Columns:
    """Return each observed variable beside its exact twin, and then the drifts."""
    columns = {}
    for name in OBSERVED:
        columns[name] = _column_with_errors(rows, name, decimals=4)
        columns[f"exact {name}"] = number_format.shares(_values(rows, f"exact_{name}"))
    for name in DRIFTS.values():
        columns[name] = _column(rows, name, "{:+.1f}".format)
    return columns


def measured_columns(rows: pd.DataFrame, cut_off: list[bool], *, waits: bool) -> Columns:
    """Return the columns of judged runs. `cut_off` tells the rows to be marked.

    `waits` tells whether runs end by themselves. If not, every correct one takes `max_steps`, and
    no time is shown.
    """
    columns = _outcome_columns(rows, cut_off) | _memory_columns(rows)
    if waits:
        columns |= _time_columns(rows)
    return columns


def _outcome_columns(rows: pd.DataFrame, cut_off: list[bool]) -> Columns:
    """Return the shares of correct, wrong and undecided runs."""
    shares_undecided = number_format.shares(rows["undecided"] / rows["samples"])
    undecided = []
    for text, is_marked in zip(shares_undecided, cut_off, strict=True):
        undecided.append(f"{_CUT_OFF_MARK} {text}" if is_marked else text)
    return {
        "quality": number_format.qualities(rows["quality"]),
        "95% interval": number_format.intervals(rows["quality_low"], rows["quality_high"]),
        "wrong": number_format.shares(rows["wrong"] / rows["samples"]),
        "undecided": undecided,
        "published quality": _column(rows, "published_quality", "{:.3f}".format),
        "exact quality": number_format.qualities(_values(rows, "exact_quality")),
        "exact wrong": number_format.shares(_values(rows, "exact_wrong")),
        "exact undecided": number_format.shares(_values(rows, "exact_undecided")),
    }


def _memory_columns(rows: pd.DataFrame) -> Columns:
    """Return the memory time, if the sweep has one. An infinite one is shown by its lower bound."""
    if "memory_time_low" not in rows:
        return {}
    lows = rows["memory_time_low"]
    highs = rows["memory_time_high"]
    show = number_format.steps_like([*lows, *highs])
    times = []
    intervals = []
    for time, low, high in zip(rows["memory_time"], lows, highs, strict=True):
        times.append(show(time) if math.isfinite(time) else f"> {show(low)}")
        intervals.append(f"{show(low)}–{show(high)}" if math.isfinite(high) else MISSING)
    exact = _values(rows, "exact_memory_time")
    return {
        "memory time": times,
        "its 95% interval": intervals,
        "exact memory time": number_format.cells(exact, number_format.steps_like(exact)),
    }


def _time_columns(rows: pd.DataFrame) -> Columns:
    """Return the quantiles and the means of the time, and their comparisons."""
    quantiles = {}
    for name in rows.columns:
        match = re.fullmatch(r"time_quantile_([\d.e-]+)", str(name))
        if match:
            percent = 100 * float(match[1])
            quantiles[f"{percent:.10g}% by"] = _column(rows, name, "{:.0f}".format)
    three_decimals = partial(number_format.fixed, decimals=3)
    return {
        **quantiles,
        "time of wrong runs ± s.e.": _column_with_errors(rows, "wrong_time", decimals=2),
        "mean time ± s.e.": _column_with_errors(rows, "mean_time", decimals=2),
        "capped time ± s.e.": _column_with_errors(rows, "capped_time", decimals=2),
        "model time": _column(rows, "model_time", "{:.2f}".format),
        "model error": _column(rows, "model_error", "{:+.2%}".format),
        "exact capped time": _column(rows, "exact_capped_time", three_decimals),
        "z-score": _column(rows, "capped_time_z", "{:+.2f}".format),
    }


def _values(rows: pd.DataFrame, name: str) -> list[Any]:
    """Return a variable's values, which are all NaN if the rows lack it."""
    return rows[name].tolist() if name in rows else [math.nan] * len(rows)


def _column(rows: pd.DataFrame, name: str, show: Callable[[float], str]) -> list[str]:
    return number_format.cells(_values(rows, name), show)


def _column_with_errors(rows: pd.DataFrame, name: str, decimals: int) -> list[str]:
    return number_format.with_errors(_values(rows, name), _values(rows, f"{name}_se"), decimals)


def to_markdown(table: TextTable, caption: str) -> str:
    """Return a table as Markdown, below a paragraph with its caption and its note."""
    paragraph = f"{caption} {table.note}".strip()
    lines = [
        paragraph.translate(_MARKDOWN_ESCAPES),
        "",
        _markdown_row(table.header),
        _markdown_row(["---"] * len(table.header)),
    ]
    lines += [_markdown_row(row) for row in table.rows]
    return "\n".join(lines) + "\n"


def _markdown_row(texts: list[str]) -> str:
    escaped = [text.translate(_MARKDOWN_ESCAPES) for text in texts]
    return f"| {' | '.join(escaped)} |"


def to_latex(table: TextTable) -> str:
    """Return a table as LaTeX, with its note below. One that overfills a page is a longtable."""
    if len(table.rows) > _ROWS_ON_A_PAGE:
        environment = "longtable"
        packages = "booktabs, longtable"
        below_header = r"\midrule \endhead"
    else:
        environment = "tabular"
        packages = "booktabs"
        below_header = r"\midrule"
    column_count = len(table.header)
    alignments = "r" * column_count

    lines = [
        rf"% Needs \usepackage{{{packages}}}.",
        rf"\begin{{{environment}}}{{{alignments}}}",
        r"\toprule",
        _latex_row(table.header),
        below_header,
    ]
    lines += [_latex_row(row) for row in table.rows]
    lines.append(r"\bottomrule")
    for remark in table.note.splitlines():
        # A remark may name a file, and LaTeX stops at a letter that its font lacks.
        escaped = _BEYOND_LATIN.sub("?", remark.translate(_LATEX_ESCAPES))
        lines.append(rf"\multicolumn{{{column_count}}}{{l}}{{{escaped}}} \\")
    lines.append(rf"\end{{{environment}}}")
    return "\n".join(lines) + "\n"


def _latex_row(texts: list[str]) -> str:
    return " & ".join(text.translate(_LATEX_ESCAPES) for text in texts) + r" \\"
