import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tests.helpers import DATA, LEVEL, fit
from tmr.automaton.rules import PROCEDURES, traffic_majority
from tmr.theory import model
from tmr.theory.block_chain import block_chain
from tmr.theory.chain import solve_forever, solve_within
from tmr.theory.full_chain import full_chain


def test_solve_matches_the_reference_table():
    for row in pd.read_csv(DATA / "exact.csv").to_dict("records"):
        keys = {k: row[k] for k in ("initial", "eta", "ell", "n", "max_steps") if pd.notna(row[k])}
        result = tmr.solve(**keys)
        assert list(result) == ["exact_quality", "exact_capped_time", "exact_mean_time"]
        assert abs(result.exact_quality - row["quality"]) < 1e-9, row
        assert abs(result.exact_capped_time - row["capped_time"]) < 1e-9, row


@given(st.sampled_from([0, 0.01, 0.3, 0.5, 0.8, 1]), st.sampled_from([1, 3, 5, 9, 13]))
def test_the_two_chains_agree(eta, n):
    chains = block_chain(eta, n), full_chain(traffic_majority(eta).table, n, blocks=True)
    np.testing.assert_allclose(*(solve_within(chain, 70, 71) for chain in chains), atol=1e-12)
    np.testing.assert_allclose(*map(solve_forever, chains), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [{"ell": "all", "n": 41}, {"initial": "density", "ell": "all", "n": 17}],
    ids=["factorised", "iterated"],
)
def test_no_limit_is_the_limit_of_long_runs(keys):
    forever, long = (tmr.solve(eta=[0.2, 0.6], max_steps=m, **keys) for m in (None, 10**9))
    for name in ("exact_quality", "exact_mean_time"):
        np.testing.assert_allclose(forever[name], long[name], rtol=1e-9)
    assert forever.exact_capped_time.isnull().all()


def test_the_full_chain_reaches_19():
    exact = tmr.solve(eta=0.3, initial="binomial", n=19, max_steps=60).squeeze()
    simulated = tmr.simulate(
        eta=0.3, initial="binomial", n=19, max_steps=60, samples=10**6, exact=False
    )
    assert abs(simulated.capped_time - exact.exact_capped_time) < 4 * simulated.capped_time_se


def test_rings_that_never_end():
    result = tmr.solve(eta=[0, 1], initial="uniform-block", n=101, max_steps=None)
    np.testing.assert_allclose(result.exact_quality.squeeze(), [2 / 102, 4 / 102])
    np.testing.assert_allclose(result.exact_mean_time.squeeze(), [0, 0.5])


def test_an_untrustworthy_system_is_named():
    with pytest.warns(RuntimeWarning, match="ill-conditioned"):
        result = tmr.solve(eta=[0.3, 1 - 1e-9], ell=10, n=101)
    assert result.exact_quality.isnull().values.ravel().tolist() == [False, True]


def test_the_whole_distribution_without_a_limit():
    result = tmr.solve(eta=0.3, ell=5, n=51, histogram=600).squeeze()
    assert result.exact_histogram.sum() == pytest.approx(result.exact_quality.item())
    mean = (result.exact_histogram * result.bin_start).sum() / result.exact_quality
    assert mean == pytest.approx(result.exact_mean_time.item())


@pytest.mark.parametrize(
    "keys",
    [
        {"eta": 0.3, "ell": 5, "n": 100_001},
        {"eta": 0.3, "initial": "binomial", "n": 51},
        {"rule": "fuks", "p": 0.1, "initial": "binomial", "n": 21},
        {"eta": 0.6, "ell": 5, "n": 2001, "max_steps": 10**9},
    ],
)
def test_large_problems_are_refused(keys):
    with pytest.raises(ValueError, match=r"exact: .* past the limit"):
        tmr.solve(**keys)


def test_fuks_ends_in_ones_as_often_as_the_density():
    result = tmr.solve(rule="fuks", p=[0.1, 0.5], initial="density", ell="all", n=11).squeeze()
    density = np.arange(12) / 11
    np.testing.assert_allclose(result.exact_quality, [np.maximum(density, 1 - density)] * 2)


def test_the_perfect_classifiers_are_right_on_every_ring():
    result = tmr.solve(rule=list(PROCEDURES), initial="density", ell="all", n=range(1, 16, 2))
    assert (result.exact_quality == 1).equals((result.ell <= result.n).broadcast_like(result))


def two_walks(eta, ell, runs, rng):
    """The paper's B1 and B2, as free walks: the end of Phase I, and T."""
    steps = 700
    b1 = ell - 1 + np.cumsum(np.where(rng.random((runs, steps)) < eta, 1, -1), axis=1, dtype="i2")
    b2 = ell - 1 + np.cumsum(np.where(rng.random((runs, steps)) < eta, -1, 1), axis=1, dtype="i2")
    phase_1 = 1 + (b1 == 0).argmax(axis=1)
    return phase_1, 1 + (np.arange(1, steps + 1) - b2 == phase_1[:, None] + 2).argmax(axis=1)


@pytest.mark.parametrize(("eta", "ell"), [(0.3, 10), (0.15, 2)])
def test_the_generating_functions_describe_the_two_walks(eta, ell):
    phase_1, times = two_walks(eta, ell, 40_000, np.random.default_rng(0))
    for drawn, law in ((phase_1, model.phase_1_distribution), (times, model.time_distribution)):
        counts = np.bincount(drawn, minlength=701)
        assert fit(40_000, counts, law(eta, ell, 700)) > LEVEL
        assert fit(40_000, counts, law(eta * 1.1, ell, 700)) < LEVEL


@given(st.floats(0.1, 0.35), st.integers(1, 15), st.floats(-0.95, 1))
def test_the_coefficients_agree_with_the_closed_forms(eta, ell, s):
    times, law = np.arange(1501), model.time_distribution(eta, ell, 1500)
    assert law @ s**times == pytest.approx(model.g_phase_2(eta, ell, s), abs=1e-9)
    assert law @ times == pytest.approx(tmr.model_time(eta, ell))
    assert law @ times**2 - (law @ times) ** 2 == pytest.approx(model.model_variance(eta, ell))
    phase_1 = model.phase_1_distribution(eta, ell, 1500)
    assert phase_1 @ s**times == pytest.approx(model.g_phase_1(eta, ell, s), abs=1e-9)


@pytest.mark.parametrize("eta", [0, 0.3, 0.7, 1])
@pytest.mark.parametrize("ell", [1, 4])
def test_the_model_quality_is_the_total_mass(eta, ell):
    mass = model.time_distribution(eta, ell, 1500).sum()
    assert model.model_quality(eta, ell) == pytest.approx(mass)
    assert model.g_phase_2(eta, ell, 1) == pytest.approx(mass)


def test_the_corrected_mean_is_the_exact_one():
    exact = tmr.solve(eta=[0.1, 0.2, 0.25, 0.3], ell=40, n=301).exact_mean_time.squeeze()
    np.testing.assert_allclose(exact, model.corrected_time(exact.eta, 40), atol=1e-9, rtol=0)


def test_model_time_broadcasts():
    times = tmr.model_time([[0], [0.25], [0.5]], [0, 10])
    np.testing.assert_array_equal(times, [[np.nan] * 2, [np.nan, 58], [np.nan] * 2])
    assert tmr.model_time(xr.DataArray([0.1], dims="eta"), xr.DataArray([2], dims="ell")).ndim == 2
    assert model.best_eta(10**9) == pytest.approx(1 - 0.5**0.5)
    with pytest.raises(ValueError, match="expected numbers"):
        tmr.model_time("fast", 10)
