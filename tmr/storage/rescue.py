"""Rescue the sound work of a ledger whose file is damaged, and tell how much of it is lost."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tmr.storage import old_formats
from tmr.storage.entries import KINDS, RECORD, SEGMENT, SOLUTION, Amount, Entry
from tmr.storage.segments import runs_in_name
from tmr.storage.sqlite_pages import RawRow, missing_bytes, raw_rows

log = logging.getLogger("tmr")


class _EntryName(NamedTuple):
    kind: str
    key: str


class Rescue:
    """Reads a damaged ledger of any format, and leaves it as it is.

    `fault` says what is wrong with the file, for messages.
    """

    def __init__(self, path: Path, fault: str) -> None:
        self._path = path
        missing = missing_bytes(path)
        self.fault = f"it lacks its last {missing:,} bytes" if missing else fault
        # The table and its index both name each entry, so either can tell what the other has lost.
        self._names_by_rowid: dict[Any, _EntryName] = {}
        self._sound_rowids: set[int] = set()
        self._sound_names: set[_EntryName] = set()
        self._old_tables: dict[str, list[Any]] = defaultdict(list)
        self._damaged_old_rows = 0

    def entries(self) -> Iterator[Entry]:
        """Yield the entries that pass their checksums, and note the others for `report`."""
        for row in raw_rows(self._path):
            is_of_current_format = bool(row.values) and row.values[0] in KINDS
            if not is_of_current_format:
                old_formats.add_raw_row(row, self._old_tables)
                continue
            entry = self._read_row(row)
            if entry is not None:
                yield entry
        yield from old_formats.entries_of_tables(self._old_tables, self._count_damaged_old_row)

    def report(self) -> None:
        """Say what is lost, once `entries` has been read to its end."""
        lost = self._lost_work()
        if lost:
            loss = f"At least {lost} are lost"
        elif self._damaged_old_rows:
            loss = f"At least {self._damaged_old_rows:,} of its rows are lost"
        else:
            loss = "What is left of the file names no work that is lost"
        log.warning(
            "The ledger %s is damaged: %s. Its sound work is kept. %s. "
            "The next run computes whatever is missing.",
            self._path,
            self.fault,
            loss,
        )

    def _read_row(self, row: RawRow) -> Entry | None:
        """Note which entry a row names, and return that entry if the row holds it undamaged."""
        match row:
            case RawRow(rowid=None, values=[str(kind), str(key), rowid]):  # of the index
                self._names_by_rowid[rowid] = _EntryName(kind, key)
            case RawRow(rowid=int(rowid), values=[str(kind), str(key), checksum, data]):
                name = _EntryName(kind, key)
                self._names_by_rowid.setdefault(rowid, name)
                if not isinstance(data, bytes):
                    return None
                entry = Entry(kind, key, data)
                if entry.checksum == checksum:
                    self._sound_rowids.add(rowid)
                    self._sound_names.add(name)
                    return entry
        return None

    def _count_damaged_old_row(self, name: str) -> None:
        self._damaged_old_rows += 1

    def _lost_work(self) -> Amount:
        """Return how much work the file names, but does not hold undamaged."""
        lost = set()
        for rowid, name in self._names_by_rowid.items():
            if rowid not in self._sound_rowids and name not in self._sound_names:
                lost.add(name)
        runs = sum(runs_in_name(name.key) for name in lost if name.kind == SEGMENT)
        kinds = [name.kind for name in lost]
        return Amount(runs, kinds.count(SOLUTION), kinds.count(RECORD))
