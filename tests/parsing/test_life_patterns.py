"""Patterns in the formats of the Game of Life, as starts."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import tmr
from tests.helpers import call, run, tmr_command
from tmr.notes import Note
from tmr.parsing.starts.arrays import to_cells

LIFE = tmr.table(
    lambda cells: sum(cells) == 3 or (sum(cells) == 4 and cells[4] == 1),
    neighbours=[[dx, dy] for dy in (-1, 0, 1) for dx in (-1, 0, 1)],
)
GLIDER = [[0, 1, 0], [0, 0, 1], [1, 1, 1]]
FORMS = {
    "cells": "!Name: Glider\n!Found in 1970\n.O\n..O\nOOO\n",
    "cells with stars": "\ufeff.*.\r\n..*\r\n***\r\n\r\n",
    "rle": "#N Glider\n#C 0 1 1\nx = 3, y = 3, rule = B3/S23\nbob$2bo$3o!\nA remark, of 1970.\n",
    "rle over lines": "x=3,y=3\nbo$2\nbo$3o\n!",
    "rle without a header": "bo$2bo$3o!",
    "rle in letters": "x = 3, y = 3, rule = LifeHistory\n.A$2.A$3A!",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_a_glider_glides(text, tmp_path):
    history = tmr.trajectory(text, rule=LIFE, shape=[9, 7], steps=4).values
    assert history[0, 2:5, 3:6].tolist() == GLIDER and history[0].sum() == 5
    assert (history[4] == np.roll(history[0], (1, 1), (0, 1))).all()
    (tmp_path / "glider").write_text(text)
    keys = {"rule": LIFE, "side": 8, "samples": 2, "observe": {"at": [0, 40]}}
    result = tmr.simulate(**keys, initial={"file": tmp_path / "glider"})
    assert (result.mean_density == 5 / 64).all()
    assert tmr.classify(text, rule="toom", side=8, max_steps=20).outcome.item() == 1


def test_without_a_lattice_the_pattern_is_its_own():
    with pytest.warns(Note, match="3 × 3 cells, so its edges touch.*`side` or `shape`"):
        assert tmr.trajectory(FORMS["rle"], rule=LIFE, steps=0).values.tolist() == [GLIDER]


def as_rle(cells):
    rows = []
    for row in cells:
        runs = [(len(list(run)), "bo"[state]) for state, run in itertools.groupby(row)]
        rows.append("".join(f"{count if count > 1 else ''}{mark}" for count, mark in runs))
    body = "$".join(row.rstrip("b").rstrip("0123456789") for row in rows).replace("$$$", "3$")
    return f"x = {cells.shape[1]}, y = {cells.shape[0]}\n{body}!"


@given(
    arrays(np.uint8, st.tuples(st.integers(2, 9), st.integers(1, 14)), elements=st.integers(0, 1))
)
def test_any_pattern_is_read_back(cells):
    plain = "\n".join("".join(".O"[state] for state in row) for row in cells)
    for text in (plain, as_rle(cells)):
        assert to_cells(text, cells.shape).tolist() == [cells.tolist()]


def test_an_empty_line_is_a_row_of_dead_cells():
    assert to_cells("!Name\nO\n\n.O", (3, 2)).tolist() == [[[1, 0], [0, 0], [0, 1]]]


def test_rows_of_digits_under_a_title_are_no_pattern():
    assert to_cells("o\n00110\n").tolist() == [[0, 0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 3, y = 3\nbo$2bo$3", "may be cut short"),
        ("x = 2, y = 3\nbo$2bo$3o!", "larger than its header"),
        ("x = 3, y = 1\n3B!", "two states, not 'B'"),
        ("x = 0, y = 0\n999999999999o!", "past the limit"),
        ("x = 99999999, y = 99999999\no!", "past the limit"),
        ("x = 0, y = 0\n!", "no cells"),
        (".O\n.X", r"line 2: expected only \. and O"),
        ("O" * 9, "9 × 1 cells, and does not fit on a lattice of 8 × 8"),
        ("#Life 1.06\n0 1\n1 0\n1 1", "save the pattern as RLE"),
    ],
)
def test_a_faulty_pattern_gets_a_message(text, message):
    with pytest.raises(tmr.InputError, match=message):
        tmr.classify(text, rule="toom", side=8, max_steps=1)


@pytest.mark.processes
def test_the_pipeline_and_show_read_a_pattern(tmp_path):
    (tmp_path / "glider.rle").write_text(FORMS["rle"])
    sweep = {"rule": LIFE, "shape": [9, 7], "initial": {"file": "glider.rle"}, "samples": 2}
    run(tmp_path, sweeps={"a": sweep | {"observe": {"at": [0, 40]}}})
    rows = (tmp_path / "results/tables/a.csv").read_text().splitlines()
    assert all(f",{5 / 63}," in row for row in rows[1:]) and len(rows) == 3
    show = tmr_command("show", "--rule", "toom", "--side", "9", "--initial", "{file: glider.rle}")
    call([*show, "-o", "glider.png"], tmp_path)
    assert (tmp_path / "glider.png").is_file()
