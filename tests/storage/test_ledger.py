"""Growth and damage of the ledger, without a cluster."""

import errno
import fcntl
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tests.helpers import SMALL, stored_runs
from tmr import files
from tmr.config.sweep import Sweep
from tmr.errors import RunError
from tmr.storage.ledger_marks import add_marks, read_marks
from tmr.storage.opening import open_ledger, temporary_ledger
from tmr.storage.segments import PackedSegment, Row, Segment
from tmr.storage.shard_files import shard_files
from tmr.storage.store import write_store
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning.plan import plan
from tmr.sweeps.running import range_order
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess
from tmr.versions import SAMPLER_VERSION


class ManyInFlight(InProcess):
    def threads(self):
        return 4


def grow(path, *sweeps):
    """What a run computes, once its results are known to be those of a clean one."""
    with open_ledger(path, write=True) as ledger:
        parsed = [Sweep.parse(sweep) for sweep in sweeps]
        stats = run_missing(ledger, parsed, 0, ManyInFlight)
        for keys, sweep in zip(sweeps, parsed, strict=True):
            xr.testing.assert_equal(sweep_dataset(ledger, sweep, 0), tmr.simulate(**keys))
    return stats


@pytest.fixture
def path(tmp_path, whole_tasks):
    grow(tmp_path / "ledger.sqlite", SMALL)
    return tmp_path / "ledger.sqlite"


@pytest.mark.parametrize(
    ("change", "runs", "solves"),
    [
        ({}, 0, 0),
        ({"samples": 5000}, 4 * 2000, 0),
        ({"samples": 2000}, 4 * 2000, 0),  # a sum cannot be taken apart
        ({"samples": 3500}, 4 * 500, 0),
        ({"eta": [0.1, 0.2, 0.3]}, 2 * 3000, 1),
        ({"rule": {"mix": [184, 232]}, "ell": [3, 4]}, 2 * 3000, 0),
        ({"quantiles": 0.5, "noise": 0, "alpha": 1}, 0, 0),
    ],
)
def test_only_missing_work_is_planned_and_done(path, change, runs, solves):
    with open_ledger(path, write=False) as ledger:
        planned = plan(ledger, Sweep.parse(SMALL | change), 0)
    stats = grow(path, SMALL | change)
    assert (stats.runs, stats.solves) == (planned.missing_runs, planned.missing_solves)
    assert (stats.runs, stats.solves) == (runs, solves)
    assert grow(path, SMALL).runs == 0


def test_a_top_up_repeats_only_the_short_batch(path):
    assert grow(path, SMALL | {"samples": 3100}).runs == 4 * 100
    assert grow(path, SMALL | {"samples": 5000}).runs == 4 * 2000
    assert grow(path, SMALL | {"samples": 3100}).runs == 0


def test_sweeps_share_their_points_and_a_histogram_serves_both(tmp_path):
    wide = SMALL | {"eta": {"start": 0.1, "stop": 0.9, "step": 0.002}, "exact": False}
    stats = grow(tmp_path / "ledger.sqlite", SMALL, wide, wide | {"histogram": 5}, wide)
    assert stats.runs == 401 * 2 * 3000


def test_precision_ignores_what_else_is_stored(path):
    keys = SMALL | {"samples": 50_000}
    assert grow(path, keys | {"precision": {"quality": 0.003}}).runs > 0
    assert grow(path, keys | {"precision": {"quality": 0.01}}).runs == 0
    grow(path, keys)
    assert grow(path, keys | {"precision": {"quality": 0.003}}).runs == 0


def test_no_runner_starts_when_nothing_is_missing(path):
    with open_ledger(path, write=True) as ledger:
        assert run_missing(ledger, [Sweep.parse(SMALL)], 0, pytest.fail).tasks == 0


def test_batches_of_an_older_sampler_stay_in_use(path, monkeypatch):
    monkeypatch.setattr(range_order, "SAMPLER_VERSION", SAMPLER_VERSION + 1)
    assert grow(path, SMALL | {"samples": 4000}).runs == 4 * 1000
    grow(path, SMALL | {"samples": 4000, "histogram": 3})
    for samples, samplers in ((4000, [0, 1]), (3000, [0])):
        dataset = tmr.simulate(**SMALL | {"samples": samples}, results=path.parent)
        assert [each - SAMPLER_VERSION for each in dataset.samplers_used] == samplers


@given(st.lists(st.tuples(st.integers(0, 2**130), st.binary(), st.integers(0, 2**63)), min_size=1))
def test_a_block_keeps_sums_of_any_size(values):
    rows = [
        Row(f"0|{at}", 0, 9, 1, {"a": a, "b": b, "c": np.array([c, 1], object)})
        for at, (a, b, c) in enumerate(values)
    ]
    segment = PackedSegment(Segment.of(rows, 2).packed)
    again = PackedSegment(segment.take(np.arange(len(rows) - 1)).packed) if rows[1:] else segment
    for each in (segment, again):
        a, b, c = zip(*values[: len(each.keys())], strict=True)
        assert each.column("a").tolist() == [*a]
        assert each.column("b").data.tobytes() == b"".join(b)
        assert each.column("c").tolist() == [[one, 1] for one in c]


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
        (execute("DROP TABLE entries"), "is damaged"),
        (execute("PRAGMA user_version = 99"), "newer format 99"),
    ],
)
def test_a_bad_ledger_is_named_and_left_alone(path, damage, message):
    damage(path)
    before = path.read_bytes()
    with pytest.raises(RunError, match=message) as error:
        grow(path, SMALL)
    assert str(path) in str(error.value) and path.read_bytes() == before


@pytest.mark.parametrize("change", ["data = NULL", "data = substr(data, 2)", "key = key || '.'"])
@pytest.mark.parametrize(("kind", "runs", "solves"), [("block", 12_000, 0), ("solution", 0, 2)])
def test_damaged_work_is_named_and_computed_again(path, change, kind, runs, solves, caplog):
    with open_ledger(path, write=True) as ledger:
        add_marks(ledger, ["a"])
    assert read_marks(path, thoroughly=True)
    execute(f"UPDATE entries SET {change} WHERE kind = '{kind}'")(path)
    assert not read_marks(path, thoroughly=True)
    stats = grow(path, SMALL | {"samples": 4000})
    assert (stats.runs, stats.solves) == (4000 + runs, solves)
    with open_ledger(path, write=True) as ledger:
        add_marks(ledger, ["a"])
    assert read_marks(path, thoroughly=True)
    assert f"Damaged: the {kind}" in caplog.text and "traffic:0.1" in caplog.text
    caplog.clear()
    assert grow(path, SMALL | {"samples": 4000}).runs == 0 and not caplog.text


def test_a_lost_page_costs_only_the_block_that_it_held(path, caplog):
    wide = SMALL | {"eta": {"start": 0.4, "stop": 0.6, "step": 0.002}, "exact": False}
    before = path.stat().st_size
    grow(path, wide)
    with path.open("r+b") as file:
        file.seek((before + path.stat().st_size) // 2 // 4096 * 4096)
        file.write(bytes(4096))
    assert grow(path, SMALL).runs == 0
    assert "Its sound work is kept" in caplog.text and list(path.parent.glob("*.damaged-*"))
    assert 0 < grow(path, wide).runs <= 101 * 2 * 3000


def test_threads_share_a_new_results_folder(tmp_path):
    def simulate(seed, **more):
        return tmr.simulate(**SMALL, seed=seed, exact=False, **more)

    with ThreadPoolExecutor(6) as threads:
        found = list(
            threads.map(lambda seed: simulate(seed, results=tmp_path / "results"), range(6))
        )
    for seed, result in enumerate(found):
        xr.testing.assert_identical(result, simulate(seed))
    assert stored_runs(tmp_path) == 6 * 12_000


def test_an_open_query_is_named_and_does_not_hold_a_run_up(path, caplog):
    with closing(sqlite3.connect(path)) as reader:
        query = reader.execute("SELECT * FROM entries")
        assert grow(path, SMALL | {"samples": 4000}).runs == 4000
        assert "has a query open" in caplog.text and shard_files(path)
        with open_ledger(path, write=True) as ledger:
            add_marks(ledger, ["a"])
        assert "a" in read_marks(path) and query.fetchone()
        query.close()
    assert grow(path, SMALL | {"samples": 4000}).runs == 0 and not shard_files(path)


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(RunError, match="has no file locks"):
        tmr.simulate(**SMALL, results=tmp_path)


def test_the_group_may_write_what_the_umask_allows(tmp_path):
    before = os.umask(0o002)
    try:
        tmr.simulate(**SMALL, results=tmp_path / "results")
    finally:
        os.umask(before)
    assert {file.stat().st_mode & 0o777 for file in (tmp_path / "results").iterdir()} == {0o664}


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
            ledger.keep({"a": b"1", "b": b""})
            ledger.keep({"a": b"2"})
            assert [ledger.record(key) for key in "abc"] == [b"2", b"", None]
            ledger.add([], {"any": np.arange(6.0).reshape(3, 1, 2)})
            assert ledger.solution("any").tolist() == [[[0, 1]], [[2, 3]], [[4, 5]]]
    execute("UPDATE entries SET data = x'33' WHERE kind = 'record'")(path)
    with open_ledger(path, write=False) as ledger:
        assert ledger.record("a") is None


def test_simulate_keeps_and_reuses_work_in_a_results_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", str(tmp_path))
    first = tmr.simulate(**SMALL, results="$SCRATCH/results")
    xr.testing.assert_identical(first, tmr.simulate(**SMALL))
    tmr.simulate(**SMALL | {"samples": 4000}, results=tmp_path / "results")
    assert stored_runs(tmp_path) == 4 * 4000
    monkeypatch.setattr(range_order.RangeOrder, "perform", pytest.fail)
    xr.testing.assert_identical(tmr.simulate(**SMALL, results=tmp_path / "results"), first)
    with pytest.raises(ValueError, match="results: cannot make the folder"):
        tmr.simulate(**SMALL, results=tmp_path / "results/ledger.sqlite")
