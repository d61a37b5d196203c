"""The generators of graphs: their laws, their edge cases, and the graphs that seeds stand for."""

import hashlib
import itertools
import random
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from tests.helpers import fit
from tmr import task_control
from tmr.automaton.graphs.graph import Adjacency, Graph
from tmr.automaton.graphs.kinds import GRAPHS
from tmr.automaton.lattices import Lattice
from tmr.kernels.graphs import erdos_renyi, generators, regular, spans
from tmr.kernels.graphs.generators import adjacency_of, new_adjacency

UNLIKELY = 1e-4  # a p-value


def graph_of(kind, n, degree=0, rewire=0):
    graph = Graph(n, graph=GRAPHS[kind](), degree=degree, rewire=rewire)
    graph.check()
    return graph


def ours(case, count):
    """So many graphs of one law, each as an array of edges."""
    graph = graph_of(*case)
    return [new_adjacency(graph, f"{case} {number}").edges() for number in range(count)]


def of_networkx(case, count):
    kind, n, degree, *rewire = case
    rng = random.Random(0)
    generate = {
        "erdos-renyi": lambda: nx.gnp_random_graph(n, degree / (n - 1), rng),
        "regular": lambda: nx.random_regular_graph(degree, n, rng),
        "barabasi-albert": lambda: nx.barabasi_albert_graph(n, degree // 2, rng),
        "watts-strogatz": lambda: nx.watts_strogatz_graph(n, degree, *rewire, rng),
    }[kind]
    return [np.sort(np.reshape(list(generate().edges), (-1, 2)), axis=1) for _ in range(count)]


# The exact laws of small graphs, as the chance of each set of edges.


def pair(a, b):
    return (min(a, b), max(a, b))


def erdos_renyi_law(n, degree):
    pairs = list(itertools.combinations(range(n), 2))
    chance = degree / (n - 1)
    return {
        frozenset(edges): chance**size * (1 - chance) ** (len(pairs) - size)
        for size in range(len(pairs) + 1)
        for edges in itertools.combinations(pairs, size)
    }


def regular_law(n, degree):
    pairs = itertools.combinations(range(n), 2)
    all_ends = sorted(list(range(n)) * degree)
    graphs = [
        frozenset(edges)
        for edges in itertools.combinations(pairs, n * degree // 2)
        if sorted(itertools.chain(*edges)) == all_ends
    ]
    return dict.fromkeys(graphs, 1 / len(graphs))


def barabasi_albert_law(n, degree):
    new_edges = degree // 2
    law = {frozenset((0, leaf) for leaf in range(1, new_edges + 1)): 1.0}
    for node in range(new_edges + 1, n):
        grown = defaultdict(float)
        for edges, chance_before in law.items():
            degrees = Counter(itertools.chain(*edges))
            for targets in itertools.permutations(range(node), new_edges):
                chance = chance_before
                ends_left = degrees.total()
                for target in targets:
                    chance *= degrees[target] / ends_left
                    ends_left -= degrees[target]
                grown[edges | {(target, node) for target in targets}] += chance
        law = grown
    return law


def watts_strogatz_law(n, degree, rewire):
    ring = [(x, (x + distance) % n) for distance in range(1, degree // 2 + 1) for x in range(n)]
    law = {frozenset(pair(*edge) for edge in ring): 1.0}
    for node, other in ring:
        moved = defaultdict(float)
        for edges, chance in law.items():
            strangers = [x for x in range(n) if x != node and pair(node, x) not in edges]
            moved[edges] += chance * (1 - rewire) if strangers else chance
            for target in strangers:
                changed = edges - {pair(node, other)} | {pair(node, target)}
                moved[changed] += chance * rewire / len(strangers)
        law = moved
    return law


LAWS = {
    "erdos-renyi": erdos_renyi_law,
    "regular": regular_law,
    "barabasi-albert": barabasi_albert_law,
    "watts-strogatz": watts_strogatz_law,
}


def fit_to(law, graphs):
    counts = Counter(frozenset(map(tuple, edges.tolist())) for edges in graphs)
    return fit(len(graphs), [counts[edges] for edges in law], list(law.values()))


@pytest.mark.parametrize(
    "case",
    [
        ("erdos-renyi", 4, 0.8),
        ("regular", 6, 2),
        ("regular", 6, 3),  # as a complement
        ("barabasi-albert", 5, 2),
        ("barabasi-albert", 5, 4),
        ("watts-strogatz", 4, 2, 0.7),  # a node may be joined to all others
        ("watts-strogatz", 5, 2, 0.3),
        ("watts-strogatz", 6, 4, 0.2),  # dense
    ],
    ids=str,
)
def test_small_graphs_have_the_exact_law_that_networkx_has(case):
    kind, *settings = case
    law = LAWS[kind](*settings)
    assert fit_to(law, ours(case, 5000)) > UNLIKELY
    if kind != "regular":  # its regular graphs are only uniform for large n
        assert fit_to(law, of_networkx(case, 1500)) > UNLIKELY


def test_switches_give_the_uniform_law_too(monkeypatch):
    monkeypatch.setattr(regular, "_MOST_NODES_FOR_UNIFORM", {})
    assert fit_to(regular_law(6, 2), ours(("regular", 6, 2), 5000)) > UNLIKELY


def features(edges, n):
    """The clustering, some figures of the degrees, and two that depend on the nodes' numbers."""
    matrix = np.zeros((n, n), bool)
    matrix[tuple(edges.T)] = True
    matrix |= matrix.T
    degrees = matrix.sum(axis=1)
    triangles = (matrix[edges[:, 0]] & matrix[edges[:, 1]]).sum() / 3
    lengths = edges[:, 1] - edges[:, 0]
    return triangles, degrees.sum(), degrees.var(), degrees.max(), degrees[0], lengths.sum()


@pytest.mark.parametrize(
    "case",
    [
        ("erdos-renyi", 100, 5.5),
        ("regular", 100, 4),
        ("regular", 100, 8),
        ("barabasi-albert", 100, 6),
        ("barabasi-albert", 41, 40),
        ("watts-strogatz", 100, 6, 0.3),
        ("watts-strogatz", 70, 36, 0.5),  # dense, and with two words to a row
    ],
    ids=str,
)
def test_larger_graphs_have_the_degrees_and_the_clustering_of_networkx(case):
    n = case[1]
    first = np.array([features(edges, n) for edges in ours(case, 500)], float)
    second = np.array([features(edges, n) for edges in of_networkx(case, 120)], float)
    error = np.sqrt(first.var(axis=0) * (1 / len(first) + 1 / len(second)))
    assert (np.abs(first.mean(axis=0) - second.mean(axis=0)) <= 4 * error).all()


def test_the_degrees_of_large_graphs_have_their_known_laws():
    n = 100_000
    degrees = np.arange(40)
    counts = np.bincount(new_adjacency(graph_of("erdos-renyi", n, 3), "").degrees(), minlength=40)
    assert fit(n, counts, stats.binom.pmf(degrees, n - 1, 3 / (n - 1))) > UNLIKELY

    # With m new edges, a share of 2m(m + 1)/(k(k + 1)(k + 2)) of the nodes has the degree k.
    counts = np.bincount(new_adjacency(graph_of("barabasi-albert", n, 6), "").degrees())
    degrees = degrees[3:]
    assert fit(n, counts[degrees], 24 / (degrees * (degrees + 1) * (degrees + 2))) > UNLIKELY

    # A node keeps its 2 own edges and some of the 2 others, and gains some that have moved.
    adjacency = new_adjacency(graph_of("watts-strogatz", n, 4, 0.25), "")
    kept = stats.binom.pmf(range(3), 2, 0.75)
    gained = stats.poisson.pmf(range(18), 2 * 0.25)
    counts = np.bincount(adjacency.degrees(), minlength=22)
    assert fit(n, counts[2:], np.convolve(kept, gained)) > UNLIKELY


def test_a_tiny_chance_of_an_edge_is_not_rounded_away():
    chances = erdos_renyi._chances_of_an_edge(1e-18, pairs=5 * 10**13)
    pairs = 2.0 ** np.arange(46)
    np.testing.assert_allclose(chances, -np.expm1(-1e-18 * pairs), rtol=1e-13)


def every_case(n):
    yield "complete", n
    for degree in range(n):
        yield "erdos-renyi", n, degree
        if n * degree % 2 == 0:
            yield "regular", n, degree
        if degree and degree % 2 == 0:
            yield "barabasi-albert", n, degree
            for rewire in (0, 0.5, 1):
                yield "watts-strogatz", n, degree, rewire


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 13, 16, 64, 65])
def test_every_allowed_degree_gives_a_simple_graph_with_its_number_of_edges(n):
    for case in every_case(n):
        graph = graph_of(*case)
        adjacency = new_adjacency(graph, "simple")
        edges = adjacency.edges()
        # `edges` leaves out loops, and reads just one direction.
        np.testing.assert_equal(adjacency, Adjacency.of(np.unique(edges, axis=0), n), str(case))
        assert [array.dtype for array in adjacency] == [np.int64, np.int32]
        if case[0] != "erdos-renyi" or graph.degree in (0, n - 1):
            assert len(edges) == graph.graph.mean_edge_count(graph), case
        if case[0] == "regular":
            assert adjacency.distinct_degrees() == [graph.degree]


def test_without_rewiring_a_small_world_is_the_ring_lattice():
    (edges,) = ours(("watts-strogatz", 11, 6, 0), 1)
    ring = nx.circulant_graph(11, [1, 2, 3])
    assert edges.tolist() == sorted(map(sorted, ring.edges))


PINNED = {
    ("erdos-renyi", 1000, 5.5): "c9b2c64cc92e8c12",
    ("erdos-renyi", 50, 40): "21555a9ac93bc13d",
    ("regular", 1000, 3): "b57e7f5ae351b9b9",
    ("regular", 10000, 4): "dd157eb721e65f16",
    ("regular", 30, 6): "ca7005226abe5efa",
    ("regular", 31, 6): "75aac49855f7aff4",
    ("regular", 100, 60): "19b3cd26ca7d333b",
    ("barabasi-albert", 1000, 6): "6fc0778945df530b",
    ("watts-strogatz", 1000, 6, 0.1): "e3eaa0f525344f41",
    ("watts-strogatz", 100, 80, 0.5): "2ca63763aab3b076",
}


def digest(array):
    return hashlib.sha256(array.astype("<i8").tobytes()).hexdigest()[:16]


def digest_of_graph(case):
    return digest(new_adjacency(graph_of(*case), "pinned").edges())


@pytest.mark.parametrize("case", PINNED, ids=str)
def test_a_stream_keeps_its_graph_wherever_the_work_is_cut(case, monkeypatch):
    assert digest_of_graph(case) == PINNED[case], "stored runs were made on the earlier graph"
    for module in (spans, erdos_renyi, regular):
        monkeypatch.setattr(module, "EDGES_AT_ONCE", 37)
    assert digest_of_graph(case) == PINNED[case]


class StoppedLater(task_control.TaskControl):
    """It is asked to stop after its third check."""

    checks = 0

    def check(self):
        super().check()
        self.checks += 1
        if self.checks == 3:
            self.stop()


@pytest.mark.parametrize(
    "case",
    [
        ("complete", 3000),
        ("erdos-renyi", 10**5, 30),
        ("regular", 10**6, 3),
        ("regular", 10**5, 30),
        ("barabasi-albert", 10**5, 30),
        ("watts-strogatz", 10**6, 2, 0.5),
    ],
    ids=str,
)
def test_the_making_of_a_large_graph_can_be_stopped(case, monkeypatch):
    if case[0] != "complete":  # the generator itself must stop
        monkeypatch.setattr(generators, "neighbour_lists", lambda edges, n: None)
    with task_control.controlled_by(StoppedLater()), pytest.raises(task_control.Stopped):
        new_adjacency(graph_of(*case), "stopped")


def test_the_last_graphs_are_remembered_within_a_bound(monkeypatch):
    monkeypatch.setattr(generators, "_remembered", {})
    graph = graph_of("regular", 50, 4)
    first = adjacency_of(graph, "first")
    second = adjacency_of(graph, "second")
    assert adjacency_of(graph, "first") is first and adjacency_of(graph, "second") is second
    assert len(adjacency_of(graph_of("regular", 50, 2), "first").near) == 100

    for number in range(100):
        adjacency_of(graph, str(number))
    assert len(generators._remembered) <= generators._MOST_REMEMBERED + 1

    monkeypatch.setattr(generators, "_MOST_REMEMBERED_BYTES", 100)
    too_large = adjacency_of(graph, "large")
    assert adjacency_of(graph, "large") is too_large and len(generators._remembered) == 1


# The rewiring of a lattice


def test_an_input_is_replaced_with_its_chance_by_any_of_the_n_cells():
    n = 5
    draws = 3000
    neighbours = [(-1,), (0,), (1,)]
    lattice = Lattice(n, rewire=0.4)
    inputs = np.array([lattice.drawn_as(str(draw)).inputs(neighbours) for draw in range(draws)])
    assert (inputs[:, 1] == np.arange(n)).all()

    def law_of(plain_input):
        return 0.4 / n + 0.6 * (np.arange(n) == plain_input)

    # Any two inputs are independent, whether of one cell or of two.
    for cell in range(n):
        left = inputs[:, 0, cell]
        for row, other_cell in ((2, cell), (0, (cell + 1) % n)):
            plain_other = (other_cell + neighbours[row][0]) % n
            law = np.outer(law_of((cell - 1) % n), law_of(plain_other)).ravel()
            counts = np.bincount(n * left + inputs[:, row, other_cell], minlength=n * n)
            assert fit(draws, counts, law) > UNLIKELY


def test_the_share_of_replaced_inputs_on_a_square_is_the_chance():
    neighbours = [(0, 0), (1, 0), (0, -1)]
    plain = Lattice(300, 300).inputs(neighbours)
    inputs = Lattice(300, 300, rewire=0.3).drawn_as("square").inputs(neighbours)
    is_replaced = inputs != plain
    assert not is_replaced[0].any()
    assert stats.binomtest(is_replaced.sum(), 2 * 300**2, 0.3).pvalue > UNLIKELY
    assert stats.chisquare(np.bincount(inputs[is_replaced] // 900)).pvalue > UNLIKELY


def test_a_stream_keeps_its_rewiring():
    inputs = Lattice(1000, rewire=0.3).drawn_as("pinned").inputs([(-1,), (0,), (1,)])
    assert digest(inputs) == "f95c8583870094f4"
