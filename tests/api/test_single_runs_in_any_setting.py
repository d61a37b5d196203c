"""`tmr.trajectory`, `tmr.classify` and `tmr.starts` with graphs, boundaries, schedules, tasks."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import tmr
from tmr.errors import InputError
from tmr.notes import Note

SMALL_WORLD = {"graph": "watts-strogatz", "degree": 4, "rewire": 0.5}
PATH = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])


def random_cells(*shape):
    return np.random.default_rng(1).integers(0, 2, shape)


def local_majority_step(cells, edges):
    votes = 2 * cells.astype(int) - 1
    leads = votes.copy()
    for first, second in edges:
        leads[first] += votes[second]
        leads[second] += votes[first]
    return np.where(leads == 0, cells, leads > 0)


def test_a_run_on_a_graph_follows_the_edges_that_it_carries():
    history = tmr.trajectory(random_cells(41), rule="local-majority", steps=3, **SMALL_WORLD)
    edges = history.edges.reshape(-1, 2)
    assert history.dims == ("time", "cell") and len(edges) == 82
    for time in range(3):
        assert_array_equal(history[time + 1], local_majority_step(history.values[time], edges))


def test_a_random_graph_depends_only_on_the_seed_and_its_own_keys():
    start = random_cells(21)
    first = tmr.trajectory(start, rule="local-majority", steps=1, **SMALL_WORLD)
    same = tmr.trajectory(1 - start, rule="voter", noise=0.1, steps=5, n=21, **SMALL_WORLD)
    other = tmr.trajectory(start, rule="local-majority", steps=1, seed=1, **SMALL_WORLD)
    assert_array_equal(first.edges, same.edges)
    assert not np.array_equal(first.edges, other.edges)


@pytest.mark.parametrize(
    "keys",
    [
        {"graph": PATH, "task": {"density": 0.3}},
        {"graph": "erdos-renyi", "degree": 0},
        {"boundary": {"fixed": [0, 1]}, "task": "parity"},
    ],
)
def test_a_trajectory_survives_netcdf(keys, tmp_path):
    history = tmr.trajectory("01101", rule="voter", steps=2, **keys)
    history.to_netcdf(tmp_path / "run.nc")
    loaded = xr.load_dataarray(tmp_path / "run.nc")
    assert loaded.identical(history)
    assert tmr.plot(loaded).get_suptitle() == tmr.plot(history).get_suptitle()


@pytest.mark.parametrize(
    ("start", "keys", "ending"),
    [
        ("01000", {"task": "density"}, "correct"),
        ("01000", {"task": "parity"}, "wrong"),
        ("01000", {"task": {"density": 0.1}}, "wrong"),
        ("0101", {"task": "parity", "boundary": {"fixed": 0}}, "correct"),
        ("0011", {"task": "synchronization", "rule": 1}, "correct"),
    ],
)
def test_a_task_judges_the_run(start, keys, ending):
    assert tmr.trajectory(start, steps=4, **{"rule": 232} | keys).ending == ending


def test_a_name_of_the_users_is_no_task_and_no_graph():
    history = tmr.trajectory("0011", eta="task/graph", task=1, graph=2, steps=3)
    assert history.identical(tmr.trajectory("0011", eta=0.5, steps=3))


def test_the_start_tells_n_to_a_sequence():
    rule = {"sequence": [184, 232], "steps": ["(n-3)/2"]}
    history = tmr.trajectory("111000010", rule=rule, steps=6)
    assert_array_equal(history[:4], tmr.trajectory(history[0], rule=184, steps=3))
    assert_array_equal(history[3:], tmr.trajectory(history[3], rule=232, steps=3))


@pytest.mark.parametrize("shape", [(7,), (4, 6), (3, 4, 5)])
def test_an_array_tells_the_lattice_of_a_counting_rule(shape):
    start = random_cells(*shape)
    neighbours = [np.roll(start, by, axis) for axis in range(len(shape)) for by in (-1, 1)]
    expected = start + sum(neighbours) > len(shape)
    assert_array_equal(tmr.trajectory(start, rule="local-majority", steps=1)[1], expected)
    drawn = tmr.starts(shape=shape, initial="binomial", samples=1)
    assert tmr.trajectory(drawn, rule="voter", steps=0).shape == (1, *shape[::-1])


def test_a_flat_start_of_majority_vote_is_a_square():
    assert tmr.trajectory(random_cells(9), rule="majority-vote", steps=0).shape == (1, 3, 3)


def test_a_glider_moves():
    history = tmr.trajectory("bo$2bo$3o!", rule="B3/S23", side=8, steps=4)
    assert_array_equal(history[4], np.roll(history[0], (1, 1), (0, 1)))


@pytest.mark.parametrize("keys", [{"side": 5}, {"shape": [3, 5]}, {"shape": [3, 3, 3]}])
def test_classify_takes_the_lattice_from_the_starts(keys):
    starts = tmr.starts(initial="bernoulli", density=0.3, samples=8, **keys)
    run = {"rule": "local-majority", "max_steps": [1, 9]}
    expected = tmr.classify(starts.values, **run, **keys)
    assert expected.outcome.dims == ("max_steps", "start", "repeat") and expected.outcome.any()
    assert_array_equal(tmr.classify(starts, **run).time, expected.time)
    axes = starts.attrs["shape"][::-1]
    dims = ("start", *"zyx"[-len(axes) :])
    named = xr.DataArray(starts.values.reshape(-1, *axes), dims=dims)
    assert_array_equal(tmr.classify(named, **run).time, expected.time)


def test_classify_agrees_with_trajectories_on_a_given_graph():
    starts = tmr.starts(n=5, initial="binomial", samples=12)
    keys = {"rule": "local-majority", "graph": PATH, "task": "parity"}
    runs = tmr.classify(starts, max_steps=4, **keys)
    endings = [tmr.trajectory(start, steps=4, **keys).ending for start in starts]
    names = np.array(["undecided", "correct", "wrong"])
    assert names[runs.outcome.values[:, 0]].tolist() == endings and len(set(endings)) > 1


def test_classify_runs_a_point_on_one_graph():
    starts = tmr.starts(n=21, initial="binomial", samples=10)
    runs = tmr.classify(starts, rule="local-majority", max_steps=9, repeats=300, **SMALL_WORLD)
    assert (runs.time == runs.time.isel(repeat=0)).all() and np.ptp(runs.time.values) > 0


def test_classify_says_when_the_axes_are_in_doubt():
    with pytest.warns(Note, match="5 rings"):
        tmr.classify(random_cells(5, 5), rule="local-majority", max_steps=1)
    with pytest.raises(InputError, match=r"shape=\[5, 3, 2\]` or `shape=\[5, 3\]"):
        tmr.classify(random_cells(2, 3, 5), rule="voter", max_steps=1)


@pytest.mark.parametrize(
    ("task", "never_drawn"),
    [("density", {2}), ({"density": 0.25}, {1}), ("parity", set()), ("synchronization", set())],
)
def test_the_task_tells_which_starts_are_tied(task, never_drawn):
    starts = tmr.starts(n=4, initial="bernoulli", density=0.4, samples=500, task=task)
    assert set(range(5)) - set(starts.sum("cell").values.tolist()) == never_drawn


@pytest.mark.parametrize(
    ("start", "keys", "message"),
    [
        ("011", {"graph": PATH}, "it has 3 cells, and the graph 5 nodes"),
        ("011", {"graph": "complete", "rule": 30}, "a graph takes a counting rule"),
        ("011", {"n": 4}, "n: the start has 3 cells"),
        (["01", "11"], {"graph": "complete"}, "expected a row"),
        ("0001", {"task": {"density": 0.25}}, "tied"),
        ("011", {"graph": "complete", "rule": {"by_count": "edges"}, "edges": 1}, "rename"),
    ],
)
def test_a_trajectory_is_refused_by_name(start, keys, message):
    with pytest.raises(InputError, match=message):
        tmr.trajectory(start, steps=1, **{"rule": "voter"} | keys)
