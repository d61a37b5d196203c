"""Read the rows of an SQLite file page by page, even if its header, schema or trees are damaged.

SQLite refuses a file that is cut short, and loses every row below a damaged page of a tree. Python
has no access to SQLite's own tool for recovery. The layout is that of sqlite.org/fileformat.html.
A row from here may be damaged in any way, so only its checksum makes it fit for use.
"""

import errno
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# The file's header, and where its fields are.
_HEADER_BYTES = 100
_SIGNATURE = b"SQLite format 3"
_PAGE_SIZE_FIELD = slice(16, 18)
_WRITE_VERSION_FIELD = slice(18, 19)
_RESERVED_BYTES_FIELD = slice(20, 21)
_PAGE_COUNT_FIELD = slice(28, 32)

_HIGHEST_WRITE_VERSION = 2
_LEAST_PAGE_BYTES = 512
_MOST_PAGE_BYTES = 2**16  # which the header states as 1

# The first byte of a page that holds rows. A table `WITHOUT ROWID` is stored as an index.
_TABLE_LEAF = 13
_INDEX_LEAF = 10
_INDEX_BRANCH = 2
# Such a page has a header, and after that the offset of each row on the page.
_ROW_COUNT_FIELD = slice(3, 5)
_LEAF_HEADER_BYTES = 8
_BRANCH_HEADER_BYTES = 12
_ROW_OFFSET_BYTES = 2
_PAGE_NUMBER_BYTES = 4

# The size of a value, by its type. Later types are blobs if even and text if odd, ever longer.
_NUMBER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)
_FIRST_BLOB_TYPE = len(_NUMBER_BYTES)
_CONSTANTS = {0: None, 8: 0, 9: 1}  # the types that are their own values
_MOST_ROW_HEADER_BYTES = 127  # a row's list of types. No ledger has nearly so many columns
_MOST_VARINT_BYTES = 8  # SQLite allows nine, but a ledger has no such number

Value = int | str | bytes | None


class RawRow(NamedTuple):
    """A row of some table or index, as it stands in the file."""

    rowid: int | None  # None in an index
    values: list[Value]


class _Layout(NamedTuple):
    """How a file is divided into pages."""

    page_bytes: int = 4096  # SQLite's default
    reserved_bytes: int = 0  # at the end of each page, in some builds of SQLite


def raw_rows(path: Path) -> Iterator[RawRow]:
    """Yield the rows of all tables and indexes, in no order. Their values may be truncated."""
    layouts = [_stated_layout(_read_header(path))]
    if _Layout() not in layouts:  # the header may be what is damaged
        layouts.append(_Layout())
    with path.open("rb") as file:
        for layout in layouts:
            pages = _Pages(file.fileno(), layout)
            for number in range(2, pages.count + 1):  # the first has only the schema
                yield from pages.rows_on(number)


def missing_bytes(path: Path) -> int:
    """Return how much shorter the file is than its header says."""
    header = _read_header(path)
    if not header.startswith(_SIGNATURE):
        return 0
    page_count = int.from_bytes(header[_PAGE_COUNT_FIELD])
    stated_bytes = page_count * _stated_layout(header).page_bytes
    return max(0, stated_bytes - path.stat().st_size)


def forbids_writing(path: Path) -> bool:
    """Return whether SQLite takes the file as read-only, because its write version is unknown."""
    write_version = int.from_bytes(_read_header(path)[_WRITE_VERSION_FIELD])
    return write_version > _HIGHEST_WRITE_VERSION


def _read_header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def _stated_layout(header: bytes) -> _Layout:
    """Return the layout that a header states, or the default if that one is impossible."""
    page_bytes = int.from_bytes(header[_PAGE_SIZE_FIELD])
    if page_bytes == 1:
        page_bytes = _MOST_PAGE_BYTES
    is_power_of_two = page_bytes.bit_count() == 1
    if page_bytes < _LEAST_PAGE_BYTES or not is_power_of_two:
        return _Layout()
    return _Layout(page_bytes, int.from_bytes(header[_RESERVED_BYTES_FIELD]))


class _Pages:
    """The pages of an open file, which are numbered from 1."""

    def __init__(self, descriptor: int, layout: _Layout) -> None:
        self._descriptor = descriptor
        self._page_bytes = layout.page_bytes
        self._usable_bytes = layout.page_bytes - layout.reserved_bytes
        self.count = math.ceil(os.fstat(descriptor).st_size / layout.page_bytes)

    def rows_on(self, number: int) -> Iterator[RawRow]:
        """Yield the rows that begin on a page, as far as they can be read."""
        page = self._read_page(number)
        if not page:
            return
        page_kind = page[0]
        if page_kind not in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_BRANCH):
            return
        row_count = int.from_bytes(page[_ROW_COUNT_FIELD])
        header_bytes = _BRANCH_HEADER_BYTES if page_kind == _INDEX_BRANCH else _LEAF_HEADER_BYTES
        row_offsets = page[header_bytes : header_bytes + _ROW_OFFSET_BYTES * row_count]
        for begin in range(0, len(row_offsets), _ROW_OFFSET_BYTES):
            offset = int.from_bytes(row_offsets[begin : begin + _ROW_OFFSET_BYTES])
            try:
                row = self._read_row(page, offset)
            except IndexError:  # a damaged number has led past the end
                continue
            yield row

    def _read_page(self, number: int) -> bytes:
        """Return a page's bytes, or none if the file lacks it or the disk cannot read it."""
        if not 1 <= number <= self.count:
            return b""
        try:
            return os.pread(self._descriptor, self._usable_bytes, (number - 1) * self._page_bytes)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return b""

    def _read_row(self, page: bytes, offset: int) -> RawRow:
        """Return the row at this offset of a page, with whatever it keeps on other pages."""
        page_kind = page[0]
        if page_kind == _INDEX_BRANCH:
            offset += _PAGE_NUMBER_BYTES  # of its child in the tree
        size, offset = _read_varint(page, offset)
        rowid = None
        if page_kind == _TABLE_LEAF:
            rowid, offset = _read_varint(page, offset)
        local_size = self._bytes_on_own_page(size, page_kind)
        end = offset + local_size
        overflow_page = int.from_bytes(page[end : end + _PAGE_NUMBER_BYTES])
        record = page[offset:end] + self._read_overflow(overflow_page, size - local_size)
        return RawRow(rowid, _values_of(record))

    def _read_overflow(self, number: int, size: int) -> bytes:
        """Return the `size` bytes that a long row keeps on a chain of pages, from this one on."""
        found = bytearray()
        visited = set()  # a damaged chain may be a loop
        while len(found) < size and number not in visited:
            visited.add(number)
            page = self._read_page(number)
            found += page[_PAGE_NUMBER_BYTES:]
            number = int.from_bytes(page[:_PAGE_NUMBER_BYTES])
        return bytes(found[:size])

    def _bytes_on_own_page(self, size: int, page_kind: int) -> int:
        """Return how much of a row of this size stands on its own page, by SQLite's formula."""
        usable = self._usable_bytes
        least = (usable - 12) * 32 // 255 - 23
        most = usable - 35 if page_kind == _TABLE_LEAF else (usable - 12) * 64 // 255 - 23
        if size <= most:
            return size
        remainder = least + (size - least) % (usable - _PAGE_NUMBER_BYTES)
        return remainder if remainder <= most else least


def _values_of(record: bytes) -> list[Value]:
    """Return the values in a row's bytes, which list the values' types and then their contents."""
    header_bytes, type_offset = _read_varint(record, 0)
    if header_bytes > _MOST_ROW_HEADER_BYTES:
        return []
    values = []
    value_offset = header_bytes
    while type_offset < header_bytes:
        value_type, type_offset = _read_varint(record, type_offset)
        value_end = value_offset + _size_of(value_type)
        values.append(_decode_value(value_type, record[value_offset:value_end]))
        value_offset = value_end
    return values


def _size_of(value_type: int) -> int:
    if value_type < _FIRST_BLOB_TYPE:
        return _NUMBER_BYTES[value_type]
    return (value_type - _FIRST_BLOB_TYPE) // 2


def _decode_value(value_type: int, data: bytes) -> Value:
    """Return the value in these bytes. Any number is read as a whole one."""
    if value_type in _CONSTANTS:
        return _CONSTANTS[value_type]
    if value_type < _FIRST_BLOB_TYPE:
        return int.from_bytes(data, signed=True)
    is_text = value_type % 2 == 1
    if is_text:
        return data.decode(errors="replace")
    return data


def _read_varint(data: bytes, offset: int) -> tuple[int, int]:
    """Return the number that begins at `offset`, and the offset after it.

    Each byte has seven of its bits, the highest first. The eighth bit says that more follow.
    """
    number = 0
    for _ in range(_MOST_VARINT_BYTES):
        byte = data[offset]
        offset += 1
        number = (number << 7) | (byte & 0x7F)
        if byte < 0x80:
            break
    return number, offset
