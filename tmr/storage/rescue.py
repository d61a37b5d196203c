"""Rescue the sound work of a ledger whose file is damaged, and tell how much of it is lost."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tmr.storage import old_formats
from tmr.storage.entries import KINDS, RECORD, SEGMENT, SOLUTION, Amount, Entry
from tmr.storage.segments import runs_in_name
from tmr.storage.sqlite_pages import RawRow, missing_bytes, raw_rows

log = logging.getLogger("tmr")


class Rescue:
    """Reads a damaged ledger of any format, and leaves it as it is."""

    def __init__(self, path: Path, fault: str) -> None:
        self._path = path
        missing = missing_bytes(path)
        self.fault = f"it lacks its last {missing:,} bytes" if missing else fault
        # The table and its index both name each entry, so either can tell what the other has lost.
        self._names: dict[Any, tuple[str, str]] = {}
        self._sound_rowids: set[int] = set()
        self._sound_names: set[tuple[str, str]] = set()
        self._old_rows: dict[str, list[Any]] = defaultdict(list)
        self._damaged_old_rows = 0

    def entries(self) -> Iterator[Entry]:
        """Those that pass their checksums."""
        for row in raw_rows(self._path):
            if not row.values or row.values[0] not in KINDS:
                old_formats.sort_raw_row(row, self._old_rows)
            elif entry := self._sound_entry(row):
                yield entry
        yield from old_formats.converted(self._old_rows, self._count_old_row)

    def report(self) -> None:
        """Say what is lost, once `entries` has been read to its end."""
        lost = self._lost()
        if lost:
            loss = f"At least {lost} are lost"
        elif self._damaged_old_rows:
            loss = f"At least {self._damaged_old_rows:,} of its rows are lost"
        else:
            loss = "What is left of the file names no work that is lost"
        log.warning(
            "The ledger %s is damaged: %s. Its sound work is kept. %s. "
            "The next run computes whatever is missing.",
            *(self._path, self.fault, loss),
        )

    def _sound_entry(self, row: RawRow) -> Entry | None:
        match row:
            case RawRow(None, [str(kind), str(key), rowid]):
                self._names[rowid] = (kind, key)
            case RawRow(int(rowid), [str(kind), str(key), checksum, data]):
                self._names.setdefault(rowid, (kind, key))
                if isinstance(data, bytes) and Entry(kind, key, data).checksum == checksum:
                    self._sound_rowids.add(rowid)
                    self._sound_names.add((kind, key))
                    return Entry(kind, key, data)
        return None

    def _count_old_row(self, name: str) -> None:
        self._damaged_old_rows += 1

    def _lost(self) -> Amount:
        names = {name for rowid, name in self._names.items() if rowid not in self._sound_rowids}
        names -= self._sound_names
        kinds = [kind for kind, _ in names]
        runs = sum(runs_in_name(key) for kind, key in names if kind == SEGMENT)
        return Amount(runs, kinds.count(SOLUTION), kinds.count(RECORD))
