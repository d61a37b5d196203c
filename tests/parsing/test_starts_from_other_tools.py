"""Starts as other programs print and save them. Each text gives its rings, or is refused."""

import json
import pprint
import re
import textwrap

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import DATA
from tmr.errors import InputError
from tmr.notes import Note
from tmr.parsing.starts.arrays import to_cells
from tmr.parsing.starts.files import read_starts


def rings(count, n):
    """As in tests/data/starts-from-r.R."""
    i, j = np.ogrid[1 : count + 1, 1 : n + 1]
    return ((i * j + j // 3) % 5 < 2).astype(int)


def strings(cells):
    return ["".join(map(str, row)) for row in cells]


def matlab(cells, title="A =\n\n", colon=""):
    """MATLAB's display, typed from its manual. Octave's has the colon."""
    text, n = title, cells.shape[1]
    for first in range(1, n + 1, 13):
        last = min(first + 12, n)
        columns = f"Columns {first} through {last}" if last > first else f"Column {first}"
        text += f"  {columns}{colon}\n\n" * (n > 13)
        text += "".join("".join(f"{c:6}" for c in row[first - 1 : last]) + "\n" for row in cells)
    return text


def mathematica(cells):
    return textwrap.fill(str(cells.tolist()).replace("[", "{").replace("]", "}"), 70)


def frame(cells):
    return pd.DataFrame(cells)


FORMS = {
    "json": lambda a: json.dumps(a.tolist()),
    "compact json": lambda a: json.dumps(a.tolist(), separators=",:"),
    "indented json": lambda a: json.dumps(a.tolist(), indent=2),
    "json of truth values": lambda a: json.dumps((a == 1).tolist()),
    "json of strings": lambda a: json.dumps(strings(a)),
    "json with a name": lambda a: json.dumps({"starts": a.tolist()}, indent=1),
    "json lines": lambda a: "\n".join(map(json.dumps, a.tolist())),
    "in a code fence": lambda a: f"```json\n{a.tolist()}\n```",
    "pprint": lambda a: pprint.pformat(a.tolist(), compact=True),
    "tuples": lambda a: "starts = " + str(list(map(tuple, a.tolist()))),
    "numpy": str,
    "numpy of floats": lambda a: str(a * 1.0),
    "numpy of bools": lambda a: str(a == 1),
    "numpy of strings": lambda a: str(np.array(strings(a))),
    "numpy, row by row": lambda a: "\n".join(map(str, a)),
    "numpy, as matrices of one row": lambda a: "\n".join(map(str, a[:, None])),
    "repr": lambda a: repr(a.astype("u1")),
    "repr of strings": lambda a: repr(np.array(strings(a))),
    "list of arrays": lambda a: str(list(a.astype("f4"))),
    "lists of scalars": lambda a: str([list(row) for row in a]),
    "lists of numpy's bools": lambda a: str([list(row) for row in a == 1]),
    "pandas, printed": lambda a: frame(a).to_string(),
    "pandas, printed with names": lambda a: frame(a).add_suffix("th").to_string(),
    "under an indented title": lambda a: "  My four nice rings\n" + matlab(a, ""),
    "pandas, wrapped": lambda a: frame(a).to_string(line_width=80, show_dimensions=True),
    "pandas, printed with a named index": lambda a: frame(a).rename_axis("start").to_string(),
    "pandas with a named index": lambda a: frame(a).rename_axis("start").to_csv(),
    "pandas, saved twice": lambda a: frame(a).to_csv(index_label="Unnamed: 0"),
    "pandas with no corner": lambda a: frame(a).add_prefix("x").to_csv(index_label=False),
    "a series of strings": lambda a: pd.Series(strings(a)).to_csv(),
    "a named series": lambda a: pd.Series(strings(a), name="ring").to_csv(),
    **{
        f"pandas to_json, {orient}": lambda a, orient=orient: frame(a).to_json(orient=orient)
        for orient in ("values", "split", "records")
    },
    "pandas to_json, lines": lambda a: frame(a).to_json(orient="records", lines=True),
    "matlab": matlab,
    "matlab logical": lambda a: matlab(a, "A =\n\n  {}×{} logical array\n\n".format(*a.shape)),
    "octave": lambda a: matlab(a, colon=":"),
    "mat2str": lambda a: "[" + ";".join(" ".join(map(str, row)) for row in a) + "]",
    "matlab source": lambda a: "A = [" + "\n".join(", ".join(map(str, row)) for row in a) + "];",
    "save -ascii": lambda a: "\n".join("".join(f"{c:16.7e}" for c in row) for row in a),
    "mathematica": mathematica,
    "mathematica's output": lambda a: "(* starts *)\nOut[3]= " + mathematica(a == 1),
    "mathematica's export": lambda a: "\n".join(map(mathematica, a * 1.0)).replace(".0", "."),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_printed_rings_read_back(form, tmp_path):
    for size in [(1, 5), (2, 5), (3, 5), (2, 27), (12, 41), (3, 149)]:
        (path := tmp_path / "starts.txt").write_text(form(cells := rings(*size)))
        assert read_starts(path).tolist() == cells.tolist(), size


_, *FROM_R = re.split(r"==== (.*) \n", (DATA / "starts-from-r.txt").read_text())


@pytest.mark.parametrize(
    ("form", "text"), list(zip(FROM_R[::2], FROM_R[1::2], strict=True)), ids=FROM_R[::2]
)
def test_what_r_prints_reads_back(form, text):
    assert to_cells(text).tolist() == rings(*map(int, form.split()[:2])).tolist()


@pytest.mark.parametrize("form", [str, repr, FORMS["json"], mathematica])
def test_printed_grids_keep_their_axes(form):
    cells = rings(10, 5).reshape(2, 5, 5)
    assert to_cells(form(cells)).tolist() == cells.tolist()


def test_lines_in_one_bracket_are_read_with_a_warning_where_they_could_be_rows_or_a_row():
    with pytest.warns(Note, match="one row that numpy has wrapped"):
        assert to_cells(str(rings(1, 111)[0])).shape == (1, 111)
    with pytest.warns(Note, match="each is read as a row of its own"):
        assert to_cells("[0 1 1\n 1 0 0]").shape == (2, 3)


def test_columns_out_of_order_are_warned_of():
    text = frame(rings(2, 11)).add_prefix("x").sort_index(axis=1).to_csv()
    with pytest.warns(Note, match="x10 stands before x2"):
        assert to_cells(text).shape == (2, 11)


REFUSED = {
    "numpy's summary": (str(rings(100, 149)), "left out in printing"),
    "numpy's summary of few cells": (str(rings(1000, 5)), "left out in printing"),
    "pandas' summary": (frame(rings(3, 149)).to_string(max_cols=8), "left out in printing"),
    "pandas' summary of rows": (frame(rings(99, 5)).to_string(max_rows=4), "left out in printing"),
    "mathematica's summary": ("{{0, 1, 1}, <<8>>, {1, 1, 1}}", "left out in printing"),
    "json by columns": (frame(rings(3, 5)).to_json(), 'orient="values"'),
    "json by rows": (frame(rings(3, 5)).to_json(orient="index"), 'orient="values"'),
    "json with labels": ('[{"ring": "011", "majority": 1}]', 'orient="values"'),
    "an index with no header": (frame(rings(3, 5)).to_csv(header=False), "numbers the rows"),
    "a column of labels": (frame(rings(3, 5)).assign(label=1).to_csv(index=False), "'label'"),
    "a column of labels, and an index": (frame(rings(3, 5)).assign(label=1).to_csv(), "'label'"),
    "labels first": ("label,x0,x1,x2\n1,0,1,1\n1,1,1,1", "cells or labels"),
    "a header that is short": ("x0 x1 x2 x3\n0 1 1 0 1\n0 0 0 1 0", "cells or labels"),
    "cut short": ("[[0,1,1],\n[1,0,0]", r"line 1: '\[' is never closed"),
    "cut at the start": ("[0,1,1],\n[1,0,0]]", "line 2: ']' closes no bracket"),
    "ragged": ("[[0,1,1],[1,0]]", "has 2 cells, but"),
    "ragged in depth": ("[[0,1,1],[[1,0,0]]]", "not all nested alike"),
    "a cell beside a list": ("[[0,1,1],1]", "outside the lists"),
    "a label beside a list": ("[0,1,1] 1\n[0,1,0] 0", "outside the lists"),
    "a label before a list": ("1 [0,1,1]\n0 [0,1,0]", "expected 0s and 1s"),
    "a lost line of R": ("[1] 0 1 1\n[7] 0 1", r"\[7\] follows 3 entries"),
    "R's limit": ('[1] 0 1 1\n [ reached getOption("max.print") ]', "line 2"),
    "dput": ("structure(c(0, 1, 1, 1, 0, 1), dim = 2:3)", "write.csv"),
    "a slice of R": (", , 1\n\n     [,1] [,2] [,3]\n[1,] 0 1 1", "three axes"),
    "a slice of MATLAB": ("A(:,:,1) =\n\n 0 1 1", "three axes"),
    "a lost block": (matlab(rings(2, 41)).replace("14 through", "15 through"), "line 7"),
    "a lost first block": ("Columns 14 through 16\n0 1 1", "columns before"),
    "a lost row of a block": (matlab(rings(2, 15)).rsplit("\n", 2)[0], "other rows"),
    "endless brackets": ("[" * 10**5, "too deeply"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_what_is_incomplete_or_ambiguous_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        to_cells(text)


@pytest.mark.filterwarnings("ignore::tmr.notes.Note")
@settings(max_examples=300)
@given(st.sampled_from(list(FORMS)), st.integers(0, 200), st.sampled_from([*"[]{}(,;\n :x2", ""]))
def test_a_damaged_text_is_read_or_refused_plainly(form, place, mark):
    text = FORMS[form](rings(3, 5))
    place %= len(text)
    try:
        cells = to_cells(text[:place] + mark + text[place + 1 :])
    except InputError:
        return
    assert cells.size and cells.max() <= 1
