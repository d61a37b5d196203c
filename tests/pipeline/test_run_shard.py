"""`tmr run --shard i/k`, and the key `shards`, on this machine."""

import errno
import fcntl
import re

import pytest
import xarray as xr
from click.testing import CliRunner

import tmr
from tests.helpers import SMALL, assert_stored, call, computed_runs, run, tmr_command, write_config
from tmr.cli import main

SWEEPS = {
    "plain": SMALL | {"samples": 200_000},
    "precise": SMALL | {"n": 33, "samples": 10**6, "precision": {"capped_time": 0.01}},
}
SEARCH = {"radius": 2, "n": 41, "initial": "binomial", "max_steps": 60, "keep": 3}
SEARCH |= {"budget": 10**5, "samples": 500}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke(*words, ok=True):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result.output


def shard(text):
    """The runs and the exact solutions that it computed."""
    output = invoke("run", "my.yaml", "--shard", text, "--cores", "1")
    return computed_runs(output), int(re.search(r"and (\d+) exact", output)[1])


def test_shards_do_all_kinds_of_work_once(tmp_path):
    write_config(tmp_path, sweeps=SWEEPS, searches={"best": SEARCH}, cluster={"kind": "slurm"})
    runs, solves = zip(*(shard(f"0{number}/3") for number in (3, 1, 2)), strict=True)
    assert min(runs) > 0 and sum(solves) == 4
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["ledger.shards"]
    for name, sweep in SWEEPS.items():
        xr.testing.assert_identical(tmr.load("my.yaml", name), tmr.simulate(**sweep))
    xr.testing.assert_identical(tmr.load("my.yaml", "best"), tmr.search(**SEARCH))
    assert shard("2/3") == shard("1/1") == (0, 0)
    (tmp_path / "results").rename(tmp_path / "earlier")
    assert shard("1/1") == (sum(runs), 4)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_file_locks_a_run_is_refused_and_its_advice_works(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "as on Lustre without the option flock")

    write_config(tmp_path, sweeps={"a": SMALL})
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", flock)
        refusal = invoke("run", "my.yaml", ok=False)
        assert "has no file locks" in refusal and "--shard" in refusal and "tmr merge" in refusal
        assert shard("1/1") == (12_000, 2)
    invoke("merge", "results", "--into", "elsewhere")
    assert tmr.load("my.yaml", "a", results="elsewhere").identical(tmr.simulate(**SMALL))


@pytest.mark.processes
def test_the_key_makes_snakemake_jobs_and_outdates_nothing(tmp_path):
    sweep = SWEEPS["plain"]
    assert computed_runs(run(tmp_path, "--cores", 2, shards=3, sweeps={"a": sweep})) == 800_000
    logs = tmp_path / "results/.pipeline/logs"
    assert len(list(logs.glob("shard-*.log"))) == 3
    assert "Computed 0 runs" in (logs / "simulate.log").read_text()
    assert_stored(tmp_path, "a", sweep)
    assert "Nothing to be done" in call(
        tmr_command("run", "my.yaml", "--config", "shards=5"), tmp_path
    )
    more = sweep | {"samples": 300_000}
    assert computed_runs(run(tmp_path, "--cores", 2, shards=2, sweeps={"a": more})) == 400_000
    assert_stored(tmp_path, "a", more)


def test_a_shard_that_can_get_no_work_says_why(tmp_path):
    write_config(tmp_path, sweeps={"a": SMALL | {"samples": 10, "exact": False}})
    assert "has no work" not in invoke("run", "my.yaml", "--shard", "4/9", "--cores", "1")
    output = invoke("run", "my.yaml", "--shard", "5/9", "--cores", "1")
    assert "shard 5 has no work, because the study can be divided into at most 4 shares" in output
