"""Pictures of runs on graphs, and `tmr show` with graphs, boundaries, schedules and tasks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence
from scipy.spatial.distance import pdist

import tmr
from tests.report.test_show import cells, show
from tmr.report.graph_layout import layout_of
from tmr.report.show import evolve


def voter_run(n=30, **graph):
    return tmr.trajectory(np.arange(n) % 3 == 0, rule="voter", steps=10, **graph)


def drawn_edges(axes):
    """Return the pairs of nodes at which the lines of a snapshot end."""
    lines, nodes = axes.collections
    ends = np.array(lines.get_segments())[:, [0, -1], None]
    distances = np.linalg.norm(ends - nodes.get_offsets(), axis=-1)
    assert_allclose(distances.min(axis=-1), 0, atol=1e-9)
    return distances.argmin(axis=-1)


@pytest.mark.parametrize(
    "graph",
    [
        {"graph": "watts-strogatz", "degree": 4, "rewire": 0.3},
        {"graph": "erdos-renyi", "degree": 1.5},
    ],
)
def test_snapshots_have_the_runs_states_and_edges(graph):
    history = voter_run(**graph)
    panels = tmr.plot(history.sel(time=[0, 1, 2])).axes
    assert [axes.get_title() for axes in panels] == ["t = 0", "t = 1", "t = 2"]
    for time, axes in enumerate(panels):
        assert_array_equal(axes.collections[1].get_array(), history[time])
        assert_array_equal(drawn_edges(axes).ravel(), history.edges)
    (axes,) = tmr.plot(history.sel(time=7)).axes
    assert_array_equal(axes.collections[1].get_array(), history[7])


def test_a_selection_of_cells_has_the_edges_between_them():
    path = np.column_stack([np.arange(5), np.arange(1, 6)])
    (axes,) = tmr.plot(voter_run(6, graph=path).isel(time=0, cell=[4, 3, 0])).axes
    assert drawn_edges(axes).tolist() == [[1, 0]]


def test_a_layout_hides_no_node_and_keeps_neighbours_near():
    star = np.column_stack([np.zeros(29, int), np.arange(1, 30)])
    tree = voter_run(graph="barabasi-albert", degree=2)
    for history in (voter_run(graph=star), tree):
        layout = layout_of(history)
        distances = pdist(np.column_stack([layout.nodes.real, layout.nodes.imag]))
        assert distances.min() > 2 * layout.radius and abs(layout.nodes).max() < 1.001
    assert abs(np.diff(layout.lines)).mean() < 0.45 * distances.mean()
    assert_array_equal(layout_of(tree).nodes, layout.nodes)


def test_snapshots_end_at_the_last_change():
    history = tmr.trajectory("00101", rule="local-majority", graph="complete", steps=9)
    figure = tmr.plot(history)
    assert [axes.get_title() for axes in figure.axes] == ["t = 0", "t = 1"]
    assert "a complete graph" in figure.get_suptitle() and "t = 1 to 9" in figure.get_suptitle()


def test_a_large_graph_is_a_diagram_with_a_remark():
    history = voter_run(101, graph="complete")
    figure = tmr.plot(history)
    assert_array_equal(figure.axes[0].images[0].get_array(), history)
    assert "5,000 edges" in figure.get_suptitle()


def test_an_animation_of_a_graph_has_each_nodes_state(tmp_path):
    history, _ = evolve({"graph": "regular", "rule": "voter", "steps": 3})
    show(f"--graph regular --rule voter --steps 3 -o {tmp_path}/a.gif")
    layout = layout_of(history)
    centres = 240 + 240j + layout.nodes.conj() * 240 / (1 + 2 * layout.radius)
    with Image.open(tmp_path / "a.gif") as gif:
        frames = np.array([np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(gif)])
    assert_array_equal(frames[:, centres.imag.astype(int), centres.real.astype(int)] < 128, history)


@pytest.mark.parametrize(
    "keys",
    [
        {"rule": "local-majority", "graph": "barabasi-albert", "degree": 6},
        {"rule": 232, "rewire": 1},
        {"rule": 232, "boundary": {"fixed": 0}, "task": "parity"},
    ],
)
def test_a_run_with_an_outcome_is_on_the_wiring_that_is_shown(keys):
    asked = {"n": 21, "initial": "binomial", "outcome": "wrong", "samples": 2000, "seed": 3}
    found, _ = evolve(keys | asked)
    again = tmr.trajectory(found[0], steps=len(found) - 1, readout="uniform", seed=3, **keys)
    assert found.identical(again) and again.ending == "wrong"


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({"graph": "watts-strogatz"}, (50,)),
        ({"graph": "regular", "degree": 3}, (50,)),
        ({"rule": 30, "update": "checkerboard"}, (72,)),
        ({"rule": "ising", "side": 32, "update": "checkerboard"}, (32, 32)),
        ({"rule": "majority-vote"}, (24, 24)),
        ({"rule": "majority-vote", "n": 9}, (9,)),
        ({"rule": "B3/S23", "start": "bo$2bo$3o!"}, (24, 24)),
        ({"rule": 232, "start": "0011", "task": "parity"}, (4,)),
        ({"rule": {"sequence": [184, 232], "steps": ["ell"]}, "ell": 3}, (71,)),
    ],
)
def test_show_has_defaults_that_fit(options, shape):
    history, _ = evolve(options | {"steps": 1})
    assert history.shape == (2, *shape) and 0 < history[0].mean() < 1


def test_a_graph_in_the_terminal_is_a_diagram():
    history, _ = evolve({"graph": "complete", "rule": "voter"})
    assert_array_equal(cells(show("--graph complete --rule voter").stdout), history)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--graph complete --n 101 --steps 1 -o a.gif", "only up to 500 nodes"),
        ("--rule voter -o a.gif", "must end in .png or .pdf"),
        ("--rule 1 --task synchronization --outcome wrong", "no run is wrong"),
        ("--start 0001 --task '{density: 0.25}' --outcome wrong", "tied"),
        ("--graph complete --rule toom", "a graph takes a counting rule"),
    ],
)
def test_show_names_what_it_refuses(line, message):
    assert message in show(line, ok=False).stderr
