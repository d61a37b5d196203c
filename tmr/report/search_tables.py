"""The tables of a search: its winners, beside the named rules in the same setting.

`found` is always the Dataset that a search returns.
"""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tmr.analysis.derived import is_cut_off
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import MISSING, listed
from tmr.config.search import Search
from tmr.errors import InputError
from tmr.files import replacing, write_text
from tmr.parsing.rules.parser import parse_rule
from tmr.report.captions import describe_search, shortened
from tmr.report.tables import (
    CUT_OFF_NOTE,
    TextTable,
    measured_columns,
    table_of,
    to_latex,
    to_markdown,
)
from tmr.searches.table_space import TableSpace, to_hex

_UP_TO_SYMMETRY = "up to symmetry"
_MOST_DIGITS = 32  # those of radius 3; more would push the quality off the page


def search_of(found: xr.Dataset) -> Search:
    """Return the search that made a dataset."""
    return Search.parse(json.loads(found.attrs["config"]))


def write_winners(found: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    """Write the winners as CSV, and `winners_table` as Markdown and LaTeX."""
    rows = _winner_rows(found)
    first_columns = ["rank", "hex"]
    other_columns = [name for name in rows.columns if name not in first_columns]
    with replacing(csv) as draft:
        rows[first_columns + other_columns].to_csv(draft, index=False)
    table = winners_table(found)
    caption = f"The winners and the named rules: {describe_search(search_of(found))}."
    write_text(markdown, to_markdown(table, caption))
    write_text(latex, to_latex(table))


def winners_table(found: xr.Dataset) -> TextTable:
    """Return a table of the winners by rank, followed by the named rules."""
    winners = _with_cut_off(_winner_rows(found), found)
    named = named_rows(found)
    rows = pd.concat([winners, named], ignore_index=True)

    ranks = [str(rank) for rank in winners["rank"]]
    no_ranks = [MISSING] * len(named)
    hex_digits = [shortened(digits, _MOST_DIGITS) for digits in winners["hex"]]
    columns = {
        "rank": ranks + no_ranks,
        "rule": hex_digits + list(named.index),
        **measured_columns(rows, rows["cut_off"].tolist(), waits=sweep_info(found).waits),
        "runs": [f"{count:,}" for count in rows["samples"]],
    }

    notes = [
        "The ranks are the search's own. The numbers are from fresh starts, "
        "so close rules may seem out of order.",
        *_notes_on_known_winners(found),
    ]
    if len(winners["hex"][0]) > _MOST_DIGITS:
        notes.append("The rules are shortened here. The CSV and the store have all their digits.")
    if rows["cut_off"].any():
        notes.append(CUT_OFF_NOTE)
    return table_of(columns, "\n".join(notes))


def _notes_on_known_winners(found: xr.Dataset) -> list[str]:
    known = known_winners(found)
    if not known:
        return []
    facts = [f"rank {rank} is {name}" for rank, name in known.items()]
    notes = [f"Among the winners, {listed(facts)}."]
    if any(_UP_TO_SYMMETRY in name for name in known.values()):
        notes.append("A symmetry mirrors or rotates a rule, or swaps the roles of 0 and 1.")
    return notes


def named_rows(found: xr.Dataset) -> pd.DataFrame:
    """Return the named rules in the search's setting, best first. There may be none."""
    rows = pd.DataFrame.from_dict(json.loads(found.attrs["named_rules"]), orient="index")
    if rows.empty:
        rows = _winner_rows(found).iloc[:0]  # no rows, but the right columns
    return _with_cut_off(rows, found).sort_values("quality", ascending=False, kind="stable")


def known_winners(found: xr.Dataset) -> dict[int, str]:
    """Return, by rank, the names of the winners that are named rules or their symmetric images.

    Such a rule has two rows, from different numbers of runs, and could seem to beat itself.
    """
    neighbourhood = search_of(found).neighbourhood
    tables = {}
    for name in json.loads(found.attrs["named_rules"]):
        with suppress(InputError):  # the rule looks at cells outside this neighbourhood
            tables[name] = np.array(neighbourhood.entries_of(parse_rule(name)), np.uint8)

    space = TableSpace(neighbourhood.offsets)
    name_by_hex = {}
    for name, table in tables.items():
        for image in space.images(table):
            name_by_hex[to_hex(image)] = f"{name} {_UP_TO_SYMMETRY}"
    # The rules themselves come last, since one may be an image of itself or of another.
    for name, table in tables.items():
        name_by_hex[to_hex(table)] = name

    known = {}
    for rank, digits in enumerate(found["hex"].values, start=1):
        if digits in name_by_hex:
            known[rank] = name_by_hex[digits]
    return known


def _winner_rows(found: xr.Dataset) -> pd.DataFrame:
    return found.drop_dims("stage").to_dataframe().reset_index()


def _with_cut_off(rows: pd.DataFrame, found: xr.Dataset) -> pd.DataFrame:
    """Add the column `cut_off`, which marks the rules whose runs the step limit often cut off."""
    counts = xr.Dataset(
        {"samples": ("rule", rows["samples"]), "undecided": ("rule", rows["undecided"])},
        attrs=found.attrs,
    )
    return rows.assign(cut_off=is_cut_off(counts).values)
