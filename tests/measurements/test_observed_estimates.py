"""Simulated observables against exact values, and their errors against their scatter."""

import json

import numpy as np
import pytest
from scipy import stats

import tmr
from tests.helpers import LEVEL
from tests.points import UPDATES
from tests.theory.test_exact_observed import ROWS
from tmr.config.sweep import Sweep
from tmr.config.variables import DRIFTS, OBSERVED
from tmr.kernels.dispatch import run_observed
from tmr.measurements.base import Lattices
from tmr.measurements.observing.estimates import estimates
from tmr.storage.sums import column_of
from tmr.sweeps.planning.grid import point_at

pytestmark = pytest.mark.filterwarnings("ignore:the two halves")


def assert_near(result, exact):
    for name in OBSERVED:
        unseen = 10 / result.samples * (name in ("all_zeros", "all_ones"))
        allowed = 4.5 * result[f"{name}_se"] + unseen + 1e-12
        assert (abs(result[name] - exact[name]) <= allowed).all(), name


@pytest.mark.parametrize("row", ROWS)
def test_simulations_meet_an_independent_solver(row):
    result = tmr.simulate(**json.loads(row["keys"]), samples=200_000, exact=False)
    assert_near(result, row)
    assert result.mean_density_se < 0.001


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(
    "keys",
    [
        {"eta": [0.1, 0.6], "n": 9, "initial": "binomial"},
        {"eta": 0.3, "n": 8, "ell": [3, 4]},
        {"rule": [30, 50, 110], "n": 8, "initial": "uniform-block", "alpha": 0.6},
        {"rule": "domany-kinzel", "p1": 0.8, "p2": 0.3, "n": 7, "initial": "density", "ell": 3},
        {"rule": "majority-vote", "shape": [4, 2], "initial": "uniform-density", "noise": 0.1},
        {"rule": {"neighbours": [[1, 0, 0], [0, 1, 1]], "table": [0.1, 1, 0.5, 0]}, "ell": 5}
        | {"shape": [2, 2, 2], "noise": 0.1, "bias": 0.5},
    ],
)
def test_every_kind_of_point_meets_its_twins(keys, update):
    keys = keys | {"update": update, "observe": {"at": [1, 2, 7]}}
    result = tmr.simulate(**keys, samples=20_000, exact=True)
    assert_near(result, {name: result[f"exact_{name}"] for name in OBSERVED})


def test_a_users_starts_are_taken_in_turn(tmp_path):
    (tmp_path / "starts.txt").write_text("001110\n010000\n010101\n")
    keys = {"eta": 0.3, "initial": {"file": str(tmp_path / "starts.txt")}, "samples": 3000}
    result = tmr.simulate(**keys, observe={"at": [0, 3]}).squeeze()
    assert result.kink_density[0] == 10 / 18 and result.mean_density[0] == 7 / 18
    assert_near(result, {name: result[f"exact_{name}"] for name in OBSERVED})


def repeated(keys, runs, repeats):
    """The variables of many independent samples of one point."""
    sweep = Sweep.parse(keys | {"samples": runs})
    point = point_at(sweep)
    each = [
        run_observed(point, f"seed {seed}", runs) | {"samples": runs} for seed in range(repeats)
    ]
    sums = {name: column_of([one[name] for one in each]) for name in each[0]}
    found = estimates(sweep.observe, sums, Lattices.of([point] * repeats))
    return {name: values.ravel() for name, values in found.items()}


TOOM = {"rule": "toom", "side": 3, "initial": "binomial"}
WINDOW = {"over": {"start": 100, "stop": 300}}


@pytest.mark.parametrize(
    ("keys", "runs"),
    [
        (TOOM | {"noise": 0.12, "observe": {"at": 6}}, 512),
        # A run keeps its sign for longer than the window lasts.
        (TOOM | {"noise": 0.05, "observe": WINDOW}, 64),
        (TOOM | {"noise": 0.12, "observe": WINDOW, "update": "random"}, 8),
    ],
)
def test_each_interval_holds_the_exact_value_95_times_in_100(keys, runs):
    found, exact = repeated(keys, runs, 1500), tmr.solve(**keys)
    for name in OBSERVED:
        error = (found[name] - exact[f"exact_{name}"].item()) / found[f"{name}_se"]
        covered = np.mean(abs(error) < stats.t.ppf(0.975, runs - 1))
        assert 0.925 < covered < 0.972, (name, covered)


@pytest.mark.parametrize("runs", [4, 64])
def test_the_drifts_are_standard_normal_in_a_steady_state(runs):
    found = repeated(TOOM | {"noise": 0.2, "observe": WINDOW}, runs, 1000)
    for drift in DRIFTS.values():
        assert stats.kstest(found[drift], "norm").pvalue > LEVEL


def test_one_run_has_values_but_no_errors():
    result = tmr.simulate(**TOOM, noise=0.2, observe=WINDOW, samples=1)
    assert all(result[name].notnull() and result[f"{name}_se"].isnull() for name in OBSERVED)
