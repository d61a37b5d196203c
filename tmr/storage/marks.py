"""Marks, by which a store knows the ledger that it was made from.

A mark is a random token that is put in the ledger once a sweep is complete there. Rows are only
ever added, so every ledger that holds the token also holds the same work, and no other does.
"""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from tmr.versions import FORMAT_VERSION


def add_marks(ledger: Path, names: Iterable[str]) -> None:
    """Call this while the ledger is open for writing. A name keeps its first token."""
    with closing(sqlite3.connect(ledger, timeout=600)) as connection, connection:
        connection.execute("CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, token TEXT)")
        rows = [(name, os.urandom(12).hex()) for name in names]
        connection.executemany("INSERT OR IGNORE INTO marks VALUES (?, ?)", rows)


def read_marks(ledger: Path, *, thoroughly: bool = False) -> dict[str, str]:
    """A ledger that is missing or unusable has none. Opening it for work will say what is wrong."""
    if not ledger.is_file():
        return {}
    try:
        with closing(sqlite3.connect(ledger, timeout=600)) as connection:
            if connection.execute("PRAGMA user_version").fetchone() != (FORMAT_VERSION,):
                return {}
            if thoroughly and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                return {}
            return dict(connection.execute("SELECT name, token FROM marks"))
    except sqlite3.DatabaseError:
        return {}
