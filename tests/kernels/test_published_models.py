"""Values from the literature for graphs, schedules and other tasks, met by simulation."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import tmr
from tests.helpers import LEVEL


def test_the_voter_model_ends_in_ones_with_the_degree_weighted_share():
    # Sood and Redner 2005. The first nodes of such a graph are its hubs.
    graph = nx.barabasi_albert_graph(30, 2, seed=1)
    share = sum(graph.degree[node] for node in range(4)) / (2 * len(graph.edges))
    keys = {"rule": "voter", "graph": list(graph.edges), "update": "random", "ell": 4}
    result = tmr.simulate(**keys, max_steps=5000, samples=20_000).squeeze()
    assert result.undecided == 0
    assert stats.binomtest(result.wrong.item(), 20_000, share).pvalue > LEVEL
    assert share > 2 * 4 / 30


def test_the_voter_model_on_a_complete_graph_takes_the_time_of_the_entropy():
    n = 200
    keys = {"rule": "voter", "graph": "complete", "n": n, "ell": 60, "update": "random-shared"}
    result = tmr.simulate(**keys, max_steps=30 * n, samples=512, realizations=8).squeeze()
    mean_time = (result.mean_time * result.correct + result.wrong_time * result.wrong) / 4096
    entropy = -(0.3 * np.log(0.3) + 0.7 * np.log(0.7))
    assert mean_time.item() == pytest.approx(n * entropy, rel=0.05)


def test_the_majority_of_three_random_inputs_orders_below_a_noise_of_one_sixth():
    noise = np.array([0.05, 0.12, 0.2])
    result = tmr.simulate(
        rule={"neighbours": [1, 2, 3], "hex": "17"},
        rewire=1,
        noise=noise,
        n=10_000,
        ell=0,
        observe={"at": 100},
        samples=64,
        realizations=4,
    )
    expected = np.maximum(0, (1 - 6 * noise) / (1 - 2 * noise))
    assert result.magnetization_2.values.ravel() == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("temperature", [1.8, 2.1])
def test_the_ising_model_has_the_magnetization_of_onsager_and_yang(temperature):
    result = tmr.simulate(
        rule="ising",
        temperature=temperature,
        side=48,
        update="checkerboard",
        ell=0,
        observe={"over": {"start": 500, "stop": 1000, "step": 10}},
        samples=256,
    ).squeeze()
    expected = (1 - np.sinh(2 / temperature) ** -4) ** (1 / 8)
    assert abs(result.abs_magnetization - expected) < 4 * result.abs_magnetization_se < 0.002


def test_two_stages_in_a_sequence_classify_every_start():
    # Fukś 1997
    rule = {"sequence": [184, 232], "steps": ["(n-3)/2"]}
    keys = {"initial": "binomial", "n": [5, 11, 149], "max_steps": "n", "samples": 5000}
    assert (tmr.simulate(rule=rule, **keys).quality == 1).all()
    too_short = rule | {"steps": ["(n-5)/2"]}
    assert (tmr.simulate(rule=too_short, **keys).quality.sel(n=[5, 11]) < 1).all()


def test_the_rule_of_das_and_others_synchronizes():
    # Das, Crutchfield, Mitchell and Hanson 1995
    result = tmr.simulate(
        rule={"hex": "FEB1C6EAB8E0C4DA6484A5AAF410C8A0"},
        task="synchronization",
        initial="binomial",
        n=[149, 599, 999],
        max_steps="3*n",
        samples=2000,
    )
    assert (result.quality > 0.995).all()
    assert (result.wrong == 0).all()


def test_local_majority_classifies_on_a_small_world_and_not_on_the_ring():
    keys = {"rule": "local-majority", "graph": "watts-strogatz", "n": 149, "degree": 12}
    runs = {"initial": "binomial", "max_steps": "2*n", "samples": 256, "realizations": 8}
    ring, small_world = tmr.simulate(**keys, **runs, rewire=[0, 1]).quality.values.ravel()
    assert ring < 0.01
    assert small_world > 0.75
