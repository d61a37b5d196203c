"""A results folder that other hosts write to, on a model of the NFS client in the manual nfs(5)."""

import errno
import io
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import tmr
from tests.helpers import SMALL, stored_runs, write_config
from tests.pipeline.test_stored_work import invoke, run_shard
from tmr.storage.entries import Entry
from tmr.storage.shard_files import ShardWriter, shard_files

LEDGER = Path("results/ledger.sqlite")


class NameCache:
    """It gives a remembered answer for a name, until that name's folder is opened."""

    def __init__(self, monkeypatch):
        self._codes = {}
        self.times_opened_in_vain = 0
        for name in ("stat", "listdir", "scandir", "open", "rename", "unlink"):
            monkeypatch.setattr(os, name, self._cached(getattr(os, name)))
        monkeypatch.setattr(io, "open", self._cached(io.open))

    def remember(self, path, code):
        self._codes[Path(path).absolute()] = code

    def _cached(self, function):
        def call(path=".", *arguments, **options):
            if isinstance(path, str | Path):
                self._look_up(Path(path).absolute(), function.__name__)
            return function(path, *arguments, **options)

        return call

    def _look_up(self, path, action):
        for each in (path, *path.parents):
            if code := self._codes.get(each):
                raise OSError(code, os.strerror(code), str(path))
        if action not in ("open", "listdir", "scandir"):
            return
        for child in [each for each in self._codes if each.parent == path]:
            if self.times_opened_in_vain:
                self.times_opened_in_vain -= 1
            else:
                del self._codes[child]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, sweeps={"mine": SMALL})
    return NameCache(monkeypatch)


@pytest.mark.parametrize("code", [errno.ENOENT, errno.ESTALE])
@pytest.mark.parametrize("name", ["ledger.shards", "ledger.shards/*"])
def test_the_files_that_shards_have_just_written_are_found(cache, name, code):
    run_shard(1, 1)
    (path,) = Path("results").glob(name)
    cache.remember(path, code)
    xr.testing.assert_identical(tmr.load("my.yaml", "mine"), tmr.simulate(**SMALL))
    cache.remember(path, code)
    tmr.simulate(**SMALL, seed=1, results="results")
    assert stored_runs(".") == 24_000 and not shard_files(LEDGER)


@pytest.mark.parametrize("code", [errno.ENOENT, errno.ESTALE])
def test_a_ledger_that_another_host_has_just_made_is_not_overwritten(cache, code):
    tmr.simulate(**SMALL, results="results")
    cache.remember(LEDGER, code)
    tmr.simulate(**SMALL, seed=1, results="results")
    assert stored_runs(".") == 24_000


def test_a_stale_handle_is_tried_again_and_named_if_it_lasts(cache):
    run_shard(1, 1)
    (file,) = shard_files(LEDGER)
    cache.remember(file.path, errno.ESTALE)
    cache.times_opened_in_vain = 3
    assert "All the work is stored" in invoke("status my.yaml")
    cache.remember(file.path, errno.ESTALE)
    cache.times_opened_in_vain = 1000
    with pytest.raises(tmr.RunError, match=rf"{file.path.name} .*stale file handle.* Run the same"):
        tmr.load("my.yaml", "mine")


def test_a_shard_goes_on_in_a_new_file_when_another_host_has_removed_its_own(cache):
    writer = ShardWriter(LEDGER, "1-of-1-a")
    writer.put([Entry("record", "first", b"")])
    (file,) = shard_files(LEDGER)
    shutil.move(file.path, "taken in")
    cache.remember(file.path, errno.ESTALE)
    writer.put([Entry("record", "second", b"")])
    writer.finish()
    (file,) = shard_files(LEDGER)
    assert [entry.key for entry in file.entries(pytest.fail)] == ["second"]
