"""Any combination of keys is simulated and solved as a plain chain has it, or refused by name.

Set `TMR_COMBINATIONS=3000` for a long version.
"""

import os
import re

import networkx as nx
import numpy as np
import pytest

import tmr
from tests.drawn_cases import Case
from tests.helpers import fit
from tests.plain_chain import PlainChain
from tmr.analysis.self_check import has_passed, self_check

CASES = int(os.environ.get("TMR_COMBINATIONS", "120"))
CASES_IN_A_TEST = 30
RUNS = 10_000
# Runs that share their order are correlated, so their errors come from the realizations.
SHARED = {"samples": 32, "realizations": 300}
LEVEL = 1e-6  # a long version makes thousands of tests
ERRORS = 5.5
UNSEEN = 10  # a sample may lack a kind of run that is expected so many times


@pytest.mark.filterwarnings("ignore::UserWarning")  # notes on odd choices
@pytest.mark.parametrize("first_seed", range(0, CASES, CASES_IN_A_TEST))
def test_a_combination_agrees_with_the_chain_or_is_refused_by_name(first_seed):
    seeds = range(first_seed, first_seed + CASES_IN_A_TEST)
    results = []
    for seed in seeds:
        case = Case(seed)
        try:
            results.append(checked_result(case, seed))
        except Exception as error:
            error.add_note(f"seed {seed}: {case.keys}")
            raise
    accepted = [result for result in results if result is not None]
    assert len(accepted) > 2 / 3 * len(seeds)
    assert has_passed(self_check(accepted))


def checked_result(case, seed):
    """Return the case's Dataset, or None if it is refused."""
    keys = case.keys
    is_shared = keys["update"] == "random-shared" or keys.get("rewire")
    arguments = keys | (SHARED if is_shared else {"samples": RUNS})
    if isinstance(keys.get("graph"), list) and len(np.unique(keys["graph"])) < keys["n"]:
        arguments["graph"] = nx.empty_graph(keys["n"])  # a list of edges would lose lone nodes
        arguments["graph"].add_edges_from(keys["graph"])
    if "max_steps" in keys:
        arguments["histogram"] = keys["max_steps"] + 1
    try:
        result = tmr.simulate(**arguments, exact=True, seed=seed)
    except tmr.InputError as error:
        assert case.may_be_refused, error
        assert any(re.search(rf"(^|`|: ){key}[:`]", str(error)) for key in [*keys, "steps"]), error
        return None

    point = result.squeeze(result.samples.dims)
    if "observe" in keys:
        check_observed(point, PlainChain(keys), keys["observe"])
    else:
        check_judged(point, PlainChain(keys), keys["max_steps"])
    return result


def check_judged(point, chain, max_steps):
    correct, wrong = chain.endings(max_steps)
    times = np.arange(max_steps + 1)
    assert_solved(point.exact_histogram, correct)
    assert_solved(point.exact_quality, correct.sum())
    assert_solved(point.exact_wrong, wrong.sum())
    assert_solved(point.exact_undecided, 1 - correct.sum() - wrong.sum())
    assert_solved(point.exact_mean_time.fillna(0) * point.exact_quality, correct @ times)
    assert_solved(point.exact_wrong_time.fillna(0) * point.exact_wrong, wrong @ times)

    runs = point.samples.item()
    if "realizations" in point:
        assert_near(point.histogram / runs, point.histogram_se / runs, correct, point)
        assert_near(point.quality, point.quality_se, correct.sum(), point)
        assert_near(point.wrong / runs, point.wrong_se / runs, wrong.sum(), point)
        return
    assert fit(runs, [*point.histogram.values, point.wrong.item()], [*correct, wrong.sum()]) > LEVEL
    if point.wrong > 100:
        mean = wrong @ times / wrong.sum()
        variance = wrong @ (times - mean) ** 2 / wrong.sum()
        count = point.wrong.item()
        margin = ERRORS * np.sqrt(variance / count) + max_steps / count
        assert point.wrong_time.item() == pytest.approx(mean, abs=margin + 1e-9)


def check_observed(point, chain, observe):
    ((kind, times),) = observe.items()
    for name, means in chain.means(times).items():
        expected = means.mean() if kind == "over" else means
        assert_solved(point[f"exact_{name}"], expected)
        assert_near(point[name], point[f"{name}_se"], expected, point)


def assert_solved(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12, equal_nan=False)


def assert_near(mean, error, expected, point):
    """The mean is of a value in 0..1."""
    independent = point.get("realizations", point.samples).item()
    margin = ERRORS * error + UNSEEN / independent
    assert (abs(mean - expected) <= margin).all(), (mean, expected)
