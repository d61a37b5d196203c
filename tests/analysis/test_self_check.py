"""The self-check passes honest sweeps of every setting, and notices small errors."""

import re

import numpy as np
import pytest
from scipy import stats

import tmr
from tmr.analysis import check_scores, outcome_check
from tmr.analysis.self_check import has_passed, self_check, self_check_sentence

SWEEP = {"initial": "density", "ell": [2, 3], "n": [7, 8], "max_steps": 30, "samples": 20_000}
ETAS = {"eta": [0.2, 0.3, 0.4, 0.5]}
SETTINGS = [
    {},
    {"noise": 0.05, "bias": 0.3},
    {"alpha": 0.6, "readout": {"within": 0.15}},
    {"update": "random", "readout": "majority"},
    {"update": "sequential", "noise": 0.02, "readout": "memory"},
]


@pytest.fixture(scope="module")
def honest():
    return [tmr.simulate(**SWEEP | ETAS | keys, exact=True, seed=3) for keys in SETTINGS]


def verdicts(datasets):
    check = self_check(datasets)
    return dict(zip(check.statistic, check.verdict == "consistent", strict=True))


def test_every_setting_is_consistent(honest):
    assert verdicts(honest) == dict.fromkeys(["quality", "mean_time", "wrong", "wrong_time"], True)
    assert (self_check(honest).points >= 8).all()


def test_an_error_in_the_wrong_runs_alone_is_noticed(honest):
    noisy = honest[1]
    late = noisy.assign(wrong_time=noisy.wrong_time + 1)
    assert [name for name, is_fine in verdicts([late]).items() if not is_fine] == ["wrong_time"]
    miscounted = noisy.assign(wrong=noisy.wrong - noisy.wrong // 50)
    assert not verdicts([miscounted])["wrong"] and verdicts([miscounted])["quality"]


def test_rare_lingering_runs_raise_no_alarm():
    # Noise now and then makes a pair of ones, which lasts until noise breaks it.
    keys = {"rule": {"wolfram": 232}, "noise": [1e-4, 2e-4, 3e-4], "alpha": 0.9}
    result = tmr.simulate(**keys, ell=1, n=7, max_steps=10**4, samples=2500, exact=True)
    assert ((result.exact_mean_time - result.mean_time) / result.mean_time_se).max() > 6
    assert all(verdicts([result]).values())


@pytest.mark.filterwarnings("ignore:.*not used evenly")
@pytest.mark.parametrize("samples", [3, 20_000])
def test_own_starts_raise_no_alarm(tmp_path, samples):
    (tmp_path / "starts.txt").write_text("0011010\n" * 10 + "0000000\n" * 90)
    initial = {"file": str(tmp_path / "starts.txt")}
    etas = np.linspace(0.8, 1, 40)
    result = tmr.simulate(initial=initial, eta=etas, max_steps=2, samples=samples, exact=True)
    assert all(verdicts([result]).values()) and bool(verdicts([result])) == (samples > 3)


def test_a_dataset_without_the_wrong_runs_is_checked_on_the_rest(honest):
    names = ["wrong_time", "wrong_time_se", "exact_wrong", "exact_undecided", "exact_wrong_time"]
    assert verdicts([honest[0].drop_vars(names)]) == {"quality": True, "mean_time": True}


def test_the_laws_are_those_of_scipy():
    counts = np.arange(12)
    expected = stats.binom.sf(counts - 1, 10, 0.3)
    np.testing.assert_allclose(outcome_check._at_least(counts, 10, 0.3), expected)
    scores = np.random.default_rng(0).normal(0.3, 1, 200)
    found = check_scores.p_of_the_shape(check_scores.Scores(scores, *[np.zeros(200)] * 5))
    assert found == pytest.approx(stats.kstest(scores, "norm").pvalue, rel=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_points_are_not_chosen_by_their_own_errors(seed):
    keys = {"rule": "toom", "side": 2, "noise": np.linspace(0.05, 0.1, 600), "ell": 1}
    check = self_check([tmr.simulate(**keys, samples=2500, observe={"at": [50]}, seed=seed)])
    binder = check.set_index("statistic").loc["binder"]
    assert has_passed(check) and binder.points > 100 and abs(binder.mean_z) < 0.25


def sentence_on(*datasets):
    return self_check_sentence(self_check(datasets), datasets)


@pytest.mark.parametrize(
    "keys", [{"samples": 3, "max_steps": 30}, {"samples": 8, "observe": {"at": [5]}}]
)
def test_a_check_that_could_hardly_fail_is_not_called_passed(keys):
    sentence = sentence_on(tmr.simulate(**ETAS, ell=3, n=7, exact=True, **keys))
    assert sentence.startswith("Self-check inconclusive: there are too few runs")


def test_single_runs_are_not_said_to_lack_exact_values():
    single = tmr.simulate(**ETAS, ell=3, n=7, exact=True, samples=1, observe={"at": [5]})
    assert "not made: no point with an exact value has suitable runs" in sentence_on(single)


@pytest.mark.parametrize("points", [2, 60])
@pytest.mark.parametrize("name", ["quality", "mean_time", "mean_density"])
def test_the_error_that_it_claims_to_notice_is_noticed_and_a_fifth_of_it_is_not(name, points):
    keys = {"eta": np.linspace(0.5, 0.7, points), "initial": "density", "ell": 3, "n": 8}
    keys |= {"observe": {"at": [4]}} if name == "mean_density" else {"max_steps": 30}
    noticed = {1: 0, 0.2: 0}
    for seed in range(10):
        honest = tmr.simulate(**keys, samples=8000, exact=True, seed=seed)
        least = self_check([honest]).set_index("statistic").least_error[name]
        exact = honest[f"exact_{name}"]
        for share in noticed:
            error = share * least * (exact if name == "mean_time" else 1)
            wrong = honest.assign({f"exact_{name}": exact - error})
            if name == "quality":
                wrong["exact_undecided"] = honest.exact_undecided + error
            noticed[share] += not verdicts([wrong])[name]
    assert noticed[1] >= 8 and noticed[0.2] <= 2
    assert re.search(rf"would have noticed an error .*\d%? in {name}", sentence_on(honest))


def test_it_notices_two_percent_of_eta_in_an_observed_sweep():
    keys = {"initial": "density", "ell": [3, 4, 5], "n": 11, "samples": 20_000, "exact": True}
    keys |= {"observe": {"at": [10]}}
    etas = np.linspace(0.1, 0.5, 20)
    honest, biased = (tmr.simulate(eta=etas * factor, **keys) for factor in (1, 1.02))
    exact = {name: (honest[name].dims, honest[name].values) for name in honest if "exact" in name}
    assert has_passed(self_check([honest])) and not has_passed(self_check([biased.assign(exact)]))
