"""Ledgers and shard files that are cut short or damaged: no wrong number, and a way to rescue."""

import re
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import tmr
from tests.clusters import heard
from tests.helpers import DATA, SMALL, assert_stored, run, stored_records, stored_runs, write_config
from tmr.cli import main
from tmr.storage.opening import open_ledger

PAGE = 4096
LEDGER = Path("results/ledger.sqlite")
SWEEP = SMALL | {"eta": [round(0.02 * step, 2) for step in range(1, 25)], "histogram": 301}
SWEEP |= {"n": 21, "ell": [3, 5, 7, 9], "samples": 2000, "exact": True}
SEARCH = {"radius": 1, "n": 9, "initial": "binomial", "max_steps": 20, "samples": 500}
SEARCH |= {"budget": 10**5}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke(*words, ok=True):
    """All that the command prints and logs."""
    with heard() as said:
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return "\n".join([*said, result.output])


@pytest.fixture(scope="module")
def clean():
    return tmr.simulate(**SWEEP)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The same work as `ledger`, in segments of one page and of several, and as `shards`."""
    folder = tmp_path_factory.mktemp("sound")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tmr.sweeps.running.schedule._PATIENCE", np.inf)
        for etas in np.split(SWEEP["eta"], [1, 2, 3, 6, 12]):
            tmr.simulate(**SWEEP | {"eta": etas}, results=folder / "ledger")
    config = write_config(folder, sweeps={"a": SWEEP}, results=str(folder / "shards"))
    for number in (1, 2, 3):
        invoke("run", config, "--shard", f"{number}/3", "--cores", 1)
    return folder


def damage(data, random):
    data = bytearray(data)
    at = int(random.integers(len(data)))
    match random.choice(["cut", "cut at a page", "zeroed page", "flipped byte", "early byte"]):
        case "cut":
            del data[at:]
        case "cut at a page":
            del data[at - at % PAGE :]
        case "zeroed page":
            page = slice(at - at % PAGE, at - at % PAGE + PAGE)
            data[page] = bytes(len(data[page]))
        case "flipped byte":
            data[at] ^= int(random.integers(1, 256))
        case "early byte":  # where a page has its header and the places of its rows
            data[at - at % PAGE + at % 32] ^= int(random.integers(1, 256))
    return data


def follow_the_advice(message):
    move, merge = (shlex.split(line) for line in message.splitlines()[-2:])
    assert move[:2] == ["mv", str(LEDGER)] and merge[:2] == ["tmr", "merge"]
    LEDGER.rename(move[2])
    result = CliRunner().invoke(main, merge[1:], catch_exceptions=False)
    assert result.exit_code == 0 or "no work that can be rescued" in result.output


@pytest.mark.parametrize("kind", ["ledger", "shards"])
@pytest.mark.parametrize("seed", range(200))
def test_damage_gives_the_clean_bits_and_any_loss_is_named(sound, clean, kind, seed):
    random = np.random.default_rng(seed)
    shutil.copytree(sound / kind, "results")
    files = sorted(Path("results").glob("ledger.s*/*")) or [LEDGER]
    file = files[random.integers(len(files))]
    file.write_bytes(damage(file.read_bytes(), random))
    with heard() as said:
        try:
            with open_ledger(LEDGER, write=True) as ledger:
                entries = list(ledger.entries())
                runs = sum(index.runs for index in ledger.segment_indexes().values())
        except tmr.RunError as error:
            assert str(file) in str(error)
            follow_the_advice(str(error))
        else:
            is_whole = runs == clean.samples.sum() and len(SWEEP["eta"]) == sum(
                entry.kind == "solution" for entry in entries
            )
            assert is_whole or any(str(file) in line for line in said)
    xr.testing.assert_identical(tmr.simulate(**SWEEP, results="results"), clean)


def test_merge_rescues_a_ledger_that_lacks_its_end_and_counts_the_loss(sound, clean):
    shutil.copytree(sound / "ledger", "broken")
    file = Path("broken/ledger.sqlite")
    file.write_bytes(cut := file.read_bytes()[:-PAGE])
    output = invoke("merge", "broken")
    assert f"{file} is damaged: it lacks its last 4,096 bytes" in output
    lost = re.search(r"At least ([\d,]+) runs, (\d+) exact solutions", output)
    with open_ledger(LEDGER, write=False) as ledger:
        solutions = len(list(ledger.entries("solution")))
    assert stored_runs(".") >= clean.samples.sum() / 2 and solutions >= 12
    assert stored_runs(".") + int(lost[1].replace(",", "")) == clean.samples.sum()
    assert solutions + int(lost[2]) == len(SWEEP["eta"])
    assert file.read_bytes() == cut


@pytest.mark.parametrize("page_bytes", [1024, 4096, 65536])
@pytest.mark.parametrize("page", [0, 1, 2], ids=["header", "root of the table", "index"])
def test_no_row_is_lost_with_a_page_that_holds_none(sound, clean, page, page_bytes):
    file = Path(shutil.copy(sound / "ledger/ledger.sqlite", "broken.sqlite"))
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(f"PRAGMA page_size = {page_bytes}; VACUUM")
    data = bytearray(file.read_bytes())
    # Without its header, a file is taken to have pages of the usual size.
    begin = page * page_bytes or 100 * (page_bytes != PAGE)
    data[begin : (page + 1) * page_bytes] = bytes((page + 1) * page_bytes - begin)
    file.write_bytes(data)
    assert "names no work that is lost" in invoke("merge", file)
    write_config(".", sweeps={"a": SWEEP})
    xr.testing.assert_identical(tmr.load("my.yaml", "a"), clean)


@pytest.mark.parametrize("fixture", sorted(DATA.glob("format-*")), ids=lambda path: path.name)
def test_a_ledger_of_any_release_is_rescued(fixture):
    data = (fixture / "ledger.sqlite").read_bytes()
    Path("headless").write_bytes(bytes(PAGE) + data[PAGE:])
    Path("cut").write_bytes(data[:-PAGE])
    invoke("merge", fixture, "--into", "whole/results")
    invoke("merge", "headless")
    assert stored_runs(".") == stored_runs("whole")
    loaded = [
        tmr.load(fixture / "config.yaml", "blocks", results=folder)
        for folder in ("results", "whole/results")
    ]
    xr.testing.assert_identical(*loaded)
    assert "lacks its last 4,096 bytes" in invoke("merge", "cut", "--into", "part/results")
    assert 0 < stored_runs("part") <= stored_runs("whole")


@pytest.mark.parametrize("fixture", sorted(DATA.glob("format-*")), ids=lambda path: path.name)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"CREATE TABLE", b"CREATE\xdfTABLE"),
        (b"checksum INTEGER", b"checks\xdfm INTEGER"),
        (b"\x10\x00\x01\x01", b"\x10\x00\x03\x01"),
    ],
    ids=["a keyword", "a column", "the way of writing"],
)
def test_damage_to_the_first_page_loses_nothing(fixture, old, new):
    data = (fixture / "ledger.sqlite").read_bytes()
    LEDGER.parent.mkdir()
    LEDGER.write_bytes(data[:PAGE].replace(old, new) + data[PAGE:])
    try:
        tmr.simulate(**SMALL, results="results")
    except tmr.RunError as error:
        follow_the_advice(str(error))
        tmr.simulate(**SMALL, results="results")
    invoke("merge", fixture, "--into", "whole/results")
    assert stored_runs(".") == stored_runs("whole") + 12_000


def test_a_table_that_a_user_has_added_is_no_damage():
    tmr.simulate(**SMALL, results="results")
    with closing(sqlite3.connect(LEDGER)) as connection:
        connection.execute("CREATE TABLE notes (η REAL)")
    tmr.simulate(**SMALL, seed=1, results="results")
    assert stored_runs(".") == 24_000


def test_the_steps_of_a_search_are_rescued():
    tmr.search(**SEARCH, results="whole/results")
    Path("headless").write_bytes(bytes(100) + Path("whole", LEDGER).read_bytes()[100:])
    invoke("merge", "headless")
    assert stored_records(".") == stored_records("whole") > 0


def test_an_index_that_has_lost_a_row_is_noticed_and_mended(sound, clean):
    shutil.copytree(sound / "ledger", "results")
    data = bytearray(LEDGER.read_bytes())
    data[data.index(b"block", 2 * PAGE, 3 * PAGE)] = ord("a")
    LEDGER.write_bytes(data)
    with closing(sqlite3.connect(LEDGER)) as connection:
        assert connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    invoke("merge", "results", "--into", "other/results")
    with heard() as said, open_ledger(LEDGER, write=True):
        assert "is damaged" in said[0]
    assert stored_runs(".") == stored_runs("other") == clean.samples.sum()
    assert [copy.read_bytes() for copy in Path("results").glob("*.damaged-*")] == [data]


@pytest.mark.parametrize("where", ["nothing is left", "inside an entry", "between two entries"])
def test_a_finished_shard_that_is_cut_short_is_named_and_counts_as_missing(sound, where):
    shutil.copytree(sound / "shards", "results")
    write_config(".", sweeps={"a": SWEEP})
    (file,) = Path("results/ledger.shards").glob("2-of-3-*.done")
    data = file.read_bytes()
    last_segment = data.rindex(b"tmr\x03", 0, data.rindex(b"block|"))
    ends = {"nothing is left": 0, "between two entries": last_segment}
    file.write_bytes(data[: ends.get(where, last_segment + 200)])
    output = invoke("status", "my.yaml")
    assert f"{file}, which is cut short" in output and output.endswith(" --array=2\n")
    invoke("run", "my.yaml", "--shard", "2/3", "--cores", 1)
    assert "All the work is stored" in invoke("status", "my.yaml")


def test_whole_shard_files_and_unfinished_ones_are_no_damage(sound):
    shutil.copytree(sound / "shards", "results")
    first, second, _ = sorted(Path("results/ledger.shards").iterdir())
    first.rename(first.with_suffix(".open")).write_bytes(second.read_bytes()[:-100])
    data = second.read_bytes()
    as_in_release_3 = data[data.index(b"tmr\x03", 1) : data.rindex(b"tmr\x03")]
    second.write_bytes(as_in_release_3)
    with heard() as said, open_ledger(LEDGER, write=True):
        assert not said


@pytest.mark.processes
def test_a_run_names_a_cut_ledger_and_goes_on_after_the_rescue(sound, tmp_path):
    shutil.copytree(sound / "ledger", "results")
    LEDGER.write_bytes(LEDGER.read_bytes()[:-PAGE])
    sweeps = {"a": SWEEP}
    follow_the_advice(run(tmp_path, ok=False, sweeps=sweeps))
    run(tmp_path, "--", "--until", "store", sweeps=sweeps)
    assert_stored(tmp_path, "a", SWEEP)
