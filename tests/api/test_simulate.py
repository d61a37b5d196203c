"""`tmr.simulate`: the dataset's contract, and what its numbers depend on."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tmr
from tests.helpers import ROOT, SMALL
from tmr.automaton.endings import outcomes_and_times
from tmr.config.grid import Grid
from tmr.kernels.dispatch import run_endings
from tmr.measurements.judging.costs import batching
from tmr.sweeps.planning.grid import point_at

SETTINGS = [{}, {"noise": 0.1}, {"update": "random"}]


def test_dimensions_are_sorted_and_kept():
    result = tmr.simulate(
        eta=[0.3, 0.1, 0.3], ell=[40, 3], n=31, max_steps=300, samples=100, seed=5
    )
    assert result.quality.dims == ("eta", "ell", "n")
    assert (result.eta.values.tolist(), result.ell.values.tolist()) == ([0.1, 0.3], [3, 40])
    assert all(variable.attrs["long_name"] for variable in result.variables.values())
    assert result.attrs["seed"] == 5 and json.loads(result.attrs["config"])["samples"] == 100
    for name, variable in result.sel(ell=40).items():
        is_count = name in ("samples", "correct", "wrong", "undecided")
        assert variable.dtype == (np.int64 if is_count else np.float64)
        assert (variable == 0).all() if is_count else variable.isnull().all()


def test_the_estimates_are_those_of_the_runs():
    point = point_at(Grid.parse({"eta": 0.45, "ell": 12, "n": 31, "max_steps": 150}))
    endings = np.concatenate([run_endings(point, f"{point.key(3)}|{i}", 1000) for i in (0, 1000)])
    outcomes, ends = outcomes_and_times(endings, 150)
    times, capped = ends[outcomes == 1], np.where(outcomes == 1, ends, 150)
    interval = stats.binomtest(len(times), 2000).proportion_ci(method="wilson")
    expected = {
        "wrong": (outcomes == -1).sum(),
        "undecided": (outcomes == 0).sum(),
        "wrong_time": ends[outcomes == -1].mean(),
        "wrong_time_se": stats.sem(ends[outcomes == -1]),
        "quality": len(times) / 2000,
        "quality_low": interval.low,
        "quality_high": interval.high,
        "mean_time": times.mean(),
        "mean_time_se": stats.sem(times),
        "capped_time": capped.mean(),
        "capped_time_se": stats.sem(capped),
        "model_time": (12 - 0.45 * 13) / (0.45 * 0.1),
    }
    result = tmr.simulate(eta=0.45, ell=12, n=31, max_steps=150, samples=2000, seed=3, histogram=7)
    assert min(expected.values()) > 0
    assert {name: result[name].item() for name in expected} == pytest.approx(expected, rel=1e-12)
    edges = np.append(result.bin_start, 151) - 0.5
    assert result.histogram.values.ravel().tolist() == np.histogram(times, edges)[0].tolist()


def test_ranges_and_densities_use_decimal_arithmetic():
    eta = {"start": 0.01, "stop": 0.49, "step": 0.01}
    result = tmr.simulate(
        eta=eta, density=[0.2, 0.6], n=[5, 35], max_steps={"per_cell": 3}, samples=1
    )
    assert result.eta.values.tolist() == [i / 100 for i in range(1, 50)]
    assert result.quality.dims == ("eta", "density", "n") and result.ell.dims == ("density", "n")
    assert result.ell.values.tolist() == [[1, 7], [3, 21]]
    assert result.max_steps.values.tolist() == [15, 105]


def test_the_model_uses_the_minority_and_needs_an_ell():
    result = tmr.simulate(eta=[0, 0.3, 0.5], ell="all", n=11, max_steps=9, samples=1).squeeze()
    np.testing.assert_array_equal(result.model_time, result.model_time[:, ::-1])
    assert result.model_time.notnull().sum() == 10
    drawn = tmr.simulate(eta=0.3, initial="binomial", n=11, max_steps=9, samples=1)
    assert "model_time" not in drawn and "ell" not in drawn.coords


def test_the_model_is_given_only_in_the_papers_setting():
    keys = {"eta": 0.3, "ell": [3, 5], "n": 10, "max_steps": 9, "samples": 1, "exact": False}
    times = tmr.simulate(**keys, noise=[0, 0.1]).model_time.squeeze()
    assert times.notnull().values.tolist() == [[True, False], [False, False]]
    assert "model_time" not in tmr.simulate(**keys, readout="majority")


@pytest.mark.parametrize("name", ["results", "wrong_time", "noise"])
def test_a_tables_parameter_keeps_its_meaning(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"ell": 6, "n": 31, "max_steps": 300, "samples": 100}
    own = tmr.simulate(rule={"table": [0, 0, 0, 1, f"1-{name}", 1, name, 1]}, **keys, **{name: 0.3})
    assert own.mean_time.item() == tmr.simulate(eta=0.3, **keys).mean_time.item()
    assert own[name].long_name == f"parameter {name}" and not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", [2**40, 2**53 - 1, 2**53, 2**63 - 2])
def test_a_program_can_compute_the_next_seed_from_a_dataset(seed):
    keys = {"eta": 0.3, "ell": 3, "n": 9, "max_steps": 9, "samples": 1}
    assert tmr.simulate(**keys, seed=tmr.simulate(**keys, seed=seed).seed + 1).seed == seed + 1


@pytest.mark.parametrize("seed", [5, 2**40, 2**53 - 1])
def test_large_integers_survive_netcdf_3(tmp_path, seed):
    keys = {"rule": ["gkl"], "max_steps": 10**12, "seed": seed}
    sweep = tmr.simulate(**keys, ell=1, n=9, samples=10, histogram=2, quantiles=0.5, exact=False)
    runs = tmr.classify("010101010", **keys | {"rule": {"wolfram": 184}})
    assert runs.time.item() == 10**12
    for dataset in (sweep, runs):
        dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
        back = xr.load_dataset(tmp_path / "a.nc", engine="scipy")
        xr.testing.assert_equal(back, dataset)
        assert int(back.seed) == int(dataset.seed) == seed


def test_a_point_keeps_its_numbers_in_any_grid_and_spelling():
    common = {"max_steps": 300, "samples": 2500, "seed": 1}
    alone = tmr.simulate(eta=0.3, ell=6, n=31, **common)
    for keys in (
        {"eta": [0.1, "3e-1"], "ell": np.arange(9), "n": ["31", 33.0]},
        {"rule": {"mix": [184, 232]}, "eta": 0.3, "density": 0.2, "n": 31},
        {"rule": {"table": [0, 0, 0, 1, "q", 1, "1-q", 1]}, "q": 0.7, "ell": 6, "n": 31},
    ):
        other = tmr.simulate(**keys, **common)
        place = {k: v for k, v in {"eta": 0.3, "ell": 6, "n": 31}.items() if k in other.dims}
        assert all(other[name].sel(place).item() == alone[name].item() for name in alone)


def test_seeds_points_and_batches_have_streams_of_their_own():
    keys = {"eta": 0.3, "ell": 6, "n": 31, "max_steps": 300, "samples": 1000}
    changes = [{}, {"seed": 1}, {"samples": 2000}, {"max_steps": 301}, {"n": 33}]
    assert len({tmr.simulate(**keys | change).mean_time.item() for change in changes}) == 5


@given(st.integers(1, 3 * 10**7), st.sampled_from([11, 101, 301]), st.sampled_from(SETTINGS))
def test_batches_tile_the_runs_and_only_the_last_moves(samples, n, setting):
    keys = {"eta": 0.3, "initial": "binomial", "n": n, "max_steps": 10**4}
    point = point_at(Grid.parse(keys | setting))
    samples = samples // 100 + 1 if setting else samples
    starts, sizes = zip(*batching(point).spans(0, samples), strict=True)
    assert [*starts, samples] == [0, *itertools.accumulate(sizes)]
    assert set(list(batching(point).spans(0, samples))[:-1]) <= set(
        batching(point).spans(0, 2 * samples)
    )


def test_a_list_of_rules_is_a_dimension():
    rules = ["GKL", "traffic-majority", {"wolfram": 232, "name": "majority"}, "two-stage"]
    result = tmr.simulate(
        rule=rules, eta=[0.2, 1], initial="binomial", n=9, max_steps=50, samples=500
    )
    assert result.quality.dims == ("rule", "eta", "n")
    assert result.rule.values.tolist() == ["gkl", "traffic-majority", "majority", "two-stage"]
    assert result.correct[1, 1] == result.correct[2, 0] == result.correct[2, 1]
    assert result.exact_quality.notnull().all()


def test_auto_solves_what_is_cheap():
    keys = {"eta": 0.3, "initial": "binomial", "n": [9, 51], "max_steps": 100, "samples": 10}
    assert tmr.simulate(**keys).exact_quality.notnull().values.tolist() == [[True, False]]
    assert tmr.simulate(**keys, exact=False).exact_quality.isnull().all()
    assert tmr.simulate(**SMALL | {"n": 2001, "max_steps": 10**4}).exact_quality.isnull().all()
    with pytest.raises(ValueError, match="past the limit"):
        tmr.simulate(**keys, exact=True)


def test_published_qualities_are_reproduced():
    published = pd.read_csv(
        ROOT / "tmr/parsing/rules/published.csv", index_col="name", dtype={"hex": str}
    )
    keys = {"initial": "binomial", "n": [149, 599, 999], "max_steps": {"per_cell": 2}}
    ours = tmr.simulate(
        rule=list(published.index), **keys, samples=40_000, seed=1
    ).quality.to_pandas()
    theirs = published.filter(like="quality_").set_axis(keys["n"], axis=1)
    differences = (ours - theirs).stack().dropna()
    assert len(differences) == 25
    assert differences[differences.abs() > 0.01].index.tolist() == []


def test_gkl_and_fuks_reach_their_known_qualities():
    gkl = tmr.simulate(rule="gkl", initial="uniform-density", n=149, max_steps=600, samples=10**5)
    assert gkl.quality_low > 0.97
    for initial, exact in (("binomial", 0.5327375), ("uniform-density", 0.7516779)):
        fuks = tmr.simulate(
            rule="fuks", p=0.25, initial=initial, n=149, max_steps=10**7, samples=20_000
        )
        assert fuks.undecided == 0 and abs(fuks.quality - exact) < 3.5 * (0.25 / 20_000) ** 0.5


def test_a_ring_of_a_million_cells_runs():
    keys = {"initial": "density", "density": 0.1, "n": 1_000_001, "max_steps": 500, "samples": 3}
    assert tmr.simulate(eta=0.3, **keys).correct == 3
    assert tmr.simulate(rule="gkl", **keys).correct == 3


def test_simulate_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert tmr.simulate(**SMALL).samples.min() == 3000
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "bad", [{"seed": -1}, {"client": "tcp://x"}, {"n": 0}, {"results": 0.5}, {"etaa": 1}]
)
def test_bad_arguments_raise_value_errors(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        tmr.simulate(**SMALL | bad)


@pytest.mark.parametrize("arguments", [["-c", "import tmr"], ["-m", "tmr", "--help"]])
def test_start_up_loads_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "tmr" in loaded and not loaded & {"numba", "dask", "distributed", "numpy"}
