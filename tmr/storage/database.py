"""The ledger's SQLite file. It has no write-ahead log, because that does not work over NFS."""

import os
import shlex
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from tmr.errors import RunError
from tmr.files import no_locks, replacing
from tmr.storage.entries import MARK, Damaged, Entry
from tmr.storage.sqlite_pages import forbids_writing
from tmr.versions import FORMAT_VERSION

APPLICATION_ID = int.from_bytes(b"tmr.")
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE entries (kind TEXT, key TEXT, checksum INTEGER, data BLOB, PRIMARY KEY (kind, key));
"""
_TABLES_OF_ANY_FORMAT = "('entries', 'batches', 'solutions', 'records')"
_INSERT = "INSERT OR REPLACE INTO entries VALUES (?,?,?,?)"
# A reader waits only for a commit. A writer also waits for any query that somebody left open.
_READER_WAITS_MS, _WRITER_WAITS_MS = 60_000, 2000
_ACCESS_ERRORS = ("FULL", "IOERR", "CANTOPEN", "READONLY", "PERM")


class Busy(Exception):
    """Another program keeps the file from being written."""


class DamagedLedger(RunError):
    """SQLite cannot read the file, so only a rescue can."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)
        self.fault = fault
        aside = shlex.quote(str(name_for_damaged(path)))
        self._message = (
            f"the ledger {path} is damaged: {fault}. It was left as it is. Restore it from a "
            "backup, or rescue its sound work with these two commands:\n"
            f"  mv {shlex.quote(str(path))} {aside}\n"
            f"  tmr merge {aside} --into {shlex.quote(str(path.parent))}"
        )

    def __str__(self) -> str:
        return self._message


class Database:
    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.connection, self.path = connection, path
        if self._pragma("application_id") != APPLICATION_ID:
            raise sqlite3.DatabaseError("it is not a ledger of tmr")
        self.version: int = self._pragma("user_version")
        if self.version > FORMAT_VERSION:
            raise RunError(
                f"the ledger {path} has the newer format {self.version}, and this tmr reads up to "
                f"{FORMAT_VERSION}. It was left as it is. Upgrade tmr. If no newer tmr has "
                "written to it, it is damaged: restore it from a backup."
            )
        if self.version < 1:
            raise sqlite3.DatabaseError(f"there is no format {self.version}")
        if not self._has_readable_schema():
            raise sqlite3.DatabaseError("its description of its tables cannot be read")

    def _has_readable_schema(self) -> bool:
        query = f"SELECT CAST(sql AS BLOB) FROM sqlite_master WHERE name IN {_TABLES_OF_ANY_FORMAT}"
        try:
            texts = self._rows(query)
        except UnicodeDecodeError:  # in SQLite's message, which quotes the damaged text
            return False
        return all(text.isascii() for (text,) in texts)

    def _rows(self, query: str, *values: Any) -> list[Any]:
        """All at once, because an open cursor would keep a writer waiting."""
        return self.connection.execute(query, values).fetchall()

    def _pragma(self, name: str) -> Any:
        return self._rows(f"PRAGMA {name}")[0][0]

    def structural_fault(self) -> str | None:
        """SQLite's `quick_check` would pass an index that does not match its table."""
        try:
            verdict = self._pragma("integrity_check(1)")
        except sqlite3.DatabaseError as error:
            verdict = _if_corrupt(error)
        return None if verdict == "ok" else " ".join(verdict.split())

    def keys(self, kind: str) -> list[str]:
        # As bytes, since a damaged key need not be text.
        rows = self._rows("SELECT CAST(key AS BLOB) FROM entries WHERE kind = ?", kind)
        return [(key or b"").decode(errors="replace") for (key,) in rows]

    def get(self, kind: str, key: str) -> bytes | None:
        query = "SELECT CAST(data AS BLOB), checksum FROM entries WHERE kind = ? AND key = ?"
        try:
            rows = self._rows(query, kind, key)
        except sqlite3.DatabaseError as error:
            raise Damaged(_if_corrupt(error)) from None
        if not rows:
            return None
        Entry(kind, key, rows[0][0]).check(rows[0][1])
        return rows[0][0]

    def put(self, entries: Iterable[Entry]) -> None:
        """All of them or, after a crash, none."""
        self._write(_INSERT, _as_rows(entries))

    def set_aside(self, kind: str, key: str) -> None:
        """A damaged entry keeps its bytes until `tmr prune`."""
        query = "UPDATE OR REPLACE entries SET kind = 'damaged' WHERE kind = ? AND key = ?"
        self.drop_marks()
        self._write(query, [(kind, key)])

    def drop_marks(self) -> None:
        self._write("DELETE FROM entries WHERE kind = ?", [(MARK,)])

    def _write(self, statement: str, rows: Iterable[Any]) -> None:
        self._rows(f"PRAGMA busy_timeout = {_WRITER_WAITS_MS}")
        try:
            with self.connection:
                # With the lock taken first, a large transaction cannot wait at each page.
                self.connection.execute("BEGIN EXCLUSIVE")
                self.connection.executemany(statement, rows)
        except sqlite3.OperationalError as error:
            if not _cause(error).startswith("BUSY"):
                raise
            raise Busy from None
        finally:
            self._rows(f"PRAGMA busy_timeout = {_READER_WAITS_MS}")


@contextmanager
def open_database(path: Path, *, write: bool) -> Iterator[Database]:
    """A reader changes nothing, and needs neither a writable folder nor working locks."""
    with ExitStack() as stack:

        def opened(file: Path, options: str) -> Database:
            uri, seconds = f"{file.absolute().as_uri()}?{options}", _READER_WAITS_MS / 1000
            connection = sqlite3.connect(uri, uri=True, timeout=seconds, isolation_level=None)
            return Database(stack.enter_context(closing(connection)), path)

        try:
            database = opened(path, "mode=rw" if write else "mode=ro")
        except sqlite3.OperationalError as error:
            journal = Path(f"{path.resolve()}-journal")
            if write or not _cause(error).startswith(("READONLY", "IOERR", "CANTOPEN")):
                raise
            if journal.exists():  # a writer was killed, and only a writer can undo its work
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "ledger")
                shutil.copyfile(journal, f"{copy}-journal")
                database = opened(shutil.copyfile(path, copy), "mode=rw")
            else:
                database = opened(path, "mode=ro&nolock=1")
        yield database


def write_database(path: Path, entries: Iterable[Entry]) -> None:
    """A new file takes the place of the old one whole, so a kill leaves one or the other."""
    path = path.resolve()
    with replacing(path) as draft:
        # SQLite would make it with mode 0644, whatever the umask allows.
        os.close(os.open(draft, os.O_CREAT | os.O_WRONLY, 0o666))
        if path.exists():
            shutil.copymode(path, draft)
        else:
            Path(f"{path}-journal").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(f"PRAGMA journal_mode = OFF; {_SCHEMA}")
            with connection:
                connection.executemany(_INSERT, _as_rows(entries))


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except Busy:
        raise RunError(f"{busy_text(path)}. Close it, and run this again.") from None
    except sqlite3.DatabaseError as error:
        cause = _cause(error)
        if cause.startswith("BUSY"):
            raise RunError(f"another program keeps the ledger {path} locked. Close it.") from None
        if cause.startswith("IOERR") and "LOCK" in cause:
            raise no_locks(path.parent) from None
        if cause == "READONLY" and forbids_writing(path):
            raise DamagedLedger(path, "its header forbids writing") from None
        if cause.startswith(_ACCESS_ERRORS):
            raise RunError(
                f"cannot use the ledger {path}: {error}. Is the disk full or read-only? "
                "Or has another host replaced the file? What is stored is safe, and the same "
                "command continues from it."
            ) from None
        raise DamagedLedger(path, str(error)) from None


def name_for_damaged(path: Path) -> Path:
    return path.with_name(f"{path.name}.damaged-{os.urandom(4).hex()}")


def busy_text(path: Path) -> str:
    return f"another program, such as a notebook, has a query open on the ledger {path}"


def _as_rows(entries: Iterable[Entry]) -> Iterator[tuple[str, str, int, bytes]]:
    return ((entry.kind, entry.key, entry.checksum, entry.data) for entry in entries)


def _cause(error: sqlite3.Error) -> str:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")


def _if_corrupt(error: sqlite3.DatabaseError) -> str:
    if not _cause(error).startswith("CORRUPT"):
        raise error
    return str(error)
