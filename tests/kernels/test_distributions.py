"""The general kernels against the exact solver, in the whole distribution of outcome and time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tmr
from tests.helpers import DATA, LEVEL, fit
from tests.points import UPDATES, Synchronous, any_point
from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.lattices import Lattice, Ring, Square
from tmr.automaton.point import Point
from tmr.automaton.readouts import READOUTS
from tmr.automaton.readouts.base import Readout, Thresholds
from tmr.automaton.reference import judge_starts
from tmr.automaton.starts import STARTS
from tmr.automaton.starts.base import Start
from tmr.automaton.starts.kinds import Binomial
from tmr.kernels.dispatch import run_endings
from tmr.parsing.options import parse_readout
from tmr.parsing.rules.parser import parse_rule
from tmr.theory.judged import ending_law

GKL, TOOM = (parse_rule(name).at({}) for name in ("gkl", "toom"))


def fit_to(point, endings):
    correct, wrong, _ = ending_law(point)
    outcomes, times = outcomes_and_times(endings, point.max_steps)
    counts = [np.bincount(times[outcomes == each], minlength=len(correct)) for each in (1, -1)]
    return fit(len(endings), np.concatenate(counts), np.concatenate([correct, wrong]))


@settings(max_examples=90)
@given(st.integers(0, 2**32))
def test_any_rule_in_any_setting_has_its_exact_law(seed):
    point = any_point(seed, [Ring(3), Ring(6), Ring(7), Square(2), Square(3), Lattice(2, 2, 2)])
    rng = np.random.default_rng(seed)
    assert fit_to(point, run_endings(point, "law", 40_000)) > LEVEL / 10
    assert (
        fit_to(point, judge_starts(point, point.start.draw(point.n, 2000, rng), rng)) > LEVEL / 10
    )


@pytest.mark.parametrize("order", UPDATES)
@pytest.mark.parametrize(("rule", "lattice"), [(GKL, Ring(8)), (TOOM, Square(3))])
def test_an_error_of_a_few_percent_in_any_key_would_show(order, rule, lattice):
    update = UPDATES[order](noise=0.09, bias=0.5, alpha=0.7)
    point = Point(rule, Binomial(), lattice, 12, update)
    endings = run_endings(point, "power", 1_000_000)
    assert fit_to(point, endings) > LEVEL
    for change in ({"noise": 0.093}, {"bias": 0.53}, {"alpha": 0.72}):
        assert fit_to(point._replace(update=replace(update, **change)), endings) < LEVEL


@pytest.mark.parametrize(("p", "n"), [(0.2, 9), (0.0038, 3)])
def test_refilled_lanes_count_long_runs_fully(p, n):
    """The second p has no digit among the planes, so its remainder alone decides."""
    point = Point(parse_rule("fuks").at({"p": p}), Binomial(), Ring(n), 300)
    endings = np.concatenate([run_endings(point, str(batch), 700) for batch in range(1000)])
    assert fit_to(point, endings) > LEVEL
    assert fit_to(point._replace(rule=parse_rule("fuks").at({"p": p * 1.02})), endings) < LEVEL


@pytest.mark.parametrize("runs", [8, 16, 32, 100])
def test_narrow_lanes_keep_the_law_of_a_long_noisy_ring(runs):
    """One step from zeros leaves a binomial number of ones, which the read-out then counts."""
    update, readout = Synchronous(0.4, 0.25, 0.8), parse_readout("majority")
    point = Point(GKL, STARTS["block"](0), Ring(71), 1, update, readout)
    endings = np.concatenate([run_endings(point, str(i), runs) for i in range(20_000 // runs)])
    lost = stats.binom.sf(35, 71, 0.4 * 1.25 * 0.8)
    assert stats.binomtest((endings < 0).sum(), len(endings), lost).pvalue > LEVEL


@pytest.mark.parametrize(
    ("rule", "update"),
    [("fuks", Synchronous()), *(("gkl", order(0.05, alpha=0.8)) for order in UPDATES.values())],
)
def test_the_runs_of_a_batch_share_no_randomness(rule, update):
    """Shared bits would leave each run's law as it is, and spread the batches' sums."""
    point = Point(parse_rule(rule).at({"p": 0.3}), STARTS["block"](5), Ring(11), 25, update)
    batches = np.array([run_endings(point, f"spread {i}", 256) for i in range(1500)])
    for statistic in (batches >= 0, np.maximum(batches, 0)):
        assert statistic.sum(axis=1).var() / (256 * statistic.var()) == pytest.approx(1, abs=0.13)


def test_simulation_agrees_with_every_reference_row():
    runs = 200_000
    for row in pd.read_csv(DATA / "exact.csv").to_dict("records"):
        keys = {k: row[k] for k in ("initial", "eta", "ell", "n", "max_steps") if pd.notna(row[k])}
        result = tmr.simulate(**keys, samples=runs, exact=False, seed=1).squeeze()
        assert stats.binomtest(result.correct.item(), runs, row["quality"]).pvalue > LEVEL, row
        assert abs(result.capped_time - row["capped_time"]) <= 4 * result.capped_time_se + 1e-9, row


@dataclass(frozen=True)
class Close(Start):
    name, description, placement = "close", "one 1 short of a majority", "density"

    def ell_weights(self, n):
        return 1.0 * (np.arange(n + 1) == (n - 1) // 2)

    def draw(self, n, count, rng, first=0):
        return rng.permuted(np.tile(np.arange(n) < (n - 1) // 2, (count, 1)), axis=1).astype("u1")


class TwoThirds(Readout):
    name, description = "two-thirds", "until two thirds agree"

    def during(self, n):
        return Thresholds(correct_from=n - n // 3, wrong_up_to=n // 3)


def test_a_new_start_and_a_new_readout_need_only_their_class_and_a_line(monkeypatch):
    monkeypatch.setitem(STARTS, "close", Close)
    monkeypatch.setitem(READOUTS, "two-thirds", TwoThirds)
    keys = {"eta": 0.3, "noise": 0.02, "n": 9, "max_steps": 20, "samples": 20_000, "exact": True}
    new = tmr.simulate(initial="close", readout="two-thirds", **keys).squeeze()
    known = tmr.simulate(initial="density", ell=4, readout={"within": 0.34}, **keys).squeeze()
    assert new.exact_quality.item() == pytest.approx(known.exact_quality.item(), rel=1e-12)
    assert stats.binomtest(new.correct.item(), 20_000, new.exact_quality.item()).pvalue > LEVEL
