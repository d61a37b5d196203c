"""Searches for other tasks, with boundaries and a checkerboard, and for a part of a schedule."""

import json

import numpy as np
import pytest

import tmr
from tmr.api.shared_arguments import open_results
from tmr.config.search import Search
from tmr.kernels.dispatch import score_tables
from tmr.kernels.jit import target
from tmr.kernels.tables import lookups
from tmr.kernels.tables.lookup_limits import suits_lookups
from tmr.parsing.rules.searched import in_place_of_searched
from tmr.report.captions import describe_search
from tmr.report.search_figures import draw_progress, draw_runs
from tmr.report.search_tables import winners_table
from tmr.searches.plan import plan_search
from tmr.searches.problem import SearchProblem
from tmr.searches.table_space import from_hex
from tmr.searches.training_sets import RunBudget, TrainingSet, telling_lead, with_leads

SMALL = {"n": 7, "initial": "binomial", "max_steps": 12}
USUAL = {"radius": 3, "n": 149, "initial": "binomial", "max_steps": 298}
TWO_STAGES = {"sequence": [184, "searched"], "steps": ["(n-3)/2"]}
SWITCH = {"switch": [184, "searched"]}
BLINKING = {"task": "synchronization"}


def problem_of(**keys):
    return SearchProblem.of(Search.parse(USUAL | {"budget": 1e6} | keys), seed=0)


@pytest.mark.parametrize(
    ("rule", "keys"),
    [
        ("searched", BLINKING),
        ("searched", {"task": "parity", "n": 4}),
        ("searched", {"task": {"density": "2/7"}, "initial": "uniform-density"}),
        ("searched", {"task": {"density": 0.3}, "initial": "bernoulli", "density": 0.3}),
        ("searched", {"boundary": {"fixed": [0, 1]}, "readout": "majority"}),
        ("searched", {"boundary": "nearest", "update": "checkerboard"}),
        (SWITCH, {"eta": 0.3}),
        ({"sequence": [SWITCH, 232, "searched"], "steps": [2, "k"]}, {"eta": 0.5, "k": 1}),
    ],
)
def test_a_small_space_is_ranked_as_sweeps_rank_it(rule, keys):
    """The search's own runs give the ranks and `best_quality`, and sweeps give `quality`."""
    setting = SMALL | keys
    found = tmr.search(rule=rule, radius=1, **setting, budget=1.6e5, keep=64, samples=2000)
    numbers = range(128, 256, 2) if keys == BLINKING else range(1, 128, 2)
    assert sorted(found.hex.values) == [f"{number:02x}" for number in numbers]

    best_tables = [found.hex.values[0], found.hex.values[found.quality.values.argmax()]]
    qualities = []
    for digits in best_tables:
        swept = in_place_of_searched(rule, {"hex": digits})
        measured = tmr.simulate(rule=swept, **setting, samples=10**5, exact=False)
        qualities.append(measured.quality.item())
    assert qualities[0] > qualities[1] - 0.015
    assert -0.005 < qualities[0] - found.best_quality[-1] < 0.02
    assert found.quality[0] == pytest.approx(qualities[0], abs=0.04)
    assert Search.parse(json.loads(found.config)).resolved() == json.loads(found.config)


def test_the_second_of_two_stages_is_found_to_be_the_majority_rule():
    setting = {"n": 21, "initial": "uniform-density", "max_steps": "n"}
    rule = TWO_STAGES | {"name": "mine"}
    found = tmr.search(rule=rule, radius=1, **setting, budget=1e5, keep=2, samples=2000)
    assert found.hex.values[0] == "17"  # rule 232
    assert found.quality[0] == 1

    rival = in_place_of_searched(TWO_STAGES, "gkl")
    swept = tmr.simulate(rule=rival, **setting, samples=2000, exact=False)
    assert json.loads(found.named_rules)["gkl"]["correct"] == swept.correct.item()


def test_a_search_from_nothing_synchronizes():
    found = tmr.search(2, **USUAL, **BLINKING, budget=1e6, keep=2, samples=1000)
    setting = {"n": 149, "initial": "binomial", "max_steps": 298, "samples": 2000}
    swept = tmr.simulate(rule={"hex": found.hex.values[0]}, **setting, **BLINKING, seed=5)
    assert swept.quality.item() > 0.95
    assert json.loads(found.named_rules) == {}


@pytest.mark.parametrize(
    "keys",
    [
        BLINKING | {"start_from": {"hex": "fee8e880"}},
        {"task": "parity", "n": 10},
        {"task": {"density": 0.25}, "initial": "uniform-density", "n": 64},
        {"rule": SWITCH, "eta": "c/n", "c": 9, "boundary": "nearest"},
        {"rule": {"sequence": ["local-majority", "searched"], "steps": [1, 1]}},
        {"update": "checkerboard", "radius": None, "n": None, "side": 12}
        | {"neighbours": [[0, 0], [0, 1], [1, 0], [0, -1], [-1, 0]]},
    ],
)
def test_tables_are_bred_and_reported_in_any_setting(keys):
    keys = {"radius": 2, "n": 45, "initial": "binomial", "max_steps": 20} | keys
    found = tmr.search(**keys, budget=2e4, keep=3, samples=500)
    search = Search.parse(json.loads(found.config))
    ends = from_hex(list(found.hex.values))[:, [0, -1]]
    assert (ends == search.task.after_uniform_states).all()
    assert found.quality[0] > found.best_quality[-1] - 0.07
    assert "local-majority" not in json.loads(found.named_rules)
    assert ("the searched part of" in describe_search(search)) == ("rule" in keys)
    assert winners_table(found)
    assert draw_progress(found).axes[0].has_data()
    assert draw_runs(found).axes[0].has_data()


@pytest.mark.skipif("+avx2" not in target().features, reason="this CPU has no byte shuffle")
@pytest.mark.parametrize(
    "keys",
    [
        {"task": "parity", "n": 8},
        {"task": "parity", "n": 9, "boundary": "nearest"},
        BLINKING | {"n": 7},
        BLINKING | {"n": 10, "boundary": {"fixed": [0, 1]}},
        {"task": {"density": 0.25}, "n": 12},
        {"boundary": "nearest", "n": 62},
        {"boundary": "nearest", "n": 65},
        {"boundary": {"fixed": 0}, "n": 64},
        {"boundary": {"fixed": 1}, "n": 13},
        {"boundary": {"fixed": [1, 0]}, "n": 127},
    ],
)
@pytest.mark.parametrize("neighbours", [[0, 1, 3], [2, -3, 0, 1, -1, 3, -2]])
def test_lookups_count_as_the_other_kernels_do(keys, neighbours, monkeypatch):
    problem = problem_of(radius=None, neighbours=neighbours, initial="uniform-density", **keys)
    point = problem.point._replace(max_steps=40)
    ones = np.bitwise_count(np.arange(problem.space.length))
    chances = (ones / len(neighbours)) ** np.linspace(0.2, 4, 12)[:, None]
    entries = (np.random.default_rng(0).random(chances.shape) < chances).astype(np.uint8)
    tables = problem.space.no_symmetry.tables(entries[:, 1:-1])

    assert lookups.can_look_up(point, problem.neighbours, 600)
    quick = score_tables(point, problem.neighbours, tables, "both", 600)
    monkeypatch.setattr(lookups, "can_look_up", lambda *_: False)
    slow = score_tables(point, problem.neighbours, tables, "both", 600)
    assert np.array_equal(quick, slow)
    assert len(set(quick.steps)) > 3


def test_lookups_leave_out_neighbours_that_only_a_ring_can_shift():
    neighbours = ((0,), (4,))
    assert suits_lookups(problem_of().point, neighbours)
    assert not suits_lookups(problem_of(boundary="nearest").point, neighbours)


def test_tables_get_the_same_starts_under_a_switch():
    """One table ends every run in zeros, and the other, sooner, in ones. So just one is right."""
    problem = problem_of(rule=SWITCH, eta=0.5, radius=1, n=41)
    budget = RunBudget(problem.neighbours, np.random.default_rng(0), left=10**5)
    outcomes = TrainingSet(budget, problem.point).run(from_hex(["01", "ff"]), 20_000)
    assert outcomes.correct.sum() == 20_000


@pytest.mark.parametrize("threshold", [0.2, 0.3, 0.5, 0.85])
def test_training_starts_lie_on_both_sides_of_the_threshold(threshold):
    problem = problem_of(task={"density": threshold}, initial="uniform-density", n=100)
    for point in [problem.point, *problem.small_points()]:
        training = with_leads(point, telling_lead(point), 200, np.random.default_rng(0))
        ones = training.start.configurations(0, 200).sum(axis=1)
        assert point.task.goal_is_ones(ones, point.n).tolist() == [False, True] * 100
        assert ones.mean() == pytest.approx(threshold * point.n, abs=0.7)
        assert point.start.tie(point.n) not in ones


@pytest.mark.parametrize(
    ("keys", "has_symmetry", "is_even_handed", "has_small_lattices"),
    [
        (BLINKING, True, True, True),
        ({"task": "parity"}, True, True, False),
        ({"task": "parity", "n": 150}, False, False, False),
        ({"task": {"density": 0.3}}, False, False, False),
        ({"task": {"density": 0.3}, "initial": "bernoulli", "density": 0.3}, False, False, True),
        ({"initial": "bernoulli", "density": 0.3}, True, False, False),
        ({"boundary": {"fixed": 0}}, True, False, True),
        ({"boundary": {"fixed": [1, 0]}}, True, True, True),
        ({"update": "checkerboard", "n": 150}, True, True, True),
        ({"rule": TWO_STAGES}, True, False, False),
    ],
)
def test_shortcuts_are_taken_only_where_they_hold(
    keys, has_symmetry, is_even_handed, has_small_lattices
):
    problem = problem_of(**keys)
    assert (len(problem.space.symmetries) > 1) == has_symmetry
    assert problem.is_even_handed == is_even_handed
    assert bool(problem.small_points()) == has_small_lattices
    for point in problem.small_points():
        point.update.order.check(point.lattice)
        assert point.lattice.boundary == problem.point.lattice.boundary


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"task": "density", "boundary": "periodic", "rule": "searched", "rewire": 0}),
        ({}, {"task": {"density": 0.501}}),
        ({}, {"initial": "bernoulli", "density": 0.5}),
        ({}, {"rule": SWITCH, "eta": 1}),
        ({"task": {"density": 0.3}}, {"task": {"density": 0.301}}),
    ],
)
def test_two_spellings_are_one_search(one, other):
    first = problem_of(**one)
    second = problem_of(**other)
    assert first.key == second.key
    assert first.point.task == second.point.task
    assert first.point.rule == second.point.rule


def test_other_settings_are_other_searches():
    settings = [{}, BLINKING, {"task": "parity"}, {"boundary": "nearest"}, {"rule": TWO_STAGES}]
    settings += [{"rule": SWITCH, "eta": eta} for eta in (0.2, 0.3)]
    settings += [{"rule": {"switch": [204, "searched"]}, "eta": 0.2}]
    assert len({problem_of(**keys).key for keys in settings}) == len(settings)


def test_the_plan_knows_where_tables_are_run_one_by_one():
    seconds = []
    with open_results(None) as ledger:
        for keys in [{"boundary": "nearest"}, {"update": "checkerboard"}]:
            search = Search.parse(USUAL | {"budget": 1e8, "n": 150} | keys)
            seconds.append(plan_search(ledger, search, seed=0).seconds)
    assert seconds[1] > 10 * seconds[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"graph": "complete"}, "^graph: a search is for tables"),
        ({"degree": 4}, "^degree: a search is for tables"),
        ({"rewire": 0.1}, "^rewire: .*independent runs"),
        ({"update": "checkerboard"}, "even lengths"),
        ({"rule": {"switch": [184, 232]}, "eta": 0.5}, "^rule: .*write `searched`"),
        ({"rule": {"mix": [184, "searched"]}, "eta": 0.5}, "^rule: .*`sequence` or a `switch`"),
        ({"rule": [SWITCH, TWO_STAGES], "eta": 0.5}, "^rule: a search takes one schedule"),
        ({"rule": SWITCH}, "^eta: .*needs a value"),
        ({"rule": SWITCH, "eta": [0.1, 0.2]}, "^eta: a search takes one value"),
        ({"rule": SWITCH, "eta": 0}, "never follows `searched`"),
        ({"rule": TWO_STAGES, "max_steps": 73}, "^max_steps: .*only after 73 steps"),
        ({"rule": TWO_STAGES | {"steps": ["keep"]}, "keep": 3}, "`keep`.*cannot name"),
        ({"rule": {"switch": ["toom", "searched"]}, "eta": 0.5}, "two axes"),
        (BLINKING | {"rule": TWO_STAGES}, "not admissible for `task: synchronization`"),
        (BLINKING | {"start_from": "gkl"}, "^start_from: gkl does not turn each uniform state"),
        ({"start_from": 30}, "^start_from: wolfram-30 does not keep the uniform states"),
        ({"task": {"density": 0.2}, "n": 10, "initial": "density", "ell": 2}, "threshold"),
    ],
)
@pytest.mark.filterwarnings("ignore:no point of the sweep")
def test_what_has_no_meaning_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        tmr.search(**USUAL | {"budget": 1e4} | changes)


@pytest.mark.parametrize("rule", ["searched", TWO_STAGES])
def test_a_sweep_does_not_know_the_word(rule):
    with pytest.raises(ValueError, match="unknown rule 'searched'"):
        tmr.simulate(rule=rule, **SMALL, samples=1)
