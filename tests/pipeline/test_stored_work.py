"""`tmr status`, `tmr merge`, `tmr prune` and `tmr.load`."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import tmr
from tests.clusters import heard
from tests.helpers import SMALL, stored_records, stored_runs, write_config
from tmr.cli import main
from tmr.pipeline.shard_work import open_share
from tmr.pipeline.study_loader import load_study
from tmr.storage.opening import open_ledger
from tmr.storage.segments import Row, Segment
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess

SEARCH = {"radius": 1, "n": 9, "initial": "binomial", "max_steps": 20, "samples": 500}
SEARCH |= {"budget": 10**5}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, sweeps={"mine": SMALL})


def invoke(line, ok=True):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return " ".join(result.output.split())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def run_shard(number, count, config="my.yaml"):
    study = load_study([config])
    with open_share(study, number, count, Path("results/ledger.sqlite")) as (ledger, share):
        return run_missing(ledger, study.sweeps.values(), study.seed, InProcess, share)


def test_status_and_load_show_partial_work_and_write_nothing():
    assert "mine 0% 0 of 4 0 12,000 0 of 2" in invoke("status my.yaml")
    assert not Path("results").exists()
    tmr.simulate(**SMALL | {"eta": 0.1}, results="results")
    tmr.simulate(**SMALL | {"eta": 0.3, "ell": 3, "samples": 1000}, exact=False, results="results")
    before = contents(".")
    assert "mine 58% 2 of 4 7,000 5,000 1 of 2" in invoke("status my.yaml")
    assert "mine 0% " in invoke("status my.yaml --config seed=1")
    loaded = tmr.load("my.yaml", "mine").squeeze("n")
    assert contents(".") == before
    assert loaded.samples.values.tolist() == [[3000, 3000], [1000, 0]]
    assert loaded.quality.isnull().values.tolist() == [[False, False], [False, True]]
    assert loaded.exact_quality.isnull().values.tolist() == [[False, False], [True, True]]
    whole = tmr.simulate(**SMALL, results="results")
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), whole)
    assert "All the work is stored" in invoke("status my.yaml")


def test_status_and_load_see_shards_that_are_not_taken_in():
    write_config(".", sweeps={"mine": SMALL | {"exact": False}})
    runs = run_shard(1, 2).runs
    assert "1 finished" in invoke("status my.yaml")
    assert 0 < tmr.load("my.yaml", "mine").samples.sum() == runs < 12_000
    run_shard(2, 2)
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), tmr.simulate(**SMALL, exact=False))
    assert not Path("results/ledger.sqlite").exists()


@pytest.mark.processes
def test_status_and_load_work_beside_a_run():
    tmr.simulate(**SMALL, results="results")
    holder = (
        "import pathlib, sys; from tmr.storage.opening import open_ledger\n"
        "with open_ledger(pathlib.Path('results/ledger.sqlite'), write=True):\n"
        "    print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as run:
        run.stdout.readline()
        assert "A run is using" in invoke("status my.yaml")
        assert tmr.load("my.yaml", "mine").samples.min() == 3000
        assert "another run" in invoke("prune my.yaml --yes", ok=False)
    assert "No run is using" in invoke("status my.yaml")


def test_load_names_what_is_wrong():
    with pytest.raises(tmr.InputError, match="Has the study been run"):
        tmr.load("my.yaml", "mine")
    with pytest.raises(tmr.InputError, match=r"no sweep 'mien'.*mine"):
        tmr.load("my.yaml", "mien")


@pytest.mark.parametrize(
    "sweep",
    [
        {"eta": 0.3, "ell": 10, "n": 101, "max_steps": 900, "samples": 10**9},
        SMALL | {"eta": {"start": 0.01, "stop": 0.9, "step": 0.01}, "n": [31, 301, 1001]},
    ],
)
def test_shares_cover_the_study_once_and_cost_about_the_same(sweep, tmp_path):
    write_config(tmp_path, sweeps={"mine": sweep | {"exact": False}})
    study, runs, costs = load_study(["my.yaml"]), 0, []
    for number in range(1, 11):
        with open_share(study, number, 10, Path("results/ledger.sqlite")) as (ledger, share):
            status = SweepStatus(ledger, study.sweeps["mine"], 0)
            points, first, stop = share.ranges_within(status.sweep, status.missing)
            runs += np.bincount(points, stop - first, len(status.index))
            costs.append(((stop - first) * status.index.run_seconds(points)).sum())
    assert (runs == sweep["samples"]).all() and max(costs) < 1.15 * min(costs)


def test_merge_adds_each_run_once_and_leaves_its_sources_alone():
    tmr.simulate(**SMALL | {"eta": 0.1}, results="a")
    tmr.simulate(**SMALL | {"ell": 3}, results="b")
    tmr.simulate(**SMALL | {"eta": 0.3, "ell": 10}, results="results")
    found = tmr.search(**SEARCH, results="b")
    before = contents("a") | contents("b")
    assert " a 6,000 1 0 " in invoke("merge a b --into results")
    assert " a 0 0 0 b/ledger.sqlite 0 0 0 " in invoke("merge a b/ledger.sqlite")
    assert contents("a") | contents("b") == before
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), tmr.simulate(**SMALL))
    write_config(".", searches={"best": SEARCH})
    xr.testing.assert_identical(tmr.load("my.yaml", "best"), found)


@pytest.mark.parametrize("samples", [[3000], [1000, 3000]], ids=["same cut", "another cut"])
def test_sources_that_disagree_are_named_and_nothing_is_merged(samples, whole_tasks):
    for each in samples:
        tmr.simulate(**SMALL | {"samples": each}, results="honest")
    tmr.simulate(**SMALL, results="sound")
    with open_ledger(Path("sound/ledger.sqlite"), write=False) as ledger:
        (segment,) = map(ledger.segment, ledger.segment_indexes())
    names = [name for name in segment.index.names if name != "time_bins"]
    sums = {name: int(segment.column(name)[2]) + (name == "time_sum") for name in names}
    Path("faulty").mkdir()
    with open_ledger(Path("faulty/ledger.sqlite"), write=True) as ledger:
        ledger.add(
            [Segment.of([Row(segment.keys()[2], 0, 3000, 3, sums)], segment.index.sampler)], {}
        )
    output = invoke("merge honest faulty", ok=False)
    assert (
        f"honest and faulty disagree about the same runs of the point {segment.keys()[2]}" in output
    )
    assert stored_runs(".") == 0
    invoke("merge honest sound")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("merge nowhere", "nowhere holds no work"),
        ("merge a --into a", "is the folder to merge into"),
        ("merge a --into my.yaml", "is a file"),
        ("merge my.yaml", "my.yaml is damaged"),
        ("prune", "name the configs"),
        ("prune my.yaml other.yaml", "different results folders"),
    ],
)
def test_bad_arguments_are_named(line, message):
    tmr.simulate(**SMALL, results="a")
    write_config(".", "other.yaml", sweeps={"mine": SMALL}, results="a")
    assert message in invoke(line, ok=False)
    assert not Path("results").exists()


def test_prune_keeps_what_any_config_needs_and_frees_the_rest():
    old = SMALL | {"n": 33, "samples": 10**5, "precision": {"quality": 0.005}}
    write_config(".", "old.yaml", sweeps={"old": old}, searches={"best": SEARCH})
    expected = [tmr.simulate(**keys, results="results") for keys in (SMALL, old)]
    expected.append(tmr.search(**SEARCH, results="results"))
    assert "All the stored work is needed" in invoke("prune my.yaml old.yaml")
    runs, records = stored_runs("."), stored_records(".")
    wide = SMALL | {"eta": {"start": 0.4, "stop": 0.6, "step": 0.001}}
    tmr.simulate(**wide, exact=False, results="results")
    tmr.search(**SEARCH, seed=1, results="results")
    before = contents("results")
    assert re.search(r"0 traffic block 402 1,206,000 ", invoke("prune my.yaml old.yaml"))
    assert contents("results") == before
    assert "Removed" in invoke("prune my.yaml old.yaml --yes")
    assert (stored_runs("."), stored_records(".")) == (runs, records)
    ledger = Path("results/ledger.sqlite")
    assert ledger.stat().st_size < len(before[ledger]) - 20_000
    named = [("my.yaml", "mine"), ("old.yaml", "old"), ("old.yaml", "best")]
    for (config, name), dataset in zip(named, expected, strict=True):
        xr.testing.assert_identical(tmr.load(config, name), dataset)


@pytest.mark.parametrize("steps", range(2, 6))  # the segments' order follows from their hashes
def test_sweeps_that_share_runs_leave_one_copy_of_them_after_a_prune(steps):
    plain = SMALL | {"exact": False}
    sweeps = {"plain": plain, "detailed": plain | {"histogram": steps}}
    write_config(".", sweeps=sweeps)
    expected = {name: tmr.simulate(**keys, results="results") for name, keys in sweeps.items()}
    assert "Removed 12,000 runs" in invoke("prune my.yaml --yes")
    assert "All the stored work is needed" in invoke("prune my.yaml")
    for name, dataset in expected.items():
        xr.testing.assert_identical(tmr.load("my.yaml", name), dataset)


@pytest.mark.processes
def test_a_prune_that_is_killed_leaves_the_ledger_whole():
    tmr.simulate(**SMALL | {"n": [31, 33]}, results="results")
    before = Path("results/ledger.sqlite").read_bytes()
    dying = (
        "import resource, signal; from tmr.cli import main\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))\n"
        "main(['prune', 'my.yaml', '--yes'])"
    )
    assert subprocess.run([sys.executable, "-B", "-c", dying], check=False).returncode < 0
    assert Path("results/ledger.sqlite").read_bytes() == before
    assert "Removed 12,000 runs" in invoke("prune my.yaml --yes")
    assert not list(Path("results").glob(".*.new"))


def test_a_prune_with_a_mistyped_seed_warns_and_can_be_undone():
    whole = tmr.simulate(**SMALL, results="results")
    tmr.simulate(**SMALL | {"ell": 3}, seed=1, results="results")
    preview = invoke("prune my.yaml")
    assert "1 traffic block 2 6,000 0 0 traffic block 0 0 12,000" in preview
    assert "What stays: 12,000 runs, 2 exact solutions" in preview and "Warning" not in preview
    assert "Warning: none of the stored runs stays" in invoke("prune my.yaml --config seed=2")
    invoke("prune my.yaml --yes")
    output = invoke("prune my.yaml --config seed=2 --yes")
    assert stored_runs(".") == 0
    assert output.endswith("tmr merge results/pruned-2.sqlite --into results")
    invoke(output.rpartition("tmr ")[2])
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), whole)
    invoke("merge results/pruned-1.sqlite")
    assert stored_runs(".") == 18_000


def test_all_kinds_of_pruned_work_come_back(whole_tasks):
    sweep = tmr.simulate(**SMALL, results="results")  # one segment, of which a half stays
    search = tmr.search(**SEARCH, results="results")
    runs = stored_runs(".")
    invoke("prune my.yaml --config 'sweeps={mine: {eta: 0.1}}' --yes")
    assert (stored_runs("."), stored_records(".")) == (6000, 0)
    invoke("merge results/pruned-1.sqlite")
    write_config(".", sweeps={"mine": SMALL}, searches={"best": SEARCH})
    assert stored_runs(".") == runs
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), sweep)
    xr.testing.assert_identical(tmr.load("my.yaml", "best"), search)


@pytest.mark.parametrize("form", ["files", "renamed files", "their folder"])
def test_merge_takes_the_files_of_shards(form):
    for number in (1, 2):
        run_shard(number, 2)
    Path("results/ledger.shards").rename("copied")
    sources = sorted(Path("copied").iterdir())
    if form == "renamed files":
        sources = [path.rename(f"copied/{number}.bin") for number, path in enumerate(sources)]
    before = contents("copied")
    invoke("merge copied" if form == "their folder" else shlex.join(["merge", *map(str, sources)]))
    assert contents("copied") == before
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), tmr.simulate(**SMALL))


@pytest.mark.parametrize(
    "config",
    [
        {"sweeps": {"mine": SMALL | {"exact": False}}},
        {"sweeps": {"mine": SMALL | {"samples": 10**5, "precision": {"quality": 0.01}}}},
        {"sweeps": {"mine": SMALL | {"samples": 10}}, "searches": {"best": SEARCH}},
    ],
)
def test_status_lists_just_the_shards_that_have_work_left(config):
    def listed(options=""):
        found = re.search(r"--array=(\S+)", invoke(f"status my.yaml {options}"))
        stretches = [each.split("-") for each in found[1].split(",")] if found else []
        return [number for ends in stretches for number in range(int(ends[0]), int(ends[-1]) + 1)]

    write_config(".", **config)
    assert listed() == []
    with_work = listed("--config shards=8")
    for number in [with_work.pop(1), *sorted(set(range(1, 9)) - set(with_work))]:
        invoke(f"run my.yaml --shard {number}/8 --cores 1")
    while with_work:
        assert listed() == with_work
        output = invoke(f"run my.yaml --shard {with_work.pop()}/8 --cores 1")
        assert "computed 0 runs and 0 exact" not in output
    assert listed() == [] and "All the work is stored" in invoke("status my.yaml")


OBSERVED = {"rule": "toom", "side": 4, "noise": [0.1, 0.2], "ell": 0, "observe": {"at": [5]}}


@pytest.mark.parametrize(
    ("sweep", "before", "change", "repeated"),
    [
        (OBSERVED, 96, {"samples": 384}, 2 * 96),
        (OBSERVED, 512, {"samples": 1000}, 0),
        (SMALL, 3100, {"samples": 5000}, 4 * 100),
        (SMALL, 3000, {"samples": 2000}, 4 * 2000),
        (SMALL, 3000, {"samples": 4000, "histogram": 4}, 4 * 3000),
        (SMALL, 3000, {"eta": [0.1, 0.2]}, 0),
    ],
)
def test_a_plan_and_a_run_say_which_stored_runs_they_repeat(
    sweep, before, change, repeated, whole_tasks
):
    tmr.simulate(**sweep | {"samples": before}, results="results")
    write_config(".", sweeps={"mine": sweep | change})
    planned = invoke("plan my.yaml")
    with heard() as said:
        tmr.simulate(**sweep | change, results="results")
    for text in (planned, " ".join(said)):
        counts = re.findall(r"([\d,]+) stored runs are run again", text)
        assert counts == ([f"{repeated:,}"] if repeated else [])
    assert "run again" not in invoke("plan my.yaml")
