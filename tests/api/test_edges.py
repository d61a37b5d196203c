"""`tmr.edges` draws one graph, and checks its keys as a sweep does."""

import inspect

import numpy as np
import pytest

import tmr

SWEEP = {"rule": "voter", "initial": "binomial", "max_steps": 5, "samples": 4, "realizations": 2}


def test_the_edges_are_sorted_and_follow_from_the_seed():
    keys = {"graph": "regular", "n": 50, "degree": 4}
    edges = tmr.edges(**keys, seed=3)
    assert edges.shape == (100, 2) and edges.dtype == np.int64
    assert (edges[:, 0] < edges[:, 1]).all() and edges.tolist() == sorted(edges.tolist())
    assert (np.bincount(edges.ravel()) == 4).all()
    assert np.array_equal(edges, tmr.edges(graph="regular", n=50.0, degree="n/12.5", seed=3))
    assert not np.array_equal(edges, tmr.edges(**keys, seed=4))


def test_a_seed_keeps_its_graph():
    edges = tmr.edges(graph="watts-strogatz", n=6, degree=2, rewire=0.5, seed=1)
    assert edges.tolist() == [[0, 1], [0, 5], [1, 5], [2, 3], [3, 4], [4, 5]]


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"graph": "complete", "n": 1}, 0),
        ({"graph": "complete", "n": 2}, 1),
        ({"graph": "erdos-renyi", "n": 1, "degree": 0}, 0),
        ({"graph": "erdos-renyi", "n": 6, "degree": 5}, 15),
        ({"graph": "regular", "n": 6, "degree": 0}, 0),
        ({"graph": "barabasi-albert", "n": 10, "degree": 4}, 16),
    ],
)
def test_each_kind_has_its_number_of_edges(keys, count):
    assert tmr.edges(**keys).shape == (count, 2)


def test_a_given_graph_comes_back_in_the_numbers_of_its_cells():
    assert tmr.edges(graph=np.array([[100, 9], [9, 20]])).tolist() == [[0, 1], [0, 2]]
    drawn = tmr.edges(graph="barabasi-albert", n=30, degree=4)
    assert np.array_equal(tmr.edges(graph=drawn), drawn)


@pytest.mark.parametrize(
    "keys",
    [
        {"graph": "regulr", "n": 10, "degree": 3},
        {"graph": "regular", "degree": 3},
        {"graph": "regular", "n": 10},
        {"graph": "regular", "n": 9, "degree": 3},
        {"graph": "regular", "n": 10, "degree": 10},
        {"graph": "regular", "n": 10, "degree": 4, "rewire": 0.1},
        {"graph": "regular", "n": 10, "degree": 4, "seed": -1},
        {"graph": "barabasi-albert", "n": 10, "degree": 3},
        {"graph": "watts-strogatz", "n": 10, "degree": 4, "rewire": 2},
        {"graph": "complete", "n": 10**6},
        {"graph": "erdos-renyi", "n": 10**9, "degree": 1},
        {"graph": np.array([[0, 1]]), "n": 3},
    ],
    ids=str,
)
def test_faulty_keys_get_the_message_of_a_sweep(keys):
    with pytest.raises(tmr.InputError) as of_sweep:
        tmr.simulate(**SWEEP, **keys)
    with pytest.raises(tmr.InputError) as of_edges:
        tmr.edges(**keys)
    assert str(of_edges.value) == str(of_sweep.value)


def test_it_takes_one_graph_and_no_other_setting():
    with pytest.raises(tmr.InputError, match="graph: this key is required"):
        tmr.edges(n=10)
    with pytest.raises(tmr.InputError, match="degree"):
        tmr.edges(graph="regular", n=10, degree=[2, 4])
    assert list(inspect.signature(tmr.edges).parameters) == [
        "graph",
        "n",
        "degree",
        "rewire",
        "seed",
    ]


def test_a_trajectory_runs_on_the_graph_of_its_seed():
    law = {"graph": "regular", "degree": 3, "seed": 5}
    history = tmr.trajectory("0011101001", rule="voter", steps=1, **law)
    assert history.edges.reshape(-1, 2).tolist() == tmr.edges(n=10, **law).tolist()
