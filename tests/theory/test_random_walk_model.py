"""The paper's random-walk model, and its closing question."""

import runpy

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tmr
from tests.helpers import LEVEL, ROOT, fit
from tmr.theory import model


def two_walks(eta, ell, runs, rng):
    """The paper's B1 and B2, as free walks: the end of Phase I, and T."""
    steps = 400
    b1 = ell - 1 + np.cumsum(np.where(rng.random((runs, steps)) < eta, 1, -1), axis=1, dtype="i2")
    b2 = ell - 1 + np.cumsum(np.where(rng.random((runs, steps)) < eta, -1, 1), axis=1, dtype="i2")
    phase_1 = 1 + (b1 == 0).argmax(axis=1)
    return phase_1, 1 + (np.arange(1, steps + 1) - b2 == phase_1[:, None] + 2).argmax(axis=1)


@pytest.mark.parametrize(("eta", "ell"), [(0.3, 10), (0.15, 2)])
def test_the_generating_functions_describe_the_two_walks(eta, ell):
    phase_1, times = two_walks(eta, ell, 20_000, np.random.default_rng(0))
    for drawn, law in ((phase_1, model.phase_1_distribution), (times, model.time_distribution)):
        counts = np.bincount(drawn, minlength=401)
        assert fit(20_000, counts, law(eta, ell, 400)) > LEVEL
        assert fit(20_000, counts, law(eta * 1.1, ell, 400)) < LEVEL


@settings(max_examples=6)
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


def test_the_magnetizations_memory_is_that_of_all_configurations():
    example = runpy.run_path(str(ROOT / "config/examples/coarsening.py"))
    kept = example["memory"]([1, 25], samples=1024, seeds=4)
    first = kept.sel(time=1)
    # A step adds η (ρ²(1 − ρ) − ρ(1 − ρ)²) to a density ρ.
    np.testing.assert_allclose(first.gain, 1 + first.eta / 2, atol=0.015)
    exact = tmr.solve(eta=first.eta, n=9, initial="binomial", observe={"at": 1})
    np.testing.assert_allclose(first.variance, 9 * exact.exact_magnetization_2.squeeze(), rtol=0.03)
    quality = example["qualities"]([83], 10_000)
    np.testing.assert_allclose(kept.same_sign.sel(time=25), quality.squeeze(), atol=0.03)
    curves = [example["growth"](31, 8)] * 3
    assert all(ax.has_data() for ax in example["draw"](curves, kept, quality).axes)


def test_two_blocks_are_independent_only_when_far_apart():
    example = runpy.run_path(str(ROOT / "config/examples/two_blocks.py"))
    result = example["compare"]([2, 60], repeats=4000, n=201)
    near, far = result.sel(gap=2), result.sel(gap=60)
    assert (near.ratio > 1.7).all() and (near.distance > 0.5).all()
    assert (abs(far.ratio - 1) < 4 * far.ratio_se).all() and (far.distance < 0.035).all()
    drawn = example["draw"](result).axes[0].lines[1:]
    np.testing.assert_array_equal([line.get_ydata() for line in drawn], result.ratio)
