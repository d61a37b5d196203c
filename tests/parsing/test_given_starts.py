"""Starts as people save them or hold them: each gives the clean rings, or names the cause."""

import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tests.helpers import call, tmr_command
from tmr import limits
from tmr.config.grid import Grid
from tmr.config.grid_for_starts import grid_from
from tmr.config.study import Study
from tmr.errors import InputError
from tmr.notes import Note
from tmr.parsing.starts.files import read_starts
from tmr.parsing.starts.text import read_text
from tmr.pipeline.study_loader import load_study
from tmr.sweeps.planning.grid import point_at

LINES = ["0011100", "1101011", "0000001"]
RINGS = np.array([list(map(int, line)) for line in LINES], np.uint8)
PLAIN = "\n".join(LINES) + "\n"


def parted(separator, zero="0", one="1"):
    return "".join(separator.join([zero, one][cell] for cell in ring) + "\n" for ring in RINGS)


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def write(folder, content, name="starts.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


SAME = {
    "plain": PLAIN,
    "no last line end": PLAIN.strip(),
    **{f"parted by {mark!r}": parted(mark) for mark in (" ", ",", ";", "\t", ", ", "  ", "\xa0")},
    "trailing separators": parted(",").replace("\n", ",,\n") + ",,,,\n",
    "savetxt": saved(np.savetxt, RINGS),
    "savetxt with a header": saved(np.savetxt, RINGS, "%d", ",", header="0 1 1"),
    "floats": parted(",", "0.0", "1.0"),
    "decimal commas": parted(";", "0,0", "1,0"),
    "truth values": parted(",", "FALSE", "True"),
    "quoted": parted(",", '"0"', '"1"'),
    "printed": str(RINGS),
    "header": "ring\n" + PLAIN,
    "title": "3 starts of 7 cells\n\n" + PLAIN,
    "size": "n=101\n" + PLAIN,
    "named columns": "x0,x1,x2,x3,x4,x5,x6\n" + parted(","),
    "pandas": pd.DataFrame(RINGS).to_csv(index=False),
    "pandas with its index": pd.DataFrame(RINGS).to_csv(),
    "pandas with its index and tabs": pd.DataFrame(RINGS).to_csv(sep="\t"),
    "excel's hint": "sep=;\n" + parted(";"),
    "comments": "# Fatès\n% b\n" + PLAIN.replace("\n", "  # one\n\n", 1),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "line separator": parted(" ").replace("\n", "\u2028"),
    "legacy comment": ("# Fatès\n" + PLAIN).encode("cp1252"),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"npy of {kind}": saved(np.save, RINGS.astype(kind)) for kind in ("?", ">i8", "f4")},
    "npy in Fortran order": saved(np.save, np.asfortranarray(RINGS)),
    "npy of strings": saved(np.save, np.array(LINES)),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_that_hold_the_same_rings(tmp_path, content):
    assert read_starts(write(tmp_path, content)).tolist() == RINGS.tolist()


REFUSED = {
    "unequal": ("# a\n011\n\n0110\n", "line 4: this ring has 4 cells, but that of line 2 has 3"),
    "another digit": ("011\n021\n", "line 2: expected 0s and 1s, not '2'"),
    "a slip in the first ring": ("0O11100\n" + PLAIN, "line 1: expected 0s and 1s"),
    "a slip in the first parted ring": ("0,l,1\n0,1,1\n", "line 1: expected 0s and 1s, not 'l'"),
    "nan in the first ring": ("0 nan 1\n0 1 1\n", "line 1: expected 0s and 1s, not 'nan'"),
    "a label on the first ring": ("first,0,1,1\n0,1,1\n", "line 1: expected 0s and 1s"),
    "a spreadsheet's error": ("#N/A,1,1\n0,1,1\n", "line 1: expected 0s and 1s, not '#N/A'"),
    "an empty last column": ("a,b,c,d\n0,1,1,\n", "line 2: it has 3 cells, but the header 4"),
    "spins": ("1 -1 1\n", "line 1: expected 0s and 1s, not '-1'"),
    "a label": ("0011100 0\n", "line 1: '0011100' is several cells"),
    "a gap": ("0,,1\n", "line 1: expected 0s and 1s, not an empty field"),
    "a gap in the first column": (",1,1\n,0,1\n", "line 1: expected 0s and 1s, not an empty"),
    "a spreadsheet's number": ("1.10101E+12\n", "line 1: expected 0s and 1s"),
    "text later": (PLAIN + "total\n", "line 4: expected 0s and 1s"),
    "tied": ("# a\n0111\n0011\n", "line 3: it is tied"),
    "empty": ("", "holds no ring"),
    "only a header": ("ring\n", "holds no ring"),
    "tied npy": (saved(np.save, [[0, 1, 1, 1], [0, 1, 0, 1]]), "start 1: it is tied"),
    "npy with 2": (saved(np.save, 2 * RINGS), "start 0: expected 0s and 1s, not 2"),
    "npy of objects": (saved(np.save, np.array([{}], object)), "never unpickles"),
    "npy cut short": (saved(np.save, RINGS)[:-3], "not a whole .npy"),
    "pickle": (pickle.dumps(RINGS), "it is a pickle"),
    "npz": (saved(np.savez, RINGS), "a zip file"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_faulty_files_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"starts.txt: .*{message}"):
        read_starts(write(tmp_path, content))


def test_what_is_no_small_file_is_refused_unread(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(limits.STARTS_FILE_BYTES + 1)
    for name, message in {"large": "past the limit", ".": "not a file", "x": "No such"}.items():
        with pytest.raises(InputError, match=message):
            read_starts(tmp_path / name)


def test_one_saved_ring_is_a_column(tmp_path):
    with pytest.warns(Note, match="one ring of 7 cells"):
        rings = read_starts(write(tmp_path, saved(np.savetxt, RINGS[0])))
    assert rings.tolist() == RINGS[:1].tolist()


@given(st.sampled_from(["", " ", ",", ";", "\t"]), st.integers(0, 20), st.sampled_from("2lOx-"))
def test_a_slip_never_drops_a_ring_in_silence(separator, place, slip):
    cells = RINGS.astype(str)
    cells.flat[place] = slip
    with pytest.raises(InputError, match=f"line {place // 7 + 1}: "):
        read_text(separator.join(ring) for ring in cells)


def key_of(path, **keys):
    return point_at(Grid.parse({"rule": "gkl", "initial": {"file": path}} | keys)).key(0)


def test_the_ledger_knows_a_file_by_its_rings(tmp_path):
    key = key_of(write(tmp_path, PLAIN))
    assert key == key_of(str(write(tmp_path, saved(np.save, RINGS), "other.npy")), n=7)
    assert key != key_of(write(tmp_path, "\n".join(LINES[::-1])))
    with pytest.raises(InputError, match="n: the starts have 7 cells"):
        key_of(tmp_path / "starts.txt", n=9)


def test_a_path_starts_at_its_own_config_and_a_stored_config_needs_no_file(tmp_path, monkeypatch):
    (folder := tmp_path / "a $b").mkdir()
    path = write(folder, PLAIN)
    sweep = "{rule: gkl, initial: {file: starts.txt}, max_steps: 5, samples: 6}"
    configs = [write(folder, f"sweeps: {{a: {sweep}}}", "a.yaml"), write(tmp_path, "seed: 2", "b")]
    monkeypatch.chdir(tmp_path)
    study = load_study(configs)
    stored, for_jobs = (json.dumps(study.resolved(full_paths=full)) for full in (False, True))
    assert str(tmp_path) not in stored

    in_a_job = Study.parse(json.loads(for_jobs))
    assert in_a_job.resolved() == json.loads(stored)
    assert in_a_job.sweeps["a"].initial.configurations(2, 2).tolist() == RINGS[[2, 0]].tolist()
    path.unlink()
    assert Study.parse(json.loads(stored)).sweeps == study.sweeps

    write(tmp_path, "1111111")
    with pytest.raises(InputError, match="holds other rings"):
        Study.parse(json.loads(stored)).sweeps["a"].initial.configurations(0, 1)


@pytest.mark.processes
def test_the_pipeline_follows_the_rings_of_a_file(tmp_path):
    (folder := tmp_path / "study").mkdir()
    path = write(folder, PLAIN)
    keys = {"eta": "c/n", "c": [1, 2], "max_steps": "n**2", "samples": 3000, "exact": True}
    config = {"sweeps": {"a": keys | {"initial": {"file": "starts.txt"}}}}
    write(folder, json.dumps(config), "a.json")
    call(tmr_command("run", "study/a.json"), tmp_path)
    stored = xr.open_zarr(tmp_path / "results/a.zarr").load()
    xr.testing.assert_equal(stored, tmr.simulate(**keys, initial={"file": path}))
    assert str(tmp_path) not in stored.config

    write(folder, parted(","))
    assert "Nothing is missing" in call(tmr_command("plan", "study/a.json"), tmp_path)
    path.unlink()
    assert tmr.plot(stored).axes


def test_a_file_gives_squares(tmp_path):
    squares = np.eye(3, dtype=int)[None]
    flat, cubic = write(tmp_path, "100010001"), write(tmp_path, saved(np.save, squares), "a.npy")
    keys = {
        key_of(flat, rule="toom", side=3),
        key_of(flat, rule="toom"),
        key_of(cubic, rule="toom"),
    }
    assert len(keys) == 1 and "|3x3|" in keys.pop()
    with pytest.raises(InputError, match="not the square of `side`"):
        key_of(flat, rule="toom", side=4)
    with pytest.raises(InputError, match="neighbours lie on a ring"):
        key_of(cubic)


HELD = {
    "strings": LINES,
    "lines": PLAIN,
    "parted strings": parted(" ").splitlines(),
    "lists": RINGS.tolist(),
    "mixed": (LINES[0], RINGS[1] == 1, list(LINES[2])),
    "bools": RINGS == 1,
    "floats": RINGS.astype(float),
    "array of strings": np.array(LINES),
    "array of bytes": np.array(LINES, "S"),
    "series": pd.Series(LINES),
    "frame": pd.DataFrame(RINGS),
    "transposed": xr.DataArray(RINGS.T, dims=["cell", "start"]),
}


@pytest.mark.parametrize("starts", HELD.values(), ids=HELD)
def test_starts_in_python(starts):
    grid = grid_from(starts, {"eta": [0.1, 0.2]})
    assert (
        grid.sizes == {"eta": 2, "n": 1}
        and grid.initial.configurations(0, 3).tolist() == RINGS.tolist()
    )


@pytest.mark.parametrize("start", [LINES[0], RINGS[0], RINGS[0].tolist(), list(LINES[0])])
def test_one_start_in_python(start):
    given = grid_from(start, {"rule": "gkl"}).initial
    assert given.count == 1 and given.configurations(0, 1).tolist() == RINGS[:1].tolist()


@pytest.mark.parametrize(
    ("starts", "keys", "count", "side"),
    [
        (np.eye(3), {}, 1, 3),
        (["100", "010", "001"], {"side": 3}, 1, 3),
        (np.stack([np.eye(4)] * 4), {}, 4, 4),
        (np.eye(9), {"side": 9}, 1, 9),
        (np.eye(9), {"side": 3}, 9, 3),
        (xr.DataArray(np.eye(9), dims=["start", "cell"]), {}, 9, 3),
    ],
)
def test_squares_in_python(starts, keys, count, side):
    grid = grid_from(starts, {"rule": "toom", **keys})
    assert (grid.initial.count, grid.side.values()) == (count, [side])


@pytest.mark.parametrize(
    ("starts", "keys", "message"),
    [
        (["011", "01"], {}, "start 1: it has 2 cells, but start 0 has 3"),
        ([[0, 1, 1], [0, 256, 1]], {}, "start 1: expected 0s and 1s, not 256"),
        ([0, 0.5, 1], {}, "not 0.5"),
        ([0, None, 1], {}, "0s and 1s"),
        (["0111", "0101"], {}, "start 1: it is tied"),
        *((nothing, {}, "0s and 1s") for nothing in ("", [], [[]], None, 11100, {"011"})),
        ("011", {"initial": "binomial"}, "initial: the starts are given"),
        ("011", {"rule": "toom"}, "make no square"),
        (np.eye(9), {"rule": "toom"}, "one square, or 9 squares of side 3"),
        (np.zeros((2, 3, 5)), {"rule": "toom"}, "equal sides"),
        (np.zeros((10, 5)), {"rule": "toom", "side": 5}, r"one below the other.*-1, 25"),
    ],
)
def test_faulty_starts_in_python_are_named(starts, keys, message):
    with pytest.raises(InputError, match=message):
        grid_from(starts, {"rule": "gkl", **keys})


def test_a_tied_ring_can_be_drawn():
    assert grid_from("0101", {"eta": 0.3}, ties=True).n.values() == [4]


GRID = (np.random.default_rng(1).random((25, 25)) < 0.4).astype(int)


def grid_of_file(tmp_path, cells, **keys):
    path = write(tmp_path, saved(np.savetxt, cells, "%d"))
    return Grid.parse({"rule": "toom", "initial": {"file": path}} | keys)


@pytest.mark.parametrize("rows", [25, 21])
def test_a_grid_that_is_read_as_many_squares_says_how_to_ask_for_one(tmp_path, rows):
    cells = GRID[:rows]
    readers = [lambda **keys: grid_of_file(tmp_path, cells, **keys)]
    readers += [lambda **keys: grid_from(cells, {"rule": "toom", **keys})] * (rows != 25)
    for read in readers:
        with pytest.warns(Note, match=f"{rows} squares of side 5") as caught:
            assert read().initial.count == rows
        one, many = map(yaml.safe_load, re.findall("`(.*?)`", str(caught[0].message)))
        assert read(**many).initial.count == rows
        point = point_at(read(**one))
        assert point.lattice.array_shape == cells.shape
        assert point.start.configurations(0, 1).tolist() == [cells.ravel().tolist()]


def test_one_lattice_may_have_tied_rows_and_is_read_again_in_a_job(tmp_path):
    cells = np.array([[0, 1, 1, 0], [0, 0, 0, 1], [1, 1, 0, 0]])
    grid = grid_of_file(tmp_path, cells, shape=["L+1", "L"], L=3)
    assert Grid.parse(grid.resolved()).initial.configurations(0, 1).tolist() == [
        cells.ravel().tolist()
    ]


@pytest.mark.parametrize(
    ("axes", "keys", "count"),
    [((3, 5), {}, 1), ((3, 5), {"shape": [3, 5]}, 1), ((2, 3, 5), {}, 2), ((2, 3, 5, 7), {}, 2)],
)
def test_the_shape_that_a_refusal_advises_fits_the_cells(axes, keys, count):
    cells = np.zeros(axes, int)
    rule = {"neighbours": [[0] * (len(axes) - (count > 1))], "bits": "01"}
    with pytest.raises(InputError, match="`shape: ") as error:
        grid_from(cells, {"rule": rule, **keys})
    advised = yaml.safe_load(re.findall("`(.*?)`", str(error.value))[-1])
    point = point_at(grid_from(cells, {"rule": rule, **advised}))
    assert (point.start.count, point.lattice.array_shape) == (count, axes[count > 1 :])


def test_starts_that_are_not_used_evenly_are_warned_of(tmp_path):
    path = write(tmp_path, "0000100\n" * 2195 + "0001100\n" * 2195)
    keys = {"rule": {"wolfram": 232}, "initial": {"file": path}, "max_steps": 10, "exact": False}
    with pytest.warns(Note, match="4,390 starts of .* are not used evenly") as caught:
        tmr.simulate(**keys, samples=1e4)
    assert tmr.simulate(**keys, samples=str(caught[0].message).split()[-1]).quality == 0.5
    with pytest.warns(Note, match="only the first 100 are run"):
        tmr.simulate(**keys, samples=100)
    with pytest.warns(Note, match="not used evenly"):  # the second target keeps it running
        tmr.simulate(**keys, samples=1e4, precision={"quality": 0.05, "capped_time": 1e-5})
