"""Boundaries, schedules, checkerboards, tasks and `bernoulli` starts in the kernels."""

import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL, fit, same_distribution
from tests.kernels.test_observed_kernels import counts_of, point_of
from tests.kernels.test_pausing import assert_pauses_change_nothing
from tests.pinned_numbers import digest
from tests.points import given_starts
from tmr.automaton.reference import judge_starts, observe_starts
from tmr.automaton.starts import Binomial
from tmr.kernels.dispatch import run_endings, run_observed
from tmr.kernels.graphs import drawn

BINOMIAL = {"initial": "binomial"}
WIDE_SWITCH = {"switch": ["gkl", {"neighbours": [-5, 0, 5], "hex": "17"}]}  # too wide to merge
MANY_CHANCES = {"table": [0, *np.linspace(0.03, 0.71, 30).round(3), 1]}
DETERMINISTIC = {
    "fixed ends": {"rule": "gkl", "n": 37, "boundary": {"fixed": [1, 0]}},
    "nearest": {"rule": "toom", "shape": [7, 5], "boundary": "nearest"},
    "in turn": {"rule": "toom", "side": 5, "boundary": {"fixed": 1}, "update": "sequential"},
    "checkerboard": {"rule": "local-majority", "shape": [4, 2, 6], "update": "checkerboard"},
    "life on a checkerboard": {"rule": "B3/S23", "side": 6, "update": "checkerboard"},
    "sequence": {"rule": {"sequence": [184, "gkl", 232], "steps": [2, 1, 3]}, "n": 1201},
    "rewired": {"rule": {"sequence": [232, "gkl"], "steps": [2]}, "n": 45, "rewire": 0.3},
}
RANDOM = {
    "merged switch": {"rule": {"switch": [184, 232]}, "eta": 0.3, "n": 13},
    "wide switch": {"rule": WIDE_SWITCH, "eta": 0.3, "n": 13},
    "switch in turn": {"rule": WIDE_SWITCH, "eta": 0.6, "n": 13, "update": "sequential"},
    "switch at random": {"rule": {"switch": [184, 232]}, "eta": 0.3, "n": 9, "update": "random"},
    "switch on a checkerboard": {
        "rule": {"sequence": [{"switch": [150, 232]}, 184], "steps": [2, 1]},
        "eta": 0.4,
        "n": 10,
        "update": "checkerboard",
    },
    "opposite chances": {"rule": "ising", "temperature": 2.3, "side": 4, "update": "checkerboard"},
    "many chances at once": {"rule": MANY_CHANCES, "n": 11, "boundary": "nearest", "alpha": 0.8},
    "many chances in turn": {
        "rule": MANY_CHANCES,
        "n": 11,
        "boundary": {"fixed": 1},
        "update": "sequential",
    },
    "own order": {
        "rule": "toom",
        "side": 3,
        "boundary": {"fixed": 0},
        "update": "random",
        "noise": 0.1,
        "bias": 0.5,
    },
}


@pytest.mark.parametrize("runs", [5, 100, 200, 600])
@pytest.mark.parametrize("name", DETERMINISTIC)
def test_a_deterministic_point_gives_the_very_runs_of_the_reference(name, runs):
    point = point_of(**DETERMINISTIC[name], **BINOMIAL, observe={"at": [0, 1, 2, 5, 14]})
    rng = np.random.default_rng(runs)
    starts = Binomial().draw(point.n, runs, rng)
    point = drawn(given_starts(point, runs, starts), "a key")
    np.testing.assert_array_equal(counts_of(point, runs, ""), observe_starts(point, starts, rng))


def final_counts(point, runs, batches):
    parts = [counts_of(point, runs, f"batch|{batch}") for batch in range(batches)]
    ones, kinks = np.concatenate(parts, axis=-1)[:, -1]
    return 100 * ones + kinks


@pytest.mark.parametrize("name", RANDOM)
def test_a_random_point_has_the_law_of_the_reference(name):
    point = point_of(**RANDOM[name], ell=4, observe={"at": 4})
    rng = np.random.default_rng(1)
    ones, kinks = observe_starts(point, point.start.draw(point.n, 40_000, rng), rng)
    expected = 100 * ones[-1] + kinks[-1]
    for runs, batches in ((60, 100), (40_000, 1)):  # narrow cells, and wide ones
        assert same_distribution(final_counts(point, runs, batches), expected) > LEVEL


@pytest.mark.parametrize("rule", [{"switch": [0, 255]}, {"switch": [0, {"hex": "f" * 31 + "e"}]}])
@pytest.mark.parametrize("runs", [64, 128, 512])
def test_a_switch_chooses_for_each_run_and_step_with_its_probability(rule, runs):
    point = point_of(rule=rule, eta=0.3, n=21, ell=0, observe={"at": 1})
    ones = np.array([counts_of(point, runs, str(batch))[0][0] for batch in range(51_200 // runs)])
    assert set(ones.flat) == {0, 21}
    chosen = int((ones > 0).sum())
    assert stats.binomtest(chosen, ones.size, 0.3).pvalue > LEVEL
    assert stats.binomtest(chosen, ones.size, 0.312).pvalue < LEVEL
    # Runs that shared their choices would make a batch's count scatter more.
    scatter = (ones > 0).sum(axis=1).var() / (runs * 0.3 * 0.7)
    assert 0.6 < scatter < 1.5


@pytest.mark.parametrize("name", ["merged switch", "wide switch", "switch on a checkerboard"])
def test_a_schedule_goes_on_after_a_pause(name):
    keys = RANDOM[name] | BINOMIAL | {"noise": 0.05}
    assert assert_pauses_change_nothing(run_endings, point_of(**keys, max_steps=9), 600) > 8
    observed = point_of(**keys, observe={"at": [2, 7]})
    assert assert_pauses_change_nothing(run_observed, observed, 70) > 3


@pytest.mark.parametrize("setting", [{}, {"update": "sequential"}, {"boundary": "nearest"}])
@pytest.mark.parametrize(
    ("task", "rule"), [("parity", 232), ({"density": 0.3}, 232), ("synchronization", 23)]
)
def test_each_kernel_judges_by_the_task(task, rule, setting):
    keys = {"rule": rule, "task": task, "n": 7, "readout": {"within": 0.15}, "max_steps": 6}
    point = point_of(**keys, **setting, **BINOMIAL)
    starts = point.start.draw(7, 600, np.random.default_rng(0))
    endings = run_endings(given_starts(point, 600, starts), "", 600)
    assert endings.tolist() == judge_starts(point, starts, np.random.default_rng(0)).tolist()
    assert (endings > 0).any()
    assert (endings < -1).any() == (task != "synchronization")


@pytest.mark.parametrize(("n", "density"), [(70, 0.3), (9, 0.93), (200, 0.004), (64, 1), (5, 0)])
def test_bernoulli_starts_have_the_binomial_law(n, density):
    point = point_of(rule=204, n=n, initial="bernoulli", density=density, observe={"at": 0})
    ones, kinks = counts_of(point, 50_000, "")
    law = stats.binom.pmf(np.arange(n + 1), n, density)
    assert point.start.ell_weights(n) == pytest.approx(law, abs=1e-14)
    if density in (0, 1):
        assert (ones == n * density).all()
        return
    counts = np.bincount(ones[0], minlength=n + 1)
    assert fit(50_000, counts, law) > LEVEL
    assert fit(50_000, counts, stats.binom.pmf(np.arange(n + 1), n, density * 1.04)) < LEVEL
    assert abs(kinks.mean() - 2 * n * density * (1 - density)) < 4 * stats.sem(kinks[0])


@pytest.mark.parametrize(
    "start", [{"initial": "bernoulli", "density": 0.3}, BINOMIAL, {"initial": "uniform-density"}]
)
def test_a_start_on_the_threshold_is_never_drawn(start):
    # Under the identity, most cells decide: just the starts with 4 of 9 ones are wrong.
    keys = {"rule": 204, "n": 9, "task": {"density": 1 / 3}, "readout": "majority", "max_steps": 1}
    point = point_of(**keys, **start)
    weights = point.start.ell_weights(9)
    assert weights[3] == 0
    wrong = int((run_endings(point, "", 100_000) < -1).sum())
    assert stats.binomtest(wrong, 100_000, weights[4]).pvalue > LEVEL
    assert 3 not in point.start.draw(9, 500, np.random.default_rng(0)).sum(axis=1)


def numbers_of_schedules_and_graphs():
    """A digest of runs in each way that the general kernel has, with narrow and wide cells."""
    cases = [*RANDOM.values(), DETERMINISTIC["rewired"]]
    graph = {"graph": "barabasi-albert", "n": 60, "degree": 4, "noise": 0.05}
    for update in ("synchronous", "sequential", "random", "random-shared"):
        for rule in ("majority-vote", "voter", {"by_count": "(ones + own)/(degree + 2)"}):
            cases.append(graph | {"rule": rule, "update": update})
    counts = []
    for keys in cases:
        point = point_of(**keys, initial="bernoulli", density=0.3, observe={"at": 4})
        for runs in (3, 200, 600):
            sums = run_observed(point, "pinned|0", runs)
            counts += [sums["ones"], sums["kinks*kinks"]]
    return digest(counts)


def test_a_seed_keeps_its_numbers():
    assert numbers_of_schedules_and_graphs() == "d93678367d9786d3"
