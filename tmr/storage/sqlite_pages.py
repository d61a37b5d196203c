"""Read the rows of an SQLite file page by page, without its header, its schema or its trees.

SQLite refuses a file that is cut short, and loses every row below a damaged page of a tree. Python
has no access to SQLite's own tool for recovery. The layout is that of sqlite.org/fileformat.html.
A row from here may be damaged in any way, so only its checksum makes it fit for use.
"""

import errno
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_HEADER_BYTES = 100
# The first byte of a page that holds rows. A table `WITHOUT ROWID` is stored as an index.
_TABLE_LEAF = 13
_INDEX_LEAF = 10
_INDEX_BRANCH = 2
_POINTER_BYTES = 4
# By a value's type. Later types are text and blobs.
_NUMBER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)
_CONSTANTS = {0: None, 8: 0, 9: 1}
_MOST_TYPE_BYTES = 127  # far more than the columns of any ledger need

Value = int | str | bytes | None


class RawRow(NamedTuple):
    rowid: int | None  # None in an index
    values: list[Value]


class _Layout(NamedTuple):
    page_bytes: int = 4096  # SQLite's default
    reserved_bytes: int = 0  # at the end of each page, in some builds of SQLite


def raw_rows(path: Path) -> Iterator[RawRow]:
    """The rows of all tables and indexes, in no order. A value that is cut off comes short."""
    stated = _stated_layout(_header(path))
    with path.open("rb") as file:
        for layout in dict.fromkeys([stated, _Layout()]):  # the header may be what is damaged
            pages = _Pages(file.fileno(), layout)
            for number in range(2, pages.count + 1):  # the first has only the schema
                yield from pages.rows_on(number)


def missing_bytes(path: Path) -> int:
    """How much shorter the file is than its header says."""
    header = _header(path)
    if not header.startswith(b"SQLite format 3"):
        return 0
    pages = int.from_bytes(header[28:32])
    return max(0, pages * _stated_layout(header).page_bytes - path.stat().st_size)


def forbids_writing(path: Path) -> bool:
    """Whether the header names a way of writing that SQLite does not have."""
    return int.from_bytes(_header(path)[18:19]) > 2


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def _stated_layout(header: bytes) -> _Layout:
    page_bytes = int.from_bytes(header[16:18])
    if page_bytes == 1:
        page_bytes = 2**16
    if page_bytes < 512 or page_bytes.bit_count() != 1:
        return _Layout()
    return _Layout(page_bytes, int.from_bytes(header[20:21]))


class _Pages:
    def __init__(self, descriptor: int, layout: _Layout) -> None:
        self._descriptor = descriptor
        self._page_bytes = layout.page_bytes
        self._usable_bytes = layout.page_bytes - layout.reserved_bytes
        self.count = math.ceil(os.fstat(descriptor).st_size / layout.page_bytes)

    def rows_on(self, number: int) -> Iterator[RawRow]:
        page = self._page(number)
        if not page or page[0] not in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_BRANCH):
            return
        row_count = int.from_bytes(page[3:5])
        header_bytes = 12 if page[0] == _INDEX_BRANCH else 8
        places = page[header_bytes : header_bytes + 2 * row_count]
        for at in range(0, len(places), 2):
            with suppress(IndexError):  # a damaged number has led past the end
                yield self._row(page, int.from_bytes(places[at : at + 2]))

    def _page(self, number: int) -> bytes:
        """Empty if the file lacks it, or if the disk cannot read it."""
        if not 1 <= number <= self.count:
            return b""
        try:
            return os.pread(self._descriptor, self._usable_bytes, (number - 1) * self._page_bytes)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return b""

    def _row(self, page: bytes, at: int) -> RawRow:
        if page[0] == _INDEX_BRANCH:
            at += _POINTER_BYTES
        size, at = _varint(page, at)
        rowid = None
        if page[0] == _TABLE_LEAF:
            rowid, at = _varint(page, at)
        end = at + self._bytes_on_the_page(size, page[0])
        next_page = int.from_bytes(page[end : end + _POINTER_BYTES])
        rest = self._overflow(next_page, size - (end - at))
        return RawRow(rowid, _values(page[at:end] + rest))

    def _overflow(self, number: int, size: int) -> bytes:
        """What a long row keeps on a chain of further pages."""
        found = bytearray()
        seen = set()
        while len(found) < size and number not in seen:
            seen.add(number)
            page = self._page(number)
            found += page[_POINTER_BYTES:]
            number = int.from_bytes(page[:_POINTER_BYTES])
        return bytes(found[:size])

    def _bytes_on_the_page(self, size: int, kind: int) -> int:
        """How much of a row of this size stands on its own page, by SQLite's formula."""
        usable = self._usable_bytes
        least = (usable - 12) * 32 // 255 - 23
        most = usable - 35 if kind == _TABLE_LEAF else (usable - 12) * 64 // 255 - 23
        if size <= most:
            return size
        remainder = least + (size - least) % (usable - _POINTER_BYTES)
        return remainder if remainder <= most else least


def _values(record: bytes) -> list[Value]:
    """A record is the types of its values, and then the values."""
    header_bytes, type_at = _varint(record, 0)
    if header_bytes > _MOST_TYPE_BYTES:
        return []
    values: list[Value] = []
    at = header_bytes
    while type_at < header_bytes:
        kind, type_at = _varint(record, type_at)
        is_number = kind < len(_NUMBER_BYTES)
        size = _NUMBER_BYTES[kind] if is_number else (kind - len(_NUMBER_BYTES)) // 2
        data = record[at : at + size]
        at += size
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
        elif is_number:
            values.append(int.from_bytes(data, signed=True))
        elif kind % 2:
            values.append(data.decode(errors="replace"))
        else:
            values.append(data)
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number with seven bits to a byte, and where it ends. A ledger has none of nine bytes."""
    number = 0
    for end in range(at, at + 8):
        number = (number << 7) | (data[end] & 0x7F)
        if data[end] < 0x80:
            break
    return number, end + 1
