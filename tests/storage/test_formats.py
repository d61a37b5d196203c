"""What earlier releases stored. Never regenerate tests/data/format-*: users have those files."""

import json
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import DATA, stored_runs
from tmr.kernels import cellwise
from tmr.pipeline.study_loader import load_study
from tmr.storage.merging import merge
from tmr.storage.opening import open_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning.plan import plan
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION

FIXTURES = sorted(DATA.glob("format-*"))
# Stored in format 1 with 21,000 runs a point, and no histogram.
RINGS = {"eta": 0.1, "initial": "density", "density": 0.4, "n": [9, 131], "max_steps": 500}
RINGS |= {"seed": 7, "exact": False}


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "results")


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_ledger_and_its_stores_open_whole(fixture, tmp_path):
    folder = shutil.copytree(fixture, tmp_path / "old")
    study = load_study([folder / "config.yaml"])
    with open_ledger(folder / "ledger.sqlite", write=True) as ledger:
        assert run_missing(ledger, study.sweeps.values(), study.seed, InProcess).runs == 0
        rebuilt = {name: sweep_dataset(ledger, s, study.seed) for name, s in study.sweeps.items()}
    for store in {folder / "blocks.zarr", *folder.glob("*.zarr")}:
        stored = xr.open_zarr(store).load()
        again = rebuilt[store.stem][list(stored)]
        simulated = [name for name in stored if not name.startswith("exact_")]
        xr.testing.assert_allclose(again[simulated], stored[simulated], rtol=1e-12, atol=0)
        xr.testing.assert_allclose(again, stored, rtol=1e-9, atol=1e-14)
        assert fixture.name.startswith(f"format-{stored.format_version}")
        assert again.samplers_used == stored.samplers_used
    expected = json.loads((folder / "correct.json").read_text())
    judged = {name: data for name, data in rebuilt.items() if "correct" in data}
    assert {name: data.correct.values.tolist() for name, data in judged.items()} == expected


def sampler_of(fixture):
    return xr.open_zarr(fixture / "blocks.zarr").sampler_version


def test_todays_format_and_sampler_are_frozen():
    found = [(fixture.name.split("-")[1], sampler_of(fixture)) for fixture in FIXTURES]
    assert (str(FORMAT_VERSION), SAMPLER_VERSION) in found, "run `python -m tests.freeze_format`"


@pytest.mark.parametrize(
    "fixture", [f for f in FIXTURES if sampler_of(f) == SAMPLER_VERSION], ids=lambda f: f.name
)
def test_the_streams_change_only_with_the_sampler_version(fixture):
    study = load_study([fixture / "config.yaml"])
    with open_ledger(fixture / "ledger.sqlite", write=False) as ledger:
        for sweep in study.sweeps.values():
            sweep = sweep.model_copy(update={"exact": False})
            fresh = tmr.simulate(**sweep.resolved(), seed=study.seed)
            xr.testing.assert_equal(fresh, sweep_dataset(ledger, sweep, study.seed))


@pytest.mark.parametrize(
    ("side", "checksum"), [(16, 141991833), (17, 3184348451), (601, 2680699175)]
)
def test_random_updating_ends_on_the_lattice_of_release_2(side, checksum, monkeypatch):
    """From 3ec5428. A large lattice redraws a few of its cells, which no count would show."""
    made, new_cells = [], cellwise.new_cells
    monkeypatch.setattr(cellwise, "new_cells", lambda *a: made.append(new_cells(*a)) or made[-1])
    keys = {"rule": "toom", "ell": 0, "noise": 0.2, "readout": "majority", "update": "random"}
    tmr.simulate(**keys, side=side, samples=1, max_steps=5, exact=False)
    assert zlib.crc32(made[-1].views[: side**2] & 1) == checksum


def test_a_reader_leaves_an_old_ledger_as_it_is(old):
    before, study = (old / "ledger.sqlite").read_bytes(), load_study([old / "config.yaml"])
    with open_ledger(old / "ledger.sqlite", write=False) as ledger:
        planned = plan(ledger, study.sweeps["rings"], study.seed)
        assert ledger.record("anything") is None
        assert ledger.solution("traffic:0.3|block|15|80|4").shape == (16 * 6,)
    assert (planned.stored_runs, planned.missing_runs) == (42_000, 0)
    assert (old / "ledger.sqlite").read_bytes() == before


def test_an_old_ledger_is_topped_up(old):
    runs = query(old / "ledger.sqlite", "SELECT sum(size) FROM batches")[0][0]
    assert stored_runs(old.parent) == runs
    kept = tmr.simulate(**RINGS, samples=20_000, results=old)
    more = tmr.simulate(**RINGS | {"n": [9, 11, 131]}, samples=30_000, results=old)
    assert stored_runs(old.parent) == runs + 50_000
    assert (kept.samplers_used, more.samplers_used) == ([1], [1, SAMPLER_VERSION])
    assert more.wrong_time.notnull().values.ravel().tolist() == [False, True, False]
    xr.testing.assert_identical(tmr.simulate(**RINGS, samples=20_000, results=old), kept)


@pytest.mark.parametrize("detail", [{"quantiles": 0.5}, {"histogram": 501}])
def test_detail_that_old_batches_lack_comes_with_counts_of_the_same_runs(old, detail, caplog):
    before = tmr.simulate(**RINGS, samples=21_000, results=old)
    assert not caplog.text
    detailed = tmr.simulate(**RINGS, **detail, samples=21_000, results=old)
    assert caplog.text.count("drawn afresh") == 1
    xr.testing.assert_identical(detailed, tmr.simulate(**RINGS, **detail, samples=21_000))
    xr.testing.assert_identical(tmr.simulate(**RINGS, samples=21_000, results=old), before)
    assert np.any(before.mean_time != detailed.mean_time)


def test_migrating_does_not_make_a_damaged_row_sound(old, caplog):
    query(old / "ledger.sqlite", "UPDATE batches SET correct = correct - 1 WHERE start = 0")
    before = (old / "ledger.sqlite").read_bytes()
    again = tmr.simulate(**RINGS, samples=1000, results=old)
    xr.testing.assert_identical(again, tmr.simulate(**RINGS, samples=1000))
    assert "Damaged: the batch from run 0 of 7|" in caplog.text
    assert [copy.read_bytes() for copy in old.glob("ledger.sqlite.damaged-*")] == [before]
    assert tmr.simulate(**RINGS, samples=2000, results=old).samplers_used == [1, SAMPLER_VERSION]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_ledger_is_merged_and_topped_up(fixture, tmp_path):
    source = shutil.copytree(fixture, tmp_path / "source")
    before, target = (source / "ledger.sqlite").read_bytes(), tmp_path / "results/ledger.sqlite"
    tmr.simulate(**RINGS, samples=30_000, results=target.parent)
    for is_first in (True, False):
        assert (merge([source / "ledger.sqlite"], target)[0].runs > 0) == is_first
    assert (source / "ledger.sqlite").read_bytes() == before
    stored = xr.open_zarr(source / "blocks.zarr").load()
    loaded = tmr.load(source / "config.yaml", "blocks", results=target.parent)
    xr.testing.assert_equal(loaded[["correct", "histogram"]], stored[["correct", "histogram"]])
    xr.testing.assert_identical(
        *(tmr.simulate(**RINGS, samples=40_000, results=each) for each in (source, target.parent))
    )


# Each child dies while it migrates a copy: at one of SQLite's steps, or inside a write to a file.
DYING = """
import os, resource, shutil, signal, sqlite3, sys
from pathlib import Path
import tmr.files
from tmr.storage.opening import open_ledger

def migrate(path, steps, size):
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    def one_by_one():
        left[0] -= 1
        left[0] or os.kill(os.getpid(), signal.SIGKILL)
    left, plain = [steps], sqlite3.connect
    def connect(*arguments, **options):
        connection = plain(*arguments, **options)
        connection.set_progress_handler(one_by_one, 1)
        return connection
    sqlite3.connect = connect
    with open_ledger(path, write=True):
        os._exit(0)

old = Path(sys.argv[1])
for kind, stride in (("steps", 251), ("size", 3000)):
    for limit in range(stride, 10**6, stride):
        copy = shutil.copy(old / "ledger.sqlite", old / f"killed-{kind}-{limit}.sqlite")
        if not os.fork():
            migrate(Path(copy), **{"steps": -1, "size": 10**9, kind: limit})
        if not os.wait()[1]:
            break
"""


@pytest.mark.processes
def test_a_migration_survives_a_kill_at_any_moment(old):
    subprocess.run([sys.executable, "-c", DYING, old], check=True)
    killed = list(old.glob("killed-*.sqlite"))
    assert len(list(old.glob(".killed-*.new"))) >= 5

    def contents(path):
        with open_ledger(path, write=True):
            pass
        return query(path, "SELECT * FROM entries")

    expected = contents(old / "ledger.sqlite")
    assert all(contents(path) == expected for path in killed) and expected
    assert not list(old.glob(".killed-*.new"))
