"""`precision`: when a point stops, and whether its numbers then hold."""

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import SMALL
from tmr.config.sweep import Sweep
from tmr.measurements.judging.costs import batching
from tmr.measurements.judging.estimates import Counts, capped_time
from tmr.notes import notes_to
from tmr.sweeps.planning.grid import point_at
from tmr.sweeps.planning.stopping import runs_needed

# One run in 4,000 fails, and those make up a seventh of the capped time, which is 164.4.
RARE = {"eta": 0.3, "ell": 25, "n": 101, "max_steps": 100_000}
RARE_SWEEP = RARE | {"samples": 10**7, "precision": {"capped_time": 0.02}, "exact": False}


def test_precision_gives_runs_to_the_points_that_need_them(caplog):
    keys = {"eta": 0.3, "ell": [2, 15], "n": 31, "max_steps": 300}
    result = tmr.simulate(**keys, samples=10**6, precision={"quality": 0.004})
    assert ((result.quality_high - result.quality_low) / 2 <= 0.004).all()
    assert result.samples.values.ravel().tolist() == [1000, 60_000] and not caplog.text
    fixed = tmr.simulate(**keys, samples=60_000)
    xr.testing.assert_equal(result.sel(ell=15), fixed.sel(ell=15))
    assert tmr.simulate(**keys, samples=2500, precision={"quality": 1e-300}).samples.min() == 2500
    assert "2 of the points used up their `samples`" in caplog.text


@pytest.mark.parametrize("name", ["capped_time", "mean_time"])
def test_precision_of_a_time_is_relative(name):
    result = tmr.simulate(**SMALL | {"samples": 10**6}, precision={name: 0.01})
    width = 1.96 * result[f"{name}_se"] / result[name]
    assert (width <= 0.01).all() and (width > 0.005).all()


@pytest.mark.parametrize(
    ("name", "target"), [("quality", 0.01), ("capped_time", 0.03), ("mean_time", 0.03)]
)
def test_about_95_percent_of_points_are_within_their_target(name, target):
    eta = {"start": 0.2, "stop": 0.7, "step": 0.01}
    keys = {"ell": range(3, 19), "n": 21, "max_steps": 200, "samples": 10**5, "exact": True}
    result = tmr.simulate(eta=eta, **keys, precision={name: target})
    exact = result[f"exact_{name}"]
    within = abs(result[name] - exact) <= target * (1 if name == "quality" else exact)
    assert 0.935 < within.mean() < 0.998


def test_stopping_allows_for_failures_that_have_not_been_seen():
    results = [tmr.simulate(**RARE_SWEEP, seed=seed) for seed in range(10)]
    assert sum(abs(result.capped_time.item() / 164.4 - 1) <= 0.02 for result in results) >= 8
    assert all(400_000 < result.samples < 1_500_000 for result in results)


@pytest.mark.parametrize("failure_rate", [1e-6, 1e-5, 2.3e-4, 3e-3])
def test_the_stopping_rule_holds_however_rare_failures_are(failure_rate):
    sweep, rng = Sweep.parse(RARE_SWEEP), np.random.default_rng(0)
    point = point_at(sweep)
    exact = 141 + failure_rate * (point.max_steps - 141)

    sizes = np.array([size for _, size in batching(point).spans(0, sweep.samples)])

    def error():
        correct = np.cumsum(sizes - rng.binomial(sizes, failure_rate))
        sums = {"samples": sizes.cumsum(), "correct": correct, "time_sum": 141 * correct}
        sums["time_squares"] = 141**2 * correct
        needed = runs_needed(sweep, sums, [point] * len(sizes))
        means = capped_time(Counts.of(sums), np.full(len(sizes), point.max_steps))[0]
        return means[[*np.flatnonzero(needed == 0), -1][0]] / exact - 1

    assert np.mean([abs(error()) <= 0.02 for _ in range(500)]) > 0.925


def test_a_heavy_tail_does_not_stop_the_mean_time_early():
    """Most of these blocks are gone in a few steps, and a few grow round the ring."""
    keys = {"eta": {"start": 0.55, "stop": 0.649, "step": 0.001}, "ell": 1, "n": 41}
    keys |= {"max_steps": 20_000, "samples": 10**6, "exact": True}
    result = tmr.simulate(**keys, precision={"mean_time": 0.1})
    assert (abs(result.mean_time / result.exact_mean_time - 1) <= 0.1).mean() > 0.9


@pytest.mark.parametrize("name", ["capped_time", "mean_time"])
def test_runs_that_must_all_end_alike_stop_at_once(name):
    keys = {"n": 31, "max_steps": 10**9, "samples": 10**5, "precision": {name: 0.001}}
    assert tmr.simulate(rule="gkl", ell=[0, 5], **keys, exact=False).samples.max() == 1000
    assert tmr.simulate(eta=0.3, ell=[0, 31], **keys, exact=False).samples.max() == 1000


def test_with_no_correct_run_the_mean_time_is_never_precise():
    result = tmr.simulate(**SMALL | {"max_steps": 1}, precision={"mean_time": 0.5})
    assert (result.samples == 3000).all() and result.mean_time.isnull().all()


def test_a_sorted_file_of_starts_is_not_judged_by_its_first_rings(tmp_path):
    easy, trapped = [0] * 8 + [1], [0, 0, 0, 0, 0, 1, 1, 1, 1]
    np.save(tmp_path / "sorted.npy", np.array([easy] * 1500 + [trapped] * 1500))
    keys = {"rule": {"wolfram": 232}, "initial": {"file": str(tmp_path / "sorted.npy")}}
    result = tmr.simulate(**keys, max_steps=20, samples=10**5, precision={"quality": 0.05})
    assert (result.samples.item(), result.quality.item()) == (3000, 0.5)


@pytest.mark.parametrize(("samples", "runs"), [(10**6, 21 * 4390), (91_000, 20 * 4390)])
def test_a_point_stops_after_whole_rounds_of_its_file(tmp_path, samples, runs):
    (tmp_path / "sorted.txt").write_text("0000100\n" * 2195 + "0001100\n" * 2195)
    keys = {"rule": {"wolfram": 232}, "initial": {"file": str(tmp_path / "sorted.txt")}}
    with notes_to(lambda text: None):
        result = tmr.simulate(**keys, max_steps=10, samples=samples, precision={"quality": 0.05})
    assert (result.samples.item(), result.quality.item()) == (runs, 0.5)
