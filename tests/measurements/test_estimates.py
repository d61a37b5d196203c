"""Quantiles, wrong runs' times, the memory time, and whether intervals cover what they say."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tmr
from tests.helpers import LEVEL
from tmr.automaton.endings import NO_ENDING, wrong_at
from tmr.kernels.tally import tally
from tmr.measurements.judging.estimates import Counts
from tmr.measurements.judging.memory_time import memory_time
from tmr.storage import time_bins
from tmr.storage.sums import Blobs

TIMES = st.lists(st.integers(0, 300) | st.integers(0, 10**5) | st.integers(0, 10**12), max_size=60)


def counts_of(correct, wrong, undecided=0):
    endings = np.concatenate([correct, wrong_at(np.array(wrong)), [NO_ENDING] * undecided])
    return Counts(*tally(endings.astype(np.int64))[0])


@given(TIMES, TIMES)
def test_the_sums_are_exact(correct, wrong):
    sums = [sum(time**power for time in times) for times in (correct, wrong) for power in (1, 2)]
    runs = len(correct) + len(wrong) + 3
    assert counts_of(correct, wrong, 3) == (runs, len(correct), len(wrong), *sums)


@given(TIMES, TIMES.filter(len), st.integers(1, 300))
def test_quantiles_of_several_batches_are_within_a_percent(first, second, copies):
    batches = [first, second * copies]
    blobs = [tally(np.array([*times, NO_ENDING, wrong_at(5)]))[1] for times in batches]
    times, percents = sorted(first + second * copies), range(1, 101)
    shares, points = [percent / 100 for percent in percents], np.zeros(len(blobs), int)
    (found,) = time_bins.quantiles(Blobs.of(blobs), points, 1, shares)
    for percent, value in zip(percents, found, strict=True):
        least = times[-(-percent * len(times) // 100) - 1]
        assert abs(value - least) <= (0 if least < 128 else least / 128)


def test_a_sweeps_quantiles_are_those_of_its_runs(tmp_path):
    rings, keys = tmr.starts(initial="binomial", n=51, samples=700), {"eta": 0.45, "seed": 2}
    np.save(tmp_path / "rings.npy", rings)
    runs = tmr.classify(rings, **keys, max_steps=10**9, repeats=5)
    shares, start = [0.01, 0.5, 0.99, 1], {"file": str(tmp_path / "rings.npy")}
    result = tmr.simulate(initial=start, **keys, max_steps=10**9, samples=3500, quantiles=shares)
    assert result.time_quantile.dims == ("eta", "n", "quantile")
    times = runs.time.values[runs.outcome == 1]
    expected = np.quantile(times, shares, method="inverted_cdf")
    np.testing.assert_allclose(result.time_quantile.squeeze(), expected, rtol=0.01)
    assert result.wrong_time.item() == pytest.approx(runs.time.values[runs.outcome == -1].mean())


def test_quantiles_are_exact_for_one_time_and_nan_for_none():
    keys = {"eta": 0.1, "n": 11, "samples": 50, "quantiles": [0.5], "exact": False}
    result = tmr.simulate(**keys, ell=[1, 12], readout="majority", max_steps=1007)
    np.testing.assert_array_equal(result.time_quantile.squeeze(), [1007, np.nan])
    assert tmr.simulate(**keys, ell=5, max_steps=1).time_quantile.isnull().all()


LOSS_TIMES = {
    "steady": stats.geom(1e-3),
    "nearly fixed": stats.poisson(1000),
    "delayed": stats.nbinom(4, 4e-3, loc=1),
    "half at once": stats.rv_discrete(
        values=(
            [1, *range(2, 20_000, 10)],
            [0.5, *np.diff(stats.expon(0, 100).cdf(range(2001))) / 2],
        )
    ),
}


@pytest.mark.parametrize("shape", LOSS_TIMES)
@pytest.mark.parametrize(("runs", "max_steps"), [(20, 10**5), (300, 10**5), (30, 960), (500, 960)])
def test_the_memory_times_interval_covers_it(shape, runs, max_steps):
    law, steps = LOSS_TIMES[shape], np.arange(min(max_steps, 20_000) + 1)
    truth = law.sf(steps[:-1]).sum() / law.cdf(steps[-1])
    chances = law.pmf(steps)
    covered = []
    for times in np.searchsorted(chances.cumsum(), np.random.default_rng(1).random((1000, runs))):
        lost = times[times < len(steps)]
        counts = counts_of([max_steps] * (runs - len(lost)), lost)
        _, low, high = memory_time(counts, max_steps)
        covered.append(low <= truth <= high)
    # With few losses that scatter less than a steady rate's, it errs on the wide side.
    assert 0.92 < np.mean(covered) <= (0.985 if shape == "steady" or runs > 300 else 1)


def test_with_few_losses_the_interval_is_garwoods():
    for lost in (1, 2, 5):
        counts = counts_of([1000] * 10**4, [500] * lost)
        steps = 10**7 + 500 * lost
        rates = lost, stats.gamma.ppf(0.975, lost + 1), stats.gamma.ppf(0.025, lost)
        assert memory_time(counts, 1000) == pytest.approx([steps / r for r in rates], rel=0.002)


def test_a_sweeps_memory_time():
    keys = {"rule": "toom", "side": 3, "ell": [0, 10], "readout": "memory", "max_steps": 200}
    result = tmr.simulate(**keys, noise=[0, 0.1], samples=3000).squeeze()
    assert result.memory_time.sel(ell=10).isnull().all()
    kept, lost = (result.sel(ell=0, noise=noise) for noise in (0, 0.1))
    assert kept.memory_time == kept.memory_time_high == math.inf
    assert kept.memory_time_low == pytest.approx(3000 * 200 / 3.6889, rel=1e-4)
    exact = lost.exact_wrong_time + 200 * lost.exact_quality / lost.exact_wrong
    assert lost.memory_time == pytest.approx(lost.wrong_time + 200 * lost.correct / lost.wrong)
    assert abs(lost.memory_time - exact) < lost.memory_time_high - lost.memory_time_low < exact / 10
    assert "memory_time" not in tmr.simulate(**keys | {"readout": "majority"}, samples=1)


@pytest.mark.parametrize(
    "setting",
    [
        {"rule": "gkl", "max_steps": 6},
        {"rule": "gkl", "ell": 5, "noise": 0.05},
        {"rule": "gkl", "ell": 5, "alpha": 0.6},
        {"rule": "gkl", "ell": 5, "update": "random"},
        {"rule": "gkl", "ell": 5, "update": "sequential", "noise": 0.05},
        {"rule": "toom", "ell": 4, "update": "random", "noise": 0.1, "n": None, "side": 3},
        {"eta": 0.3, "ell": 5},
    ],
    ids=str,
)
def test_the_quality_scatters_over_seeds_as_its_interval_says(setting):
    """From one start, runs that shared their noise or their order would scatter far more."""
    start = {} if "ell" in setting else {"initial": "binomial"}
    keys = {"n": 11, "max_steps": 40, **start, **setting}
    keys = {key: value for key, value in keys.items() if value is not None}
    exact = tmr.solve(**keys).exact_quality.item()
    assert 0.1 < exact < 0.95
    results = [tmr.simulate(**keys, samples=600, seed=seed, exact=False) for seed in range(100)]
    errors = np.array([result.quality.item() - exact for result in results])
    widths = np.array([(each.quality_high - each.quality_low).item() for each in results])
    assert LEVEL < stats.chi2.sf(((errors / widths * 3.92) ** 2).sum(), len(errors)) < 1 - LEVEL
