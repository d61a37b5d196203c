"""Sweeps with `observe`: the ledger, `precision`, the plan and the warning."""

import io
import warnings

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import tmr
from tests.helpers import assert_stored, computed_runs, run, write_config
from tests.storage.test_ledger import grow
from tmr.cli.without_config import simulate
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.measurements.observing import estimates as observed_estimates
from tmr.measurements.observing import runs as timing
from tmr.notes import Note
from tmr.pipeline.shard_work import open_share
from tmr.storage.opening import temporary_ledger
from tmr.storage.segments import Row, Segment
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning import precision
from tmr.sweeps.planning.plan import plan
from tmr.sweeps.running import schedule
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess

TOOM = {"rule": "toom", "side": [3, 40], "noise": [0.2, 0.3], "ell": 0, "exact": False}
AT = TOOM | {"observe": {"at": [0, 1, 2, 6]}, "samples": 1700}
OVER = TOOM | {"observe": {"over": [40, 42, 50]}, "samples": 1700}
# Its sums are far past 64 bits, and each of its batches is one run.
LARGE = {"eta": 0.3, "n": 300_001, "ell": 9, "update": "random", "observe": {"at": [0, 1]}}
PRECISE = AT | {"side": [3, 6], "samples": 10**5, "precision": {"binder": 0.02}}


@pytest.mark.parametrize("keys", [AT, OVER | {"update": "random", "side": [3, 9]}])
def test_more_samples_add_to_the_stored_runs(keys, tmp_path):
    path = tmp_path / "ledger.sqlite"
    assert grow(path, keys | {"samples": 1100}).runs == 4 * 1100
    assert grow(path, keys).runs == 4 * (1700 - 1024)
    assert grow(path, keys | {"noise": [0.3, 0.4]}).runs == 2 * 1700
    assert grow(path, keys | {"observe": {"at": [1, 2]}}).runs == 4 * 1700


@pytest.mark.parametrize("keys", [AT, OVER, PRECISE, LARGE | {"samples": 3}])
def test_the_numbers_do_not_depend_on_the_cut(keys, monkeypatch):
    whole = tmr.simulate(**keys)
    monkeypatch.setattr(schedule, "task_seconds", lambda *_: 1e-9)
    monkeypatch.setattr(schedule, "_SHORTEST_TASK", 0)
    monkeypatch.setattr(precision, "_VALUES_AT_ONCE", 9)
    monkeypatch.setattr(observed_estimates, "_VALUES_AT_ONCE", 3)
    xr.testing.assert_identical(tmr.simulate(**keys), whole)


def test_shards_add_up_to_the_same_numbers(tmp_path):
    config = {"sweeps": {"at": AT, "over": OVER, "precise": PRECISE}, "results": str(tmp_path)}
    path, study = write_config(tmp_path, **config), Study.parse(config)
    empty = tmr.load(path, "over")
    assert not empty.samples.any() and empty.binder.isnull().all()
    for number in (3, 1, 2):
        with open_share(study, number, 3, tmp_path / "ledger.sqlite") as (ledger, share):
            assert run_missing(ledger, study.sweeps.values(), 0, InProcess, share).runs
    for name, keys in config["sweeps"].items():
        xr.testing.assert_identical(tmr.load(path, name), tmr.simulate(**keys))


@pytest.mark.processes
def test_the_pipeline_stores_the_same_numbers_and_shows_the_warning(tmp_path):
    early = OVER | {"side": 8, "observe": {"over": [0, 1, 2, 3]}, "samples": 64}
    sweeps = {"at": AT, "precise": PRECISE, "early": early}
    output = run(tmp_path, "--cores", "2", sweeps=sweeps)
    assert "early: the two halves" in output and computed_runs(output)
    with warnings.catch_warnings(action="ignore", category=Note):
        for name, keys in sweeps.items():
            assert_stored(tmp_path, name, keys)


def test_the_command_prints_a_row_for_each_time():
    options = "--rule 184 --n 10 --ell 4 --samples 5 --csv --observe".split()  # noqa: SIM905
    output = CliRunner().invoke(simulate, [*options, "{at: [0, 9]}"], catch_exceptions=False)
    rows = pd.read_csv(io.StringIO(output.stdout))
    assert rows.time.tolist() == [0, 9]
    assert rows.kink_density.tolist() == rows.exact_kink_density.tolist() == [0.2, 0.8]


@pytest.mark.parametrize("keys", [AT, OVER])
@pytest.mark.parametrize("name", ["mean_density", "susceptibility", "binder", "all_zeros"])
def test_precision_stops_at_the_first_batch_that_meets_it(keys, name):
    keys = keys | {"side": 3, "noise": 0.2}
    width = float(tmr.simulate(**keys)[f"{name}_se"].max()) * 1.96
    precise = tmr.simulate(**keys | {"samples": 10**6}, precision={name: width})
    runs = precise.samples.item()
    assert 1024 < runs < 3000 and 1.96 * precise[f"{name}_se"].max() <= width
    xr.testing.assert_equal(precise, tmr.simulate(**keys | {"samples": runs}))
    if name != "all_zeros":  # which also allows for unseen runs
        assert 1.97 * tmr.simulate(**keys | {"samples": runs - 512})[f"{name}_se"].max() > width


def test_precision_does_not_trust_runs_that_were_all_alike():
    keys = AT | {"side": 3, "noise": 1e-9, "samples": 10**6}
    assert tmr.simulate(**keys, precision={"mean_density": 1e-3}).samples.item() == 4096


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("mean_density", {"rule": "toom", "side": 3, "noise": 0.015, "ell": 0}),  # a rare flip
        ("kink_density", {"rule": "domany-kinzel", "p1": 0.6, "p2": "p1", "n": 12, "density": 1}),
    ],
)
@pytest.mark.filterwarnings("ignore:the two halves")
def test_a_scatter_of_nearly_zero_is_not_precision(name, keys):
    keys = keys | {"observe": {"over": {"start": 100, "stop": 300}}}
    exact = tmr.solve(**keys)[f"exact_{name}"].item()
    keys |= {"samples": 10**6, "precision": {name: 0.001}, "exact": False}
    results = [tmr.simulate(**keys, seed=seed) for seed in range(30)]
    assert min(result.samples for result in results) > 3841
    assert sum(abs(result[name].item() - exact) <= 0.001 for result in results) >= 27


@pytest.mark.parametrize(("name", "noise"), [("binder", 0.05), ("mean_density", 0.3)])
def test_a_small_scatter_is_trusted_where_noise_leaves_nothing_to_hide(name, noise):
    keys = {"rule": "toom", "side": 16, "noise": noise, "ell": 0, "samples": 10**6}
    observe = {"over": {"start": 100, "stop": 300}}
    assert tmr.simulate(**keys, observe=observe, precision={name: 0.001}).samples.item() == 512


ANTI_TOOM = {"neighbours": [[0, 0], [1, 0], [0, 1]], "bits": "11101000"}


@pytest.mark.parametrize("stop", [110, 200, 201, 202])
@pytest.mark.parametrize(
    "keys",
    [
        {"rule": 51, "n": 101, "ell": 0, "noise": 1e-7},
        {"rule": ANTI_TOOM, "side": 16, "ell": 0, "noise": 0.03},
        {"rule": 1, "n": 30, "ell": 1},  # its kinks and |m| alternate too
    ],
)
def test_an_oscillation_is_no_drift(keys, stop):
    steady = tmr.simulate(**keys, samples=256, observe={"over": {"start": 100, "stop": stop}})
    assert "warning" not in steady.attrs


def test_a_drift_beneath_an_oscillation_or_at_the_windows_edge_is_still_seen():
    fading = {"rule": 51, "n": 101, "ell": 0, "noise": 1e-3}
    one_jump = {"rule": 0, "n": 101, "density": 1}
    for keys, start, name in ((fading, 100, "abs_magnetization"), (one_jump, 0, "mean_density")):
        with pytest.warns(Note, match=f"halves.*`{name}`"):
            tmr.simulate(**keys, samples=64, observe={"over": {"start": start, "stop": 200}})


def test_a_density_that_starts_as_a_block_by_default_is_noted():
    keys = {"rule": 184, "n": 100, "samples": 8, "observe": {"at": [0]}}
    with pytest.warns(Note, match="start as one block.*`initial: density`"):
        block = tmr.simulate(**keys, density=0.5)
    with warnings.catch_warnings(action="error"):
        assert tmr.simulate(**keys, density=0.5, initial="block").equals(block)
        scattered = tmr.simulate(**keys, density=0.5, initial="density")
        tmr.simulate(**keys, density=[0, 1])
    assert block.kink_density.item() == 0.02 and scattered.kink_density.item() > 0.4


def test_a_window_that_begins_too_early_is_warned_of():
    keys = TOOM | {"side": 16, "noise": [0.12, 0.45], "samples": 64}
    with pytest.warns(Note, match="halves.*`mean_density` at 1, .* of 2 points"):
        early = tmr.simulate(**keys, observe={"over": {"start": 5, "stop": 50}})
    assert "halves" in early.attrs["warning"] and early.mean_density_drift[0] > 5
    with warnings.catch_warnings(action="error"):
        late = tmr.simulate(**keys, observe={"over": {"start": 500, "stop": 1000}})
    assert "warning" not in late.attrs


def test_the_plan_times_a_sample_of_endless_runs(monkeypatch):
    """In place of the real clock, one by which each step takes twice what the formula says."""
    spent, observe = [0.0], timing.run_observed

    def counting(point, stream_name, runs, first):
        spent[0] += 2 * runs * timing.run_seconds(point)
        return observe(point, stream_name, runs, first)

    monkeypatch.setattr(timing, "run_observed", counting)
    monkeypatch.setattr(timing, "thread_time", lambda: spent[0])
    sweep = Sweep.parse(AT | {"side": 32, "noise": 0.1, "observe": {"at": [10, 10**9]}})
    with temporary_ledger() as ledger:
        rough, timed = plan(ledger, sweep, 0), plan(ledger, sweep, 0, timing_seconds=0.2)
    assert rough.missing_runs == timed.missing_runs == 1700
    assert timed.seconds == pytest.approx(2 * rough.seconds, rel=0.01)
    assert spent[0] < timed.seconds / 1000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_steps": 5}, "max_steps: with `observe`"),
        ({"readout": "majority"}, "readout: with `observe`"),
        ({"histogram": 5}, "histogram: with `observe`"),
        ({"quantiles": 0.5}, "quantiles: with `observe`"),
        ({"precision": {"quality": 0.1}}, "quality: with `observe`"),
        ({"observe": None, "max_steps": 5, "precision": {"binder": 0.1}}, "binder: only a sweep"),
        ({"observe": {"at": 1, "over": 2}}, "`at` or `over`, not both"),
        ({"observe": {"when": 1}}, "when: unknown key"),
        ({"observe": [1, 2]}, "write it as {at: times}"),
        ({"observe": {"at": -1}}, "observe: at: "),
        ({"observe": {"over": 0.5}}, "observe: over: "),
        ({"observe": {"at": {"start": 1, "stop": 10**6}}}, "4 points × 1,000,000 times"),
        ({"observe": {"over": {"start": 1, "stop": 10**11}}}, "observe: over: "),
        ({"side": 4000}, "side: "),
        ({"noise": "time/10", "time": [1, 2]}, "rename your own `time`"),
        ({"rule": "two-stage", "side": None, "noise": None, "n": 9}, "two-stage is not one"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        tmr.simulate(**AT | change)


def test_stored_runs_that_lack_a_needed_sum_are_run_again_and_never_read_as_zero():
    sweep = Sweep.parse(AT | {"exact": False})
    with temporary_ledger() as whole, temporary_ledger() as lacking:
        runs = run_missing(whole, [sweep], 0, InProcess).runs
        for segment in map(whole.segment, whole.segment_indexes()):
            names = [name for name in segment.index.names if name != "kinks"]
            rows = []
            for row, key in enumerate(segment.keys()):
                sums = {name: segment.column(name)[row] for name in names}
                rows.append(Row(key, *segment.index.ranges[row].tolist(), sums))
            lacking.add([Segment.of(rows, segment.index.sampler)], {})
        assert run_missing(lacking, [sweep], 0, InProcess).runs == runs
        assert sweep_dataset(lacking, sweep, 0).identical(sweep_dataset(whole, sweep, 0))
