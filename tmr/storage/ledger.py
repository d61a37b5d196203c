"""The ledger, which holds all computed work: segments of runs, exact solutions and search records."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from tmr.errors import RunError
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

_MOST_NAMED = 5


class DamageLog:
    """Names what is damaged, without filling the screen."""

    def __init__(self, *, is_quiet: bool = False) -> None:
        self.names: dict[str, None] = {}
        self._is_quiet = is_quiet

    def __call__(self, name: str) -> None:
        if name in self.names:
            return
        self.names[name] = None
        if self._is_quiet:
            return
        if len(self.names) <= _MOST_NAMED:
            log.warning("Damaged: %s. It is left out, and a run computes it again.", name)
        elif len(self.names) == _MOST_NAMED + 1:
            log.warning("More is damaged, and is left out in the same way.")


class Ledger:
    """The entries of a database, and others that are held in memory.

    New work goes to the database if it `is_writable`, or else to the `shard` file. With neither,
    it lasts only as long as this object.
    """

    def __init__(
        self,
        database: Database | None = None,
        held: Iterable[Entry] = (),
        *,
        is_writable: bool = False,
        shard: ShardWriter | None = None,
        damaged: DamageLog | None = None,
    ) -> None:
        self.database, self.damaged = database, damaged or DamageLog()
        self._is_writable, self._shard = is_writable, shard
        self._held: dict[str, dict[str, bytes]] = defaultdict(dict)
        self._held_segments: dict[str, Segment] = {}
        self._indexes: dict[str, SegmentIndex] | None = None
        self._hold(held)

    def segment_indexes(self) -> Mapping[str, SegmentIndex]:
        """By the segments' names. The first call checks every segment."""
        if self._indexes is None:
            self._indexes = {
                key: PackedSegment(data).index for _, key, data in self.entries(SEGMENT)
            }
        return self._indexes

    def segment(self, name: str) -> Segment:
        if name in self._held_segments:
            return self._held_segments[name]
        if (data := self._get(SEGMENT, name)) is None:
            raise RunError(f"the segment {name} is no longer in the ledger. Run again.")
        return PackedSegment(data)

    def has_solution(self, key: str) -> bool:
        return self._get(SOLUTION, key) is not None

    def solution(self, key: str) -> NDArray[np.float64] | None:
        data = self._get(SOLUTION, key)
        return None if data is None else unpack_solution(data)

    def record(self, key: str) -> bytes | None:
        """What `keep` was last given under this key."""
        return self._get(RECORD, key)

    def entries(self, *kinds: str) -> Iterator[Entry]:
        """The sound ones, of these kinds or of all work."""
        for kind in kinds or KINDS:
            stored = self.database.keys(kind) if self.database else []
            for key in dict.fromkeys([*stored, *self._held[kind]]):
                if (data := self._get(kind, key)) is not None:
                    yield Entry(kind, key, data)

    def add(
        self, segments: Sequence[Segment], solutions: Mapping[str, NDArray[np.float64]]
    ) -> list[str]:
        """Store finished work. Returns the names of the segments."""
        is_kept = self._is_writable or self._shard is not None
        entries = [
            Entry(SOLUTION, key, pack_solution(each, compress=is_kept))
            for key, each in solutions.items()
        ]
        self.segment_indexes()
        if is_kept:
            names = [segment.name for segment in segments]
            entries += [Entry(SEGMENT, segment.name, segment.packed) for segment in segments]
        else:  # packing would be a waste of time
            names = [str(len(self._held_segments) + at) for at in range(len(segments))]
            self._held_segments.update(zip(names, segments, strict=True))
        self.put(entries)
        assert self._indexes is not None
        self._indexes.update(zip(names, (segment.index for segment in segments), strict=True))
        return names

    def keep(self, records: Mapping[str, bytes]) -> None:
        """Store small records of any kind."""
        self.put([Entry(RECORD, key, data) for key, data in records.items()])

    def put(self, entries: list[Entry]) -> None:
        if not entries:
            return
        if self._is_writable:
            assert self.database
            try:
                self.database.put(entries)
                return
            except Busy:
                self.stop_writing()
        if self._shard:
            self._shard.put(entries)
        self._hold(entries)

    def stop_writing(self) -> None:
        """The database is busy. Rather than wait, do as a shard does."""
        assert self.database
        log.warning(
            "Note: %s. New work is kept in a file beside it, which the next run takes in.",
            busy_text(self.database.path),
        )
        self._is_writable, self._shard = False, ShardWriter(self.database.path, "ledger-was-busy")

    def close(self) -> None:
        if self._shard:
            self._shard.finish()

    def _hold(self, entries: Iterable[Entry]) -> None:
        for kind, key, data in entries:
            self._held[kind][key] = data

    def _get(self, kind: str, key: str) -> bytes | None:
        if key in self._held[kind] or self.database is None:
            return self._held[kind].get(key)
        try:
            return self.database.get(kind, key)
        except Damaged as error:
            self.damaged(f"the {kind} {key} in {self.database.path} ({error})")
        if self._is_writable:
            with suppress(Busy):
                self.database.set_aside(kind, key)
        return None
