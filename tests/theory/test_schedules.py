"""Exact values under a `switch` and a `sequence`, by each of the solvers' methods."""

import math

import numpy as np
import pytest

import tmr
from tests.plain_chain import PlainChain
from tmr.theory import moves, sequence_costs, step_limit
from tmr.theory.judged import JudgedProblem

TRAFFIC = {"table": [0, 0, 0, 1, 0.7, 1, 0.3, 1], "neighbours": [-1, 0, 1]}
RULES = {
    "switch": {"rule": {"switch": [184, 232]}, "eta": 0.3},
    "lasting": {"rule": {"sequence": [184, 232, TRAFFIC], "steps": [3, 2]}},
    "repeating": {"rule": {"sequence": [184, 232], "steps": [3, 1]}},
    "nested": {"rule": {"sequence": [184, {"switch": [204, 232]}], "steps": [1, 2]}, "eta": 0.6},
}
# An even ring has traps, and a step of the last two is a product of factors.
SETTINGS = {
    "plain": {},
    "noisy": {"noise": 0.1, "readout": "memory"},
    "random": {"update": "random"},
    "checkerboard": {"update": "checkerboard", "alpha": 0.7, "boundary": "nearest"},
}
RING = {"shape": [6], "initial": "binomial"}
each_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
each_setting = pytest.mark.parametrize("setting", SETTINGS.values(), ids=SETTINGS)


def sums_of(result):
    """Return the chance of each outcome, and E[T; outcome] for the wrong and the correct runs."""
    quality = result.exact_quality.item()
    wrong = result.exact_wrong.item()
    wrong_time = wrong * result.exact_wrong_time.fillna(0).item()
    return [quality, wrong, wrong_time, quality * result.exact_mean_time.fillna(0).item()]


def plain_sums(keys, max_steps):
    correct, wrong = PlainChain(keys).endings(max_steps)
    times = np.arange(max_steps + 1)
    return [correct.sum(), wrong.sum(), wrong @ times, correct @ times]


def always_leap(monkeypatch):
    monkeypatch.setattr(sequence_costs, "stepping_seconds", lambda *_: 1e9)


@each_rule
@each_setting
def test_no_limit_and_a_huge_one_are_the_limit_of_long_runs(rule, setting):
    keys = RING | rule | setting
    expected = plain_sums(keys, 1500)
    unlimited = tmr.solve(**keys, histogram=9)
    np.testing.assert_allclose(sums_of(unlimited), expected, rtol=1e-9, atol=1e-14)
    first_times = PlainChain(keys).endings(9)[0, :9]
    np.testing.assert_allclose(unlimited.exact_histogram.squeeze(), first_times, atol=1e-14)
    huge = tmr.solve(**keys, max_steps=10**12)
    np.testing.assert_allclose(sums_of(huge), expected, rtol=1e-9, atol=1e-14)


@each_rule
def test_a_step_that_goes_cell_by_cell_serves_with_and_without_a_limit(rule, monkeypatch):
    monkeypatch.setattr(moves, "is_listed", lambda *_: False)
    keys = RING | rule | {"alpha": 0.8}
    np.testing.assert_allclose(sums_of(tmr.solve(**keys, max_steps=11)), plain_sums(keys, 11))
    np.testing.assert_allclose(sums_of(tmr.solve(**keys)), plain_sums(keys, 600))


@pytest.mark.parametrize("name", ["lasting", "repeating", "nested"])
@pytest.mark.parametrize("readout", ["uniform", "majority", "memory"])
def test_leaps_and_squaring_end_at_the_right_step(name, readout, monkeypatch):
    always_leap(monkeypatch)
    monkeypatch.setattr(JudgedProblem, "_steps_before_squaring", lambda _: -1)
    keys = RING | RULES[name] | {"noise": 0.01, "readout": readout}
    limits = [1, 4, 5, 6, 23, 48]
    result = tmr.solve(**keys, max_steps=limits)
    for limit in limits:
        np.testing.assert_allclose(sums_of(result.sel(max_steps=limit)), plain_sums(keys, limit))


@pytest.mark.parametrize("name", ["lasting", "repeating"])
@pytest.mark.parametrize("kind", ["at", "over"])
def test_leaps_stop_at_each_observed_time(name, kind, monkeypatch):
    always_leap(monkeypatch)
    times = [0, 2, 5, 6, 19, 20, 47]
    keys = RING | RULES[name] | {"noise": 0.01, "bias": 1, "observe": {kind: times}}
    result = tmr.solve(**keys)
    for variable, means in PlainChain(keys).means(times).items():
        expected = means.mean() if kind == "over" else means
        np.testing.assert_allclose(result[f"exact_{variable}"].squeeze(), expected)


def test_a_geometric_tail_lands_in_the_bins_of_its_own_times(monkeypatch):
    skips = []
    skip = step_limit._Stepper.skip_to_limit
    monkeypatch.setattr(
        step_limit._Stepper, "skip_to_limit", lambda *given: skips.append(skip(*given))
    )
    rule = {"sequence": [170, 204], "steps": [70]}
    keys = {"rule": rule, "shape": [2], "initial": "binomial", "noise": 0.002, "task": "parity"}
    correct, _ = PlainChain(keys).endings(499)
    result = tmr.solve(**keys, max_steps=499, histogram=10)
    assert skips
    np.testing.assert_allclose(result.exact_histogram.squeeze(), correct.reshape(10, -1).sum(1))


def test_a_long_wait_delays_every_run_alike():
    keys = {"n": 7, "initial": "density", "ell": 3}
    waiting = tmr.solve(rule={"sequence": [204, TRAFFIC], "steps": [10**9]}, **keys)
    at_once = tmr.solve(rule=TRAFFIC, **keys)
    assert waiting.exact_quality.item() == pytest.approx(at_once.exact_quality.item(), rel=1e-12)
    delay = waiting.exact_mean_time.item() - at_once.exact_mean_time.item()
    assert delay == pytest.approx(10**9, abs=1e-4)


def test_the_two_stages_of_fuks_classify_every_start():
    rule = {"sequence": [184, 232], "steps": ["(n-3)/2"]}
    keys = {"n": [3, 9, 13], "initial": "uniform-density"}
    result = tmr.solve(rule=rule, **keys)
    np.testing.assert_allclose(result.exact_quality, 1)
    two_stage = tmr.solve(rule="two-stage", **keys)
    np.testing.assert_allclose(result.exact_mean_time, two_stage.exact_mean_time)


def test_steps_that_depend_on_the_start_give_each_start_its_own_rule():
    keys = {"n": 9, "initial": "density", "max_steps": 20}
    result = tmr.solve(rule={"sequence": [184, 232], "steps": ["ell"]}, ell=[2, 3, 4], **keys)
    for ell in (2, 3, 4):
        alone = tmr.solve(rule={"sequence": [184, 232], "steps": [ell]}, ell=ell, **keys)
        assert sums_of(result.sel(ell=ell)) == sums_of(alone)


@pytest.mark.parametrize("update", ["synchronous", "sequential"])
@pytest.mark.parametrize("eta", [1e-40, 0.999999999999])
def test_a_rare_rule_of_a_switch_keeps_its_digits(update, eta):
    rules = [204, 232] if eta < 0.5 else [232, 204]
    result = tmr.solve(rule={"switch": rules}, eta=eta, n=5, ell=1, update=update)
    assert result.exact_mean_time.item() == pytest.approx(1e40 if eta < 0.5 else 1e12, rel=1e-9)


def test_a_long_memory_under_a_cycle_keeps_its_digits():
    # One cell is lost by its first flip, whichever rule keeps its state.
    rule = {"sequence": [204, 232], "steps": [2, 3]}
    result = tmr.solve(rule=rule, n=1, ell=0, noise=1e-30, readout="memory")
    assert result.exact_memory_time.item() == pytest.approx(1e30, rel=1e-9)
    assert tmr.solve(rule=rule, n=1, ell=0, readout="memory").exact_memory_time.item() == math.inf


@pytest.mark.parametrize(
    "keys",
    [
        {"steps": [10**9], "n": 17},
        {"steps": [10**8, 1], "n": 7},
        {"steps": [3, 1], "n": 7, "max_steps": 10**10, "histogram": 5},
        {"steps": [3, 1], "n": 17, "observe": {"at": [10**10]}},
    ],
)
def test_too_many_steps_of_a_sequence_are_refused_by_name(keys):
    others = {key: value for key, value in keys.items() if key != "steps"}
    rule = {"sequence": [184, 232], "steps": keys["steps"]}
    with pytest.raises(tmr.InputError, match=r"exact: .*`sequence` would take about"):
        tmr.solve(rule=rule, initial="binomial", **others)
