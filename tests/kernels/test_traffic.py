"""The kernels of traffic-majority, in the whole distribution of outcome and time."""

import threading
import time
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tmr
from tests.helpers import LEVEL, fit, same_distribution, wait_until
from tmr import task_control
from tmr.automaton.endings import NO_ENDING, wrong_at
from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import traffic_majority
from tmr.kernels.batch_record import new_batch
from tmr.kernels.dispatch import run_endings
from tmr.kernels.traffic import by_blocks, by_packed, by_walls, choose_kernel
from tmr.parsing.options import parse_start
from tmr.theory.judged import ending_law

KERNELS = {
    "blocks": by_blocks,
    "packed": by_packed,
    "walls": by_walls,
    # Every ring fits the list at once, so these runs are made of jumps alone.
    "jumps": partial(by_walls, cells_a_stretch=1),
    "steps, then jumps": partial(by_walls, cells_a_stretch=5),
}
ON_CELLS = ["packed", "walls", "jumps", "steps, then jumps"]


def point_of(start, eta, n, max_steps, ell=0):
    return Point(traffic_majority(eta), parse_start(start).at(ell), Ring(n), max_steps)


def point_from(rings, eta, max_steps):
    rings = np.array([[int(cell) for cell in ring] for ring in rings], np.uint8)
    return Point(traffic_majority(eta), Given.of(rings), Ring(rings.shape[1]), max_steps)


def off_by_two_percent(point):
    return point._replace(rule=traffic_majority(1.02 * point.eta))


def simulate(kernel, point, runs, stream=""):
    job = new_batch(point, kernel + stream, runs)
    KERNELS[kernel](job, point.eta)
    return job.endings


def fit_to(law, endings):
    times = endings[endings >= 0], wrong_at(endings[endings < NO_ENDING])
    counts = [np.bincount(each, minlength=len(law.correct)) for each in times]
    return fit(len(endings), np.concatenate(counts), np.concatenate([law.correct, law.wrong]))


def assert_exact_within_two_percent(point, kernels, runs):
    law, other_law = ending_law(point), ending_law(off_by_two_percent(point))
    for kernel in kernels:
        endings = simulate(kernel, point, runs)
        assert fit_to(law, endings) > LEVEL, kernel
        assert fit_to(other_law, endings) < LEVEL, kernel


@pytest.mark.parametrize(
    "point",
    [
        point_of("binomial", 0.2, 15, 60),
        point_of("binomial", 0.45, 16, 100),
        point_of("density", 0.3, 17, 60, ell=4),
        point_of("density", 0.1, 14, 120, ell=8),
        point_of("uniform-density", 0.7, 13, 100),
        point_of("uniform-density", 0.9, 12, 300),
        point_from(["00110011001100111"], 0.5, 150),
        point_from(["1100100111011001"], 0.35, 80),  # a stretch across the ring's end
    ],
    ids=lambda point: f"{point.start.name}-{point.n}-{point.eta}",
)
def test_small_rings_follow_the_exact_chain(point):
    assert_exact_within_two_percent(point, ["packed", "jumps", "steps, then jumps"], 400_000)


@pytest.mark.parametrize(
    ("point", "runs"),
    [
        (point_of("block", 0.3, 101, 900, ell=10), 400_000),
        (point_of("block", 0.05, 31, 60, ell=3), 400_000),
        (point_of("block", 0.45, 42, 400, ell=20), 100_000),
        (point_of("block", 0.7, 30, 600, ell=12), 200_000),
        (point_of("uniform-block", 0.5, 52, 400), 200_000),
        (point_of("block", 0.2, 300, 1200, ell=148), 20_000),
        (point_of("block", 0.52, 201, 1500, ell=50), 40_000),
    ],
)
def test_blocks_follow_the_block_chain(point, runs):
    assert_exact_within_two_percent(point, ["blocks", "jumps"], runs)


@pytest.mark.parametrize("n", [63, 64, 65, 66, 127, 128, 129])
@pytest.mark.parametrize("eta", [0.15, 0.55])
def test_cells_follow_the_block_chain_across_word_edges(n, eta):
    point = point_of("block", eta, n, 600, ell=n * 2 // 5)
    law = ending_law(point)
    for kernel in ("packed", "walls"):
        assert fit_to(law, simulate(kernel, point, 20_000)) > LEVEL, kernel


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 1), min_size=1, max_size=11).filter(lambda r: 2 * sum(r) != len(r)),
    st.floats(0.01, 0.99),
    st.integers(0, 40),
)
def test_any_small_ring_follows_the_exact_chain_under_any_limit(ring, eta, max_steps):
    point = point_from([ring], eta, max_steps)
    law = ending_law(point)
    for kernel in ON_CELLS:
        assert fit_to(law, simulate(kernel, point, 10_000)) > LEVEL / 10, kernel


@pytest.mark.parametrize("n", [63, 64, 65, 128])
@pytest.mark.parametrize("start", ["binomial", "uniform-density"])
def test_kernels_agree_with_the_reference_step(n, start):
    point, rng = point_of(start, 0.25, n, 2 * n), np.random.default_rng(n)
    reference = judge_starts(point, point.start.draw(n, 2000, rng), rng)
    for kernel in ON_CELLS:
        assert same_distribution(simulate(kernel, point, 10_000), reference) > LEVEL, kernel


@pytest.mark.parametrize(
    ("n", "eta", "max_steps", "runs"),
    [
        (511, 0.1, 3000, 30_000),
        (512, 0.4, 4000, 15_000),
        (70, 0.6, 1500, 50_000),
        (10_001, 0.1, 10**6, 800),
    ],
)
def test_many_fronts_agree_with_packed_rings(n, eta, max_steps, runs):
    """Here tails wait for one another, which hardly happens on the rings that can be solved."""
    point = point_of("binomial", eta, n, max_steps)
    packed = simulate("packed", point, runs)
    for kernel in ("walls", "jumps"):
        assert same_distribution(simulate(kernel, point, runs), packed) > LEVEL, kernel


@pytest.mark.parametrize(("n", "eta"), [(10_000, 0.1), (10_001, 0.35)])
def test_walls_agree_with_packed_rings_of_ten_thousand_cells_within_two_percent(n, eta):
    """Regions of different densities make T narrow, so that a few runs show η."""
    densities = np.repeat([0.2, 0.7, 0.3, 0.6, 0.2], 2001)[:n]
    point = point_from([np.random.default_rng(n).random(n) < densities], eta, 10**6)
    packed = simulate("packed", point, 400)
    assert same_distribution(simulate("walls", point, 3000), packed) > LEVEL
    assert same_distribution(simulate("walls", off_by_two_percent(point), 3000), packed) < LEVEL


@pytest.mark.parametrize("eta", [0.01, 0.3])
def test_long_jumps_give_the_known_moments_of_a_large_block(eta):
    ell, runs = 20_000, 3000
    times = simulate("walls", point_of("block", eta, 200_001, 10**9, ell), runs)
    mean = (ell - eta * ell - eta) / (eta - 2 * eta**2)
    variance = mean * (1 - eta) / eta + (ell - 1) * (1 - eta) / (eta * (1 - 2 * eta) ** 3)
    z = (times - mean) / np.sqrt(variance)
    assert abs(z.mean()) < 4 / np.sqrt(runs) and stats.kstest(z, "norm").pvalue > LEVEL


@pytest.mark.parametrize("kernel", ["blocks", *ON_CELLS])
def test_a_ring_that_alternates_ends_at_once_as_undecided(kernel):
    point = point_of("block", 0.4, 8, 10**12, ell=3)
    trapped = ending_law(point._replace(max_steps=1000)).undecided
    undecided = int((simulate(kernel, point, 50_000) == NO_ENDING).sum())
    assert trapped > 0.05 and stats.binomtest(undecided, 50_000, trapped).pvalue > LEVEL


@pytest.mark.parametrize("n", [1, 2, 3, 4, 10, 63, 64, 65, 128, 300])
@pytest.mark.parametrize("eta", [0, 1])
def test_the_two_certain_rules_agree_run_by_run(n, eta):
    rng = np.random.default_rng(n)
    rings = parse_start("uniform-density").draw(n, 100, rng)
    # Archipelagos, which alone can end under the majority rule.
    rings = np.vstack([rings, rings & (np.arange(n) % 2 == 1), rings | (np.arange(n) % 2 == 1)])
    rings = rings[2 * rings.sum(axis=1) != n]
    for max_steps in (0, 2, n):
        point = point_from(rings, eta, max_steps)
        expected = judge_starts(point, rings, rng).tolist()
        assert run_endings(point, "", len(rings)).tolist() == expected
    assert run_endings(point._replace(max_steps=10**12), "", len(rings)).tolist() == expected
    for ell in {0, 1, 2, n - 1, n} & set(range(n + 1)) - {n / 2}:
        point = point_of("block", eta, n, n, ell)
        expected = judge_starts(point, point.start.draw(n, 1, rng), rng)
        assert run_endings(point._replace(max_steps=10**12), "", 1) == expected


@pytest.mark.parametrize("kernel", ON_CELLS)
def test_each_run_starts_from_its_own_ring(kernel):
    point = point_from(["0000000", "0001000", "1111111", "1110111", "0101000"], 1 - 1e-12, 9)
    assert simulate(kernel, point, 12).tolist() == ([0, 1, 0, 1, 2] * 3)[:12]


@pytest.mark.parametrize("kernel", ["blocks", "packed", "steps, then jumps"])
def test_the_runs_of_a_batch_share_no_coins(kernel):
    """Shared coins would leave each run's law as it is, and spread the batches' sums."""
    point = point_of("block" if kernel == "blocks" else "density", 0.4, 17, 40, ell=8)
    batches = np.array([simulate(kernel, point, 300, str(batch)) for batch in range(2000)])
    for statistic in (batches >= 0, np.maximum(batches, 0)):
        assert statistic.sum(axis=1).var() / (300 * statistic.var()) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("kernel", "point"),
    [
        ("blocks", point_of("block", 0.9, 10**7 + 1, 10**12, ell=4 * 10**6)),
        ("blocks", point_of("block", 1e-15, 101, 10**12, ell=1)),
        ("packed", point_of("binomial", 1 - 1e-12, 101, 10**12)),
        ("packed", point_of("density", 1e-15, 101, 10**12, ell=10)),
        ("walls", point_of("binomial", 1 - 1e-12, 10**5, 10**12)),
        ("walls", point_of("block", 0.9, 10**7, 10**12, ell=4 * 10**6)),
        ("walls", point_of("binomial", 1e-15, 10**5, 10**12)),
    ],
)
def test_a_stop_request_ends_hours_of_work(kernel, point):
    simulate(kernel, point, 0)
    beat = task_control.TaskControl()

    def work():
        with task_control.controlled_by(beat):
            simulate(kernel, point, 1000)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    cpu_clock = time.pthread_getcpuclockid(thread.ident)
    wait_until(lambda: time.clock_gettime(cpu_clock) > 0.1)  # so it is past its first checks
    assert thread.is_alive()
    beat.stop()
    wait_until(lambda: not thread.is_alive())


def test_ten_million_cells_run_to_the_end_in_little_memory():
    point = point_of("binomial", 0.1, 10**7, 10**9)
    assert choose_kernel(point, 0.1) is by_walls
    run_endings(point, "compile", 0)
    tracemalloc.start()
    endings = run_endings(point, "large", 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert NO_ENDING not in endings and peak < 25e6


def test_a_sweep_of_even_rings_ends_under_a_huge_limit():
    keys = {"eta": 0.3, "n": [40, 600], "ell": 19, "max_steps": 10**12, "samples": 2000}
    for initial in ("block", "density"):
        result = tmr.simulate(initial=initial, **keys, exact=False).squeeze()
        assert result.undecided.values[0] > 0 and result.wrong.values[0] > 0
        assert result.correct.values[1] == 2000
