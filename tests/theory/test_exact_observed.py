"""The exact twins of the observed variables."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tmr
from tests.helpers import DATA
from tests.theory.test_solvers import dense_step
from tmr.analysis.self_check import has_passed, self_check
from tmr.automaton.lattices import unpack_codes
from tmr.config.grid import Grid
from tmr.config.variables import OBSERVED
from tmr.notes import notes_to
from tmr.sweeps.planning.grid import point_at
from tmr.theory import observed

ROWS = pd.read_csv(DATA / "observed.csv").to_dict("records")


@pytest.mark.parametrize("row", ROWS)
def test_the_twins_match_an_independent_solver(row):
    result = tmr.solve(**json.loads(row["keys"]))
    assert set(result) == {f"exact_{name}" for name in OBSERVED}
    for name in OBSERVED:
        assert result[f"exact_{name}"].item() == pytest.approx(row[name], rel=1e-10), name


@st.composite
def observed_sweeps(draw):
    shape = draw(st.sampled_from([[2], [4], [5], [3, 2], [2, 1, 3]]))
    offsets = st.tuples(*[st.integers(-2, 2)] * len(shape))
    near = draw(st.lists(offsets, min_size=1, max_size=3, unique=True))
    entries = st.sampled_from([0, 1, 0.25, 0.6])
    table = [draw(entries) for _ in range(2 ** len(near))]
    initial = draw(st.sampled_from(["block", "density", "binomial", "uniform-block"]))
    times = draw(st.sampled_from([[0], [0, 1, 5], [3, 6, 9], [2, 3, 40]]))
    return {
        "rule": {"neighbours": [list(o) if len(o) > 1 else o[0] for o in near], "table": table},
        "shape": shape,
        "initial": initial,
        **(
            {"ell": draw(st.integers(0, np.prod(shape)))} if initial in ("block", "density") else {}
        ),
        "update": draw(st.sampled_from(["synchronous", "random", "sequential"])),
        **draw(st.sampled_from([{}, {"noise": 0.1, "bias": -0.5}, {"alpha": 0.7}])),
        "observe": {draw(st.sampled_from(["at", "over"])): times},
    }


@settings(max_examples=60)
@given(observed_sweeps(), st.booleans())
def test_any_setting_matches_a_dense_chain_run_forwards(keys, by_squaring):
    point = point_at(Grid.parse(keys))
    n, rings = point.n, unpack_codes(np.arange(2**point.n), point.n)
    ones, is_block = rings.sum(axis=1, dtype=int), (np.diff(rings.astype(int)) <= 0).all(axis=1)
    start = (ones == keys.get("ell", ones)) & (is_block | ("block" not in keys["initial"]))
    matrix, ((kind, times),) = dense_step(point), keys["observe"].items()
    laws = np.array([start / start.sum() @ np.linalg.matrix_power(matrix, t) for t in times])
    laws = laws.mean(axis=0) if kind == "over" else laws
    cells, m = rings.reshape(-1, *keys["shape"][::-1]), 2 * ones / n - 1
    kinks = [cells != np.roll(cells, 1, axis) for axis in range(1, cells.ndim)]
    expected = {
        "mean_density": laws @ ones / n,
        "magnetization_4": laws @ m**4,
        "susceptibility": n * (laws @ m**2 - (laws @ abs(m)) ** 2),
        "kink_density": laws @ np.mean(kinks, axis=0).reshape(-1, n).mean(axis=1),
        "all_ones": laws[..., -1],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(observed.ObservedProblem, "is_quicker_by_squaring", lambda _: by_squaring)
        result = tmr.solve(**keys)
    for name, values in expected.items():
        np.testing.assert_allclose(result[f"exact_{name}"].values.ravel(), values, atol=1e-12)


def test_late_times_and_faint_noise_keep_their_digits():
    # Each of these cells flips on its own, so its mean falls by 1 − 2 · noise a step.
    times, keys = np.array([1, 10**6, 10**12]), {"rule": 204, "n": 3, "ell": 0, "noise": 1e-13}
    result = tmr.solve(**keys, observe={"at": times}).squeeze()
    flipped = -np.expm1(times * np.log1p(-2e-13)) / 2
    np.testing.assert_allclose(result.exact_mean_density, flipped, rtol=1e-10)
    np.testing.assert_allclose(result.exact_all_ones, flipped**3, rtol=1e-10)
    mixed = 3 * flipped * (1 - flipped)
    np.testing.assert_allclose(result.exact_susceptibility, 4 / 3 * mixed * (1 - mixed), rtol=1e-9)


def test_time_is_the_last_dimension_and_own_starts_may_be_tied(tmp_path):
    keys = {"eta": [0.2, 0.4], "observe": {"at": [0, 2, 7]}}
    blocks = tmr.solve(**keys, ell=[1, 3, 7], n=6).exact_mean_density
    assert blocks.dims == ("eta", "ell", "n", "time") and blocks.sel(ell=7).isnull().all()
    (tmp_path / "starts.txt").write_text("001110\n010000\n000111\n")
    own = tmr.solve(**keys, initial={"file": str(tmp_path / "starts.txt")}).exact_mean_density
    np.testing.assert_allclose(own, (blocks.sel(ell=1) + 2 * blocks.sel(ell=3)) / 3)


@pytest.mark.parametrize(
    "keys", [{"n": 30, "observe": {"at": [1]}}, {"n": 19, "observe": {"over": [0, 10**9]}}]
)
def test_what_is_too_large_is_refused(keys):
    with pytest.raises(ValueError, match=r"exact: .* past the limit"):
        tmr.solve(eta=0.3, ell=3, **keys)


NOISY = {"rule": "toom", "shape": [3, 2], "noise": np.linspace(0.1, 0.3, 12), "samples": 20_000}


@pytest.fixture(scope="module", params=[{"at": [0, 1, 4, 9]}, {"over": [3, 4, 5]}], ids=str)
def simulated(request):
    with notes_to(print):  # the window is not in the steady state
        return tmr.simulate(**NOISY, initial="binomial", observe=request.param)


def test_a_sweep_has_its_twins_and_passes_the_self_check(simulated):
    check = self_check([simulated, simulated])
    assert check.statistic.tolist() == list(OBSERVED) and has_passed(check)
    assert check.points.max() == 12


@pytest.mark.parametrize("name", OBSERVED)
def test_the_self_check_notices_an_error_in_any_variable(simulated, name):
    everywhere = simulated.assign({name: simulated[name] * 1.15})
    once = simulated.copy(deep=True)
    once[name].values.flat[-2] += 0.2
    for dataset in (everywhere, once):
        check = self_check([dataset])
        assert check.statistic[check.verdict != "consistent"].tolist() == [name]


def test_runs_that_are_too_rare_to_be_seen_raise_no_alarm():
    keys = NOISY | {"noise": np.geomspace(1e-6, 1e-3, 12), "samples": 500}
    result = tmr.simulate(**keys, ell=0, observe={"at": [1, 5]})
    assert ((result.mean_density_se == 0) & (result.exact_mean_density > 0)).any()
    assert has_passed(check := self_check([result])) and len(check) == len(OBSERVED)
