"""`realizations` in configs and in stored work: top-ups, `precision`, shards and pruning."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import stored_runs, write_config
from tests.pipeline.test_stored_work import invoke, run_shard
from tmr.analysis.intervals import interval
from tmr.analysis.rows import all_rows
from tmr.analysis.sweep_info import sweep_info
from tmr.config.sweep import Sweep
from tmr.storage.point_ids import ids_of
from tmr.sweeps.planning.point_index import PointIndex

POINTS = {"eta": [0.2, 0.4], "ell": [2, 4], "n": 9, "max_steps": 60}
SWEEP = POINTS | {"samples": 100, "update": "random-shared", "noise": 0.01, "exact": False}
PRECISE = SWEEP | {"realizations": 200, "precision": {"quality": 0.03}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "realizations: this key is required"),
        ({"realizations": 1}, "realizations: .*2"),
        ({"realizations": 2.5}, "realizations: "),
        ({"realizations": [2, 3]}, "realizations: "),
        ({"realizations": 10**6, "n": range(9, 12)}, "points × realizations is 12,000,000"),
        ({"realizations": 10**6, "samples": 10**7}, "samples × realizations"),
        ({"realizations": 10**6, "histogram": 50}, "bins or quantiles"),
        ({"realizations": 10**5, "observe": {"at": range(9)}, "max_steps": None}, "× times"),
        ({"realizations": 2, "eta": "realization", "realization": 0.3}, "rename your own"),
        ({"realizations": 4, "eta": "1/realizations"}, "required.*rename your own"),
    ],
)
def test_a_bad_sweep_is_refused(keys, message):
    with pytest.raises(tmr.InputError, match=message):
        tmr.simulate(**SWEEP | keys)


def test_the_key_is_refused_where_nothing_is_estimated():
    search = {"radius": 1, "n": 9, "initial": "binomial", "max_steps": 20, "budget": 10**4}
    for call in (
        lambda: tmr.solve(**POINTS, realizations=2),
        lambda: tmr.classify("00100", eta=0.3, max_steps=9, realizations=2),
        lambda: tmr.trajectory("00100", eta=0.3, steps=9, realizations=2),
        lambda: tmr.search(**search, realizations=2),
    ):
        with pytest.raises(tmr.InputError, match="realizations"):
            call()
    assert tmr.solve(**POINTS, update="random-shared").exact_quality.notnull().all()


@pytest.mark.parametrize("name", ["realizations", "realization", "quality_each"])
def test_a_name_of_the_users_keeps_its_meaning(name):
    keys = {"ell": 3, "n": 9, "max_steps": 60, "samples": 100, name: [0.25, 0.5]}
    plain = tmr.simulate(eta=[0.25, 0.5], ell=3, n=9, max_steps=60, samples=100)
    table = {"table": [0, 0, 0, 1, f"1 - {name}", 1, name, 1]}
    for own in (tmr.simulate(eta=name, **keys), tmr.simulate(rule=table, **keys)):
        assert own.quality.dims[0] == name and not sweep_info(own).realizations
        rows = all_rows(own)
        assert rows[name].tolist() == [0.25, 0.5]
        np.testing.assert_array_equal(rows.capped_time_z, all_rows(plain).capped_time_z)


def test_the_ids_of_a_large_grid_are_those_of_its_keys():
    sweep = Sweep.parse(SWEEP | {"ell": "all", "n": [8, 9], "realizations": 3})
    index = PointIndex(sweep, seed=5)
    keys = [point.key(5) for point in index.points(np.arange(len(index)))]
    assert len(set(keys)) == len(keys) == 3 * 2 * (8 + 10)
    np.testing.assert_array_equal(index.ids, ids_of(keys))


def test_raising_the_realizations_or_the_samples_keeps_what_is_stored():
    keys = SWEEP | {"update": "synchronous", "samples": 1000}
    few = tmr.simulate(**keys, realizations=2, results="results")
    more = tmr.simulate(**keys, realizations=5, results="results")
    assert stored_runs(".") == 4 * 5000
    xr.testing.assert_equal(more.mean_time_each.isel(realization=[0, 1]), few.mean_time_each)
    most = tmr.simulate(**keys | {"samples": 2000}, realizations=5, results="results")
    assert stored_runs(".") == 4 * 10_000
    xr.testing.assert_identical(most, tmr.simulate(**keys | {"samples": 2000}, realizations=5))


def test_status_plan_load_and_prune_count_a_point_once():
    write_config(".", sweeps={"mine": SWEEP | {"realizations": 3}})
    assert "mine 4 0 1,200 " in invoke("plan my.yaml")
    assert tmr.load("my.yaml", "mine", results=".").quality_low.isnull().all()
    tmr.simulate(**SWEEP | {"eta": 0.2}, realizations=4, results="results")
    tmr.simulate(**SWEEP | {"eta": 0.4, "ell": 4}, realizations=2, results="results")
    assert "mine 66% 2 of 4 800 400 " in invoke("status my.yaml")
    partial = tmr.load("my.yaml", "mine").squeeze()
    assert partial.realizations.values.tolist() == [[3, 3], [0, 2]]
    two = tmr.simulate(**SWEEP | {"eta": 0.4, "ell": 4}, realizations=2)
    assert partial.mean_time_se[1, 1].item() == pytest.approx(two.mean_time_se.item())
    invoke("prune my.yaml --yes")
    assert stored_runs(".") == 800


def test_precision_adds_realizations_until_the_interval_is_narrow(caplog):
    found = tmr.simulate(**PRECISE)
    assert ((found.quality_high - found.quality_low) / 2 <= 0.03).all() and not caplog.text
    assert 10 <= found.realizations.min() < found.realizations.max() < 200
    assert (found.samples == 100 * found.realizations).all()
    assert (found.quality_each.count("realization") == found.realizations).all()

    point = {"eta": 0.4, "ell": 4}
    count = found.realizations.sel(point).item()
    fixed = tmr.simulate(**SWEEP | point, realizations=count)
    assert fixed.quality_se.item() == pytest.approx(found.quality_se.sel(point).item())
    assert (tmr.simulate(**PRECISE | {"precision": {"quality": 0.5}}).realizations == 10).all()
    assert tmr.simulate(**PRECISE | {"realizations": 11}).realizations.max() == 11
    assert "used up their `samples` or `realizations`" in caplog.text


def test_precision_is_judged_between_realizations():
    keys = {"rule": "gkl", "n": 9, "ell": 3, "noise": 0.06, "update": "random-shared"}
    keys |= {"samples": 500, "realizations": 500, "exact": False}
    judged = tmr.simulate(**keys, max_steps=20, precision={"mean_time": 0.1})
    observed = tmr.simulate(**keys, observe={"at": [1, 3]}, precision={"mean_density": 0.06})
    for found, name, width in (
        (judged, "mean_time", 0.1 * judged.mean_time),
        (observed, "mean_density", 0.06),
    ):
        low, high = interval(found, name)
        assert 0.7 < ((high - low) / 2 / width).max() <= 1
        assert found.realizations > 10


def test_precision_does_not_depend_on_what_else_is_stored():
    expected = tmr.simulate(**PRECISE)
    tmr.simulate(**SWEEP | {"eta": 0.2}, realizations=150, results="results")
    tmr.simulate(**SWEEP | {"samples": 30}, realizations=20, results="results")
    tmr.simulate(**PRECISE | {"realizations": 11}, results="results")
    xr.testing.assert_identical(tmr.simulate(**PRECISE, results="results"), expected)

    write_config(".", sweeps={"mine": PRECISE})
    invoke("prune my.yaml --yes")
    assert stored_runs(".") == expected.samples.sum()
    assert "mine 100% 4 of 4" in invoke("status my.yaml")


def test_shards_do_all_the_work_and_give_the_same_numbers():
    sweeps = {
        "precise": PRECISE,
        "fewer": PRECISE | {"realizations": 12},
        "fixed": SWEEP | {"n": 11, "realizations": 7},
    }
    write_config(".", sweeps=sweeps)
    assert run_shard(2, 3).runs
    assert "--array=1,3" in invoke("status my.yaml")
    assert run_shard(1, 3).runs and run_shard(3, 3).runs
    assert "All the work is stored" in invoke("status my.yaml")
    invoke("merge results --into merged")
    assert Path("merged/ledger.sqlite").exists()
    for name, keys in sweeps.items():
        loaded = tmr.load("my.yaml", name, results="merged")
        xr.testing.assert_identical(loaded, tmr.simulate(**keys))


def test_the_command_line_takes_the_key():
    line = "simulate --eta 0.3 --ell 4 --n 9 --max-steps 60 --samples 50 --realizations 8"
    assert "With 8 of them, a 95% interval is ± 2.4 standard errors" in invoke(line)
