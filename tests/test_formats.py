"""What earlier releases stored. Never regenerate tests/data/format-*: users have those files."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import DATA
from tmr.errors import RunError
from tmr.pipeline.settings import load_study
from tmr.storage.ledger import open_ledger
from tmr.sweeps.dataset import sweep_dataset
from tmr.sweeps.engine import fill
from tmr.sweeps.plan import plan
from tmr.sweeps.tasks import InProcess
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION

FIXTURES = sorted(DATA.glob("format-*"))
# Stored in format 1 with 21,000 runs a point, and no histogram.
RINGS = {"eta": 0.1, "initial": "density", "density": 0.4, "n": [9, 131], "max_steps": 500}
RINGS |= {"seed": 7, "exact": False}


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "old")


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_ledger_and_its_stores_open_whole(fixture, tmp_path):
    folder = shutil.copytree(fixture, tmp_path / "old")
    study = load_study([folder / "config.yaml"])
    with open_ledger(folder / "ledger.sqlite", write=True) as ledger:
        assert fill(ledger, study.sweeps.values(), study.seed, InProcess).runs == 0
        rebuilt = {name: sweep_dataset(ledger, s, study.seed) for name, s in study.sweeps.items()}
    for store in {folder / "blocks.zarr", *folder.glob("*.zarr")}:
        stored = xr.open_zarr(store).load()
        again = rebuilt[store.stem][list(stored)]
        simulated = [name for name in stored if not name.startswith("exact_")]
        xr.testing.assert_allclose(again[simulated], stored[simulated], rtol=1e-12, atol=0)
        xr.testing.assert_allclose(again, stored, rtol=1e-9, atol=1e-14)
        assert fixture.name == f"format-{stored.format_version}"
        assert again.samplers_used == stored.samplers_used
    expected = json.loads((folder / "correct.json").read_text())
    assert {name: data.correct.values.tolist() for name, data in rebuilt.items()} == expected


def test_the_streams_change_only_with_the_sampler_version():
    fixture = DATA / f"format-{FORMAT_VERSION}"
    assert fixture.is_dir(), "write it with `python -m tests.freeze_format`"
    study = load_study([fixture / "config.yaml"])
    if xr.open_zarr(next(fixture.glob("*.zarr"))).sampler_version != SAMPLER_VERSION:
        pytest.skip("the streams have changed on purpose")
    with open_ledger(fixture / "ledger.sqlite", write=False) as ledger:
        for sweep in study.sweeps.values():
            sweep = sweep.model_copy(update={"exact": False})
            fresh = tmr.simulate(**sweep.resolved(), seed=study.seed)
            names = ["correct", "mean_time", "wrong_time"]
            xr.testing.assert_equal(fresh[names], sweep_dataset(ledger, sweep, study.seed)[names])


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
    kept = tmr.simulate(**RINGS, samples=20_000, results=old)
    more = tmr.simulate(**RINGS | {"n": [9, 11, 131]}, samples=30_000, results=old)
    assert query(old / "ledger.sqlite", "SELECT sum(size) FROM batches") == [(runs + 50_000,)]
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


def test_migrating_does_not_make_a_damaged_row_sound(old):
    query(old / "ledger.sqlite", "UPDATE batches SET correct = correct - 1")
    for _ in ("as it is migrated", "afterwards"):
        with pytest.raises(RunError, match="fails its checksum"):
            tmr.simulate(**RINGS, samples=1000, results=old)


# Each child dies while it migrates a copy: at one of SQLite's steps, or inside a write to a file.
DYING = """
import os, resource, shutil, signal, sqlite3, sys
from pathlib import Path
import tmr.files
from tmr.storage.ledger import open_ledger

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
for kind, stride in (("steps", 151), ("size", 1500)):
    for limit in range(stride, 10**6, stride):
        copy = shutil.copy(old / "ledger.sqlite", old / f"killed-{kind}-{limit}.sqlite")
        if not os.fork():
            migrate(Path(copy), **{"steps": -1, "size": 10**9, kind: limit})
        if not os.wait()[1]:
            break
"""


@pytest.mark.processes
def test_a_migration_survives_a_kill_at_any_moment(old):
    subprocess.run([sys.executable, "-c", DYING, old], check=True, timeout=300)
    killed = list(old.glob("killed-*.sqlite"))
    torn = [path for path in killed if path.read_bytes() != (old / "ledger.sqlite").read_bytes()]
    assert sum(path.with_name(f"{path.name}-journal").exists() for path in torn) >= 5

    def contents(path):
        with open_ledger(path, write=True):
            pass
        return [query(path, f"SELECT * FROM {table}") for table in ("batches", "solutions")]

    expected = contents(old / "ledger.sqlite")
    assert all(contents(path) == expected for path in killed) and all(expected)
