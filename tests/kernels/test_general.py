"""With the fast paths switched off, the general kernel gives the exact values of all points."""

import json
import threading

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import tmr
from tests.helpers import DATA, LEVEL, wait_until
from tests.kernels.test_distributions import fit_to
from tests.kernels.test_observed_kernels import counts_of, observed, plain_sums, point_of
from tests.measurements.test_observed_estimates import assert_near
from tests.points import UPDATES, Sequential, Synchronous, any_point, given_starts
from tests.theory.test_exact_observed import ROWS
from tmr import task_control
from tmr.automaton.lattices import Lattice, Ring, Square
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts, observe_starts
from tmr.automaton.starts import Binomial, Block
from tmr.automaton.tables import Table, rule_from_neighbours
from tmr.kernels import dispatch
from tmr.kernels.dispatch import run_endings, run_observed
from tmr.parsing.options import parse_readout
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule

PARAMETERS = {"eta": 0.3, "p": 0.2, "p1": 0.7, "p2": 0.9, "sigma": 0.1, "levels": 64}
PARAMETERS["temperature"] = 1.5
RULES = {name: parse_rule(name).at(PARAMETERS) for name in named_rules()}
TABLES = {name: rule for name, rule in RULES.items() if isinstance(rule, Table)}
READOUTS = ["uniform", {"within": 0.25}, "majority", "memory"]
SETTINGS = pd.read_csv(DATA / "settings.csv").to_dict("records")


@pytest.fixture(autouse=True)
def no_fast_paths(monkeypatch):
    monkeypatch.setattr(dispatch, "JUDGING_KERNELS", dispatch.JUDGING_KERNELS[-1:])
    monkeypatch.setattr(dispatch, "OBSERVING_KERNELS", dispatch.OBSERVING_KERNELS[-1:])


@pytest.mark.parametrize("order", UPDATES)
@pytest.mark.parametrize("name", TABLES)
def test_every_named_table_has_its_exact_law_under_every_readout(name, order):
    rule = TABLES[name]
    lattice = Ring(8) if rule.dimensions == 1 else Square(3)
    for readout in map(parse_readout, READOUTS):
        point = Point(rule, Binomial(), lattice, 10, UPDATES[order](), readout)
        assert fit_to(point, run_endings(point, "named", 20_000)) > LEVEL / 10, readout


@pytest.mark.parametrize("seed", range(60))
def test_any_table_in_any_setting_has_its_exact_law(seed):
    lattices = [Ring(1), Ring(6), Ring(7), Square(2), Square(3), Lattice(2, 2, 2)]
    point = any_point(seed, lattices)
    runs = 64 if seed % 2 else 4000  # narrow cells, or wide ones
    endings = [run_endings(point, f"any {batch}", runs) for batch in range(20_000 // runs)]
    assert fit_to(point, np.concatenate(endings)) > LEVEL / 10


@pytest.mark.parametrize("order", UPDATES)
def test_an_error_of_a_few_percent_in_any_key_would_show(order):
    def point_at(eta=0.3, noise=0.09, bias=0.5, alpha=0.7):
        rule = parse_rule("traffic-majority").at({"eta": eta})
        return Point(rule, Binomial(), Ring(8), 12, UPDATES[order](noise, bias, alpha))

    endings = run_endings(point_at(), "power", 2_000_000)
    assert fit_to(point_at(), endings) > LEVEL
    for change in ({"noise": 0.093}, {"bias": 0.53}, {"alpha": 0.72}):
        assert fit_to(point_at(**change), endings) < LEVEL, change

    # Noise hides η, and so do starts of either majority.
    def plain(eta):
        return point_at(eta, noise=0, alpha=1)._replace(start=Block(3))

    endings = run_endings(plain(0.3), "power", 2_000_000)
    assert fit_to(plain(0.3), endings) > LEVEL > fit_to(plain(0.31), endings)


@pytest.mark.parametrize("row", SETTINGS, ids=[row["keys"] for row in SETTINGS])
def test_judged_runs_meet_an_independent_solver(row):
    runs = 50_000
    result = tmr.simulate(**yaml.safe_load(row["keys"]), samples=runs, exact=False).squeeze()
    for count, chance in ((result.correct, row["quality"]), (result.wrong, row["wrong"])):
        assert stats.binomtest(count.item(), runs, min(chance, 1)).pvalue > LEVEL
    assert abs(result.mean_time - row["mean_time"]) <= 4 * result.mean_time_se + 1e-9


@pytest.mark.filterwarnings("ignore:the two halves")
@pytest.mark.parametrize("row", ROWS)
def test_observed_runs_meet_an_independent_solver(row):
    assert_near(tmr.simulate(**json.loads(row["keys"]), samples=50_000, exact=False), row)


@pytest.mark.parametrize("runs", [5, 64, 600])
@pytest.mark.parametrize("order", [Synchronous, Sequential])
@pytest.mark.parametrize("shape", [(2,), (301,), (33, 5), (6, 5, 7)])
def test_a_deterministic_table_gives_the_very_runs_of_the_reference(shape, order, runs):
    rng = np.random.default_rng(runs)
    lattice = Lattice(*shape)
    point = any_point(runs + len(shape), [lattice], most_inputs=6)
    rule = rule_from_neighbours(np.round(point.rule.table), point.rule.neighbours)
    point = point._replace(rule=rule, update=order(), max_steps=6)
    starts = Binomial().draw(lattice.n, runs, rng)
    point = given_starts(point, runs, starts)
    assert run_endings(point, "", runs).tolist() == judge_starts(point, starts, rng).tolist()

    ones, kinks = observe_starts(observed(point, [0, 1, 4]), starts, rng)
    sums = run_observed(observed(point, [0, 1, 4]), "", runs)
    assert {name: each.tolist() for name, each in sums.items()} == plain_sums(
        ones, kinks, lattice.n, is_window=False
    )


@pytest.mark.parametrize("update", UPDATES)
def test_the_runs_of_a_batch_share_no_randomness(update):
    point = point_of(rule="toom", side=4, noise=0.1, ell=8, update=update, observe={"at": 3})
    ones = np.array([counts_of(point, 72, str(batch))[0][0] for batch in range(1000)])
    scores = np.corrcoef(ones.T)[np.triu_indices(72, 1)] * np.sqrt(len(ones))
    assert abs(scores).max() < 5.5
    assert abs(scores.mean()) < 4.5 / np.sqrt(len(scores))


def assert_shows_progress_and_stops(point):
    control = task_control.TaskControl()
    stopped = threading.Event()

    def work():
        with task_control.controlled_by(control), pytest.raises(task_control.Stopped):
            run_endings(point, "endless", 8)
        stopped.set()

    threading.Thread(target=work, daemon=True).start()
    wait_until(lambda: control.words[task_control.STEPS_MADE] > 0)
    control.stop()
    wait_until(stopped.is_set)


@pytest.mark.parametrize("update", [*UPDATES, "random-shared"])
def test_an_endless_run_shows_its_progress_and_can_be_stopped(update):
    assert_shows_progress_and_stops(
        point_of(rule=204, n=99, ell=9, update=update, max_steps=10**12)
    )
