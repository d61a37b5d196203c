"""The ledger's tables, their checksums, and the way from an older format to this one."""

import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

from tmr.versions import FORMAT_VERSION

APPLICATION_ID = int.from_bytes(b"tmr.")

# Columns that format 1 lacks follow `checksum`. A migration copies old rows with the checksums that
# they have, so it cannot make a damaged one look sound.
_BATCHES = """(
    point TEXT, start INTEGER, size INTEGER, bins INTEGER, sampler INTEGER,
    correct INTEGER, wrong INTEGER, time_sum INTEGER, time_squares TEXT, histogram BLOB,
    checksum INTEGER,
    format INTEGER, wrong_sum INTEGER, wrong_squares TEXT, time_bins BLOB,
    PRIMARY KEY (point, start, size, bins, format)
) WITHOUT ROWID"""
_RECORDS = "CREATE TABLE records (key TEXT PRIMARY KEY, value BLOB, checksum INTEGER)"

NEW_LEDGER = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE batches {_BATCHES};
CREATE TABLE solutions (problem TEXT PRIMARY KEY, sums BLOB, checksum INTEGER, shape TEXT);
{_RECORDS};
"""

# From each format to the next.
MIGRATIONS = {
    1: (
        f"CREATE TABLE migrated {_BATCHES}",
        "INSERT INTO migrated SELECT *, 1, NULL, NULL, NULL FROM batches",
        "DROP TABLE batches",
        "ALTER TABLE migrated RENAME TO batches",
        "ALTER TABLE solutions ADD COLUMN shape TEXT",
        _RECORDS,
    )
}


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """One transaction: after a kill, SQLite's journal brings the old ledger back whole."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for older in range(version, FORMAT_VERSION):
            for statement in MIGRATIONS[older]:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def checksum(texts: Sequence[Any], blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32("|".join(map(str, texts)).encode()))


def verify(stored: int, texts: Sequence[Any], *blobs: Any) -> None:
    """SQLite checks its structure, but would not notice a changed digit."""
    try:
        if checksum(texts, b"".join(blobs)) == stored:
            return
    except TypeError:
        pass
    raise sqlite3.DatabaseError(f"the row of {texts[0]!r} fails its checksum")
