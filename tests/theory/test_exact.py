"""`tmr.solve` and `exact:`, as a user meets them."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import tmr
from tests.helpers import DATA, LEVEL, ROOT
from tmr.automaton.rule184_classifiers import PROCEDURES
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.planning.exact_problems import all_problems, chosen_problems
from tmr.sweeps.planning.grid import points
from tmr.theory.judged import QUALITY, JudgedProblem

NAMES = ["quality", "capped_time", "mean_time", "wrong", "undecided", "wrong_time"]
SETTINGS = pd.read_csv(DATA / "settings.csv").to_dict("records")
each_setting = pytest.mark.parametrize("row", SETTINGS, ids=[row["keys"] for row in SETTINGS])


@each_setting
def test_each_setting_is_solved(row):
    result = tmr.solve(**yaml.safe_load(row["keys"])).squeeze()
    for name in ("quality", "wrong", "mean_time", "wrong_time"):
        assert result[f"exact_{name}"].item() == pytest.approx(row[name], abs=1e-9, nan_ok=True)
    assert result.exact_undecided == pytest.approx(1 - row["quality"] - row["wrong"], abs=1e-9)


@each_setting
def test_each_setting_is_simulated_within_its_errors(row):
    runs = 50_000
    result = tmr.simulate(**yaml.safe_load(row["keys"]), samples=runs, exact=False).squeeze()
    for count, chance, time in (
        ("correct", "quality", "mean_time"),
        ("wrong", "wrong", "wrong_time"),
    ):
        assert stats.binomtest(result[count].item(), runs, row[chance]).pvalue > LEVEL
        error = 4 * result[f"{time}_se"].fillna(0).item()
        assert result[time].item() == pytest.approx(row[time], abs=error, nan_ok=True)


@pytest.mark.parametrize("max_steps", [None, 10**5, 10**12])
def test_a_rare_wrong_run_keeps_its_digits(max_steps):
    result = tmr.solve(eta=0.05, ell=[1, 10, 91], n=101, max_steps=max_steps).squeeze()
    np.testing.assert_allclose(result.exact_wrong, [0, 1.243511e-31, 1.243511e-31], rtol=1e-6)
    assert result.exact_wrong_time.isnull().values.tolist() == [True, False, False]
    assert (result.exact_quality == 1).all() and (result.exact_undecided == 0).all()


def test_a_huge_limit_weighs_rare_failures_rightly():
    result = tmr.solve(eta=0.2, ell=10, n=101, max_steps=10**12).squeeze()
    forever = tmr.solve(eta=0.2, ell=10, n=101).squeeze()
    assert 1e-16 < forever.exact_wrong < 1e-12
    excess = result.exact_capped_time - forever.exact_mean_time
    assert excess.item() == pytest.approx(1e12 * forever.exact_wrong.item(), rel=1e-6)


def test_a_lone_cell_has_its_closed_form_far_into_the_tail():
    keys = {"eta": 0.3, "ell": 1, "n": 31}
    result = tmr.solve(**keys, max_steps=1299, histogram=13).squeeze()
    assert result.exact_undecided.item() == pytest.approx(0.7**1299, rel=1e-9, abs=0)
    first, last = np.maximum(result.bin_start - 1, 0), result.bin_stop - 1
    np.testing.assert_allclose(result.exact_histogram, 0.7**first - 0.7**last, rtol=1e-9)


def test_a_tiny_quality_has_its_mean_time():
    # A step removes at most one 1, and does so with probability about η.
    result = tmr.solve(eta=1e-10, ell=[20, 40], n=101, max_steps=79).squeeze()
    slow = tmr.solve(eta=1e-10, ell=20, n=101, max_steps=20).squeeze()
    assert slow.exact_quality.item() == pytest.approx(1e-200, rel=1e-6, abs=0)
    assert slow.exact_mean_time.item() == pytest.approx(20)
    assert result.exact_quality.values.tolist()[1] == 0 and result.exact_mean_time[1].isnull()


def test_a_mixture_keeps_a_rare_failure():
    keys = {"eta": 0.3, "n": 21, "max_steps": 1500}
    mixed, each = tmr.solve(initial="uniform-block", **keys), tmr.solve(ell="all", **keys)
    assert 0 < mixed.exact_undecided < 1e-100
    assert mixed.exact_undecided.item() == pytest.approx(
        each.exact_undecided.mean().item(), 1e-9, 0
    )


def test_an_even_ring_has_a_trap_and_no_tied_start():
    result = tmr.solve(eta=0.3, ell=[1, 4, 5], n=10).squeeze()
    assert result.exact_undecided[0] == 0 and result.exact_undecided[1] > 0.01
    assert result.exact_quality.isnull().values.tolist() == [False, False, True]


def test_a_noisy_square_of_16_cells_forgets_after_its_mean_time():
    keys = {"rule": "toom", "side": 4, "noise": 0.1, "ell": 0, "readout": "memory"}
    exact = tmr.solve(**keys, max_steps=10**9).squeeze()
    simulated = tmr.simulate(**keys, max_steps=10**4, samples=20_000, exact=False).squeeze()
    assert exact.exact_wrong == 1
    assert abs(simulated.wrong_time - exact.exact_wrong_time) < 4 * simulated.wrong_time_se


def test_a_memory_needs_no_step_limit():
    keys = {"eta": 0.3, "noise": [0, 0.05], "ell": 2, "n": 8, "readout": "memory"}
    unlimited, long = (tmr.solve(**keys, max_steps=m).squeeze() for m in (None, 5000))
    for name in ("exact_quality", "exact_wrong", "exact_undecided", "exact_wrong_time"):
        np.testing.assert_allclose(unlimited[name], long[name], rtol=1e-9, atol=1e-12)
    assert unlimited.exact_quality[0] > 0.5 and unlimited.exact_mean_time.isnull().all()


def test_own_starts_count_alike(tmp_path):
    (tmp_path / "starts.txt").write_text("0011100\n1101111\n0001110\n")
    for rule in ({"eta": 0.3}, {"rule": "two-stage"}):
        own = tmr.solve(initial={"file": str(tmp_path / "starts.txt")}, max_steps=4, **rule)
        blocks = tmr.solve(ell=[3, 6], n=7, max_steps=4, **rule).exact_capped_time.values.ravel()
        assert own.exact_capped_time.item() == pytest.approx(blocks @ [2 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"eta": 0.3, "readout": "majority"}, "readout: majority"),
        ({"rule": "diffusion", "sigma": 0.1, "levels": 256}, "diffusion"),
    ],
)
def test_what_needs_a_step_limit_is_refused_without_one(keys, named):
    with pytest.raises(ValueError, match=f"{named}.* needs"):
        tmr.solve(initial="binomial", n=7, **keys)


@pytest.mark.parametrize(
    ("keys", "largest"),
    [
        ({"eta": [0.1, 0.3], "ell": 5, "n": range(11, 400, 2), "samples": 1000}, 175),
        ({"eta": [0.1, 0.3], "initial": "binomial", "n": range(5, 40, 2), "samples": 1000}, 17),
        ({"eta": 0.3, "ell": range(40), "n": range(41, 900, 2), "samples": 10**6}, 899),
    ],
)
def test_auto_chooses_what_version_1_chose(keys, largest):
    assert max(chosen_problems(Sweep.parse(keys | {"max_steps": 900}))) == largest


@pytest.mark.parametrize(
    "keys",
    [
        {"rule": ["gkl", "traffic-majority", "fuks"], "eta": [0.1, 0.2], "p": [0.1, 0.3]},
        {"eta": "ell/20", "noise": [0, 0.1], "bias": [0, 1]},
        {"eta": [0.1, 0.2], "max_steps": "ell+n", "initial": "density"},
    ],
)
def test_each_place_of_a_grid_gets_the_solution_of_its_own_point(keys):
    grid = Grid.parse({"ell": [2, 4, 7], "n": [4, 5, 8], "max_steps": 6} | keys)
    expected = np.full(math.prod(grid.sizes.values()), np.nan)
    for place, point in points(grid):
        expected[place] = JudgedProblem.of(point).solve()[point.start.ell, QUALITY]
    found = exact_columns(grid, all_problems(grid), JudgedProblem.solve)["exact_quality"]
    np.testing.assert_array_equal(found, np.minimum(expected, 1))


def test_a_large_grid_is_not_gone_through_point_by_point(monkeypatch):
    etas, made = np.linspace(0.001, 0.4, 50), []
    sweep = Sweep.parse(
        {"eta": etas, "ell": "all", "n": range(3, 200), "max_steps": 9, "samples": 1}
    )
    original = JudgedProblem.of
    monkeypatch.setattr(JudgedProblem, "of", lambda *given: made.append(1) or original(*given))
    problems = chosen_problems(sweep)
    columns = exact_columns(sweep, problems, lambda problem: np.zeros(problem.shape))
    assert len(made) < 5000 and (columns["exact_quality"] == 0).sum() > 30_000


def test_one_solve_serves_every_ell_and_every_spelling():
    keys = {"eta": 0.3, "noise": [0, 0.1], "bias": [0, 1], "ell": "all", "n": 5}
    assert len(chosen_problems(Sweep.parse(keys | {"max_steps": 9, "samples": 1}))[5]) == 3


@pytest.mark.processes
def test_choosing_problems_does_not_load_scipy():
    program = (
        "import sys; from tmr.sweeps.planning.exact_problems import Sweep, chosen_problems; "
        "keys = dict(eta=0.3, initial='binomial', n=[9, 149], max_steps=99, samples=9); "
        "assert list(chosen_problems(Sweep.parse(keys))) == [9] and 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


def test_solve_matches_the_reference_table():
    for row in pd.read_csv(DATA / "exact.csv").to_dict("records"):
        keys = {k: row[k] for k in ("initial", "eta", "ell", "n", "max_steps") if pd.notna(row[k])}
        result = tmr.solve(**keys)
        assert list(result) == [f"exact_{name}" for name in NAMES]
        assert abs(result.exact_quality - row["quality"]) < 1e-9, row
        assert abs(result.exact_capped_time - row["capped_time"]) < 1e-9, row


def test_the_full_chain_reaches_19():
    exact = tmr.solve(eta=0.3, initial="binomial", n=19, max_steps=60).squeeze()
    simulated = tmr.simulate(
        eta=0.3, initial="binomial", n=19, max_steps=60, samples=2 * 10**5, exact=False
    )
    assert abs(simulated.capped_time - exact.exact_capped_time) < 4 * simulated.capped_time_se


def test_rings_that_never_end():
    result = tmr.solve(eta=[0, 1], initial="uniform-block", n=101, max_steps=None)
    np.testing.assert_allclose(result.exact_quality.squeeze(), [2 / 102, 4 / 102])
    np.testing.assert_allclose(result.exact_mean_time.squeeze(), [0, 0.5])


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
    result = tmr.solve(rule=list(PROCEDURES), initial="density", ell="all", n=range(1, 14, 2))
    assert (result.exact_quality == 1).equals((result.ell <= result.n).broadcast_like(result))
