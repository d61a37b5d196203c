"""A segment: the sums of many ranges of runs, as a worker returns them and the ledger keeps them.

Each row is a range of whole batches of one point, or else the one short batch at which `samples`
ended. docs/formats.md has the layout of a segment's bytes.
"""

import hashlib
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.errors import RunError
from tmr.storage.point_ids import PointIds, ids_of
from tmr.storage.sums import Blobs, Integers, column_of, pack_integers, unpack_integers

_RANGE_FIELDS = 3  # first, stop and batches

# A segment's name has this much of the hash of its bytes, and of the key of its first point.
_NAME_HASH_DIGITS = 24
_NAME_KEY_LENGTH = 200


class Row(NamedTuple):
    """The sums over one range of runs of one point."""

    key: str  # of its point
    first: int  # the number of its first run
    stop: int  # one past its last
    batches: int
    sums: Mapping[str, Any]


class SegmentIndex(NamedTuple):
    """Which runs a segment holds. It is small enough to keep in memory."""

    ids: PointIds
    ranges: NDArray[np.int64]  # for each row: first, stop and batches
    sampler: int
    names: tuple[str, ...]  # of its sums

    @property
    def firsts(self) -> NDArray[np.int64]:
        """The number of each row's first run."""
        return self.ranges[:, 0]

    @property
    def stops(self) -> NDArray[np.int64]:
        """The number of the run after each row's last."""
        return self.ranges[:, 1]

    @property
    def runs(self) -> int:
        """How many runs all the rows hold."""
        return int((self.stops - self.firsts).sum())


class Segment:
    """Some rows, kept as a column for each sum. They are packed only to be stored or sent."""

    def __init__(
        self, index: SegmentIndex, keys: Sequence[str], columns: Mapping[str, Integers | Blobs]
    ) -> None:
        self.index = index
        self._keys = keys
        self._columns = columns

    @staticmethod
    def of(rows: Sequence[Row], sampler: int) -> "Segment":
        """Return the segment of one or more rows, whose sums all have the same names."""
        keys = [row.key for row in rows]
        names = tuple(rows[0].sums)
        ranges = np.array([(row.first, row.stop, row.batches) for row in rows], np.int64)
        columns = {}
        for name in names:
            columns[name] = column_of([row.sums[name] for row in rows])
        index = SegmentIndex(ids_of(keys), ranges, sampler, names)
        return Segment(index, keys, columns)

    def keys(self) -> Sequence[str]:
        """Return the key of each row's point."""
        return self._keys

    def column(self, name: str) -> Integers | Blobs:
        """Return each row's value of the sum with this name."""
        return self._columns[name]

    def take(self, rows: NDArray[np.int64]) -> "Segment":
        """Return a segment of only the rows with these numbers, which are distinct and sorted."""
        if len(rows) == len(self.index.ids):
            return self
        index = self.index._replace(ids=self.index.ids[rows], ranges=self.index.ranges[rows])
        columns = {}
        for name in index.names:
            column = self.column(name)
            columns[name] = column.take(rows) if isinstance(column, Blobs) else column[rows]
        all_keys = self.keys()
        keys = [all_keys[row] for row in rows.tolist()]
        return Segment(index, keys, columns)

    @cached_property
    def name(self) -> str:
        """The segment's key in the ledger. It tells the reader of a message what it holds."""
        digest = hashlib.sha256(self.packed).hexdigest()[:_NAME_HASH_DIGITS]
        first_key = self.keys()[0][:_NAME_KEY_LENGTH]
        return f"{digest} ({self.index.runs:,} runs, beginning with {first_key})"

    @cached_property
    def packed(self) -> bytes:
        """The bytes that are stored or sent: a line of JSON, and then the parts that it lists."""
        parts = [
            self.index.ids.astype("<u8").tobytes(),
            pack_integers(self.index.ranges.T),
            zlib.compress("\n".join(self._keys).encode(), zlib.Z_BEST_SPEED),
        ]
        shapes: dict[str, tuple[int, ...] | None] = {}  # of one row's value. Blobs have none.
        for name, column in self._columns.items():
            if isinstance(column, Blobs):
                shapes[name] = None
                parts.append(pack_integers(column.lengths))
                parts.append(_huffman_coded(column.data))
            else:
                shapes[name] = column.shape[1:]
                parts.append(pack_integers(column))
        part_lengths = [len(part) for part in parts]
        header = {"sampler": self.index.sampler, "sums": shapes, "parts": part_lengths}
        header_line = json.dumps(header, separators=(",", ":")) + "\n"
        return b"".join([header_line.encode(), *parts])

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the segment as its packed bytes, with a checksum for the way."""
        return _unpickle_segment, (self.packed, self.name, zlib.crc32(self.packed))


class PackedSegment(Segment):
    """A segment that is read from its bytes. It unpacks only the columns that are asked for."""

    def __init__(self, packed: bytes) -> None:
        """Read the header and the index. The keys and the sums stay packed until needed."""
        self.packed = packed
        header_end = packed.index(b"\n") + 1
        header = json.loads(packed[:header_end])
        parts = iter(_split(memoryview(packed)[header_end:], header["parts"]))

        ids = np.frombuffer(next(parts), "<u8").reshape(-1, 2).copy()
        ranges = unpack_integers(next(parts), (_RANGE_FIELDS, len(ids))).T
        self.index = SegmentIndex(ids, ranges, header["sampler"], tuple(header["sums"]))
        self._packed_keys = next(parts)

        self._shapes: dict[str, list[int] | None] = header["sums"]
        self._packed_integers: dict[str, memoryview] = {}  # a sum's values, or its blobs' lengths
        self._packed_blobs: dict[str, memoryview] = {}
        for name, shape in self._shapes.items():
            self._packed_integers[name] = next(parts)
            if shape is None:
                self._packed_blobs[name] = next(parts)

    def keys(self) -> Sequence[str]:
        return zlib.decompress(self._packed_keys).decode().split("\n")

    def column(self, name: str) -> Integers | Blobs:
        row_count = len(self.index.ids)
        shape = self._shapes[name]
        if shape is not None:
            return unpack_integers(self._packed_integers[name], (row_count, *shape))
        lengths = unpack_integers(self._packed_integers[name], (row_count,))
        data = np.frombuffer(zlib.decompress(self._packed_blobs[name]), np.uint8)
        return Blobs(lengths, data)


def runs_in_name(name: str) -> int:
    """Return the runs that a segment of this name held, or 0 if the name is too damaged to tell."""
    found = re.match(r"\w+ \((\d[\d,]*) runs", name)
    if not found:
        return 0
    return int(found[1].replace(",", ""))


def _split(data: memoryview, lengths: Sequence[int]) -> list[memoryview]:
    """Cut the data into consecutive parts of these lengths, without copying it."""
    parts = []
    begin = 0
    for length in lengths:
        parts.append(data[begin : begin + length])
        begin += length
    return parts


def _huffman_coded(data: NDArray[np.uint8]) -> bytes:
    """Compress bytes without looking for repeats, which random counts hardly have."""
    compressor = zlib.compressobj(zlib.Z_BEST_SPEED, strategy=zlib.Z_HUFFMAN_ONLY)
    return compressor.compress(data.data) + compressor.flush()


def _unpickle_segment(packed: bytes, name: str, checksum: int) -> Segment:
    """Return the segment that a worker has sent, if it has arrived undamaged."""
    if zlib.crc32(packed) != checksum:
        raise RunError(f"the segment {name} was damaged on its way from a worker. Run again.")
    segment = PackedSegment(packed)
    segment.name = name
    return segment
