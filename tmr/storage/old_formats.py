"""Read a ledger of format 1 or 2 as entries of the current format.

Those formats have the tables `batches`, with a row for each batch, `solutions`, and perhaps
`records`. Format 2 appends columns to those of format 1.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tmr.storage.entries import RECORD, SEGMENT, SOLUTION, Entry
from tmr.storage.segments import Row, Segment
from tmr.storage.sqlite_pages import RawRow
from tmr.storage.sums import TIME_BINS, UNTIMED_BATCHES, histogram_name

_BATCH_COLUMNS_OF_FORMAT_1 = 11
_BATCH_COLUMNS_OF_FORMAT_2 = 15
_POSSIBLE_COLUMN_COUNTS = {
    "batches": (_BATCH_COLUMNS_OF_FORMAT_1, _BATCH_COLUMNS_OF_FORMAT_2),
    "solutions": (3, 4),  # in format 1, and in 2
    "records": (3,),
}
# In a file of format 2, the columns of the primary key come first, and `format` is their fifth.
_POSITION_OF_FORMAT_IN_FILE = 4

# A new segment is ended at about this many values. A row counts for these, and for its histogram.
_VALUES_PER_SEGMENT = 10**6
_VALUES_PER_ROW = 100


class _OldBatch(NamedTuple):
    """A row of the table `batches`. Until `is_sound` says so, any value may be of any type."""

    key: str
    first: int
    size: int
    bins: int
    sampler: int
    correct: int
    wrong: int
    time_sum: int
    time_squares: str
    histogram: bytes
    checksum: int
    # The columns of format 2. The defaults are what it holds there for a row from format 1.
    format: int = 1
    wrong_sum: Any = None
    wrong_squares: Any = None
    time_bins: Any = None

    def is_from_format_1(self) -> bool:
        added_columns = (self.format, self.wrong_sum, self.wrong_squares, self.time_bins)
        return added_columns == (1, None, None, None)

    def is_sound(self) -> bool:
        """Return whether the row passes its checksum."""
        texts = [self.key, self.first, self.size, self.bins, self.sampler]
        texts += [self.correct, self.wrong, self.time_sum, self.time_squares]
        blobs = [self.histogram]
        if not self.is_from_format_1():
            texts += [self.format, self.wrong_sum, self.wrong_squares]
            blobs.append(self.time_bins)
        return _passes_checksum(self.checksum, texts, blobs)

    def as_row(self) -> Row:
        """Return the batch as a row of a segment."""
        sums: dict[str, Any] = {
            "correct": self.correct,
            "wrong": self.wrong,
            "time_sum": self.time_sum,
            "time_squares": int(self.time_squares),
        }
        if self.bins:
            sums[histogram_name(self.bins)] = np.frombuffer(zlib.decompress(self.histogram), "<i8")
        if self.is_from_format_1():
            sums[UNTIMED_BATCHES] = 1
        else:
            sums["wrong_sum"] = self.wrong_sum
            sums["wrong_squares"] = int(self.wrong_squares)
            sums[TIME_BINS] = self.time_bins
        return Row(self.key, self.first, self.first + self.size, batches=1, sums=sums)


class _OldSolution(NamedTuple):
    """A row of the table `solutions`."""

    key: str
    packed_values: bytes
    checksum: int
    shape: str | None = None  # format 1 has none

    def is_sound(self) -> bool:
        """Return whether the row passes its checksum."""
        texts = [self.key] if self.shape is None else [self.key, self.shape]
        return _passes_checksum(self.checksum, texts, [self.packed_values])

    def as_entry(self) -> Entry:
        shape_line = f"{self.shape or ''}\n".encode()
        return Entry(SOLUTION, self.key, shape_line + self.packed_values)


class _SegmentKind(NamedTuple):
    """What the batches of one segment must have in common."""

    sampler: int
    bins: int
    has_time_bins: bool


def old_entries(
    connection: sqlite3.Connection, report_damage: Callable[[str], None]
) -> Iterator[Entry]:
    """Return the work of an old ledger. A row that fails its checksum is reported and left out."""
    query = "SELECT 1 FROM sqlite_master WHERE name = 'records'"
    has_records = bool(connection.execute(query).fetchall())
    tables = {
        "batches": _read_table(connection, "batches"),
        "solutions": _read_table(connection, "solutions"),
        "records": _read_table(connection, "records") if has_records else [],
    }
    return entries_of_tables(tables, report_damage)


def _read_table(connection: sqlite3.Connection, name: str) -> Iterable[Any]:
    cursor = connection.execute(f"SELECT * FROM {name}")
    if len(cursor.description) not in _POSSIBLE_COLUMN_COUNTS[name]:
        raise sqlite3.DatabaseError(f"its table of {name} has the wrong columns")
    return cursor


def add_raw_row(row: RawRow, tables: Mapping[str, list[Any]]) -> None:
    """Add a row of a damaged file to the table that its form suggests, if there is one."""
    values = row.values
    if row.rowid is None:  # only `batches` has no rowids
        if len(values) == _BATCH_COLUMNS_OF_FORMAT_1:
            tables["batches"].append(values)
        elif len(values) == _BATCH_COLUMNS_OF_FORMAT_2:
            in_table_order = list(values)
            format_number = in_table_order.pop(_POSITION_OF_FORMAT_IN_FILE)
            in_table_order.insert(_BATCH_COLUMNS_OF_FORMAT_1, format_number)
            tables["batches"].append(in_table_order)
    elif len(values) in _POSSIBLE_COLUMN_COUNTS["solutions"]:  # which includes that of a record
        key, data = values[:2]
        if not isinstance(data, bytes):
            return
        if len(values) in _POSSIBLE_COLUMN_COUNTS["records"] and str(key).startswith("search|"):
            tables["records"].append(values)
        else:
            tables["solutions"].append(values)


def entries_of_tables(
    tables: Mapping[str, Iterable[Any]], report_damage: Callable[[str], None]
) -> Iterator[Entry]:
    """Yield the entries that hold the sound rows of these old tables, and report the other rows."""
    for segment in _segments(tables["batches"], report_damage):
        yield Entry(SEGMENT, segment.name, segment.packed)

    for columns in tables["solutions"]:
        solution = _OldSolution(*columns)
        if solution.is_sound():
            yield solution.as_entry()
        else:
            report_damage(f"the solution {solution.key}")

    for key, data, checksum in tables["records"]:
        if _passes_checksum(checksum, [key], [data]):
            yield Entry(RECORD, key, data)
        else:
            report_damage(f"the record {key}")


def _segments(batches: Iterable[Any], report_damage: Callable[[str], None]) -> Iterator[Segment]:
    """Yield segments that hold the sound ones of these batches.

    Each batch keeps a row of its own, so that it still serves all the sweeps that it served.
    """
    pending: dict[_SegmentKind, list[Row]] = defaultdict(list)
    for columns in batches:
        batch = _OldBatch(*columns)
        if not batch.is_sound():
            report_damage(f"the batch from run {batch.first} of {batch.key}")
            continue
        row = batch.as_row()
        rows = pending[_SegmentKind(batch.sampler, batch.bins, TIME_BINS in row.sums)]
        rows.append(row)
        if len(rows) * (_VALUES_PER_ROW + batch.bins) >= _VALUES_PER_SEGMENT:
            yield Segment.of(rows, batch.sampler)
            rows.clear()
    for kind, rows in pending.items():
        if rows:
            yield Segment.of(rows, kind.sampler)


def _passes_checksum(checksum: Any, texts: Sequence[Any], blobs: Sequence[Any]) -> bool:
    """Return whether `checksum` is the CRC-32 of the texts, joined by "|", and then the blobs."""
    if not all(isinstance(blob, bytes) for blob in blobs):
        return False
    of_texts = zlib.crc32("|".join(map(str, texts)).encode())
    return checksum == zlib.crc32(b"".join(blobs), of_texts)
