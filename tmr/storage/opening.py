"""Open the ledger of a results folder: to read it, to write it, or as a shard."""

import logging
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from tmr.files import afresh, exclusive
from tmr.storage.checkpoints import Checkpoints
from tmr.storage.database import (
    Busy,
    Database,
    explaining_errors,
    name_for_damaged,
    open_database,
    write_database,
)
from tmr.storage.entries import MARK, Entry
from tmr.storage.layout import checkpoint_folder
from tmr.storage.ledger import DamageLog, Ledger
from tmr.storage.old_formats import old_entries
from tmr.storage.rescue import Rescue
from tmr.storage.shard_files import ShardFile, ShardWriter, entries_in, shard_files
from tmr.versions import FORMAT_VERSION

log = logging.getLogger("tmr")

# The file lock keeps other processes out, but this one's threads share it.
_PREPARING = threading.Lock()
_BYTES_PER_COMMIT = 2**26


@contextmanager
def temporary_ledger() -> Iterator[Ledger]:
    """Open an empty ledger that keeps its work only in memory."""
    yield Ledger()


@contextmanager
def open_ledger(path: Path, *, write: bool) -> Iterator[Ledger]:
    """Open the ledger at `path`, with the work of its shard files.

    Only one process may write. A writer first makes, rescues or migrates the file if need be, and
    takes the shard files in. A reader sees the same work, and changes nothing. For a reader, a
    missing file is empty.
    """
    if not write:
        with read_ledger(path, shard_files(path)) as ledger:
            yield ledger
        return
    with explaining_errors(path), writer_lock(path), ExitStack() as stack:
        damaged = DamageLog()
        with _PREPARING:
            _prepare_for_writing(path, damaged)
            database = stack.enter_context(open_database(path, write=True))
            files_left = _take_in_shard_files(database, damaged)
            held = entries_in(files_left, damaged.report)
        checkpoints = Checkpoints(checkpoint_folder(path.parent))
        ledger = Ledger(database, held, is_writable=True, damaged=damaged, checkpoints=checkpoints)
        if files_left:  # the database is busy
            ledger.divert_to_shard_file()
        with closing(ledger):
            yield ledger


@contextmanager
def open_shard(path: Path, label: str, may_overlap: Callable[[str], bool]) -> Iterator[Ledger]:
    """Open the ledger at `path` for a shard, whose new work goes to a file of its own.

    Of the other shard files, it reads those whose labels say that they `may_overlap` with it.
    """
    files = [file for file in shard_files(path) if may_overlap(file.label)]
    with read_ledger(path, files, shard=ShardWriter(path, label)) as ledger:
        yield ledger
        ledger.close()  # a shard that fails leaves its file marked as unfinished


def lock_file(path: Path) -> Path:
    """Return the file that the writer of the ledger at `path` locks."""
    return path.with_name(f".{path.name}.lock")


@contextmanager
def writer_lock(path: Path) -> Iterator[None]:
    """Keep other processes from writing the ledger at `path`."""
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
    """Open the ledger at `path` and these shard files, without changing any of them.

    A ledger of an older format is converted in memory. Without `old_formats` it counts as empty.
    """
    damaged = damaged or DamageLog()
    # The shard files are read first, because their work may be moving into the database.
    held = entries_in(files, damaged.report)
    with explaining_errors(path), ExitStack() as stack:
        database = None
        if afresh(path, Path.exists):
            database = stack.enter_context(open_database(path, write=False))
        if database and database.version < FORMAT_VERSION:
            if old_formats:
                held = [*_entries_of_old_format(database, damaged), *held]
            database = None
        checkpoints = Checkpoints(checkpoint_folder(path.parent))
        yield Ledger(database, held, shard=shard, damaged=damaged, checkpoints=checkpoints)


def _prepare_for_writing(path: Path, damaged: DamageLog) -> None:
    """See that the file exists, has a sound structure, and is of the current format."""
    if not afresh(path, Path.exists):
        write_database(path, ())
    with open_database(path, write=True) as database:
        fault = database.structural_fault()
        if fault:
            write_database(path, _rescued_entries(path, fault))
            damaged.names.add(str(path))  # so that no mark in a shard file is trusted
        elif database.version < FORMAT_VERSION:
            write_database(path, _migrated_entries(database, damaged))


def _rescued_entries(path: Path, fault: str) -> Iterator[Entry]:
    """Yield the sound work of a damaged file. Then, before it is replaced, keep a copy of it."""
    rescue = Rescue(path, fault)
    yield from rescue.entries()
    rescue.report()
    _keep_a_copy(path)


def _migrated_entries(old: Database, damaged: DamageLog) -> Iterator[Entry]:
    """Yield the sound work of a file of an old format. Then keep a copy if any row was damaged."""
    yield from _entries_of_old_format(old, damaged)
    if damaged.names:
        _keep_a_copy(old.path)


def _entries_of_old_format(database: Database, damaged: DamageLog) -> Iterator[Entry]:
    def report_damage(name: str) -> None:
        damaged.report(f"{name} in {database.path}")

    return old_entries(database.connection, report_damage)


def _keep_a_copy(path: Path) -> None:
    copy = shutil.copyfile(path, name_for_damaged(path))
    log.warning("The damaged ledger is kept as %s.", copy)


def _take_in_shard_files(database: Database, damaged: DamageLog) -> list[ShardFile]:
    """Move the work of the shard files into the database, and delete them.

    Return the files that are left, which is none unless the database is busy.
    """
    files = []
    for file in shard_files(database.path):
        files.append(file.claim())
    while files:
        try:
            taken_count = _commit_first_files(files, database, damaged)
        except Busy:
            break
        for file in files[:taken_count]:
            file.remove()
        files = files[taken_count:]
    return files


def _commit_first_files(files: list[ShardFile], database: Database, damaged: DamageLog) -> int:
    """Store the entries of as many files as make up one commit, and return how many that is."""
    entries: list[Entry] = []
    size = 0
    file_count = 0
    for file in files:
        for entry in file.entries(damaged.report):
            entries.append(entry)
            size += len(entry.data)
        file_count += 1
        if size >= _BYTES_PER_COMMIT:
            break
    if damaged.names:  # work is lost, so no sweep is known to be complete
        database.drop_marks()
        entries = [entry for entry in entries if entry.kind != MARK]
    database.put(entries)
    return file_count
