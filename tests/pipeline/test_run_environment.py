"""`tmr run` where its output is lost, its folder is read-only, or a name misleads Snakemake."""

import os
import pty
import shutil
import signal
import subprocess
import sys

import pytest

import tmr
from tests.helpers import SMALL, call, need, started, tmr_command, write_config
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.study_loader import load_study

pytestmark = pytest.mark.processes
SWEEPS = {"a": SMALL | {"exact": False}}
UNTIL_STORE = ["--", "--until", "store"]  # a figure and a page would add nothing here


def has_store(config, results):
    stale = Staleness(load_study([config], {"results": str(results)})).stale
    return "store-a" not in {job.label for job in stale}


def test_a_run_outlives_its_pipe(tmp_path):
    config = write_config(tmp_path, sweeps=SWEEPS)
    with started(
        ["bash", "-c", '"$@" 2>&1 | head -1; exit $PIPESTATUS', "-", *tmr_command("run", config)],
        tmp_path,
    ) as shell:
        assert shell.wait() == 0
    assert len((tmp_path / "output.log").read_text().splitlines()) == 1
    assert (tmp_path / "results/report.html").exists()


def test_a_run_outlives_its_terminal_in_a_folder_named_default(tmp_path):
    config = write_config(tmp_path, sweeps=SWEEPS, results="default")
    (tmp_path / "default").mkdir()
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    command = tmr_command("run", config, *UNTIL_STORE)
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **streams) as process:
        try:
            os.close(terminal)
            assert b"Building" in os.read(screen, 4096)
            os.close(screen)
            os.killpg(process.pid, signal.SIGHUP)  # as the shell does, unless the job is disowned
            assert process.wait() == 0
        finally:
            process.kill()
    assert has_store(config, tmp_path / "default")


def test_a_read_only_working_folder_needs_only_a_results_folder_elsewhere(tmp_path):
    bound = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    need(not bound or shutil.which("setpriv"), "setpriv, since root may write anywhere")
    (folder := tmp_path / "read-only").mkdir()
    config = write_config(folder, sweeps=SWEEPS)
    folder.chmod(0o555)
    refusal = call(tmr_command("run", config, prefix=bound), folder, ok=False)
    assert "cannot write in the results folder" in refusal and "--config results=" in refusal
    options = ["--config", "results=../007", *UNTIL_STORE]
    call(tmr_command("run", config, *options, prefix=bound), folder)
    assert has_store(config, tmp_path / "007") and list(folder.iterdir()) == [config]


def test_plain_snakemake_keeps_the_digits_of_a_folders_name(tmp_path):
    command = [sys.executable, "-m", "snakemake", "-n", "-s", tmr.snakefile(), "--configfile"]
    command += [write_config(tmp_path, sweeps=SWEEPS), "--config", "results=007"]
    assert " 007/report.html" in call(command, tmp_path)
