"""Open the ledger of a results folder: to read it, to write it, or as a shard."""

import logging
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from tmr.files import afresh, exclusive
from tmr.storage.database import (
    Busy,
    Database,
    explained,
    name_for_damaged,
    open_database,
    write_database,
)
from tmr.storage.entries import MARK, Entry
from tmr.storage.ledger import DamageLog, Ledger
from tmr.storage.old_formats import old_entries
from tmr.storage.rescue import Rescue
from tmr.storage.shard_files import ShardFile, ShardWriter, shard_files
from tmr.versions import FORMAT_VERSION

log = logging.getLogger("tmr")

# The file lock keeps other processes out, but this one's threads share it.
_PREPARING = threading.Lock()
_BYTES_A_COMMIT = 2**26


@contextmanager
def temporary_ledger() -> Iterator[Ledger]:
    yield Ledger()


@contextmanager
def open_ledger(path: Path, *, write: bool) -> Iterator[Ledger]:
    """Only one process may write. It migrates an older format, and takes the shard files in.

    A reader sees the same work, and changes nothing. For a reader, a missing file is empty.
    """
    if not write:
        with read_ledger(path, shard_files(path)) as ledger:
            yield ledger
        return
    with explained(path), writer_lock(path), ExitStack() as stack:
        with _PREPARING:
            damaged = DamageLog()
            database = _prepared(path, damaged, stack)
            left = _take_in_shards(database, damaged)
        ledger = Ledger(database, left or (), is_writable=True, damaged=damaged)
        if left is not None:
            ledger.stop_writing()
        yield stack.enter_context(closing(ledger))


@contextmanager
def open_shard(path: Path, label: str, may_overlap: Callable[[str], bool]) -> Iterator[Ledger]:
    """New work goes to a file of its own. It reads the files whose labels `may_overlap` with it."""
    files = [file for file in shard_files(path) if may_overlap(file.label)]
    with read_ledger(path, files, shard=ShardWriter(path, label)) as ledger:
        yield ledger
        ledger.close()  # a shard that fails leaves its file marked as unfinished


def lock_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def writer_lock(path: Path) -> Iterator[None]:
    with exclusive(lock_file(path), path.parent):
        yield


@contextmanager
def read_ledger(
    path: Path,
    files: list[ShardFile],
    *,
    shard: ShardWriter | None = None,
    damaged: DamageLog | None = None,
    old_formats: bool = True,
) -> Iterator[Ledger]:
    """With these shard files. An older format is converted in memory, or else counts as empty."""
    damaged = damaged or DamageLog()
    # The shard files come first, because their work may be moving into the database.
    held = [entry for file in files for entry in file.entries(damaged)]
    with explained(path), ExitStack() as stack:
        database = None
        if afresh(path, Path.exists):
            database = stack.enter_context(open_database(path, write=False))
        if database and database.version < FORMAT_VERSION:
            held[:0] = _old_entries(database, damaged) if old_formats else ()
            database = None
        yield Ledger(database, held, shard=shard, damaged=damaged)


def _prepared(path: Path, damaged: DamageLog, stack: ExitStack) -> Database:
    """In today's format, and with a sound structure."""
    if not afresh(path, Path.exists):
        write_database(path, ())
    with open_database(path, write=True) as old:
        if fault := old.structural_fault():
            write_database(path, _rescued(path, fault))
            damaged.names[str(path)] = None  # so that no mark in a shard file is trusted
        elif old.version < FORMAT_VERSION:
            write_database(path, _migrated(old, damaged))
    return stack.enter_context(open_database(path, write=True))


def _rescued(path: Path, fault: str) -> Iterator[Entry]:
    rescue = Rescue(path, fault)
    yield from rescue.entries()
    rescue.report()
    _keep_a_copy(path)


def _migrated(old: Database, damaged: DamageLog) -> Iterator[Entry]:
    yield from _old_entries(old, damaged)
    if damaged.names:
        _keep_a_copy(old.path)


def _old_entries(database: Database, damaged: DamageLog) -> Iterator[Entry]:
    return old_entries(database.connection, lambda name: damaged(f"{name} in {database.path}"))


def _keep_a_copy(path: Path) -> None:
    copy = shutil.copyfile(path, name_for_damaged(path))
    log.warning("The damaged ledger is kept as %s.", copy)


def _take_in_shards(database: Database, damaged: DamageLog) -> list[Entry] | None:
    """If the database is busy, the files stay, and their entries are returned."""
    files = [file.claimed() for file in shard_files(database.path)]
    try:
        while files:
            entries: list[Entry] = []
            count = size = 0
            while count < len(files) and size < _BYTES_A_COMMIT:
                entries += (more := list(files[count].entries(damaged)))
                count, size = count + 1, size + sum(len(entry.data) for entry in more)
            if damaged.names:
                database.drop_marks()
            database.put(entry for entry in entries if entry.kind != MARK or not damaged.names)
            for file in files[:count]:
                file.remove()
            del files[:count]
    except Busy:
        return [entry for file in files for entry in file.entries(damaged)]
    return None
