"""Read a ledger of format 1 or 2, which has a row for each batch, as entries of today's format."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tmr.storage.entries import RECORD, SEGMENT, SOLUTION, Entry
from tmr.storage.segments import Row, Segment
from tmr.storage.sqlite_pages import RawRow
from tmr.storage.sums import TIME_BINS, UNTIMED_BATCHES, histogram_name

_FORMAT_1 = (1, None, None, None)  # in format 2, the later columns of a row from format 1
_COLUMNS = {"batches": (11, 15), "solutions": (3, 4), "records": (3,)}  # in format 1, and in 2
_VALUES_A_SEGMENT, _VALUES_A_ROW = 10**6, 100


def old_entries(connection: sqlite3.Connection, damaged: Callable[[str], None]) -> Iterator[Entry]:
    """A row that fails its checksum is left out, and named to `damaged`."""
    tables: dict[str, Iterable[Any]] = {"records": []}
    has_records = connection.execute(
        "SELECT 1 FROM sqlite_master WHERE name = 'records'"
    ).fetchall()
    for name in _COLUMNS if has_records else ("batches", "solutions"):
        cursor = connection.execute(f"SELECT * FROM {name}")
        if len(cursor.description) not in _COLUMNS[name]:
            raise sqlite3.DatabaseError(f"its table of {name} has the wrong columns")
        tables[name] = cursor
    return converted(tables, damaged)


def sort_raw_row(row: RawRow, tables: Mapping[str, list[Any]]) -> None:
    """Add a row of a damaged file to the table that its form suggests, if there is one."""
    values = row.values
    if row.rowid is None and len(values) == 11:
        tables["batches"].append(values)
    elif row.rowid is None and len(values) == 15:
        # The file holds the columns of the primary key first, and `format` is the fifth of them.
        tables["batches"].append([*values[:4], *values[5:12], values[4], *values[12:]])
    elif row.rowid is not None and len(values) in (3, 4) and isinstance(values[1], bytes):
        is_record = len(values) == 3 and str(values[0]).startswith("search|")
        tables["records" if is_record else "solutions"].append(values)


def converted(
    tables: Mapping[str, Iterable[Any]], damaged: Callable[[str], None]
) -> Iterator[Entry]:
    """The entries that hold the sound rows of these tables."""
    for segment in _segments(tables["batches"], damaged):
        yield Entry(SEGMENT, segment.name, segment.packed)
    for key, packed, checksum, *later in tables["solutions"]:
        shape = later[0] if later else None
        if _is_sound(checksum, [key] if shape is None else [key, shape], packed):
            yield Entry(SOLUTION, key, f"{shape or ''}\n".encode() + packed)
        else:
            damaged(f"the solution {key}")
    for key, value, checksum in tables["records"]:
        if _is_sound(checksum, [key], value):
            yield Entry(RECORD, key, value)
        else:
            damaged(f"the record {key}")


def _segments(batches: Iterable[Any], damaged: Callable[[str], None]) -> Iterator[Segment]:
    """Each batch keeps a row of its own, so that it serves all the sweeps that it did."""
    groups: dict[tuple[int, int, bool], list[Row]] = defaultdict(list)
    for stored in batches:
        if (row := _row(stored)) is None:
            damaged(f"the batch from run {stored[1]} of {stored[0]}")
            continue
        bins, sampler = stored[3:5]
        (rows := groups[sampler, bins, TIME_BINS in row.sums]).append(row)
        if len(rows) * (_VALUES_A_ROW + bins) >= _VALUES_A_SEGMENT:
            yield Segment.of(rows, sampler)
            rows.clear()
    yield from (Segment.of(rows, sampler) for (sampler, *_), rows in groups.items() if rows)


def _row(stored: Sequence[Any]) -> Row | None:
    key, first, size, bins, _, correct, wrong, total, squares, histogram, checksum = stored[:11]
    later = tuple(stored[11:]) or _FORMAT_1
    if later == _FORMAT_1:
        if not _is_sound(checksum, stored[:9], histogram):
            return None
        more = {UNTIMED_BATCHES: 1}
    else:
        if not _is_sound(checksum, [*stored[:9], *later[:3]], histogram, later[3]):
            return None
        more = {"wrong_sum": later[1], "wrong_squares": int(later[2]), TIME_BINS: later[3]}
    sums = {"correct": correct, "wrong": wrong, "time_sum": total, "time_squares": int(squares)}
    if bins:
        sums[histogram_name(bins)] = np.frombuffer(zlib.decompress(histogram), "<i8")
    return Row(key, first, first + size, 1, sums | more)


def _is_sound(checksum: Any, texts: Sequence[Any], *blobs: Any) -> bool:
    if not all(isinstance(blob, bytes) for blob in blobs):
        return False
    return checksum == zlib.crc32(b"".join(blobs), zlib.crc32("|".join(map(str, texts)).encode()))
