"""The parts of Snakemake without a promise from its makers work, and can be done without."""

import os
import re
import sys

import pytest

import tmr
from tests.helpers import ROOT, SMALL, assert_stored, call, write_config
from tmr.errors import InputError
from tmr.pipeline.snakemake_call import SnakemakeCall

SNAKEMAKE = [sys.executable, "-m", "snakemake"]
# Snakemake reads it once to plan, and once more inside the job.
TELLING_SNAKEFILE = """
from tmr.pipeline import snakemake_internals as internals

print("seen", internals.is_planning(workflow), internals.may_be_batch_job(workflow), flush=True)
given = internals.config_sources(workflow)
print("config", given.assignments, config == given.merged, flush=True)

rule job:
    output: touch("done")
    run: pass
"""
WITH_A_LATER_WORKFLOW = """
import tmr
from tests.hidden_attributes import hide_from_tmr

hide_from_tmr(
    type(workflow), "config_settings", "is_main_process", "main_snakefile", "nodes", "remote_exec",
    "storage_settings",
)

include: tmr.snakefile()
"""
AS_A_MODULE = """
import tmr
from tests.hidden_attributes import hide_from_tmr

hide_from_tmr(type(workflow), *{hidden})

module d:
    snakefile: tmr.snakefile()
    config: {config}

use rule * from d as d_*

print("default", type(workflow.default_target).__name__, workflow.default_target)

rule mine:
    default_target: True
    output: touch("mine")
"""
# `python -m snakemake` still works, but the functions behind it have other names.
WITH_A_LATER_CLI = """
import pathlib, sys, types
import snakemake.cli
from tmr.cli import main

pathlib.Path("later").mkdir()
pathlib.Path("later/__main__.py").write_text("from snakemake.moved import main; main()")
snakemake.__path__.insert(0, "later")
sys.modules["snakemake.moved"] = snakemake.cli
sys.modules["snakemake.cli"] = types.ModuleType("snakemake.cli")
main()
"""


@pytest.fixture
def no_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def test_its_parser_tells_where_and_whether_jobs_run(no_profile):
    dry = SnakemakeCall(None, ["--dry-run", "-j", "3"])
    assert (dry.is_dry, dry.is_local, dry.cores) == (True, True, 3)
    remote = SnakemakeCall(None, ["--workflow-profile", "slurm"])
    assert (remote.is_dry, remote.is_local, remote.cores) == (False, False, 16)
    with pytest.raises(InputError, match="--no-such-option"):
        SnakemakeCall(None, ["--no-such-option"])


@pytest.mark.parametrize(
    "parser",
    [lambda words, more: None, lambda words: None, lambda words: (None, None)],
    ids=["other arguments", "another answer", "other names"],
)
def test_with_a_changed_parser_a_run_is_taken_to_be_local(no_profile, monkeypatch, parser):
    monkeypatch.setattr("snakemake.cli.parse_args", parser)
    asked = SnakemakeCall(5, ["--dry-run"])
    assert (asked.is_dry, asked.is_local, asked.cores) == (False, True, 5)


@pytest.mark.processes
def test_the_workflow_tells_a_job_from_the_process_that_plans(tmp_path):
    (tmp_path / "Snakefile").write_text(TELLING_SNAKEFILE)
    output = call([*SNAKEMAKE, "-c3", "--config", "name=007"], tmp_path)
    assert re.findall(r"^seen (\w+ \w+)", output, re.M) == ["True False", "False False"]
    assert "config ['name=007'] True" in output


@pytest.mark.processes
@pytest.mark.parametrize(
    ("options", "threads"),
    [([], 3), (["--jobs", "9"], 6)],
    ids=["shards share this machine", "each shard has a node"],
)
def test_the_cores_reach_the_shards(tmp_path, options, threads):
    command = [*SNAKEMAKE, "-n", "-c6", "-s", tmr.snakefile(), *options]
    config = write_config(tmp_path, shards=2, sweeps={"a": SMALL})
    output = call([*command, "--configfile", config], tmp_path)
    assert re.findall(r"threads: (\d+)", output) == [str(threads)] * 2


@pytest.mark.processes
def test_snakemake_runs_a_study_though_its_workflow_tells_nothing(tmp_path):
    (tmp_path / "Snakefile").write_text(WITH_A_LATER_WORKFLOW)
    config = write_config(tmp_path, sweeps={"a": SMALL})
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [*SNAKEMAKE, "all", "--cores", "2"]
    assert "claims" in call([*command, "--dry-run", "--config", "seed=2"], tmp_path, env=env)

    command += ["--configfile", config, "--config", "seed=2"]
    output = call(command, tmp_path, env=env)
    assert output.count("does not tell tmr which config files") == 1  # so no job has planned again
    assert_stored(tmp_path, "a", SMALL, seed=2)
    assert "Nothing to be done" in call(command, tmp_path, env=env)


@pytest.mark.processes
@pytest.mark.parametrize(
    ("hidden", "default"),
    [([], "NoneType None"), (["main_snakefile"], "str d_all")],
    ids=["the Snakefile is known", "it is not"],
)
def test_only_snakemake_sets_the_default_target(tmp_path, hidden, default):
    text = AS_A_MODULE.format(hidden=hidden, config={"sweeps": {"a": SMALL}})
    (tmp_path / "Snakefile").write_text(text)
    output = call([*SNAKEMAKE, "-n"], tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert f"default {default}\n" in output
    assert re.findall(r"^(?:local)?rule (\w+):", output, re.M) == ["mine"]


@pytest.mark.processes
def test_tmr_runs_a_study_though_snakemakes_functions_have_moved(tmp_path):
    config = write_config(tmp_path, sweeps={"a": SMALL})
    command = [sys.executable, "-c", WITH_A_LATER_CLI, "run", config, "--", "--until", "store"]
    call(command, tmp_path)
    assert_stored(tmp_path, "a", SMALL)
    assert not (tmp_path / "results/report.html").exists()  # so the options have arrived
