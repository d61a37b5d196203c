"""Sweeps on random graphs: which runs share a graph, their errors, and their density of kinks."""

import itertools
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmr
from tests.killed_runs import Killed, checkpoint_files, killed_at_a_checkpoint, pausing_after
from tmr.config.grid import Grid
from tmr.kernels.graphs import drawn, generators
from tmr.measurements.base import Lattices
from tmr.measurements.observing.bonds import BOND_SUMS
from tmr.measurements.observing.runs import ObservedSums
from tmr.sweeps.planning.grid import point_at

# Nothing is left to chance here but the graph. It is so sparse that some have no edge.
N = 7
BLOCK = {"rule": "local-majority", "initial": "block", "ell": 3, "n": N}
SPARSE = BLOCK | {"graph": "erdos-renyi", "degree": 0.7}
NOISY = {"rule": "voter", "noise": 0.1, "initial": "binomial", "n": 12}
NOISY |= {"graph": "erdos-renyi", "degree": 2, "observe": {"over": [4, 5, 6, 7]}}

pytestmark = pytest.mark.filterwarnings("ignore:.*(two halves|nearly the same)")


def simulate(keys, **more):
    return tmr.simulate(**{"exact": False} | keys | more)


def graphs_of(keys, realizations):
    """The edges of each realization of a point."""
    point = point_at(Grid.parse(keys))
    points = [point._replace(realization=number) for number in range(realizations)]
    return [drawn(each, each.key(0)).lattice.adjacency.edges() for each in points]


def kinks_from_the_block(edges, steps):
    """The number of kinks at each time, under `local-majority`."""
    matrix = np.eye(N, dtype=int)
    matrix[tuple(edges.T)] = matrix[tuple(edges.T[::-1])] = 1
    spins = np.where(np.arange(N) < 3, 1, -1)
    kinks = []
    for _ in range(steps + 1):
        kinks.append((spins[edges[:, 0]] != spins[edges[:, 1]]).sum())
        spins = np.where(matrix @ spins == 0, spins, np.sign(matrix @ spins))
    return kinks


def jackknife_error(kinks, bonds):
    without_each = (kinks.sum() - kinks) / (bonds.sum() - bonds)
    return without_each.std() * np.sqrt(len(kinks) - 1)


def test_kinks_are_over_the_edges_that_are_really_there():
    keys = SPARSE | {"observe": {"at": [0, 1]}}
    graphs = graphs_of(keys, 40)
    bonds = np.array([len(edges) for edges in graphs])
    kinks = np.array([kinks_from_the_block(edges, 1) for edges in graphs]).T
    assert 0 in bonds and bonds.max() > 4

    result = simulate(keys, samples=3, realizations=40).squeeze()
    each = kinks / np.where(bonds, bonds, np.nan)
    np.testing.assert_allclose(result.kink_density_each, each)
    np.testing.assert_allclose(result.kink_density, kinks.sum(axis=1) / bonds.sum())
    errors = [jackknife_error(row, bonds) for row in kinks]
    np.testing.assert_allclose(result.kink_density_se, errors)


def test_a_window_and_its_drift_are_over_those_edges_too():
    keys = SPARSE | {"degree": 2.5, "observe": {"over": [0, 1, 2, 3, 4]}}
    graphs = graphs_of(keys, 60)
    bonds = np.array([len(edges) for edges in graphs])
    kinks = np.array([kinks_from_the_block(edges, 4) for edges in graphs])

    result = simulate(keys, samples=2, realizations=60).squeeze()
    mean_kinks = kinks.mean(axis=1)
    np.testing.assert_allclose(result.kink_density_each, mean_kinks / bonds)
    assert result.kink_density == pytest.approx(mean_kinks.sum() / bonds.sum())
    assert result.kink_density_se == pytest.approx(jackknife_error(mean_kinks, bonds))

    change = kinks[:, 2:].mean(axis=1) - kinks[:, :2].mean(axis=1)
    students_t = change.sum() / bonds.sum() / jackknife_error(change, bonds)
    score = stats.norm.ppf(stats.t.cdf(students_t, 59))
    assert score < -3 and result.kink_density_drift == pytest.approx(score)


def test_graphs_that_differ_only_in_their_number_of_edges_add_no_error():
    # The one possible edge is a kink, if it is there.
    keys = SPARSE | {"n": 2, "ell": 1, "degree": 0.5, "observe": {"at": 0}}
    result = simulate(keys, samples=5, realizations=20).squeeze()
    assert result.kink_density_each.isnull().any()
    assert result.kink_density == 1 and result.kink_density_se == 0


@pytest.mark.parametrize("times", ["at", "over"])
@pytest.mark.parametrize(
    "keys",
    [
        {"graph": "erdos-renyi", "n": 5, "degree": 0, "realizations": 12},
        {"graph": "regular", "n": 5, "degree": 0, "realizations": 12},
        {"graph": "complete", "n": 1},
        {"boundary": "nearest", "n": 1},
    ],
    ids=str,
)
def test_with_no_edge_the_density_of_kinks_has_no_value(keys, times):
    keys = keys | {"rule": "voter", "noise": 0.2, "initial": "binomial"}
    precision = {"kink_density": 0.1}
    result = simulate(keys, observe={times: [1, 2]}, samples=40, precision=precision)
    of_kinks = [name for name in result if name.startswith("kink_density")]
    assert len(of_kinks) >= 2 and all(result[name].isnull().all() for name in of_kinks)
    assert result.mean_density_se.notnull().all()


def test_each_point_of_a_sweep_has_its_own_number_of_bonds():
    # A single one at node 0 makes as many kinks as that node has edges.
    one = {"rule": "voter", "initial": "block", "ell": 1, "observe": {"at": 0}, "samples": 2}
    n = xr.DataArray([8, 12], dims="n")
    result = simulate(one, graph="regular", n=n.values, degree=[2, 3, 7], realizations=2)
    assert (abs(result.kink_density - 2 / n) < 1e-15).all()
    result = simulate(one, graph="regular", n=n.values, degree="n/2", realizations=2)
    assert (abs(result.kink_density - 2 / n) < 1e-15).all()
    result = simulate(one, boundary="nearest", n=n.values)
    assert (abs(result.kink_density - 1 / (n - 1)) < 1e-15).all()


def test_lattices_of_one_size_are_told_apart():
    settings = [
        ({}, 8),
        ({"boundary": "nearest"}, 7),
        ({"graph": "complete"}, 28),
        ({"graph": "regular", "degree": 4}, 16),
        ({"graph": "regular", "degree": 6}, 24),
        ({"graph": "barabasi-albert", "degree": 6}, 15),
        ({"graph": np.array([[0, leaf] for leaf in range(1, 8)]).tolist()}, 7),
        ({"graph": np.array([[0, 1], [2, 3], [4, 5], [6, 7]]).tolist()}, 4),
    ]
    keys = BLOCK | {"n": 8, "observe": {"at": 0}}
    points = [point_at(Grid.parse(keys | setting)) for setting, _ in settings]
    lattices = Lattices.of(points * 2)
    assert len(lattices.distinct) == len(settings)
    bond_counts = lattices.values(lambda lattice: lattice.bond_count).tolist()
    assert bond_counts == [count for _, count in settings] * 2


def test_only_graphs_with_a_random_number_of_edges_store_their_bonds():
    for graph, more_sums in [("erdos-renyi", BOND_SUMS), ("regular", ())]:
        point = point_at(Grid.parse(NOISY | {"graph": graph}))
        sums = ObservedSums()
        sums.run_batch(point, "a point|0", 5, 0)
        assert set(sums.take()) == {*point.observation.sum_names, *more_sums}


def test_top_ups_and_precision_give_the_numbers_of_a_fresh_sweep(tmp_path):
    simulate(NOISY, samples=20, realizations=3, results=tmp_path)
    for size in ({"samples": 20, "realizations": 6}, {"samples": 1100, "realizations": 2}):
        topped_up = simulate(NOISY, **size, results=tmp_path)
        xr.testing.assert_equal(topped_up, simulate(NOISY, **size))

    target = {"kink_density": 0.01}
    precise = simulate(NOISY, samples=20, realizations=500, precision=target, results=tmp_path)
    count = precise.realizations.item()
    assert 10 < count < 500 and 1.96 * precise.kink_density_se.item() < 0.01
    fresh = simulate(NOISY, samples=20, realizations=count)
    for name in ("kink_density", "kink_density_se", "kink_density_drift"):
        assert precise[name].item() == pytest.approx(fresh[name].item(), rel=1e-12)


def test_checkpoints_change_no_number(tmp_path):
    keys = NOISY | {"samples": 20, "realizations": 2}
    with pausing_after(itertools.repeat(3)), killed_at_a_checkpoint(), pytest.raises(Killed):
        simulate(keys, results=tmp_path)
    assert checkpoint_files(tmp_path)
    generators._remembered.clear()  # as in another process
    xr.testing.assert_equal(simulate(keys, results=tmp_path), simulate(keys))


def test_batches_share_the_graph_of_their_realization_and_nothing_else_does(monkeypatch):
    made = []

    def remember(graph, stream_name):
        adjacency = generators.new_adjacency(graph, stream_name)  # as each worker would, anew
        made.append(adjacency.near.tobytes())
        return adjacency

    monkeypatch.setattr(generators, "adjacency_of", remember)
    keys = BLOCK | {"graph": "regular", "n": 21, "degree": 4, "ell": [3, 4], "max_steps": 1}
    for seed in (0, 1):
        simulate(keys, samples=2500, realizations=3, seed=seed)
    batches_on_each_graph = list(Counter(made).values())
    assert len(batches_on_each_graph) == 2 * 2 * 3
    assert min(batches_on_each_graph) == max(batches_on_each_graph) > 1


@pytest.mark.filterwarnings("ignore:the graph has nodes with no neighbour")
def test_errors_include_the_scatter_between_graphs():
    # A cell with no neighbour stays a one, and all others turn to zeros, up to a little noise. So
    # the runs on one graph nearly agree, and the mean over graphs is known.
    n = 30
    keys = {"rule": {"by_count": "0"}, "graph": "erdos-renyi", "n": n, "degree": 1, "ell": n}
    keys |= {"initial": "block", "noise": np.linspace(0.001, 0.002, 60), "observe": {"at": 1}}
    result = simulate(keys, samples=16, realizations=8).squeeze()

    alone = (1 - 1 / (n - 1)) ** (n - 1)
    exact = alone * (1 - result.noise) + (1 - alone) * result.noise
    students_t = (result.mean_density - exact) / result.mean_density_se
    assert stats.kstest(students_t, stats.t(7).cdf).pvalue > 1e-3
    two_alone = (1 - 1 / (n - 1)) ** (2 * n - 3)
    variance = alone / n + two_alone * (n - 1) / n - alone**2
    assert (8 * result.mean_density_se**2).mean() == pytest.approx(variance, rel=0.25)
