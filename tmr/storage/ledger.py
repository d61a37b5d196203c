"""The ledger: every finished batch and exact solution, in one SQLite file.

docs/formats.md has the format. Rows are only ever added. There is no write-ahead log, because
that does not work over NFS.
"""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tmr.errors import RunError
from tmr.files import exclusive, replacing
from tmr.storage.records import Batch, Counts
from tmr.theory.chain import Floats
from tmr.theory.exact import Problem
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION

_APPLICATION_ID = int.from_bytes(b"tmr.")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE batches (
    point TEXT, start INTEGER, size INTEGER, bins INTEGER, sampler INTEGER,
    correct INTEGER, wrong INTEGER, time_sum INTEGER, time_squares TEXT, histogram BLOB,
    checksum INTEGER,
    PRIMARY KEY (point, start, size, bins)
) WITHOUT ROWID;
CREATE TABLE solutions (problem TEXT PRIMARY KEY, sums BLOB, checksum INTEGER);
"""
_ACCESS_ERRORS = tuple(
    f"SQLITE_{cause}" for cause in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "PERM")
)
SWAPPED = "If it was replaced, delete the folder .pipeline beside it, and run again."

Stored = dict[tuple[int, int], Counts]  # a point's batches, by start and size


class Ledger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.samplers_read: set[int] = set()

    def batches(self, keys: Sequence[str], samples: int, bins: int) -> dict[str, Stored]:
        """The batches that can serve these points. Any histogram will do where none is wanted."""
        rows = self._connection.execute(
            f"SELECT * FROM batches WHERE point IN ({','.join('?' * len(keys))})"
            " AND start < ? AND (bins = ? OR ?)",
            (*keys, samples, bins, not bins),
        ).fetchall()
        found: dict[str, Stored] = {}
        samplers = {}
        # Of two versions of a batch the older comes last and stays, so that numbers never move.
        for row in sorted(map(_verified, rows), key=lambda row: -row[4]):
            key, start, size, _, sampler, correct, wrong, total, squares, packed = row
            histogram = np.frombuffer(zlib.decompress(packed), "<i8") if bins else 0
            counts = Counts(size, correct, wrong, total, int(squares), histogram)
            found.setdefault(key, {})[start, size] = counts
            samplers[key, start, size] = sampler
        self.samplers_read.update(samplers.values())
        return found

    def has_solution(self, problem: Problem) -> bool:
        query = "SELECT 1 FROM solutions WHERE problem = ?"
        return bool(self._connection.execute(query, (problem.key,)).fetchall())

    def solution(self, problem: Problem) -> Floats:
        query = "SELECT * FROM solutions WHERE problem = ?"
        rows = self._connection.execute(query, (problem.key,)).fetchall()
        if not rows:
            raise RunError(f"the ledger lacks the exact values for {problem.key}. {SWAPPED}")
        sums = np.frombuffer(zlib.decompress(_verified(rows[0])[1]), "<f8")
        return sums.reshape(problem.n + 1, 2 + problem.bins)

    def add(self, results: Iterable[tuple[Batch | Problem, Any]]) -> None:
        """Store finished work: all of it or, after a crash, none."""
        batches, solutions = [], []
        for work, result in results:
            if isinstance(work, Problem):
                solutions.append(_signed(work.key, zlib.compress(result.astype("<f8").tobytes())))
                continue
            *sums, squares, histogram = result
            packed = zlib.compress(histogram.astype("<i8").tobytes()) if work.bins else b""
            batches.append(_signed(*work[1:], SAMPLER_VERSION, *sums, str(squares), packed))
        with self._connection as connection:
            connection.executemany("INSERT INTO batches VALUES (?,?,?,?,?,?,?,?,?,?,?)", batches)
            connection.executemany("INSERT INTO solutions VALUES (?,?,?)", solutions)


def _checksum(row: Sequence[Any]) -> int:
    *fields, blob = row
    return zlib.crc32(blob, zlib.crc32("|".join(map(str, fields)).encode()))


def _signed(*row: Any) -> tuple[Any, ...]:
    return *row, _checksum(row)


def _verified(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """SQLite checks its structure, but would not notice a changed digit."""
    if not isinstance(row[-2], bytes) or _checksum(row[:-1]) != row[-1]:
        raise sqlite3.DatabaseError(f"the row of {row[0]!r} fails its checksum")
    return row[:-1]


@contextmanager
def temporary_ledger() -> Iterator[Ledger]:
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(_SCHEMA)
        yield Ledger(connection)


@contextmanager
def open_ledger(path: Path, *, write: bool) -> Iterator[Ledger]:
    """Only one process may write. For a reader, a missing file is an empty ledger."""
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
            _check(connection, path, thoroughly=write)
            yield Ledger(connection)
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
    with replacing(path) as draft:
        for database in (draft, path):
            Path(f"{database}-journal").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(_SCHEMA)


def _check(connection: sqlite3.Connection, path: Path, *, thoroughly: bool) -> None:
    def pragma(name: str) -> Any:
        return connection.execute(f"PRAGMA {name}").fetchall()[0][0]

    if pragma("application_id") != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it is not a ledger of tmr")
    if (version := pragma("user_version")) > FORMAT_VERSION:
        raise RunError(
            f"the ledger {path} has the newer format {version}, and this tmr reads up to "
            f"{FORMAT_VERSION}. It was left as it is. Upgrade tmr."
        )
    if thoroughly and (verdict := pragma("quick_check(1)")) != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
