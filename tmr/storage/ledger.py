"""The ledger holds all computed work: segments of runs, exact solutions and search records.

This is what the rest of tmr reads and adds to. `opening` makes one for a results folder.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from tmr.errors import RunError
from tmr.storage.checkpoints import Checkpoints
from tmr.storage.database import Busy, Database, busy_text
from tmr.storage.entries import (
    KINDS,
    RECORD,
    SEGMENT,
    SOLUTION,
    Damaged,
    Entry,
    pack_solution,
    unpack_solution,
)
from tmr.storage.segments import PackedSegment, Segment, SegmentIndex
from tmr.storage.shard_files import ShardWriter

log = logging.getLogger("tmr")

_MOST_NAMED_IN_WARNINGS = 5


class DamageLog:
    """Collects the names of what is damaged, and warns of the first few of them."""

    def __init__(self, *, is_quiet: bool = False) -> None:
        self.names: set[str] = set()
        self._is_quiet = is_quiet

    def report(self, name: str) -> None:
        """Note that something is damaged, and warn of it unless that would fill the screen."""
        if name in self.names:
            return
        self.names.add(name)
        if self._is_quiet:
            return
        if len(self.names) <= _MOST_NAMED_IN_WARNINGS:
            log.warning("Damaged: %s. It is left out, and a run computes it again.", name)
        elif len(self.names) == _MOST_NAMED_IN_WARNINGS + 1:
            log.warning("More is damaged, and is left out in the same way.")


class Ledger:
    """The entries of a database, and others that are `held` in memory.

    New work goes to the database if it `is_writable`, or else to the `shard` file. With neither,
    it lasts only as long as this object. A damaged entry is reported, and counts as missing.

    `checkpoints` has the batches that are begun and not yet finished.
    """

    def __init__(
        self,
        database: Database | None = None,
        held: Iterable[Entry] = (),
        *,
        is_writable: bool = False,
        shard: ShardWriter | None = None,
        damaged: DamageLog | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.database = database
        self.checkpoints = Checkpoints() if checkpoints is None else checkpoints
        self.damaged = damaged or DamageLog()
        self._is_writable = is_writable
        self._shard = shard
        self._held: dict[str, dict[str, bytes]] = defaultdict(dict)  # by kind, and then by key
        self._unpacked_segments: dict[str, Segment] = {}  # of a ledger that stores nothing
        self._latest_segments: dict[str, Segment] = {}  # `precision` reads them again at once
        self._indexes: dict[str, SegmentIndex] | None = None  # read when first needed
        self._hold(held)

    def segment_indexes(self) -> Mapping[str, SegmentIndex]:
        """Return which runs each segment holds, by its name. The first call checks them all."""
        return self._loaded_indexes()

    def forget_indexes(self) -> None:
        """Have `segment_indexes` read them again, to see the segments that `put` has stored."""
        self._indexes = None

    def segment(self, name: str) -> Segment:
        """Return one of the segments that `segment_indexes` names."""
        if name in self._unpacked_segments:
            return self._unpacked_segments[name]
        if name in self._latest_segments:
            return self._latest_segments[name]
        data = self._get(SEGMENT, name)
        if data is None:
            raise RunError(f"the segment {name} is no longer in the ledger. Run again.")
        return PackedSegment(data)

    def has_solution(self, key: str) -> bool:
        return self._get(SOLUTION, key) is not None

    def solution(self, key: str) -> NDArray[np.float64] | None:
        """Return the values of an exact problem, or None if they are not stored."""
        data = self._get(SOLUTION, key)
        if data is None:
            return None
        return unpack_solution(data)

    def record(self, key: str) -> bytes | None:
        """Return what `keep` was last given under this key, or None."""
        return self._get(RECORD, key)

    def entries(self, *kinds: str) -> Iterator[Entry]:
        """Yield the sound entries of these kinds or, by default, of all kinds of work."""
        for kind in kinds or KINDS:
            stored_keys = self.database.keys(kind) if self.database else []
            distinct_keys = dict.fromkeys([*stored_keys, *self._held[kind]])
            for key in distinct_keys:
                data = self._get(kind, key)
                if data is not None:
                    yield Entry(kind, key, data)

    def check_entries(self, *kinds: str) -> None:
        """Read the entries of these kinds, or of all work, so that any damage is noticed."""
        for _ in self.entries(*kinds):
            pass

    def add(
        self, segments: Sequence[Segment], solutions: Mapping[str, NDArray[np.float64]]
    ) -> list[str]:
        """Store finished work, and return the names of the segments."""
        goes_to_disk = self._is_writable or self._shard is not None
        entries = [
            Entry(SOLUTION, key, pack_solution(values, compress=goes_to_disk))
            for key, values in solutions.items()
        ]
        indexes = self._loaded_indexes()
        names = []
        for segment in segments:
            if goes_to_disk:
                name = segment.name
                entries.append(Entry(SEGMENT, name, segment.packed))
            else:  # packing would be a waste of time
                name = str(len(self._unpacked_segments))
                self._unpacked_segments[name] = segment
            names.append(name)
        self.put(entries)
        self._latest_segments = dict(zip(names, segments, strict=True))
        for name, segment in zip(names, segments, strict=True):
            indexes[name] = segment.index
        return names

    def keep(self, records: Mapping[str, bytes]) -> None:
        """Store small records of any content, by their keys."""
        self.put([Entry(RECORD, key, data) for key, data in records.items()])

    def put(self, entries: list[Entry]) -> None:
        """Store entries as they are: in the database if possible, or else in the shard file."""
        if not entries:
            return
        if self._is_writable:
            assert self.database
            try:
                self.database.put(entries)
                return
            except Busy:
                self.divert_to_shard_file()
        if self._shard:
            self._shard.put(entries)
        self._hold(entries)

    def divert_to_shard_file(self) -> None:
        """Write all further work to a shard file, rather than wait for a busy database."""
        assert self.database
        log.warning(
            "Note: %s. New work is kept in a file beside it, which the next run takes in.",
            busy_text(self.database.path),
        )
        self._is_writable = False
        self._shard = ShardWriter(self.database.path, "ledger-was-busy")

    def close(self) -> None:
        """Mark the shard file, if there is one, as finished."""
        if self._shard:
            self._shard.finish()

    def _loaded_indexes(self) -> dict[str, SegmentIndex]:
        if self._indexes is None:
            self._indexes = {
                entry.key: PackedSegment(entry.data).index for entry in self.entries(SEGMENT)
            }
        return self._indexes

    def _hold(self, entries: Iterable[Entry]) -> None:
        """Keep entries in memory."""
        for entry in entries:
            self._held[entry.kind][entry.key] = entry.data

    def _get(self, kind: str, key: str) -> bytes | None:
        """Return an entry's data, or None if it is missing or damaged."""
        if key in self._held[kind]:
            return self._held[kind][key]
        if self.database is None:
            return None
        try:
            return self.database.get(kind, key)
        except Damaged as error:
            self.damaged.report(f"the {kind} {key} in {self.database.path} ({error})")
        if self._is_writable:
            with suppress(Busy):
                self.database.set_aside(kind, key)
        return None
