"""Figures for noise, squares and the many-state rule that were found without tmr."""

import numpy as np
import pytest
from scipy import stats

import tmr
from tests.helpers import LEVEL
from tmr.parsing.rules.parser import parse_rule


@pytest.mark.parametrize(
    ("noise", "side", "time", "error", "runs"),
    [
        (0.08, 8, 2890, 50, 4000),
        (0.08, 16, 78_000, 4500, 128),
        (0.09, 8, 654, 10, 4000),
        (0.09, 16, 2190, 60, 1000),
        (0.09, 32, 6800, 400, 256),
        (0.10, 8, 234, 4, 4000),
        (0.10, 16, 372, 10, 2000),
        (0.10, 32, 535, 31, 1000),
    ],
)
def test_toom_remembers_as_long_as_under_the_plain_loop(noise, side, time, error, runs):
    """The times are from benchmarks/baseline_settings.py, with their standard errors."""
    result = tmr.simulate(
        rule="toom", noise=noise, side=side, ell=0, readout="memory", max_steps=10**7, samples=runs
    ).squeeze()
    assert result.wrong == runs and result.memory_time == pytest.approx(result.wrong_time)
    assert abs(result.memory_time - time) < 3 * np.hypot(error, result.wrong_time_se)


@pytest.mark.parametrize("j", [2, 7, 100])
def test_gkl_at_distances_j_and_3j_is_gkl_on_a_renumbered_ring(j):
    table = list(parse_rule("gkl").at({}).table)
    stretched = {"neighbours": [j * offset for offset in range(-3, 4)], "table": table}
    rings = tmr.starts(initial="binomial", n=149, samples=2000, seed=1).values
    plain = tmr.classify(rings[:, j * np.arange(149) % 149], rule="gkl", max_steps=320)
    runs = tmr.classify(rings, rule=stretched, max_steps=320)
    assert 0.78 < (runs.outcome == 1).mean() < 0.85
    assert (runs.outcome == plain.outcome).all() and (runs.time == plain.time).all()


def test_diffusion_classifies_once_its_parameters_suit_the_ring():
    keys = {"rule": "diffusion", "initial": "binomial", "n": 149, "max_steps": 20_000}
    suited, steep, coarse = (
        tmr.simulate(**keys, sigma=sigma, levels=levels, samples=runs).squeeze()
        for sigma, levels, runs in ((0.001, 2**24, 1000), (0.01, 2**24, 500), (0.001, 256, 500))
    )
    assert suited.quality == 1 and suited.mean_time == pytest.approx(2000, rel=0.08)
    counts = [[steep.correct.item(), steep.undecided.item()], [415, 85]]
    assert steep.wrong < 5 and stats.fisher_exact(counts).pvalue > LEVEL
    assert steep.mean_time == pytest.approx(3100, rel=0.15)
    assert coarse.undecided >= 495  # about one start in 700 is so easy that it ends at once
