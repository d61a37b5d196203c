"""The pipeline with real Snakemake and a real local cluster."""

import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.helpers import (
    LONG,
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

pytestmark = pytest.mark.processes
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "all"]
OTHER = {"rule": "gkl", "initial": "binomial", "n": 31, "max_steps": 70, "samples": 1000}
ALL_OF_LONG = 2 * LONG["samples"]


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
    assert "runs/s" in call(command, folder)
    assert_stored(folder, "mine", SMALL, seed=4)
    written = outputs(folder)
    assert {name for name in written if ".zarr/" not in name} == {
        *("ledger.sqlite", "report.html", "figures/mine.png", "figures/mine.pdf"),
        *("tables/mine.csv", "tables/mine.md", "tables/mine.tex", "tables/self-check.csv"),
    }
    assert "Nothing to be done" in call(command, folder)
    assert outputs(folder) == written

    shutil.rmtree(folder / "results/mine.zarr")
    (folder / "results/figures/mine.pdf").unlink()
    call(command, folder)
    assert outputs(folder).keys() == written.keys()
    written = outputs(folder)

    call([*command, "--report", "listing.html"], folder)
    listing = (folder / "listing.html").read_text()
    assert all(text in listing for text in ("mine.png", "mine.csv", "Capped classification time"))

    write_config(folder, sweeps={"mine": SMALL | {"n": 30}})
    assert "sweeps.mine.n: 30 is even" in call(command, folder, ok=False)
    assert outputs(folder) == written


def test_a_growing_study_costs_only_the_new_work(tmp_path):
    assert computed_runs(run(tmp_path, "--cores", 1, sweeps={"a": SMALL, "b": OTHER})) == 13_000
    untouched = {name: time for name, time in outputs(tmp_path).items() if "b." in name}

    more = SMALL | {"samples": 5000, "eta": [0.1, 0.2, 0.3]}
    write_config(tmp_path, sweeps={"a": more, "b": OTHER})
    assert "12,000 18,000" in " ".join(call(tmr_command("plan", "my.yaml"), tmp_path).split())
    assert computed_runs(run(tmp_path, "--cores", 2, sweeps={"a": more, "b": OTHER})) == 18_000
    assert_stored(tmp_path, "a", more)
    assert untouched and untouched.items() <= outputs(tmp_path).items()

    output = run(tmp_path, sweeps={"a": SMALL, "renamed": more, "b": OTHER})
    assert computed_runs(output) == 0 and "Dask cluster" not in output
    for name, sweep in {"a": SMALL, "renamed": more, "b": OTHER}.items():
        assert_stored(tmp_path, name, sweep)
    assert stored_runs(tmp_path) == 31_000


def test_a_run_that_is_killed_again_and_again_ends_in_the_clean_numbers(tmp_path):
    command = tmr_command("run", write_config(tmp_path, sweeps={"a": LONG}), "--cores", 1)
    for _ in range(3):
        before = stored_runs(tmp_path)
        with started(command, tmp_path):
            wait_until(lambda: stored_runs(tmp_path) > before)  # noqa: B023
    kept = stored_runs(tmp_path)
    assert kept < ALL_OF_LONG
    with started(command, tmp_path):
        wait_until((tmp_path / "results/a.zarr").exists)
    assert f"Computed {ALL_OF_LONG - kept:,} runs" in (tmp_path / "output.log").read_text()
    assert computed_runs(call(command, tmp_path)) == 0
    assert_stored(tmp_path, "a", LONG)


def test_a_live_run_is_private_refuses_a_rival_and_survives_a_dead_worker(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    for folder in (first, second):
        folder.mkdir()
        write_config(folder, sweeps={"a": LONG}, cluster={"dashboard": folder == second})
    command = tmr_command("run", "my.yaml", "--cores", 2)
    with started(command, first) as one, started(command, second) as two:
        wait_until(lambda: stored_runs(first) and stored_runs(second))
        family = [psutil.Process(run.pid).children(recursive=True) for run in (one, two)]
        sockets = [
            socket for group in family for each in group for socket in each.net_connections()
        ]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
        workers = [each for each in family[0] if "spawn_main" in " ".join(each.cmdline())]
        assert len(workers) == 2
        workers[0].kill()
        os.killpg(one.pid, signal.SIGSTOP)  # so that it cannot finish before its rival starts
        assert "another run is using results" in call(command, first, ok=False)
        os.killpg(one.pid, signal.SIGCONT)
        assert (one.wait(300), two.wait(300)) == (0, 0)
        wait_until(lambda: not processes_in(first) + processes_in(second), 10)
    assert "Dashboard: http://127.0.0.1:" in (second / "output.log").read_text()
    for folder in (first, second):
        assert_stored(folder, "a", LONG)


def test_ctrl_c_stops_everything_and_a_terminal_gets_a_bar(tmp_path):
    command = tmr_command("run", write_config(tmp_path, sweeps={"a": LONG | {"samples": 10**7}}))
    screen, terminal = pty.openpty()
    streams = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    process = subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **streams)
    os.close(terminal)
    shown = b""
    try:
        while b"runs/s" not in shown:
            shown += os.read(screen, 4096)
        os.killpg(process.pid, signal.SIGINT)
        with suppress(OSError):  # the terminal closes with its last process
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert process.wait(60) != 0
        wait_until(lambda: not processes_in(tmp_path), 10)
    finally:
        os.close(screen)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert "━" in shown.decode() and " left" in shown.decode()
    assert b"Traceback" not in shown and b"Interrupted" in shown and stored_runs(tmp_path)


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
