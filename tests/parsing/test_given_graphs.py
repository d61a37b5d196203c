"""The user's own graph, from any of Python's forms to a sweep, a cluster and the pipeline."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from scipy import sparse

import tmr
from tests.helpers import call, tmr_command, write_config
from tests.parsing.test_edge_lists import ARRAY, EDGES, FRAME, GRAPH, LETTERS, MATRIX, PLAIN, lines
from tmr import limits
from tmr.analysis.rows import sweep_of
from tmr.api.signatures import given_keys
from tmr.api.study_files import read_study_files
from tmr.cluster.dask_runner import DaskRunner
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.notes import Note
from tmr.parsing.graphs.parser import parse_graph
from tmr.pipeline.job_memory import simulation_mb

KEYS = {"rule": "voter", "initial": "binomial", "max_steps": 8, "samples": 200, "exact": False}
RING = [[node, (node + 1) % 41] for node in range(41)]  # too large for its spec to list it
RING_TEXT = lines("{} {}", range(41), RING)


def from_python(graph):
    """The graph that a function of the API makes of its argument."""
    arguments = tmr.simulate.__kwdefaults__ | {"graph": graph, "rule": "voter", "parameters": {}}
    return parse_graph(given_keys(tmr.simulate, arguments)["graph"])


FORMS = {
    "lists": EDGES,
    "tuples": tuple(map(tuple, EDGES)),
    "a set of sets": set(map(frozenset, EDGES)),
    "a generator": (edge for edge in EDGES),
    "texts, as from YAML": ARRAY.astype(str).tolist(),
    "names": [(LETTERS[a], LETTERS[b]) for a, b in EDGES],
    "array": ARRAY,
    "small integers": (20 * ARRAY - 110).astype(np.int8),
    "huge integers": ARRAY.astype(np.uint64) + np.uint64(2**63),
    "floats": ARRAY.astype(np.float32),
    "array of names": np.array(list(LETTERS))[ARRAY],
    "equal weights": np.c_[ARRAY, np.ones(13)],
    "data array": xr.DataArray(ARRAY, dims=["edge", "end"]),
    "frame": pd.DataFrame(EDGES),
    "frame with names": FRAME.assign(weight=2.0)[["weight", "target", "source"]],
    "networkx": GRAPH,
    "networkx, read from text": nx.parse_edgelist(PLAIN.splitlines()),
    "networkx, both directions": GRAPH.to_directed(),
    "networkx, multigraph": nx.MultiGraph(GRAPH),
    "networkx's edges": GRAPH.edges,
    "networkx's edges with data": GRAPH.edges(data=True),
    "sparse": sparse.csr_array(MATRIX),
    "sparse, one triangle": sparse.coo_matrix(np.triu(MATRIX) > 0),
    "sparse, as a dict": sparse.dok_array(MATRIX),
    "sparse, with stored zeros": sparse.coo_array(
        (MATRIX.ravel(), np.indices((12, 12)).reshape(2, -1))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_graph(form):
    graph = from_python(FORMS[form])
    assert graph.adjacency().edges().tolist() == EDGES
    assert graph == parse_graph(EDGES)


def test_nodes_with_no_edge_count():
    lonely = GRAPH.copy()
    lonely.add_node(12)
    graph = from_python(lonely)
    assert (graph.n, graph.degrees) == (13, (0, 1, 2, 3, 4))
    assert graph == from_python(nx.to_scipy_sparse_array(lonely, range(13)))
    assert graph.key != from_python(GRAPH).key
    with pytest.raises(InputError, match=r"n: the graph has 12 nodes.*nodes that have no edge"):
        tmr.simulate(graph=ARRAY, n=13, **KEYS)


def test_tuples_sort_by_their_parts():
    grid = nx.grid_2d_graph(11, 3)
    numbered = [(3 * a + b, 3 * c + d) for (a, b), (c, d) in grid.edges]
    assert from_python(grid) == from_python(numbered) == from_python(grid.edges)


@pytest.mark.parametrize(
    ("graph", "remark"),
    [
        (nx.DiGraph(EDGES), "it is directed"),
        (sparse.csr_array(np.roll(np.eye(3), 1, axis=1)), "it is directed"),
        (nx.MultiGraph([*EDGES, [2, 0]]), "repeated edges count once: 1 of 14"),
        (nx.Graph([*EDGES, [2, 2]]), "self-loops are dropped"),
        (sparse.csr_array(MATRIX + 5 * np.eye(12)), "self-loops are dropped: 12 of"),
        (nx.karate_club_graph(), "weights, from 1 to 7, are ignored"),
        (nx.to_scipy_sparse_array(nx.karate_club_graph()), "weights, from 1 to 7, are ignored"),
        (FRAME.assign(weight=range(1, 14)), "weights, from 1 to 13, are ignored"),
    ],
)
def test_what_a_simple_graph_lacks_gets_a_note(graph, remark):
    with pytest.warns(Note, match=f"^graph: .*{remark}") as notes:
        from_python(graph)
    assert len(notes) == 1


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (MATRIX, "adjacency matrix"),
        (MATRIX.tolist(), "adjacency matrix"),
        (1 - np.eye(3), "adjacency matrix"),
        (nx.to_pandas_adjacency(GRAPH), "adjacency matrix"),
        (ARRAY.T, "transpose"),
        (ARRAY.T.tolist(), "transpose"),
        (ARRAY.ravel(), r"over \(edge, 2\)"),
        (np.c_[ARRAY, 1:14], "edge 1: .*weights"),
        (ARRAY / 2, "edge 1: a node is a whole number or a name, and not 5.5"),
        (np.array([[0, 1], [1, np.nan]]), "edge 1: a node is a number.*not nan"),
        (ARRAY.astype(np.float32) + 2**24, "lost its last digits"),
        (ARRAY > 2, "not of the type bool"),
        ([[0, 1], [1, None]], "edge 1: .*not None"),
        ([[0, 1], [1, 2, 3]], "edge 1: expected a pair"),
        ([0, 1], "edge 0: expected a pair"),
        ([], "no edge"),
        (nx.empty_graph(3), "no edge"),
        (nx.Graph([(1, "1")]), "are the same number"),
        (nx.to_dict_of_lists(GRAPH), "give the pairs"),
        (sparse.csr_array(ARRAY), "is square"),
        (["regular", "complete"], "takes one value"),
        ([GRAPH, GRAPH], "takes one value"),
        ([ARRAY, ARRAY], "takes one value"),
        ("data/edges.txt", "write {'file': 'data/edges.txt'}"),
        ({"file": "no such file"}, "cannot be read"),
        (object(), "expected a name"),
        (np.broadcast_to([0, 1], (limits.EDGES + 1, 2)), "edges is past the limit of 100,000,000"),
        (sparse.coo_array((limits.CELLS + 1,) * 2), "nodes is past the limit of 10,000,001"),
    ],
)
def test_what_is_no_graph_is_refused(graph, cause):
    with pytest.raises(InputError, match=f"^graph: .*{cause}"):
        tmr.simulate(graph=graph, **KEYS)


def test_graph_may_still_be_a_name_of_the_users():
    for rule, keys in (
        ({"mix": [184, 232]}, {"eta": "graph/10"}),
        ({"table": [0, "graph"] * 3 + [0, 1]}, {}),
    ):
        arguments = tmr.simulate.__kwdefaults__ | {"rule": rule, "parameters": keys}
        given = given_keys(tmr.simulate, arguments | {"graph": iter([0, 1])})
        assert Sweep.parse(KEYS | given | {"n": 9}).axes["graph"].values() == [0, 1]


def test_two_spellings_give_the_same_numbers(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("source,target\n" + lines("{1},{0}", LETTERS))
    expected = tmr.simulate(graph=EDGES, **KEYS)
    for graph in (path, {"file": str(path)}, GRAPH):
        xr.testing.assert_equal(tmr.simulate(graph=graph, **KEYS), expected)


def test_a_dataset_outlives_its_file(tmp_path):
    path = tmp_path / "edges.txt"
    path.write_text(RING_TEXT)
    dataset = tmr.simulate(graph=path, **KEYS)
    stored = json.loads(dataset.config)["graph"]["file"]
    assert set(stored) == {"path", "digest", "n", "edges", "degrees"}

    path.write_text(RING_TEXT + "0 7\n")
    with pytest.raises(InputError, match="holds another graph than it did"):
        sweep_of(dataset).graph.adjacency()
    path.unlink()
    sweep = Sweep.parse(json.loads(dataset.config))
    assert sweep.graph == parse_graph(RING) and sweep.resolved() == json.loads(dataset.config)
    assert sweep.graph.usual_degrees(sweep.make_lattice(41)) == (2,)
    assert tmr.plot(dataset).axes


def test_a_spec_lists_the_edges_only_where_they_are_few_or_needed():
    small = parse_graph(parse_graph(EDGES).spec)
    assert small.adjacency().edges().tolist() == EDGES
    ring = parse_graph(RING)
    with pytest.raises(InputError, match="must be given again"):
        parse_graph(ring.spec).adjacency()
    assert parse_graph(ring.absolute_spec).adjacency().degrees().tolist() == [2] * 41

    edited = small.spec["file"] | {"pairs": "0-1"}
    with pytest.raises(InputError, match="not those of the graph"):
        parse_graph({"file": edited})


def test_a_job_finds_the_file_and_a_worker_needs_none(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    (folder / "edges.txt").write_text(RING_TEXT)
    config = write_config(folder, sweeps={"a": KEYS | {"graph": {"file": "edges.txt"}}})
    study = read_study_files([config, write_config(tmp_path, seed=1)])
    assert str(tmp_path) not in json.dumps(study.resolved())

    in_a_job = Study.parse(study.resolved(full_paths=True)).sweeps["a"]
    assert in_a_job.graph.held is None
    sent = pickle.dumps(in_a_job)
    (folder / "edges.txt").unlink()
    assert pickle.loads(sent).graph.adjacency().degrees().tolist() == [2] * 41


def test_a_large_graph_is_not_sent_with_each_task(monkeypatch):
    n = 5001
    ring = np.c_[0:n, 1 : n + 1] % n
    task_sizes = []
    pickled = DaskRunner._pickled

    def measured(runner, task):
        task_sizes.append(len(pickled(runner, task)))
        return pickled(runner, task)

    monkeypatch.setattr(DaskRunner, "_pickled", measured)
    keys = {"rule": "voter", "graph": ring, "max_steps": 1}
    start = [np.arange(n) % 2]
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with Client(**options, protocol="inproc", set_as_default=False) as client:
        runs = tmr.classify(start, **keys, client=client)
        sweep = tmr.simulate(**keys, ell=9, samples=8, exact=False, client=client)
    xr.testing.assert_equal(runs, tmr.classify(start, **keys))
    xr.testing.assert_equal(sweep, tmr.simulate(**keys, ell=9, samples=8, exact=False))
    assert len(task_sizes) >= 2 and max(task_sizes) < ring.nbytes / 10


def test_a_job_asks_for_the_memory_of_its_graph():
    def megabytes(**keys):
        study = Study.parse({"sweeps": {"a": KEYS | keys}})
        return simulation_mb("simulate", study, threads=1)

    large = {"digest": "0" * 32, "n": 10**4, "edges": 10**7, "degrees": [2000]}
    assert megabytes(graph={"file": large}) == megabytes(graph=EDGES) + 2000
    assert megabytes(graph="complete", n=[5, 4473]) == megabytes(graph=EDGES) + 1000


@pytest.mark.processes
def test_the_pipeline_follows_the_edges_of_a_file(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    path = folder / "edges.txt"
    path.write_text(RING_TEXT)
    config = write_config(folder, sweeps={"a": KEYS | {"graph": {"file": "edges.txt"}}})
    call(tmr_command("run", "study/my.yaml", "--cores", 1), tmp_path)
    stored = xr.open_zarr(tmp_path / "results/a.zarr").load()
    xr.testing.assert_equal(stored, tmr.simulate(graph=RING, **KEYS))
    assert str(tmp_path) not in stored.config

    moved = path.rename(folder / "moved.txt")
    config.write_text(config.read_text().replace("edges.txt", "moved.txt"))
    assert "Nothing is missing" in call(tmr_command("plan", config), tmp_path)
    moved.write_text(RING_TEXT + "0 7\n")
    assert "Nothing is missing" not in call(tmr_command("plan", config), tmp_path)


@pytest.mark.parametrize("twin", ["ZOË", "Zoe\u0308"])
def test_names_that_look_alike_are_two_nodes_with_a_note(twin):
    with pytest.warns(UserWarning, match="are read as two nodes"):
        assert parse_graph([("Zoë", "Bo"), ("Bo", twin)]).n == 3
