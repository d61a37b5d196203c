"""What people really type is read as they mean it, or they are told how it was read."""

import json
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tests.helpers import ROOT, run
from tmr import limits
from tmr.config import axes
from tmr.config.sweep import Sweep
from tmr.notes import Note

RING = {"ell": 3, "n": 21, "max_steps": 50, "samples": 20}
OBSERVED = {"rule": 184, "ell": 3, "n": 21, "samples": 4}


def test_starts_are_run_on_the_lattice_that_they_were_drawn_for():
    starts = tmr.starts(shape=[4, 9], initial="binomial", samples=60)
    keys = {"rule": "toom", "max_steps": 50}
    expected = tmr.classify(starts.values, shape=[4, 9], **keys)
    assert not expected.time.equals(tmr.classify(starts.values, side=6, **keys).time)
    xr.testing.assert_equal(tmr.classify(starts, **keys), expected)
    xr.testing.assert_equal(
        tmr.classify(starts[5:9], n=36, **keys), expected.isel(start=slice(5, 9))
    )
    for one in (starts[0], starts[:1]):
        assert tmr.trajectory(one, rule="toom", steps=1).shape == (2, 9, 4)


def test_starts_on_another_lattice_than_their_own_are_remarked_on():
    starts = tmr.starts(shape=[4, 9], initial="binomial", samples=3)
    with pytest.warns(Note, match=r"drawn for `shape: \[4, 9\]`, but are run on \[9, 4\]"):
        tmr.classify(starts, rule="toom", shape=[9, 4], max_steps=5)
    with pytest.warns(Note, match="runs them as rings"):
        tmr.classify(starts, rule="gkl", max_steps=5)
    cubes = tmr.starts(shape=[4, 4, 4], initial="binomial", samples=3)
    with pytest.raises(tmr.InputError, match="the rule is for 2 axes"):
        tmr.classify(cubes, rule="toom", max_steps=5)


@pytest.mark.parametrize("name", ["mean_density", "binder_se", "exact_kink_density"])
def test_a_parameter_that_hides_a_variable_is_remarked_on(name):
    keys = {"rule": {"table": [0, 0, 0, name, 0, 1, 1, 1]}, name: [0.5, 1]}
    with pytest.warns(Note, match=f"`{name}` is your own parameter.*rename"):
        result = tmr.simulate(**OBSERVED | keys, observe={"at": [2]})
    assert result[name].values.tolist() == [0.5, 1]


@pytest.mark.parametrize("chance", [0.5, 0.01])
def test_a_function_that_tosses_coins_is_told_to_return_a_probability(chance):
    coins = random.Random(0)
    with pytest.warns(Note, match="return the probability"):
        tmr.table(lambda cells: cells == (0, 1, 0) and coins.random() < chance)


def test_a_function_that_reads_its_values_from_a_list_still_works():
    values = iter([0, 0, 0, 1, 0, 1, 1, 1])
    assert tmr.table(lambda cells: next(values))["table"] == [0, 0, 0, 1, 0, 1, 1, 1]


def test_bits_in_the_order_of_textbooks_keep_their_meaning_and_name_both_rules():
    keys = {"steps": 5, "start": "00001000"}
    with pytest.warns(Note, match="it is rule 120. In the order of textbooks it is rule 30"):
        found = tmr.trajectory(rule="00011110", **keys)
    assert found.equals(tmr.trajectory(rule=120, **keys))
    assert found.equals(tmr.trajectory(rule={"bits": "00011110"}, **keys))
    tmr.trajectory(rule="01011010", **keys)  # both orders give rule 90


def test_defaults_that_were_read_from_json_are_defaults():
    keys = json.loads('{"readout": "uniform", "update": "synchronous", "exact": "auto"}')
    plain = tmr.simulate(**OBSERVED, observe={"at": [2]})
    xr.testing.assert_identical(tmr.simulate(**OBSERVED, **keys, observe={"at": [2]}), plain)
    in_a_config = Sweep.parse(OBSERVED | keys | {"observe": {"at": [2]}})
    assert in_a_config.resolved() == json.loads(plain.attrs["config"])


def test_a_fraction_is_a_number():
    third = Fraction(1, 3)
    expected = tmr.simulate(**RING, eta=[0.25, 1 / 3], noise=1 / 3)
    keys = RING | {"n": Fraction(42, 2), "eta": [Decimal("0.25"), third], "noise": third}
    xr.testing.assert_equal(tmr.simulate(**keys), expected)
    steps = {"start": 0, "stop": 1, "step": Fraction(1, 21)}
    result = tmr.simulate(**RING | {"ell": None}, eta=third, initial="density", density=steps)
    assert result.ell.values.ravel().tolist() == list(range(22))
    assert tmr.table(lambda cells: Fraction(sum(cells), 3))["table"][1] == 1 / 3
    assert tmr.model_time(third, 5) == tmr.model_time(1 / 3, 5)
    as_entry = tmr.simulate(**RING, rule={"table": [0, 0, 0, third, 0, 1, 1, 1]})
    assert as_entry.equals(tmr.simulate(**RING, rule={"table": [0, 0, 0, 1 / 3, 0, 1, 1, 1]}))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_times_that_miss_a_whole_number_by_rounding_are_whole(dtype):
    times = np.nextafter(np.geomspace(1, 1024, 11).astype(dtype), dtype(0))
    for form in (times, list(times)):
        result = tmr.simulate(**OBSERVED, observe={"at": form})
        assert result.time.values.tolist() == [2**power for power in range(11)]
    with pytest.raises(tmr.InputError, match=r"expected a whole number, not 3\.16"):
        tmr.simulate(**OBSERVED, observe={"at": np.geomspace(1, 10, 3)})


def test_one_start_may_come_as_a_list_of_one():
    row = np.array([0, 0, 1, 1, 1, 0, 0])
    expected = tmr.trajectory(row, rule=184, steps=3)
    for start in (row[None], [row.tolist()], ["0011100"]):
        assert tmr.trajectory(start, rule=184, steps=3).equals(expected)
    squares = tmr.starts(side=3, initial="binomial", samples=2)
    expected = tmr.trajectory(squares.values[0], rule="toom", steps=3)
    for start, keys in ((squares[:1], {}), (squares.values[:1], {"side": 3})):
        assert tmr.trajectory(start, rule="toom", steps=3, **keys).equals(expected)
    with pytest.raises(tmr.InputError, match="2 starts: select one"):
        tmr.trajectory(squares, rule="toom", steps=3)


@pytest.mark.parametrize(
    "keys",
    [
        {"update": ["random", "sequential"]},
        {"readout": ("uniform", "majority")},
        {"initial": ["block", "density"]},
    ],
)
def test_a_list_of_choices_is_told_how_to_compare_them(keys):
    with pytest.raises(tmr.InputError, match=r"make a sweep for each.*tmr\.plot\(\[first, second"):
        tmr.simulate(**RING, eta=0.3, **keys)


@pytest.mark.parametrize("inside", ["", "study"])
def test_results_may_be_a_link_to_a_folder_that_is_yet_to_be_made(tmp_path, inside):
    (tmp_path / "link").symlink_to("scratch/me")
    tmr.simulate(**RING, eta=0.3, results=tmp_path / "link" / inside)
    assert (tmp_path / "scratch/me" / inside / "ledger.sqlite").is_file()


@pytest.mark.processes
def test_a_run_makes_the_folder_that_results_links_to(tmp_path):
    (tmp_path / "results").symlink_to("scratch/me")
    run(tmp_path, sweeps={"a": RING | {"eta": 0.3}})
    assert (tmp_path / "scratch/me/report.html").is_file()


@pytest.mark.parametrize("form", ["range", "array"])
def test_too_many_times_are_refused_without_working_each_out(form, monkeypatch):
    class CountingContext:
        """In place of a clock: each slow, exact operation on a time is counted."""

        def __getattr__(self, name):
            return counted(getattr(precise, name))

    def counted(function):
        def call_it(*arguments):
            assert next(calls, None) is not None, "each time is worked out"
            return function(*arguments)

        return call_it

    calls = iter(range(10**5))
    precise = axes.PRECISE
    monkeypatch.setattr(axes, "PRECISE", CountingContext())
    monkeypatch.setattr(axes, "to_integer", counted(axes.to_integer))
    times = {"start": 1, "stop": 10**12, "count": 10**7, "spacing": "log"}
    if form == "array":
        times = np.geomspace(1, 10**12, 10**7).round()
    with pytest.raises(tmr.InputError, match="times are past the limit of 2,000,000"):
        tmr.simulate(**OBSERVED, observe={"at": times})


@given(st.integers(1, 1000), st.integers(1, 10**9), st.integers(2, 60), st.booleans())
def test_a_counted_range_is_the_exact_one_rounded(low, factor, count, is_log):
    high = low * factor + 1
    spec = {"start": low, "stop": high, "count": count, "spacing": "log" if is_log else "linear"}
    shares = [Decimal(index) / (count - 1) for index in range(count)]
    exact = [low * (Decimal(high) / low) ** s if is_log else low + (high - low) * s for s in shares]
    unit = 2 if low % 2 and high % 2 else 1
    expected = {int((float(v) - unit + 1) / unit + 0.5) * unit + unit - 1 for v in exact}
    assert axes.whole_axis(spec, most=2 * limits.STEPS).values() == sorted(expected)


def test_the_limit_of_a_window_is_as_the_docs_state():
    keys = OBSERVED | {"noise": {"start": 0, "stop": 1, "count": limits.OBSERVED_VALUES + 1}}
    with pytest.raises(tmr.InputError, match=r"2,000,001 points are past the limit.*Split"):
        tmr.simulate(**keys, observe={"over": [1, 2]})
    for page in ("docs/observables.md", "config/README.md"):
        text = " ".join((ROOT / page).read_text().split())
        assert "With `over`, a sweep may have 2 · 10⁶ points" in text
