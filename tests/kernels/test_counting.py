"""Counting rules on graphs in the general kernel, against their chances and the reference."""

import itertools
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL, fit, same_distribution
from tests.kernels.test_general import assert_shows_progress_and_stops
from tests.kernels.test_observed_kernels import counts_of, observed, point_of
from tests.kernels.test_pausing import assert_pauses_change_nothing
from tests.kernels.test_shared_order import KEY, plain_order
from tests.points import given_starts
from tmr.automaton import counting, schedules
from tmr.automaton.counting import Counting
from tmr.automaton.graphs.graph import Adjacency
from tmr.automaton.reference import judge_starts, observe_starts
from tmr.kernels.dispatch import count_runs, run_endings, run_observed
from tmr.kernels.general import counting_laws, counting_stages
from tmr.kernels.general import observed as observed_kernel
from tmr.measurements.batches import stream_name

OWN = np.array([[0], [1]])
ORDERS = ["synchronous", "sequential", "random", "random-shared"]
RUNS_OF_EACH_WIDTH = [50, 128, 200, 512]
NOISE = {"noise": 0.1, "bias": 0.4, "alpha": 0.8}


def rule_of(name, chances):
    """A rule from its chances over (own, ones), as a function of the degree and the ones."""
    return Counting(
        f"test:{name}", lambda degree, ones: np.ones((2, 1)) * chances(degree, ones).astype(float)
    )


SURE_RULES = {
    "local-majority": Counting("count:local-majority", counting.local_majority),
    "any one": rule_of("any one", lambda degree, ones: ones + OWN > 0),
    "all ones": rule_of("all ones", lambda degree, ones: ones * OWN == degree),
    "parity": rule_of("parity", lambda degree, ones: (ones + OWN) % 2),
    "bands": rule_of("bands", lambda degree, ones: (5 * ones // degree + 2 * OWN) % 3 == 0),
}
RANDOM_RULES = {
    "majority-vote": Counting("count:majority-vote", counting.majority_vote),
    "tie of a one": rule_of(
        "tie", lambda degree, ones: np.clip(ones - degree // 3 + OWN / 2, 0, 1)
    ),
    "voter": rule_of("voter", lambda degree, ones: ones / degree),
    "smooth": rule_of("smooth", lambda degree, ones: 1 / (1 + np.exp(3 - 7 * ones / degree))),
    "rough": rule_of("rough", lambda degree, ones: (ones * 7 + OWN * 3) % 11 / 10),
}
RULES = SURE_RULES | RANDOM_RULES


def graph_of(edges, n):
    return Adjacency.of(np.array(edges, np.int32).reshape(-1, 2), n)


@cache
def uneven_graph(*hub_degrees):
    """Hubs of these degrees among cells of low degrees, and three cells with no neighbour."""
    rng = np.random.default_rng(0)
    others = max(hub_degrees)
    edges = [
        (others + hub, cell)
        for hub, degree in enumerate(hub_degrees)
        for cell in rng.choice(others, degree, replace=False)
    ]
    n = others + len(hub_degrees) + 3
    return graph_of(rng.permutation(n)[np.array(edges)], n)


def complete_graph(n):
    return graph_of(list(itertools.combinations(range(n), 2)), n)


UNEVEN = uneven_graph(*range(3, 19), 23, 24, 31, 32, 33, 40, 63, 64, 65, 127, 128, 150, 256, 300)
GRAPHS = {"uneven": UNEVEN, "complete": complete_graph(33), "no edges": graph_of([], 5)}
TINY_GRAPHS = {
    "uneven": graph_of([(0, 1), (0, 2), (0, 3), (0, 5), (1, 2), (2, 3)], 6),
    "complete": complete_graph(6),
}


def point_on(graph, rule, **keys):
    n = len(graph.first) - 1
    keys = {"initial": "binomial", "max_steps": 6} | keys
    point = point_of(rule="voter", graph="regular", degree=2, n=n, **keys)
    return point._replace(rule=rule, lattice=point.lattice.with_edges(graph, "a test's own"))


def starts_of_all_densities(n, runs):
    rng = np.random.default_rng(runs)
    densities = np.clip(rng.uniform(-0.05, 1.05, (runs, 1)), 0, 1)
    return (rng.random((runs, n)) < densities).astype(np.uint8)


def cells_after(point, starts, steps=1, batch=0):
    """The kernel's cells after some steps, over (run, cell)."""
    point = given_starts(observed(point, [steps]), len(starts), starts)
    general_runs = observed_kernel.general_runs
    lanes = []

    @contextmanager
    def watched_runs(*arguments):
        with general_runs(*arguments) as runs:
            lanes.append(runs.lanes)
            yield runs

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(observed_kernel, "general_runs", watched_runs)
        pieces = count_runs(point, stream_name(KEY, batch), len(starts))
        return np.vstack([observed_kernel._configurations(lanes[0], each.runs) for each in pieces])


def chances_met(point, starts, cells):
    """Each update's chance of a 1, given what it saw in a step from `starts` to `cells`."""
    (stage,) = point.schedule().stages
    first, near = stage.adjacency
    chances = np.empty(starts.shape)
    for cell in range(point.n):
        neighbours = near[first[cell] : first[cell + 1]]
        is_updated = (neighbours < cell) & point.update.is_one_by_one
        ones = np.where(is_updated, cells[:, neighbours], starts[:, neighbours]).sum(axis=1)
        chances[:, cell] = point.rule.chances(len(neighbours))[starts[:, cell], ones]
    return point.update.chance_of_one(chances, starts)


def fit_by_class(cells, chances, classes):
    """The p-value of the ones in each class of updates. A sure update must be right."""
    is_sure = (chances == 0) | (chances == 1)
    assert (cells[is_sure] == chances[is_sure]).all()
    classes = np.broadcast_to(classes, cells.shape).ravel()
    excess = np.bincount(classes, (cells - chances).ravel())
    variance = np.bincount(classes, (chances * (1 - chances)).ravel())
    is_large = variance > 10
    assert is_large.any()
    return stats.chi2.sf((excess[is_large] ** 2 / variance[is_large]).sum(), is_large.sum())


def assert_meets_its_chances(point, runs, batches):
    starts = starts_of_all_densities(point.n, runs * batches)
    parts = enumerate(np.split(starts, batches))
    cells = np.vstack([cells_after(point, part, batch=batch) for batch, part in parts])
    chances = chances_met(point, starts, cells)
    tenths = (10 * chances).astype(int)
    by_degree = 22 * point.lattice.adjacency.degrees() + 2 * tenths + starts
    by_lane = np.arange(len(cells))[:, None] % runs % 512
    for classes in (tenths, by_degree, by_lane):
        assert fit_by_class(cells, chances, classes) > LEVEL / 10


def test_the_way_of_a_law_follows_from_its_chances():
    def way(name, degree):
        return counting_laws.laws_of([RULES[name]], [degree]).rows[0, 0, counting_laws.WAY]

    for name in ("local-majority", "any one", "all ones", "majority-vote", "tie of a one"):
        assert {way(name, degree) for degree in range(40)} == {counting_laws.BY_THRESHOLD}
    assert way("voter", 2) == way("rough", 0) == counting_laws.BY_THRESHOLD
    assert way("voter", 3) == way("voter", 10**5) == counting_laws.BY_SHARE
    assert way("parity", 5) == counting_laws.BY_SURE_CHANGES
    assert way("smooth", 5) == counting_laws.BY_CHANGES


@pytest.mark.parametrize("update", ["synchronous", "sequential"])
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", SURE_RULES)
def test_a_sure_rule_gives_every_cell_its_state(name, graph, update):
    point = point_on(GRAPHS[graph], RULES[name], update=update)
    for runs in RUNS_OF_EACH_WIDTH:
        starts = starts_of_all_densities(point.n, runs)
        cells = cells_after(point, starts)
        np.testing.assert_array_equal(cells, chances_met(point, starts, cells))


@pytest.mark.parametrize("runs", [5, 100, 200, 600])
@pytest.mark.parametrize("update", ["synchronous", "sequential"])
def test_a_sequence_of_sure_rules_gives_the_very_runs_of_the_reference(update, runs, monkeypatch):
    monkeypatch.setattr(observed_kernel, "_MOST_BONDS_AT_ONCE", 37)
    rules = [RULES[name] for name in ("local-majority", "bands", "parity", "local-majority")]
    rule = schedules.sequence(zip(rules, [1, 2, 1, None], strict=True))
    point = point_on(uneven_graph(5, 8, 17, 30, 40), rule, update=update)
    starts = starts_of_all_densities(point.n, runs)
    point = given_starts(point, runs, starts)
    rng = np.random.default_rng(0)
    assert run_endings(point, "", runs).tolist() == judge_starts(point, starts, rng).tolist()
    point = observed(point, [0, 1, 3, 6])
    np.testing.assert_array_equal(counts_of(point, runs), observe_starts(point, starts, rng))


@pytest.mark.parametrize("runs", RUNS_OF_EACH_WIDTH)
@pytest.mark.parametrize("graph", [uneven_graph(3, 9, 40, 1100), complete_graph(16)])
def test_the_shared_order_is_taken_turn_by_turn(graph, runs):
    point = point_on(graph, RULES["parity"], update="random-shared")
    starts = starts_of_all_densities(point.n, runs)
    expected = starts.T.copy()
    for time in range(2):
        for cell in plain_order(time, point.n):
            neighbours = graph.near[graph.first[cell] : graph.first[cell + 1]]
            expected[cell] ^= np.bitwise_xor.reduce(expected[neighbours], axis=0)
    np.testing.assert_array_equal(cells_after(point, starts, steps=2, batch=runs), expected.T)


@pytest.mark.parametrize(
    ("keys", "runs", "batches"),
    [
        ({}, 4096, 1),
        ({"update": "sequential"}, 60, 40),
        (NOISE, 128, 16),
        ({"update": "sequential", "noise": 0.05}, 250, 8),
    ],
)
@pytest.mark.parametrize("name", RANDOM_RULES)
def test_every_update_has_its_chance(name, keys, runs, batches):
    assert_meets_its_chances(point_on(UNEVEN, RULES[name], **keys), runs, batches)


@pytest.mark.parametrize("update", ["synchronous", "sequential"])
@pytest.mark.parametrize("name", ["voter", "smooth", "rough"])
def test_every_update_on_a_complete_graph_has_its_chance(name, update):
    point = point_on(complete_graph(129), RULES[name], update=update)
    assert_meets_its_chances(point, runs=1024, batches=1)


@pytest.mark.parametrize("name", ["voter", "smooth"])
def test_hubs_that_draw_for_each_lane_alone_have_their_chances(name):
    hubs = 40
    edges = list(itertools.product(range(hubs), range(hubs, hubs + 1100)))
    point = point_on(graph_of(edges, hubs + 1100), RULES[name])
    starts = starts_of_all_densities(point.n, 2048)
    starts[:, -100:] = 1  # so that a draw which missed the last neighbours would show
    cells = cells_after(point, starts)[:, :hubs]
    ones = starts[:, hubs:].sum(axis=1, keepdims=True, dtype=int)
    chances = point.rule.chances(1100)[0, ones].repeat(hubs, axis=1)
    assert fit_by_class(cells, chances, (10 * chances).astype(int)) > LEVEL


@pytest.mark.parametrize("is_inverted", [False, True])
def test_the_digits_past_a_code_count(is_inverted):
    def chances(degree, ones):
        return abs(is_inverted - (1 + ones + 2 * OWN) / 5000)

    ring = [(cell, (cell + 1) % 2000) for cell in range(2000)]
    point = point_on(graph_of(ring, 2000), rule_of(f"rare {is_inverted}", chances))
    starts = starts_of_all_densities(point.n, 2048)
    cells = cells_after(point, starts)
    ones = np.roll(starts, 1, axis=1) + np.roll(starts, -1, axis=1)
    expected = point.rule.chances(2)[starts, ones]
    assert fit_by_class(cells, expected, 2 * ones + starts) > LEVEL


def test_a_hub_of_a_hundred_thousand_neighbours_is_counted_exactly():
    leaves = 2**17 + 7
    star = graph_of(np.column_stack([np.zeros(leaves), np.arange(1, leaves + 1)]), leaves + 1)
    point = point_on(star, RULES["majority-vote"])
    ones = np.array([0, 9, leaves // 2, leaves // 2 + 1, 2**17, leaves])
    starts = (np.arange(leaves + 1) > leaves - ones[:, None]).astype(np.uint8)
    assert cells_after(point, starts)[:, 0].tolist() == [0, 0, 0, 1, 1, 1]


def exact_law(point, start, steps):
    """The law of the configuration after some steps in a random order, by its binary number."""
    (stage,) = point.schedule().stages
    n = point.n
    numbers = np.arange(2**n)
    states = ((numbers[:, None] >> np.arange(n)) & 1).astype(np.uint8)
    chances = point.update.chance_of_one(stage.chances[stage.entries(states)], states)
    turns = np.zeros((n, 2**n, 2**n))
    for cell in range(n):
        turns[cell, numbers, numbers | 1 << cell] = chances[:, cell]
        turns[cell, numbers, numbers & ~(1 << cell)] = 1 - chances[:, cell]
    law = (states == start).all(axis=1).astype(float)
    for time in range(steps):
        for cell in plain_order(time, n):
            law = law @ (turns[cell] if stage.is_shared else turns.mean(axis=0))
    return law


@pytest.mark.parametrize("keys", [{}, NOISE])
@pytest.mark.parametrize("update", ["random", "random-shared"])
@pytest.mark.parametrize("graph", TINY_GRAPHS)
@pytest.mark.parametrize("name", ["local-majority", "majority-vote", "voter", "rough"])
def test_a_random_order_gives_the_exact_law_of_the_configuration(name, graph, update, keys):
    point = point_on(TINY_GRAPHS[graph], RULES[name], update=update, **keys)
    start = np.array([1, 0, 0, 1, 1, 0], np.uint8)
    cells = cells_after(point, np.tile(start, (20_001, 1)), steps=2)
    counts = np.bincount(cells @ (1 << np.arange(6)), minlength=64)
    assert fit(len(cells), counts, exact_law(point, start, steps=2)) > LEVEL / 10


@pytest.mark.parametrize("update", ["synchronous", "random"])
def test_a_schedule_of_random_rules_has_the_law_of_the_reference(update):
    switch = schedules.switch(RULES["voter"], RULES["rough"], 0.3)
    rule = schedules.sequence([(switch, 1), (RULES["smooth"], 1), (RULES["majority-vote"], 1)])
    point = point_on(uneven_graph(5, 8, 13, 17), rule, update=update, noise=0.02)
    point = observed(point, [1, 2, 4])
    starts = starts_of_all_densities(point.n, 1).repeat(10_000, axis=0)
    point = given_starts(point, len(starts), starts)
    expected = observe_starts(point, starts, np.random.default_rng(0))
    counts = counts_of(point, len(starts))
    for ours, theirs in zip(np.vstack(counts), np.vstack(expected), strict=True):
        assert same_distribution(ours, theirs) > LEVEL / 10


@pytest.mark.parametrize("runs", [64, 128, 512])
@pytest.mark.parametrize("name", ["majority-vote", "voter", "rough"])
def test_no_two_updates_share_a_coin(name, runs):
    """Each cell has the same chance, so a coin that served twice would show at some distance."""
    n = 2000
    edges = [(cell, (cell + reach) % n) for cell in range(n) for reach in (1, 2)]
    point = point_on(graph_of(edges, n), RULES[name], noise=0.2)
    cells = cells_after(point, np.tile([0, 1], (runs, n // 2)).astype(np.uint8))
    scores = np.empty(cells.shape)
    for parity in (0, 1):
        scores[:, parity::2] = stats.zscore(cells[:, parity::2], axis=None)
    power = abs(np.fft.rfft(scores.T.ravel())) ** 2
    correlations = np.fft.irfft(power)[1:] / np.sqrt(scores.size)
    assert abs(correlations).max() < 6.5


@pytest.mark.parametrize("update", ORDERS)
def test_asking_the_memory_ahead_changes_no_number(update, monkeypatch):
    point = observed(point_on(UNEVEN, RULES["smooth"], update=update), [2])
    plain = counts_of(point, 70)
    monkeypatch.setattr(counting_stages, "_BYTES_IN_CACHE", 0)
    np.testing.assert_array_equal(counts_of(point, 70), plain)


@pytest.mark.parametrize("runs", [5, 130, 600])
@pytest.mark.parametrize("update", ORDERS)
def test_pauses_change_nothing(update, runs):
    switch = schedules.switch(RULES["voter"], RULES["majority-vote"], 0.5)
    rule = schedules.sequence([(switch, 2), (RULES["rough"], 1), (RULES["parity"], 1)])
    graph = complete_graph(11) if runs == 130 else uneven_graph(4, 9, 20)
    point = point_on(graph, rule, update=update, **NOISE)._replace(realization=0)
    runs = min(runs, 130) if update == "random" else runs
    assert assert_pauses_change_nothing(run_endings, point, runs) >= 2
    assert assert_pauses_change_nothing(run_observed, observed(point, [2, 5]), runs) >= 2


@pytest.mark.parametrize("update", ORDERS)
def test_an_endless_run_can_be_stopped(update):
    point = point_on(UNEVEN, RULES["voter"], update=update, max_steps=10**12, noise=0.5)
    assert_shows_progress_and_stops(point)
