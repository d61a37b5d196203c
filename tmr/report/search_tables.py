"""A search's winners as tables, beside the named rules."""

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
from tmr.searches.table_space import space_of, to_hex

_AN_IMAGE = "up to symmetry"
_MOST_DIGITS = 32  # those of radius 3; more would push the quality off the page


def search_of(found: xr.Dataset) -> Search:
    return Search.parse(json.loads(found.attrs["config"]))


def named_rows(found: xr.Dataset) -> pd.DataFrame:
    """The named rules in the search's setting, best first. There are none on three axes."""
    rows = pd.DataFrame.from_dict(json.loads(found.attrs["named_rules"]), orient="index")
    if rows.empty:
        rows = _winner_rows(found).iloc[:0]
    return _with_cut_off(rows, found).sort_values("quality", ascending=False, kind="stable")


def known_winners(found: xr.Dataset) -> dict[int, str]:
    """The names of the winners that are named rules or their images, by rank.

    Such a rule has two rows, from different numbers of runs, and could seem to beat itself.
    """
    near, tables = search_of(found).neighbourhood, {}
    for name in json.loads(found.attrs["named_rules"]):
        with suppress(InputError):  # it looks at other cells
            tables[name] = np.array(near.entries_of(parse_rule(name)), np.uint8)
    names = {
        to_hex(image): f"{name} {_AN_IMAGE}"
        for name, table in tables.items()
        for image in space_of(near.offsets).images(table)
    } | {to_hex(table): name for name, table in tables.items()}
    return {rank: names[key] for rank, key in enumerate(found["hex"].values, 1) if key in names}


def _with_cut_off(rows: pd.DataFrame, found: xr.Dataset) -> pd.DataFrame:
    counts = xr.Dataset({k: ("rule", rows[k]) for k in ("samples", "undecided")}, attrs=found.attrs)
    return rows.assign(cut_off=is_cut_off(counts).values)


def _winner_rows(found: xr.Dataset) -> pd.DataFrame:
    return found.drop_dims("stage").to_dataframe().reset_index()


def winners_table(found: xr.Dataset) -> TextTable:
    winners, named = _with_cut_off(_winner_rows(found), found), named_rows(found)
    rows = pd.concat([winners, named], ignore_index=True)
    columns = {
        "rank": [*map(str, winners["rank"]), *[MISSING] * len(named)],
        "rule": [*(shortened(digits, _MOST_DIGITS) for digits in winners["hex"]), *named.index],
        **measured_columns(rows, rows["cut_off"].tolist(), waits=sweep_info(found).waits),
        "runs": [f"{count:,}" for count in rows["samples"]],
    }
    notes = [
        "The ranks are the search's own. The numbers are from fresh starts, "
        "so close rules may seem out of order."
    ]
    if known := [f"rank {rank} is {name}" for rank, name in known_winners(found).items()]:
        notes.append(f"Among the winners, {listed(known)}.")
    if any(_AN_IMAGE in words for words in known):
        notes.append("A symmetry mirrors or rotates a rule, or swaps the roles of 0 and 1.")
    if len(winners["hex"][0]) > _MOST_DIGITS:
        notes.append("The rules are shortened here. The CSV and the store have all their digits.")
    return table_of(columns, "\n".join(notes + [CUT_OFF_NOTE] * bool(rows["cut_off"].any())))


def write_winners(found: xr.Dataset, csv: Path, markdown: Path, latex: Path) -> None:
    rows = _winner_rows(found)
    with replacing(csv) as draft:
        rows[list(dict.fromkeys(["rank", "hex", *rows]))].to_csv(draft, index=False)
    table = winners_table(found)
    caption = f"The winners and the named rules: {describe_search(search_of(found))}."
    write_text(markdown, to_markdown(table, caption))
    write_text(latex, to_latex(table))
