"""Growth and damage of the ledger, without a cluster."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import SMALL, stored_runs
from tmr import files
from tmr.config.sweep import Sweep
from tmr.errors import RunError
from tmr.storage.ledger import open_ledger, temporary_ledger
from tmr.storage.store import write_store
from tmr.sweeps import batches
from tmr.sweeps.dataset import sweep_dataset
from tmr.sweeps.engine import fill
from tmr.sweeps.plan import plan
from tmr.sweeps.tasks import InProcess
from tmr.versions import SAMPLER_VERSION


class ManyInFlight(InProcess):
    def threads(self):
        return 4


def grow(path, *sweeps):
    """The effort of a run, once its results are known to be those of a clean one."""
    with open_ledger(path, write=True) as ledger:
        parsed = [Sweep.parse(sweep) for sweep in sweeps]
        effort = fill(ledger, parsed, 0, ManyInFlight)
        for keys, sweep in zip(sweeps, parsed, strict=True):
            xr.testing.assert_equal(sweep_dataset(ledger, sweep, 0), tmr.simulate(**keys))
    return effort


@pytest.fixture
def path(tmp_path):
    grow(tmp_path / "ledger.sqlite", SMALL)
    return tmp_path / "ledger.sqlite"


@pytest.mark.parametrize(
    ("change", "runs", "solves"),
    [
        ({}, 0, 0),
        ({"samples": 5000}, 4 * 2000, 0),
        ({"samples": 2000}, 0, 0),
        ({"samples": 2500}, 4 * 500, 0),
        ({"eta": [0.1, 0.2, 0.3]}, 2 * 3000, 1),
        ({"rule": {"mix": [184, 232]}, "ell": [3, 4]}, 2 * 3000, 0),
        ({"precision": {"quality": 0.1}}, 0, 0),
        ({"quantiles": 0.5, "noise": 0, "alpha": 1}, 0, 0),
    ],
)
def test_only_missing_work_is_planned_and_done(path, change, runs, solves):
    with open_ledger(path, write=False) as ledger:
        planned = plan(ledger, Sweep.parse(SMALL | change), 0)
    effort = grow(path, SMALL | change)
    assert (effort.runs, effort.solves) == (planned.missing_runs, planned.missing_solves)
    assert (effort.runs, effort.solves) == (runs, solves)
    assert grow(path, SMALL).runs == 0


def test_sweeps_share_their_points_and_a_histogram_serves_both(tmp_path):
    wide = SMALL | {"eta": {"start": 0.1, "stop": 0.9, "step": 0.002}, "exact": False}
    effort = grow(tmp_path / "ledger.sqlite", SMALL, wide, wide | {"histogram": 5}, wide)
    assert effort.runs == 401 * 2 * 3000


def test_precision_ignores_what_else_is_stored(path):
    grow(path, SMALL | {"samples": 50_000})
    assert grow(path, SMALL | {"samples": 50_000, "precision": {"quality": 0.003}}).runs == 0


def test_no_runner_starts_when_nothing_is_missing(path):
    with open_ledger(path, write=True) as ledger:
        assert fill(ledger, [Sweep.parse(SMALL)], 0, pytest.fail).tasks == 0


def test_batches_of_an_older_sampler_stay_in_use(path, monkeypatch):
    monkeypatch.setattr(batches, "SAMPLER_VERSION", SAMPLER_VERSION + 1)
    assert grow(path, SMALL | {"samples": 4000}).runs == 4 * 1000
    with open_ledger(path, write=False) as ledger:
        dataset = sweep_dataset(ledger, Sweep.parse(SMALL | {"samples": 4000}), 0)
    assert dataset.samplers_used == [SAMPLER_VERSION, SAMPLER_VERSION + 1]
    # These read the newer batches too, and use none of them.
    for change in ({"samples": 3000}, {"samples": 4000, "precision": {"quality": 0.1}}):
        dataset = tmr.simulate(**SMALL | change, results=path.parent)
        assert dataset.samplers_used == [SAMPLER_VERSION]


def execute(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)

    return change


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: path.write_bytes(b"not a database" * 100), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "is damaged"),
        (execute("UPDATE batches SET correct = correct - 1"), "fails its checksum"),
        (execute("UPDATE batches SET wrong_sum = wrong_sum + 1"), "fails its checksum"),
        (execute("UPDATE batches SET time_bins = NULL"), "fails its checksum"),
        (execute("UPDATE solutions SET sums = x'00'"), "fails its checksum"),
        (execute("DROP TABLE batches"), "is damaged"),
        (execute("PRAGMA user_version = 99"), "newer format 99"),
    ],
)
def test_a_bad_ledger_is_named_and_left_alone(path, damage, message):
    damage(path)
    before = path.read_bytes()
    with pytest.raises(RunError, match=message) as error:
        grow(path, SMALL)
    assert str(path) in str(error.value) and path.read_bytes() == before


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_store_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(files, "_exchange", lambda first, second: False)
    first, second = tmr.simulate(**SMALL), tmr.simulate(**SMALL | {"ell": 40, "n": [31, 41]})
    write_store(first, tmp_path / "a.zarr")
    with pytest.raises((TypeError, AttributeError)):
        write_store(second.assign_attrs(broken=object()), tmp_path / "a.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "a.zarr").load(), first)
    write_store(second, tmp_path / "a.zarr")
    stored = xr.open_zarr(tmp_path / "a.zarr").load()
    xr.testing.assert_identical(stored, second)
    assert stored.wrong.dtype == "int64" and [p.name for p in tmp_path.iterdir()] == ["a.zarr"]


def test_records_are_kept_replaced_and_checked(path):
    with open_ledger(path, write=True) as on_disk, temporary_ledger() as in_memory:
        for ledger in (on_disk, in_memory):
            ledger.keep({"a": b"1", "b": b"", "c": b"3"})
            ledger.keep({"a": b"2"})
            ledger.forget(["c", "d"])
            assert [ledger.record(key) for key in "abc"] == [b"2", b"", None]
            ledger.add({}, {"any": np.arange(6.0).reshape(3, 1, 2)})
            assert ledger.solution("any").tolist() == [[[0, 1]], [[2, 3]], [[4, 5]]]
    execute("UPDATE records SET value = x'33'")(path)
    with pytest.raises(RunError, match="checksum"), open_ledger(path, write=False) as ledger:
        ledger.record("a")


def test_simulate_keeps_and_reuses_work_in_a_results_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", str(tmp_path))
    first = tmr.simulate(**SMALL, results="$SCRATCH/results")
    xr.testing.assert_identical(first, tmr.simulate(**SMALL))
    tmr.simulate(**SMALL | {"samples": 4000}, results=tmp_path / "results")
    assert stored_runs(tmp_path) == 4 * 4000
    monkeypatch.setattr(batches.Batch, "perform", pytest.fail)
    xr.testing.assert_identical(tmr.simulate(**SMALL, results=tmp_path / "results"), first)
    with pytest.raises(ValueError, match="results: cannot make the folder"):
        tmr.simulate(**SMALL, results=tmp_path / "results/ledger.sqlite")
