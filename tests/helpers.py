"""What several test files share."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
import yaml
from scipy import stats

import tmr
from tmr.storage.entries import RECORD
from tmr.storage.opening import open_ledger

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SMALL = {"eta": [0.1, 0.3], "ell": [3, 10], "n": 31, "max_steps": 300, "samples": 3000}
# Some seconds of work, in many tasks.
LONG = {
    "initial": "binomial",
    "eta": [0.55, 0.6],
    "n": 301,
    "max_steps": 30_000,
    "samples": 25_000,
    "exact": False,
}
NASTY_CAPTION = "</script><img src=x onerror=\"document.title='x'\"> {{ 7 * 7 }}"
# Tests are seeded, so this only has to keep honest chance from failing one when a seed changes.
LEVEL = 1e-4
# In seconds, for waits that the timeout of a test cannot end, as in a thread. It is never needed
# unless something hangs. What must never end by itself sleeps `FOREVER`.
PATIENCE = 500
FOREVER = 86_400


def need(is_there, what):
    """Skip on a developer's machine. CI must have everything."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def fit(total, counts, probabilities):
    """The p-value of a chi-square test. What the lists leave of the total is one more class."""
    observed = np.append(counts, total - np.sum(counts))
    expected = total * np.append(probabilities, max(0, 1 - np.sum(probabilities)))
    if (observed[expected < 1e-7] > 0).any():
        return 0.0
    rare = expected < 10
    observed, expected = (np.append(v[~rare], v[rare].sum()) for v in (observed, expected))
    if expected[-1] < 10:
        observed, expected = (np.append(v[:-2], v[-2:].sum()) for v in (observed, expected))
    if len(expected) == 1:
        return 1.0
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1)


def same_distribution(first, second):
    """The p-value of a two-sample test on outcomes, with `WRONG` and `UNDECIDED` as classes."""
    both = np.concatenate([first, second])
    cuts = np.quantile(both, np.linspace(0, 1, 21), method="lower")
    edges = np.unique([-2, -1, 0, *cuts, both.max() + 1])
    table = np.array([np.histogram(outcomes, edges - 0.5)[0] for outcomes in (first, second)])
    return stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue


def write_config(folder, name="my.yaml", **config):
    path = Path(folder) / name
    path.write_text(json.dumps(config))
    return path


def tmr_command(*arguments, prefix=()):
    return [*prefix, sys.executable, "-m", "tmr", *map(str, arguments)]


def call(command, folder, *, ok=True, **options):
    """Run a command, and return all that it printed."""
    done = subprocess.run(
        command,
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **options,
    )
    assert (done.returncode == 0) == ok, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


def run(folder, *options, ok=True, prefix=(), **config):
    path = write_config(folder, **config)
    return call(tmr_command("run", path.name, *options, prefix=prefix), folder, ok=ok)


def run_small(folder, path, sweep_changes, **figure_changes):
    config = yaml.safe_load(path.read_text())
    for sweep in config["sweeps"].values():
        sweep |= sweep_changes
    for name, change in figure_changes.items():
        config["figures"][name] |= change
    return run(folder, **config)


@contextmanager
def started(command, folder, log="output.log", **options):
    """A process in a group of its own, which is killed whole at the end."""
    with (Path(folder) / log).open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def processes_in(folder):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd() == str(folder) and process.pid != os.getpid():
                found.append(process)
    return found


def stored_runs(folder):
    """Another process may be writing them."""
    with open_ledger(Path(folder, "results", "ledger.sqlite"), write=False) as ledger:
        return sum(index.runs for index in ledger.segment_indexes().values())


def stored_records(folder):
    with open_ledger(Path(folder, "results", "ledger.sqlite"), write=False) as ledger:
        return len(list(ledger.entries(RECORD)))


def computed_runs(output):
    return int(re.search(r"computed +([\d,]+) runs", output)[1].replace(",", ""))


def assert_stored(folder, name, sweep, seed=0):
    """The store holds exactly what one clean run in this process gives."""
    stored = xr.open_zarr(Path(folder) / "results" / f"{name}.zarr").load()
    xr.testing.assert_identical(stored, simulated(json.dumps(sweep), seed))


@cache
def simulated(sweep, seed):
    return tmr.simulate(**json.loads(sweep), seed=seed)
