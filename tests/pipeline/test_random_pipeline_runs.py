"""Whatever befalls a results folder, the next run leaves the config's numbers in it.

TMR_SEQUENCE_ROUNDS sets the length of the sequence, and TMR_SEQUENCE_SEED picks another.
"""

import json
import os
import random
import shutil
import signal
import time

import pandas as pd
import pytest

from tests.helpers import (
    assert_stored,
    call,
    processes_in,
    simulated,
    started,
    tmr_command,
    wait_until,
    write_config,
)

ROUNDS = int(os.environ.get("TMR_SEQUENCE_ROUNDS", 2))
SEED = int(os.environ.get("TMR_SEQUENCE_SEED", 0))
COMMAND = tmr_command("run", "my.yaml")
# Few values, so that a config often returns to what it once was.
CHOICES = {"eta": [0.1, 0.4, [0.1, 0.4]], "samples": [1000, 2500], "n": [21, 31]}


class User:
    def __init__(self, top, rng):
        self.rng, self.top, self.folder = rng, top, top / "0"
        self.folder.mkdir()
        self.config = {"seed": 0, "sweeps": {"a": self.some_sweep()}}
        self.backup = None

    def some_sweep(self):
        chosen = {key: self.rng.choice(values) for key, values in CHOICES.items()}
        return {"ell": [3, 8], "max_steps": 200} | chosen

    def edit(self):
        sweeps, name = self.config["sweeps"], self.rng.choice("ab")
        if self.rng.random() < 0.2:
            self.config["seed"] ^= 1
        elif len(sweeps) > 1 and self.rng.random() < 0.3:
            del sweeps[name]
        else:
            sweeps[name] = self.some_sweep()

    def kill(self):
        """Somewhere among the jobs of a changed config."""
        self.edit()
        write_config(self.folder, **self.config)
        log, line = self.folder / "output.log", self.rng.choice(["Building", "Computed", "Wrote"])
        pause, how = self.rng.random() / 2, self.rng.choice([signal.SIGKILL, signal.SIGINT])
        with started(COMMAND, self.folder) as process:
            wait_until(lambda: line in log.read_text() or process.poll() is not None)
            time.sleep(pause)
            process.send_signal(how)
            process.wait()
            wait_until(lambda: not processes_in(self.folder))
        assert "Traceback" not in log.read_text()

    def move(self):
        self.folder = self.folder.rename(self.top / str(int(self.folder.name) + 1))

    def copy(self):
        target = self.top / str(int(self.folder.name) + 1)
        left_out = shutil.ignore_patterns(self.rng.choice([".snakemake", ".pipeline", "nothing"]))
        self.folder = shutil.copytree(self.folder, target, ignore=left_out)
        times = random.Random(self.rng.random())
        for path in sorted(target.rglob("*")):
            os.utime(path, (0, time.time() + times.uniform(-1e6, 1e6)))

    def forget(self):
        shutil.rmtree(self.folder / ".snakemake", ignore_errors=True)

    def delete(self):
        pattern = self.rng.choice(["*.zarr", "*.zarr/*/0*", "tables/*", "figures/*", "*.sqlite"])
        found, share = sorted((self.folder / "results").glob(pattern)), self.rng.random()
        for path in found[int(share * len(found)) :][:1]:
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def restore(self):
        """The ledger, from a backup."""
        ledger = self.folder / "results/ledger.sqlite"
        ledger.with_name("ledger.sqlite-journal").unlink(missing_ok=True)
        ledger.write_bytes(self.backup)

    def run_and_check(self):
        write_config(self.folder, **self.config)
        assert "Done: " in call(COMMAND, self.folder)
        results, seed = self.folder / "results", self.config["seed"]
        for name, sweep in self.config["sweeps"].items():
            assert_stored(self.folder, name, sweep, seed)
            times = simulated(json.dumps(sweep), seed).capped_time.values.ravel()
            table = pd.read_csv(results / f"tables/{name}.csv")
            assert table.capped_time.tolist() == pytest.approx(times, rel=1e-12)
            assert (results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        self.backup = self.backup or (results / "ledger.sqlite").read_bytes()


@pytest.mark.processes
def test_after_any_sequence_every_store_equals_simulate(tmp_path):
    user = User(tmp_path, random.Random(SEED))
    user.run_and_check()
    actions = [user.edit, user.edit, user.kill, user.move, user.copy, user.forget, user.restore]
    actions += [user.delete, user.delete]
    while len(actions) < 5 * ROUNDS - 1:
        actions += actions[:9]
    user.rng.shuffle(actions)
    for index in range(ROUNDS):
        for action in actions[index::ROUNDS]:
            print(action.__name__)
            action()
        user.run_and_check()
