"""Ctrl-C and SIGTERM end every command, with one line."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.helpers import (
    SMALL,
    processes_in,
    started,
    stored_runs,
    tmr_command,
    wait_until,
    write_config,
)
from tmr.pipeline.interrupts import RESUMABLE

pytestmark = pytest.mark.processes
# Each of these commands would take hours. How soon it ends is for a person to judge.


def test_a_run_stops_with_its_cluster_and_a_terminal_gets_a_bar(tmp_path):
    command = tmr_command("run", write_config(tmp_path, sweeps={"a": SMALL | {"samples": 10**10}}))
    screen, terminal = pty.openpty()
    streams = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    process = subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **streams)
    os.close(terminal)
    shown = later = b""
    try:
        while b"Simulating [" not in shown:
            shown += os.read(screen, 4096)
        wait_until(lambda: stored_runs(tmp_path))
        os.killpg(process.pid, signal.SIGINT)
        with suppress(OSError):  # the terminal closes with its last process
            while chunk := os.read(screen, 4096):
                later += chunk
        assert process.wait() == 130
        wait_until(lambda: not processes_in(tmp_path))
    finally:
        os.close(screen)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert b"Dask cluster (local)" in shown
    assert later.decode().endswith(f"\033[?25h{RESUMABLE}\r\n") and later.count(b"Interrupted") == 1
    assert not any(word in later for word in (b"Traceback", b"Error", b"Exception", b"Warning"))


@pytest.mark.parametrize("options", [[], ["--shard", "1/2"]], ids=["a run", "a shard"])
@pytest.mark.parametrize("kill", [os.kill, os.killpg], ids=["as by kill", "as by timeout"])
def test_sigterm_stops_a_run_as_ctrl_c_does(tmp_path, options, kill):
    config = write_config(tmp_path, sweeps={"a": SMALL | {"samples": 10**12}})
    with started(tmr_command("run", config, "--cores", 2, *options), tmp_path) as process:
        wait_until(lambda: stored_runs(tmp_path))
        kill(process.pid, signal.SIGTERM)
        assert process.wait() == 143
        wait_until(lambda: not processes_in(tmp_path))
    output = (tmp_path / "output.log").read_text()
    assert output.endswith(f"{RESUMABLE}\n") and output.count("Interrupted") == 1
    assert not any(word in output for word in ("Traceback", "Error", "Exception", "Will exit"))


def test_a_long_run_of_simulate_stops(tmp_path):
    keys = "--eta 0.6 --initial binomial --n 100001 --max-steps 1e9 --samples 1000"
    log = tmp_path / "output.log"
    with started(tmr_command("simulate", *keys.split()), tmp_path) as process:
        wait_until(lambda: " steps" in log.read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    lines = log.read_text().splitlines()
    assert [line for line in lines if not line.startswith(("Compiling", "Simulating"))] == [
        "Interrupted."
    ]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_command_stops_inside_a_library_that_never_returns(tmp_path, stop):
    program = """
import hashlib, pathlib
from tmr.cli import main

@main.command()
def stuck():
    pathlib.Path("begun").touch()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, dklen=2**16)

main(["stuck"])
"""
    with started([sys.executable, "-c", program], tmp_path) as process:
        wait_until((tmp_path / "begun").exists)
        process.send_signal(stop)
        assert process.wait() == 128 + stop
    assert (tmp_path / "output.log").read_text() == "Interrupted.\n"
