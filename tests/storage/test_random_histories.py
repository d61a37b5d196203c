"""Whatever happened to a results folder, it gives the numbers of a fresh run."""

import random
from contextlib import suppress
from functools import cache
from unittest.mock import patch

import pytest
import xarray as xr

import tmr
from tmr.config.study import Study
from tmr.pipeline.pruning import prune
from tmr.pipeline.shard_work import open_share
from tmr.storage.merging import merge
from tmr.storage.opening import open_ledger
from tmr.storage.shard_files import shard_files
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running import schedule
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import PartialProgress, RunningTask

BLOCKS = {"eta": [0.2, 0.6], "ell": [3, 7, 30], "n": [14, 21], "max_steps": 60, "exact": False}
RINGS = {"rule": "gkl", "noise": 0.05, "initial": "binomial", "n": [9, 15], "exact": False}
# Sweeps of one family share points, so one's stored work is of use to another, or in its way.
FAMILIES = {
    "blocks": [
        BLOCKS,
        BLOCKS | {"eta": [0.2, 0.3], "n": 21, "exact": True},
        BLOCKS | {"histogram": 3, "quantiles": 0.5},
        BLOCKS | {"precision": {"quality": 0.007}},
    ],
    "observed": [
        RINGS | {"observe": {"at": [0, 3]}},
        RINGS | {"observe": {"at": [0, 3]}, "n": 9},
        RINGS | {"observe": {"at": [0, 3]}, "precision": {"mean_density": 0.004}},
    ],
}
SAMPLES = [1, 700, 1000, 2500, 10_000, 14_000, 30_000, 41_234]


class Killed(Exception):
    pass


class Erratic:
    """A runner that finishes tasks in any order, hands some back early, and may be killed."""

    def __init__(self, rng, lifetime):
        self.rng, self.lifetime, self.tasks = rng, lifetime, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def threads(self):
        return self.rng.randint(0, 5)

    def submit(self, task):
        self.tasks.append(task._replace(patience=self.rng.choice([0, 1e9, 1e9])))

    def collect(self):
        self.lifetime -= 1
        if self.lifetime < 0:
            raise Killed
        task = self.tasks.pop(self.rng.randrange(len(self.tasks)))
        return [(task, RunningTask(task).reply(600)._replace(seconds=sum(task.costs)))]

    def partial_progress(self):
        return PartialProgress()


@cache
def fresh(family, number, samples):
    return tmr.simulate(**FAMILIES[family][number], samples=samples)


class Folder:
    def __init__(self, path, family, rng):
        self.path, self.ledger, self.family, self.rng = path, path / "ledger.sqlite", family, rng
        path.mkdir()

    def draw_study(self):
        sweeps, rng = FAMILIES[self.family], self.rng
        drawn = [
            (rng.randrange(len(sweeps)), rng.choice(SAMPLES)) for _ in range(rng.randint(1, 2))
        ]
        named = {f"s{at}": sweeps[n] | {"samples": runs} for at, (n, runs) in enumerate(drawn)}
        study = Study.parse({"sweeps": named, "results": str(self.path)})
        return study, [fresh(self.family, *each) for each in drawn]

    def compute(self, ledger, study, share=None, lifetime=10**9):
        runner = Erratic(self.rng, lifetime)
        with patch.object(schedule, "task_seconds", lambda *_: 10 ** self.rng.uniform(-3.5, -2)):
            return run_missing(ledger, study.sweeps.values(), 0, lambda: runner, share).runs

    def run(self, study, expected):
        with open_ledger(self.ledger, write=True) as ledger:
            runs = self.compute(ledger, study)
            assert self.compute(ledger, study) == 0
        self.check_whole(study, expected)
        return runs

    def check_whole(self, study, expected):
        with open_ledger(self.ledger, write=False) as ledger:
            for sweep, wanted in zip(study.sweeps.values(), expected, strict=True):
                xr.testing.assert_identical(sweep_dataset(ledger, sweep, 0), wanted)

    def check_part(self, study, expected):
        with open_ledger(self.ledger, write=False) as ledger:
            for sweep, wanted in zip(study.sweeps.values(), expected, strict=True):
                found = sweep_dataset(ledger, sweep, 0, partial=True)
                is_whole = found.samples == wanted.samples
                for name in (name for name in wanted if not name.startswith("exact_")):
                    if wanted[name].dtype.kind == "i":
                        assert (found[name] <= wanted[name]).all()
                    xr.testing.assert_equal(*(e[name].where(is_whole) for e in (found, wanted)))

    def killed_run(self, study, expected):
        with suppress(Killed), open_ledger(self.ledger, write=True) as ledger:
            self.compute(ledger, study, lifetime=self.rng.randint(1, 9))

    def all_shards(self, study, expected):
        count = self.rng.choice([1, 2, 3, 7])
        for number in self.rng.sample(range(1, count + 1), count):
            with open_share(study, number, count, self.ledger) as (ledger, share):
                self.compute(ledger, study, share)
        self.check_whole(study, expected)

    def killed_shard(self, study, expected):
        count, before = self.rng.randint(1, 4), shard_files(self.ledger)
        number = self.rng.randint(1, count)
        with suppress(Killed), open_share(study, number, count, self.ledger) as (ledger, share):
            self.compute(ledger, study, share, self.rng.randint(1, 9))
        for file in set(shard_files(self.ledger)) - set(before):  # it died within a write
            file.path.write_bytes(file.path.read_bytes()[: -self.rng.randint(1, 200)])

    def pruned(self, study, expected):
        self.run(study, expected)
        prune([study], remove=True)
        assert not prune([study], remove=False).unneeded
        assert self.run(study, expected) == 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", FAMILIES)
def test_cuts_shards_merges_prunes_and_kills_change_no_number(family, seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    folders = [Folder(tmp_path / name, family, rng) for name in "ab"]
    monkeypatch.setattr("os.urandom", random.Random(seed).randbytes)  # it orders the shards' files
    for _ in range(20):
        folder, other = rng.sample(folders, 2)
        study = folder.draw_study()
        event = rng.choice(["run", "killed_run", "all_shards", "killed_shard", "pruned", "merge"])
        if event != "merge":
            getattr(folder, event)(*study)
        elif other.ledger.exists() or shard_files(other.ledger):
            merge([other.ledger], folder.ledger)
            assert merge([other.ledger], folder.ledger) == [(0, 0, 0, 0)]
        folder.check_part(*study)
    for folder in folders:
        folder.run(*folder.draw_study())
