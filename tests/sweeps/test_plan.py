"""`tmr plan` samples points and extrapolates runs. benchmarks/plan_accuracy.py times it."""

import numpy as np
import pytest

import tmr
from tests.kernels.test_observed_kernels import point_of
from tmr.automaton.endings import outcomes_and_times
from tmr.config.sweep import Sweep
from tmr.measurements.judging import runs as timing
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.plan import plan

STEP_SECONDS = 1e-5


@pytest.fixture
def steps_made(monkeypatch):
    """In place of the clock, which no test can trust, one that counts the steps of real runs."""
    made, run_endings = [0], timing.run_endings

    def counting(point, *arguments):
        endings = run_endings(point, *arguments)
        made[0] += outcomes_and_times(endings, point.max_steps)[1].sum()
        return endings

    monkeypatch.setattr(timing, "run_endings", counting)
    monkeypatch.setattr(timing, "thread_time", lambda: made[0] * STEP_SECONDS)
    return made


@pytest.mark.parametrize(
    "keys",
    [
        {"eta": np.linspace(0.05, 0.6, 12), "ell": range(1, 20), "n": 41, "max_steps": 10**4},
        {"rule": "gkl", "initial": "binomial", "n": 49, "max_steps": 100},
        {"rule": "gkl", "ell": 3, "n": 19, "readout": "majority", "max_steps": 9000},
        {"rule": "toom", "ell": 0, "side": 6, "noise": 0.09, "readout": "memory", "max_steps": 1e9},
    ],
    ids=["many points", "short runs", "runs to the limit", "runs lost at a steady rate"],
)
def test_a_small_sample_tells_the_whole_cost(keys, steps_made):
    planned = plan(Ledger(), Sweep.parse(keys | {"samples": 10**7, "exact": False}), 0, 3)
    some = tmr.simulate(**keys, samples=1000, exact=False)
    ended = (some.correct * some.mean_time).sum() + (some.wrong * some.wrong_time).sum()
    seconds = 10_000 * STEP_SECONDS * (ended + (some.undecided * some.max_steps).sum())
    assert 1 / 1.6 < planned.seconds / seconds < 1.6
    assert steps_made[0] * STEP_SECONDS < seconds / 50


def test_runs_in_a_shared_order_cost_as_much_as_the_longest_of_them(monkeypatch):
    made, run_endings = [0], timing.run_endings

    def counting(point, *arguments):
        endings = run_endings(point, *arguments)
        made[0] += outcomes_and_times(endings, point.max_steps)[1].max()
        return endings

    monkeypatch.setattr(timing, "run_endings", counting)
    monkeypatch.setattr(timing, "thread_time", lambda: made[0] * 1e-3)
    keys = {"rule": "toom", "ell": 0, "side": 6, "noise": 0.06, "readout": "memory"}
    point = point_of(**keys, max_steps=10**9, update="random-shared")
    planned = 512 * timing.time_point(point, 512, 512, patience=3).run_seconds
    made[0] = 0
    for realization in range(10):
        counting(point, f"{realization}|0", 512)
    assert 1 / 1.6 < planned / (made[0] / 10 * 1e-3) < 1.6


def test_a_sample_forecasts_the_runs_that_precision_needs(steps_made):
    keys = {"rule": "gkl", "initial": "binomial", "n": 21, "max_steps": 60, "samples": 10**9}
    keys |= {"precision": {"quality": 0.003}, "exact": False}
    planned = plan(Ledger(), Sweep.parse(keys), 0, 3)
    assert 0.7 < planned.missing_runs / tmr.simulate(**keys).samples < 1.3
