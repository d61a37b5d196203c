"""Which points on graphs, with tasks and with biased coins get exact values, and which values."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import tmr
from tests.plain_chain import PlainChain
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.sweeps.planning.exact_problems import all_problems, chosen_problems

STAR_WITH_A_TAIL = [[0, 1], [0, 2], [0, 3], [0, 4], [4, 5], [5, 6]]
VOTERS = {"rule": "voter", "initial": "binomial", "max_steps": 10}
RUNS = {"samples": 64, "realizations": 2}


def test_the_voters_win_by_their_degrees():
    result = tmr.solve(rule="voter", graph=STAR_WITH_A_TAIL, update="random", ell=[1, 2, 3])
    np.testing.assert_allclose(result.exact_wrong.squeeze(), np.array([4, 5, 6]) / 12)


def test_one_solve_serves_every_density_with_its_own_weights():
    densities = [0, 0.2, 0.5, 0.9, 1]
    keys = {"eta": 0.3, "n": 8, "max_steps": 30, "task": {"density": 0.25}}
    coins = keys | {"initial": "bernoulli", "density": densities}
    assert len(all_problems(Grid.parse(coins))[8]) == 1
    by_ones = tmr.solve(**keys, initial="density", ell="all").exact_quality.squeeze()
    weights = stats.binom.pmf(np.arange(9), 8, np.array(densities)[:, None]) * (np.arange(9) != 2)
    expected = weights @ by_ones.fillna(0).values / weights.sum(axis=1)
    np.testing.assert_allclose(tmr.solve(**coins).exact_quality.squeeze(), expected)


def test_a_density_that_follows_from_other_keys_gets_its_own_weights():
    keys = {"rule": 204, "initial": "bernoulli", "observe": {"at": [1]}}
    result = tmr.solve(**keys, density="k/n", k=[1, 2], n=[4, 5])
    np.testing.assert_allclose(result.exact_mean_density.squeeze(), result.k / result.n)


@pytest.mark.parametrize("task", ["parity", "synchronization", {"density": 0.3}])
def test_a_task_is_solved_without_a_step_limit(task):
    first = int(task == "synchronization")
    rule = {"table": [first, 0.6, 0.3, 1 - first], "neighbours": [0, 1]}
    keys = {"rule": rule, "shape": [6], "initial": "binomial", "task": task}
    correct, _ = PlainChain(keys).endings(600)
    result = tmr.solve(**keys)
    assert result.exact_quality.item() == pytest.approx(correct.sum())
    mean_time = correct @ np.arange(601) / correct.sum()
    assert result.exact_mean_time.item() == pytest.approx(mean_time)


def test_runs_that_are_all_lost_at_the_start_have_no_memory():
    keys = {"eta": 0.3, "n": 7, "ell": 1, "task": "parity", "readout": "memory", "max_steps": 5}
    result = tmr.simulate(**keys, samples=100)
    assert result.memory_time.item() == result.exact_memory_time.item() == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"graph": "regular", "degree": 2}, "`graph: regular`"),
        ({"graph": "erdos-renyi", "degree": 2}, "`graph: erdos-renyi`"),
        ({"graph": "watts-strogatz", "degree": 2, "rewire": [0, 0.1]}, "`rewire` above 0"),
        ({"rewire": [0, 1]}, "`rewire` above 0"),
    ],
)
def test_random_wiring_is_refused_by_name(keys, cause):
    message = rf"exact: .*{cause}.*`tmr\.edges`"
    with pytest.raises(tmr.InputError, match=message):
        tmr.solve(**VOTERS, **keys, n=[7, 100])
    with pytest.raises(tmr.InputError, match=message):
        tmr.simulate(**VOTERS, **keys, **RUNS, n=7, exact=True)


@pytest.mark.parametrize("keys", [{}, {"graph": "watts-strogatz", "degree": 2}])
def test_the_points_that_are_not_rewired_keep_their_values(keys):
    result = tmr.simulate(**VOTERS, **keys, **RUNS, rewire=[0, 0.5], n=[5, 7])
    ring = tmr.solve(**VOTERS, n=[5, 7])
    np.testing.assert_allclose(result.exact_quality.sel(rewire=0).squeeze(), ring.exact_quality)
    assert result.exact_quality.sel(rewire=0.5).isnull().all()


def test_a_sweep_of_random_graphs_has_no_problem_to_solve():
    keys = VOTERS | RUNS | {"graph": "regular", "degree": 2, "n": [5, 7]}
    assert chosen_problems(Sweep.parse(keys)) == {}


def test_a_large_graph_is_refused_before_it_is_made():
    program = """
import sys, tmr
try:
    tmr.solve(rule="voter", graph="complete", n=10_000, initial="binomial")
except tmr.InputError as error:
    print(error, "numba" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.endswith("past the limit of 21 for exact values on a graph False\n")


def test_a_lone_cell_has_no_density_of_kinks():
    result = tmr.solve(rule=204, n=1, ell=1, boundary="nearest", observe={"at": [2]})
    assert np.isnan(result.exact_kink_density.item())
    assert result.exact_mean_density.item() == 1


@pytest.mark.parametrize("where", [{"shape": [2, 2]}, {"graph": "complete", "n": 5}])
def test_a_heat_bath_that_rounds_to_certainty_gets_a_note(where):
    keys = where | {"rule": "ising", "update": "random", "ell": 0, "observe": {"at": [1]}}
    tmr.solve(**keys, temperature=0.5)
    with pytest.warns(UserWarning, match="degree = 4, temperature = 0.1 is rounded"):
        tmr.solve(**keys, temperature=[0.1, 0.5])


def test_a_rounded_entry_within_a_schedule_gets_a_note():
    table = {"table": [0, "p", "1-p", 1], "neighbours": [0, 1]}
    with pytest.warns(UserWarning, match="p = 1e-17 is rounded to 1.0"):
        tmr.solve(rule={"sequence": [184, table], "steps": ["n"]}, p=1e-17, n=5, ell=2, max_steps=9)


def test_the_model_holds_only_where_a_sequence_is_plain_traffic_majority():
    rule = {"sequence": [232, "traffic-majority"], "steps": ["n-5"]}
    keys = {"eta": 0.3, "ell": 2, "n": [5, 7], "max_steps": 9, "samples": 10}
    result = tmr.simulate(rule=rule, **keys)
    assert result.model_time.notnull().squeeze().values.tolist() == [True, False]
    assert "model_time" not in tmr.simulate(**keys, task="parity")
