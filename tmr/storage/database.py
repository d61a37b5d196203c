"""The ledger's SQLite file: open it, read and write its entries, and explain its errors.

The file has no write-ahead log, because that does not work over NFS.
"""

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
_READER_WAITS_MS = 60_000
_WRITER_WAITS_MS = 2000

# SQLite's errors that blame the disk or the permissions, and not the file's content.
_ACCESS_ERRORS = ("FULL", "IOERR", "CANTOPEN", "READONLY", "PERM")
# Those that a reader meets where it cannot write, or cannot lock.
_RESTRICTED_READER_ERRORS = ("READONLY", "IOERR", "CANTOPEN")


class Busy(Exception):
    """Another program keeps the file from being written."""


class DamagedLedger(RunError):
    """SQLite cannot read the file, so only a rescue can. The message tells the user how."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)
        self.fault = fault
        ledger = shlex.quote(str(path))
        aside = shlex.quote(str(name_for_damaged(path)))
        folder = shlex.quote(str(path.parent))
        self._message = (
            f"the ledger {path} is damaged: {fault}. It was left as it is. Restore it from a "
            "backup, or rescue its sound work with these two commands:\n"
            f"  mv {ledger} {aside}\n"
            f"  tmr merge {aside} --into {folder}"
        )

    def __str__(self) -> str:
        return self._message


class Database:
    """An open ledger file, whose entries are read and written by their kind and key.

    It refuses a file that is no ledger, or has a newer format. Of an older format it tells the
    `version`, and `old_formats` reads the rows.
    """

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        """Check that the file is a ledger, and that this release can read its format."""
        self.connection = connection
        self.path = path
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

    def structural_fault(self) -> str | None:
        """Return the first fault that SQLite finds in the file's structure, or None."""
        try:
            # `quick_check` would pass an index that does not match its table.
            verdict = self._pragma("integrity_check(1)")
        except sqlite3.DatabaseError as error:
            if not _is_corruption(error):
                raise
            verdict = str(error)
        if verdict == "ok":
            return None
        return " ".join(verdict.split())

    def keys(self, kind: str) -> list[str]:
        """Return the keys of all entries of a kind, sound or not."""
        # As bytes, since a damaged key need not be text.
        rows = self._query("SELECT CAST(key AS BLOB) FROM entries WHERE kind = ?", kind)
        return [(key or b"").decode(errors="replace") for (key,) in rows]

    def get(self, kind: str, key: str) -> bytes | None:
        """Return an entry's data, or None if it is missing. Raise `Damaged` if it is not sound."""
        query = "SELECT CAST(data AS BLOB), checksum FROM entries WHERE kind = ? AND key = ?"
        try:
            rows = self._query(query, kind, key)
        except sqlite3.DatabaseError as error:
            if not _is_corruption(error):
                raise
            raise Damaged(str(error)) from None
        if not rows:
            return None
        data, checksum = rows[0]
        Entry(kind, key, data).check(checksum)
        return data

    def put(self, entries: Iterable[Entry]) -> None:
        """Store all of these entries or, after a crash, none."""
        self._write(_INSERT, _as_rows(entries))

    def set_aside(self, kind: str, key: str) -> None:
        """Take a damaged entry out of use. It keeps its bytes until `tmr prune`."""
        self.drop_marks()
        statement = "UPDATE OR REPLACE entries SET kind = 'damaged' WHERE kind = ? AND key = ?"
        self._write(statement, [(kind, key)])

    def drop_marks(self) -> None:
        """Delete the marks, which say that sweeps are complete in this ledger."""
        self._write("DELETE FROM entries WHERE kind = ?", [(MARK,)])

    def _has_readable_schema(self) -> bool:
        query = f"SELECT CAST(sql AS BLOB) FROM sqlite_master WHERE name IN {_TABLES_OF_ANY_FORMAT}"
        try:
            texts = self._query(query)
        except UnicodeDecodeError:  # in SQLite's message, which quotes the damaged text
            return False
        return all(text.isascii() for (text,) in texts)

    def _query(self, query: str, *values: Any) -> list[Any]:
        """Return all rows of a query at once, since an open cursor would keep a writer waiting."""
        return self.connection.execute(query, values).fetchall()

    def _pragma(self, name: str) -> Any:
        """Return the value of one of SQLite's settings or checks."""
        first_row = self._query(f"PRAGMA {name}")[0]
        return first_row[0]

    def _write(self, statement: str, rows: Iterable[Any]) -> None:
        """Execute a statement for each row, in one transaction. Raise `Busy` if it is blocked."""
        self._query(f"PRAGMA busy_timeout = {_WRITER_WAITS_MS}")
        try:
            with self.connection:
                # With the lock taken first, a large transaction cannot wait at each page.
                self.connection.execute("BEGIN EXCLUSIVE")
                self.connection.executemany(statement, rows)
        except sqlite3.OperationalError as error:
            if not _error_name(error).startswith("BUSY"):
                raise
            raise Busy from None
        finally:
            self._query(f"PRAGMA busy_timeout = {_READER_WAITS_MS}")


@contextmanager
def open_database(path: Path, *, write: bool) -> Iterator[Database]:
    """Open a ledger file that exists.

    A reader changes nothing, and needs neither a writable folder nor working locks.
    """
    with ExitStack() as stack:
        if write:
            yield Database(_connect(path, "mode=rw", stack), path)
        else:
            yield _open_for_reading(path, stack)


def _open_for_reading(path: Path, stack: ExitStack) -> Database:
    """Open the file read-only. Failing that, open it without locks, or open a copy."""
    try:
        return Database(_connect(path, "mode=ro", stack), path)
    except sqlite3.OperationalError as error:
        if not _error_name(error).startswith(_RESTRICTED_READER_ERRORS):
            raise

    journal = Path(f"{path.resolve()}-journal")
    if not journal.exists():
        return Database(_connect(path, "mode=ro&nolock=1", stack), path)

    # A writer was killed, and only a writer can undo its work. So that is done in a copy.
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    copy = Path(folder, "ledger")
    shutil.copyfile(journal, f"{copy}-journal")
    shutil.copyfile(path, copy)
    return Database(_connect(copy, "mode=rw", stack), path)


def _connect(path: Path, options: str, stack: ExitStack) -> sqlite3.Connection:
    """Return a connection with these URI options, which closes when `stack` does."""
    uri = f"{path.absolute().as_uri()}?{options}"
    seconds = _READER_WAITS_MS / 1000
    connection = sqlite3.connect(uri, uri=True, timeout=seconds, isolation_level=None)
    return stack.enter_context(closing(connection))


def write_database(path: Path, entries: Iterable[Entry]) -> None:
    """Write a ledger file that holds just these entries.

    It replaces any old file whole, so a kill leaves one or the other.
    """
    path = path.resolve()
    with replacing(path) as draft:
        # SQLite would make it with mode 0644, whatever the umask allows.
        descriptor = os.open(draft, os.O_CREAT | os.O_WRONLY, 0o666)
        os.close(descriptor)
        if path.exists():
            shutil.copymode(path, draft)
        else:
            # The journal of a deleted ledger must not be applied to the new one.
            Path(f"{path}-journal").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(f"PRAGMA journal_mode = OFF; {_SCHEMA}")
            with connection:
                connection.executemany(_INSERT, _as_rows(entries))


def _as_rows(entries: Iterable[Entry]) -> Iterator[tuple[str, str, int, bytes]]:
    """Yield the entries as rows of the table `entries`."""
    for entry in entries:
        yield entry.kind, entry.key, entry.checksum, entry.data


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Turn SQLite's errors about the ledger at `path` into ones that say what to do."""
    try:
        yield
    except Busy:
        raise RunError(f"{busy_text(path)}. Close it, and run this again.") from None
    except sqlite3.DatabaseError as error:
        raise _error_for_user(error, path) from None


def _error_for_user(error: sqlite3.DatabaseError, path: Path) -> Exception:
    """Return the error to raise in place of SQLite's, with advice for the user.

    An error that is not about locks or access to the file is taken to mean a damaged ledger.
    """
    name = _error_name(error)
    if name.startswith("BUSY"):
        return RunError(f"another program keeps the ledger {path} locked. Close it.")
    if name.startswith("IOERR") and "LOCK" in name:
        return no_locks(path.parent)
    if name == "READONLY" and forbids_writing(path):
        return DamagedLedger(path, "its header forbids writing")
    if name.startswith(_ACCESS_ERRORS):
        return RunError(
            f"cannot use the ledger {path}: {error}. Is the disk full or read-only? "
            "Or has another host replaced the file? What is stored is safe, and the same "
            "command continues from it."
        )
    return DamagedLedger(path, str(error))


def name_for_damaged(path: Path) -> Path:
    """Return a new path beside a damaged ledger, under which it can be kept."""
    return path.with_name(f"{path.name}.damaged-{os.urandom(4).hex()}")


def busy_text(path: Path) -> str:
    """Return the words that tell the user why the ledger is `Busy`."""
    return f"another program, such as a notebook, has a query open on the ledger {path}"


def _error_name(error: sqlite3.Error) -> str:
    """Return SQLite's name for an error, such as "BUSY". It is empty if tmr raised the error."""
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")


def _is_corruption(error: sqlite3.DatabaseError) -> bool:
    return _error_name(error).startswith("CORRUPT")
