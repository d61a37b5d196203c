"""The self-check on graphs, boundaries, schedules, tasks and biased coins."""

import numpy as np
import pytest

import tmr
from tmr.analysis.self_check import has_passed, self_check

KITE = [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3], [3, 4], [4, 5]]
COINS = {"initial": "bernoulli", "density": [0.3, 0.45, 0.6], "samples": 20_000}
RING = {"eta": 0.3, "n": 8, "max_steps": 20}
TURNING = {"table": [1, 0.5, 0.5, 0], "neighbours": [0, 1]}
JUDGED = {
    "graph": {"rule": "voter", "graph": KITE, "max_steps": 8},
    "boundary": RING | {"boundary": {"fixed": [0, 1]}},
    "switch": RING | {"rule": {"switch": [184, 232]}},
    "sequence": RING | {"rule": {"sequence": [184, "traffic-majority"], "steps": [2, 1]}},
    "threshold": RING | {"task": {"density": 0.25}},
    "parity": RING | {"task": "parity"},
    "synchronization": {"rule": TURNING, "n": 8, "max_steps": 20, "task": "synchronization"},
}


def failed(dataset):
    check = self_check([dataset])
    assert not check.empty
    return set(check.statistic[check.verdict != "consistent"])


@pytest.mark.parametrize("keys", JUDGED.values(), ids=JUDGED)
def test_honest_runs_pass_and_a_corrupted_count_does_not(keys):
    result = tmr.simulate(**COINS, **keys)
    assert failed(result) == set()
    assert "quality" in failed(result.assign(correct=result.correct - 400))
    assert failed(result.assign(mean_time=result.mean_time * 1.08)) == {"mean_time"}


@pytest.mark.parametrize("where", [{"graph": KITE}, {"shape": [3, 2], "boundary": "nearest"}])
def test_kinks_are_checked_over_the_bonds_that_there_are(where):
    result = tmr.simulate(rule="majority-vote", noise=0.1, observe={"at": [3]}, **COINS, **where)
    assert failed(result) == set()
    assert failed(result.assign(kink_density=result.kink_density * 1.05)) == {"kink_density"}


def test_the_unwired_points_of_a_rewired_sweep_are_checked_as_independent_runs():
    # Two realizations would give too rough an error to show this fault.
    result = tmr.simulate(**COINS, **RING, rewire=[0, 0.3], realizations=2)
    assert failed(result) == set()
    assert "quality" in failed(result.assign(correct=result.correct - 800))


def test_ties_at_a_threshold_are_left_out():
    keys = RING | {"initial": "density", "ell": "all", "task": {"density": 0.25}}
    result = tmr.simulate(**keys, samples=5000)
    assert result.ell[result.exact_quality.squeeze().isnull()].values.tolist() == [2]
    assert failed(result) == set()


def test_starts_that_are_nearly_always_uniform_raise_no_alarm():
    densities = np.linspace(2e-4, 4e-4, 400)
    result = tmr.simulate(**RING, initial="bernoulli", density=densities, samples=2500)
    scores = (result.exact_mean_time - result.mean_time) / result.mean_time_se
    assert scores.where(np.isfinite(scores)).max() > 8
    assert has_passed(self_check([result]))
