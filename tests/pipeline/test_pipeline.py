"""The pipeline with real Snakemake and a real local cluster."""

import math
import os
import re
import resource
import sys
from contextlib import contextmanager
from unittest.mock import Mock

import psutil
import pytest

import tmr
from tests.helpers import (
    ROOT,
    SMALL,
    assert_stored,
    call,
    computed_runs,
    processes_in,
    run,
    started,
    stored_runs,
    tmr_command,
    wait_until,
    write_config,
)
from tests.pauses import Pause
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster
from tmr.config.sweep import Sweep
from tmr.pipeline import lazy_cluster
from tmr.pipeline.layout import Results
from tmr.pipeline.simulation import simulate_study
from tmr.pipeline.study_loader import load_study
from tmr.storage.entries import SEGMENT
from tmr.storage.opening import temporary_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running.engine import run_missing

pytestmark = pytest.mark.processes
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "all"]
OTHER = {"rule": "gkl", "initial": "binomial", "n": 31, "max_steps": 70, "samples": 1000}
LONG = SMALL | {"samples": 3 * 10**7, "exact": False}  # some seconds of work, in many tasks
ALL_OF_LONG = 4 * LONG["samples"]


def outputs(folder):
    """The public files of a results folder, with the times that they were written."""
    found = (path for path in (folder / "results").rglob("*") if path.is_file())
    named = {str(path.relative_to(folder / "results")): path.stat().st_mtime_ns for path in found}
    return {name: time for name, time in named.items() if not name.startswith(".")}


def test_plain_snakemake_runs_one_sweep_alone_and_then_nothing(tmp_path):
    folder = tmp_path / "a földer with spaces"
    folder.mkdir()
    write_config(folder, sweeps={"mine": SMALL})
    command = [
        *SNAKEMAKE,
        "-s",
        ROOT / "Snakefile",
        "--config",
        "seed=4",
        "--configfile",
        "my.yaml",
    ]
    (folder / "matplotlibrc").write_text("text.usetex: True")
    assert "Computed 12,000 runs" in call(command, folder, env=os.environ | {"MPLBACKEND": "none"})
    assert_stored(folder, "mine", SMALL, seed=4)
    written = outputs(folder)
    assert {name for name in written if ".zarr/" not in name} == {
        *("ledger.sqlite", "report.html", "figures/mine.png", "figures/mine.pdf"),
        *("tables/mine.csv", "tables/mine.md", "tables/mine.tex", "tables/self-check.csv"),
    }
    assert "Nothing to be done" in call(command, folder)
    assert outputs(folder) == written

    call([*command, "--report", "listing.html"], folder)
    listing = (folder / "listing.html").read_text()
    assert all(text in listing for text in ("mine.png", "mine.csv", "Sweep mine"))

    write_config(folder, sweeps={"mine": SMALL | {"n": -3}})
    assert "sweeps.mine.n: " in call(command, folder, ok=False)
    assert outputs(folder) == written


@pytest.mark.parametrize("place", ["before", "after", "nowhere"])
def test_a_module_leaves_the_default_target_to_the_users_rule(tmp_path, place):
    own = 'rule mine:\n    output: touch("mine")\n'
    module = (
        f"module d:\n    snakefile: tmr.snakefile()\n    config: { {'sweeps': {'a': SMALL}} }\n"
    )
    parts = [
        own * (place == "before"),
        module,
        "use rule * from d as d_*",
        own * (place == "after"),
    ]
    (tmp_path / "Snakefile").write_text("\n".join(["import tmr", *parts]))
    jobs = set(re.findall(r"^(?:local)?rule (\w+):", call([*SNAKEMAKE, "-n"], tmp_path), re.M))
    all_of_tmr = {"d_simulate", "d_store", "d_figure", "d_page", "d_all"}
    assert jobs == (all_of_tmr if place == "nowhere" else {"mine"})


def test_the_last_of_two_modules_has_the_default_target(tmp_path):
    lines = ["import tmr"]
    for name in ("first", "last"):
        config = {"results": name, "sweeps": {"a": SMALL}}
        lines.append(f"module {name}:\n    snakefile: tmr.snakefile()\n    config: {config}")
        lines.append(f"use rule * from {name} as {name}_*")
    (tmp_path / "Snakefile").write_text("\n".join(lines) + "\n")
    output = call([*SNAKEMAKE, "-n"], tmp_path)
    assert "rule last_all:" in output and "rule first_" not in output
    assert "rule first_all:" in call([*SNAKEMAKE, "-n", "first_all"], tmp_path)


def test_a_growing_study_costs_only_the_new_work(tmp_path):
    assert computed_runs(run(tmp_path, "--cores", 1, sweeps={"a": SMALL, "b": OTHER})) == 13_000
    untouched = {name: time for name, time in outputs(tmp_path).items() if "b." in name}

    more = SMALL | {"samples": 5000, "eta": [0.1, 0.2, 0.3]}
    write_config(tmp_path, sweeps={"a": more, "b": OTHER})
    assert "12,000 18,000" in " ".join(call(tmr_command("plan", "my.yaml"), tmp_path).split())
    sweeps = {"a": more, "renamed": SMALL, "b": OTHER}
    assert computed_runs(run(tmp_path, "--cores", 2, sweeps=sweeps)) == 18_000
    assert untouched and untouched.items() <= outputs(tmp_path).items()
    for name, sweep in sweeps.items():
        assert_stored(tmp_path, name, sweep)
    assert stored_runs(tmp_path) == 31_000


def test_short_work_starts_no_cluster(tmp_path, monkeypatch):
    opening = Mock(wraps=open_cluster)
    monkeypatch.setattr("tmr.cluster.connect.open_cluster", opening)
    monkeypatch.setattr(lazy_cluster, "_PATIENCE_SECONDS", math.inf)  # leaves only the forecast
    study = load_study([write_config(tmp_path, sweeps={"a": SMALL})], {})
    results = Results(tmp_path / "results")
    results.state.mkdir(parents=True)
    simulate_study(study, {}, results, cores=2)
    assert stored_runs(tmp_path) == 12_000
    opening.assert_not_called()


def test_work_that_outlasts_its_forecast_moves_to_the_cluster(tmp_path, monkeypatch):
    @contextmanager
    def open_dask():
        with open_cluster(Cluster(), 1, tmp_path) as runner:
            runner.submit = Mock(wraps=runner.submit)
            opened.append(runner)
            yield runner

    opened, keys = [], SMALL | {"samples": 10**6, "precision": {"capped_time": 0.01}}
    monkeypatch.setattr(lazy_cluster, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr("tmr.sweeps.running.schedule._BRIEF_TASK", 0.001)
    with temporary_ledger() as ledger:
        stats = run_missing(
            ledger, [Sweep.parse(keys)], 0, lambda: lazy_cluster.dask_unless_short(open_dask, 0)
        )
        assert sweep_dataset(ledger, Sweep.parse(keys), 0).identical(tmr.simulate(**keys))
    assert len(opened) == 1 and 0 < opened[0].submit.call_count < stats.tasks


def test_a_live_run_is_private_refuses_a_rival_and_survives_kills(tmp_path):
    config = write_config(tmp_path, sweeps={"a": LONG}, cluster={"dashboard": True})
    command = tmr_command("run", config, "--cores", 2)
    pause = Pause(tmp_path / "first pause", SEGMENT)
    with started(command, tmp_path, env=pause.environment):
        pause.wait()
    wait_until(lambda: not processes_in(tmp_path))
    kept = stored_runs(tmp_path)
    assert 0 < kept < ALL_OF_LONG
    pause = Pause(tmp_path / "second pause", SEGMENT)
    with started(command, tmp_path, env=pause.environment) as process:
        pause.wait()
        family = psutil.Process(process.pid).children(recursive=True)
        sockets = [socket for each in family for socket in each.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
        workers = [
            each for each in family if "worker_supervisor" in " ".join(each.parent().cmdline())
        ]
        assert len(workers) == 2
        workers[0].kill()
        assert "another run is using results" in call(command, tmp_path, ok=False)
        pause.release()
        assert process.wait() == 0
        wait_until(lambda: not processes_in(tmp_path))
    output = (tmp_path / "output.log").read_text()
    assert "Dashboard: http://127.0.0.1:" in output
    assert computed_runs(output) == ALL_OF_LONG - kept
    assert_stored(tmp_path, "a", LONG)


def test_a_full_disk_and_a_damaged_ledger_cost_no_store(tmp_path):
    run(tmp_path, sweeps={"a": SMALL})
    wide = SMALL | {"eta": {"start": 0, "stop": 1, "step": 0.001}, "exact": False}
    command = tmr_command("run", write_config(tmp_path, sweeps={"a": wide}))

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "Is the disk full" in call(command, tmp_path, ok=False, preexec_fn=fill_the_disk)
    assert_stored(tmp_path, "a", SMALL)
    call(command, tmp_path)
    assert_stored(tmp_path, "a", wide)

    ledger = tmp_path / "results/ledger.sqlite"
    ledger.write_bytes(damaged := ledger.read_bytes()[:50_000])
    assert "ledger.sqlite is damaged" in call(command, tmp_path, ok=False)
    assert ledger.read_bytes() == damaged
    assert_stored(tmp_path, "a", wide)
