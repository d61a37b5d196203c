"""The ledger in one SQLite file. docs/formats.md has the format.

Batches and solutions are only ever added. There is no write-ahead log, because that does not work
over NFS.
"""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.storage.records import Counts, Record, Slot, Stored
from tmr.storage.schema import checksum, verify
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION

_FORMAT_1 = (1, None, None, None)  # the columns that a ledger lacks until it is migrated


class FileLedger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def _rows(self, query: str, *values: Any) -> list[Any]:
        """All at once, because an open cursor would keep a writer waiting."""
        return self._connection.execute(query, values).fetchall()

    def batches(
        self, keys: Sequence[str], samples: int, bins: int, *, time_bins: bool = False
    ) -> dict[str, Stored]:
        """The batches that can serve these points. Any histogram will do where none is wanted."""
        rows = self._rows(
            f"SELECT * FROM batches WHERE point IN ({','.join('?' * len(keys))})"
            " AND start < ? AND (bins = ? OR ?)",
            *(*keys, samples, bins, not bins),
        )
        found: dict[str, Stored] = {}
        for row in rows:
            record = _read_batch(row)
            if time_bins and record.time_bins is None:
                continue
            stored, span = found.setdefault(row[0], {}), row[1:3]
            if span not in stored or _rank(record) < _rank(stored[span]):
                stored[span] = record
        return found

    def has_other_runs(self, slot: Slot) -> bool:
        """Whether these runs are stored with the random numbers of another sampler."""
        query = "SELECT 1 FROM batches WHERE point = ? AND start = ? AND size = ? AND sampler != ?"
        return bool(self._rows(query, *slot[:3], SAMPLER_VERSION))

    def has_solution(self, key: str) -> bool:
        return bool(self._rows("SELECT 1 FROM solutions WHERE problem = ?", key))

    def solution(self, key: str) -> NDArray[np.float64] | None:
        """One that was stored in format 1 is flat."""
        rows = self._rows("SELECT * FROM solutions WHERE problem = ?", key)
        if not rows:
            return None
        _, packed, stored, *later = rows[0]
        shape = later[0] if later else None
        verify(stored, [key] if shape is None else [key, shape], packed)
        values = np.frombuffer(zlib.decompress(packed), "<f8")
        return values if shape is None else values.reshape([*map(int, shape.split())])

    def add(
        self, batches: Mapping[Slot, Record], solutions: Mapping[str, NDArray[np.float64]]
    ) -> None:
        """Store finished work: all of it or, after a crash, none."""
        with self._connection as connection:
            connection.executemany(
                f"INSERT OR IGNORE INTO batches VALUES ({','.join('?' * 15)})",
                map(_batch_row, batches, batches.values()),
            )
            connection.executemany(
                "INSERT OR IGNORE INTO solutions VALUES (?,?,?,?)",
                map(_solution_row, solutions, solutions.values()),
            )

    def record(self, key: str) -> bytes | None:
        """What `keep` was last given under this key."""
        has_table = self._rows("SELECT 1 FROM sqlite_master WHERE name = 'records'")
        if not (rows := has_table and self._rows("SELECT * FROM records WHERE key = ?", key)):
            return None
        _, value, stored = rows[0]
        verify(stored, [key], value)
        return value

    def keep(self, records: Mapping[str, bytes]) -> None:
        """Store or replace small records of any kind: all of them or, after a crash, none."""
        rows = [(key, value, checksum([key], value)) for key, value in records.items()]
        with self._connection as connection:
            connection.executemany("INSERT OR REPLACE INTO records VALUES (?,?,?)", rows)

    def forget(self, keys: Iterable[str]) -> None:
        with self._connection as connection:
            connection.executemany("DELETE FROM records WHERE key = ?", [[key] for key in keys])


def _rank(record: Record) -> tuple[int, bool]:
    """Of two versions of a batch the older sampler's is used, so that numbers never move."""
    return record.sampler, record.time_bins is None


def _read_batch(row: tuple[Any, ...]) -> Record:
    _, _, size, _, sampler, correct, wrong, total, squares, histogram, stored = row[:11]
    later = row[11:] or _FORMAT_1
    _, wrong_sum, wrong_squares, time_bins = later
    if later == _FORMAT_1:
        verify(stored, row[:9], histogram)
    else:
        verify(stored, row[:9] + later[:3], histogram, time_bins)
        wrong_squares = int(wrong_squares)
    counts = Counts(size, correct, wrong, total, int(squares), wrong_sum, wrong_squares)
    return Record(counts, sampler, histogram, time_bins)


def _batch_row(slot: Slot, record: Record) -> tuple[Any, ...]:
    counts, sampler, histogram, time_bins = record
    assert time_bins is not None
    first = (*slot, sampler, *counts[1:4], str(counts.time_squares))
    later = (FORMAT_VERSION, counts.wrong_sum, str(counts.wrong_squares))
    return *first, histogram, checksum(first + later, histogram + time_bins), *later, time_bins


def _solution_row(key: str, values: NDArray[np.float64]) -> tuple[Any, ...]:
    packed = zlib.compress(values.astype("<f8").tobytes())
    shape = " ".join(map(str, values.shape))
    return key, packed, checksum([key, shape], packed), shape
