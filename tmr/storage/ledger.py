"""Open the ledger, which holds every finished batch and exact solution."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from tmr.errors import RunError
from tmr.storage import schema
from tmr.storage.file_ledger import FileLedger
from tmr.storage.memory_ledger import MemoryLedger
from tmr.versions import FORMAT_VERSION

Ledger: TypeAlias = FileLedger | MemoryLedger

_ACCESS_ERRORS = tuple(
    f"SQLITE_{cause}" for cause in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "PERM")
)


@contextmanager
def temporary_ledger() -> Iterator[Ledger]:
    yield MemoryLedger()


@contextmanager
def open_ledger(path: Path, *, write: bool) -> Iterator[Ledger]:
    """Only one process may write. For a reader, a missing file is an empty ledger.

    A writer migrates an older format. A reader reads it as it is.
    """
    from tmr.files import exclusive  # slow to load, and a temporary ledger needs no lock

    try:
        with ExitStack() as stack:
            if write:
                stack.enter_context(exclusive(path.with_name(f".{path.name}.lock"), path.parent))
                if not path.exists():
                    _create(path)
            elif not path.exists():
                yield stack.enter_context(temporary_ledger())
                return
            connection = stack.enter_context(closing(sqlite3.connect(path, timeout=600)))
            version = _checked_version(connection, path, thoroughly=write)
            if write and version < FORMAT_VERSION:
                schema.migrate(connection, version)
            yield FileLedger(connection)
    except sqlite3.DatabaseError as error:
        cause = getattr(error, "sqlite_errorname", "")
        if cause.startswith(_ACCESS_ERRORS):
            raise RunError(
                f"cannot use the ledger {path}: {error}. Is the disk full or read-only? "
                "What is stored is safe, and the same command continues from it."
            ) from None
        raise RunError(
            f"the ledger {path} is damaged: {error}. It was left as it is. "
            "Restore it from a backup, or move it away to start again."
        ) from None


def _create(path: Path) -> None:
    """A ledger appears whole, so an empty file is always a damaged one."""
    from tmr.files import replacing

    with replacing(path) as draft:
        for database in (draft, path):
            Path(f"{database}-journal").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(schema.NEW_LEDGER)


def _checked_version(connection: sqlite3.Connection, path: Path, *, thoroughly: bool) -> int:
    def pragma(name: str) -> Any:
        return connection.execute(f"PRAGMA {name}").fetchall()[0][0]

    if pragma("application_id") != schema.APPLICATION_ID:
        raise sqlite3.DatabaseError("it is not a ledger of tmr")
    if (version := pragma("user_version")) > FORMAT_VERSION:
        raise RunError(
            f"the ledger {path} has the newer format {version}, and this tmr reads up to "
            f"{FORMAT_VERSION}. It was left as it is. Upgrade tmr."
        )
    if version < 1:
        raise sqlite3.DatabaseError(f"there is no format {version}")
    if thoroughly and (verdict := pragma("quick_check(1)")) != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    return version
