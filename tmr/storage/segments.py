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


class Row(NamedTuple):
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
    def runs(self) -> int:
        return int((self.ranges[:, 1] - self.ranges[:, 0]).sum())


class Segment:
    """One that is made here is packed only if it is stored or sent."""

    def __init__(
        self, index: SegmentIndex, keys: Sequence[str], columns: Mapping[str, Integers | Blobs]
    ) -> None:
        self.index, self._keys, self._columns = index, keys, columns

    @staticmethod
    def of(rows: Sequence[Row], sampler: int) -> "Segment":
        """There is at least one row, and all have the same sums."""
        keys, names = [row.key for row in rows], tuple(rows[0].sums)
        ranges = np.array([row[1:4] for row in rows], np.int64)
        columns = {name: column_of([row.sums[name] for row in rows]) for name in names}
        return Segment(SegmentIndex(ids_of(keys), ranges, sampler, names), keys, columns)

    def keys(self) -> Sequence[str]:
        return self._keys

    def column(self, name: str) -> Integers | Blobs:
        return self._columns[name]

    def take(self, rows: NDArray[np.int64]) -> "Segment":
        if len(rows) == len(self.index.ids):
            return self
        index = self.index._replace(ids=self.index.ids[rows], ranges=self.index.ranges[rows])
        columns = {
            name: column.take(rows) if isinstance(column, Blobs) else column[rows]
            for name, column in ((name, self.column(name)) for name in index.names)
        }
        keys = self.keys()
        return Segment(index, [keys[row] for row in rows.tolist()], columns)

    @cached_property
    def name(self) -> str:
        """Its key in the ledger. It tells a reader of a message where the segment begins."""
        digest = hashlib.sha256(self.packed).hexdigest()[:24]
        return f"{digest} ({self.index.runs:,} runs, beginning with {self.keys()[0][:200]})"

    @cached_property
    def packed(self) -> bytes:
        index, shapes = self.index, {}
        keys = zlib.compress("\n".join(self._keys).encode(), 1)
        parts = [index.ids.astype("<u8").tobytes(), pack_integers(index.ranges.T), keys]
        for name, column in self._columns.items():
            if isinstance(column, Blobs):
                parts += [pack_integers(column.lengths), _entropy_coded(column.data)]
            else:
                parts.append(pack_integers(column))
            shapes[name] = None if isinstance(column, Blobs) else column.shape[1:]
        header = {"sampler": index.sampler, "sums": shapes, "parts": [*map(len, parts)]}
        return b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", *parts])

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.packed, self.name, zlib.crc32(self.packed))


class PackedSegment(Segment):
    """It unpacks only the columns that are asked for."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        begin = packed.index(b"\n") + 1
        header, parts = json.loads(packed[:begin]), []
        for length in header["parts"]:
            parts.append(memoryview(packed)[begin : begin + length])
            begin += length
        ids = np.frombuffer(parts[0], "<u8").reshape(-1, 2).copy()
        ranges = unpack_integers(parts[1], (3, len(ids))).T
        self.index = SegmentIndex(ids, ranges, header["sampler"], tuple(header["sums"]))
        self._packed_keys, self._shapes, rest = parts[2], header["sums"], iter(parts[3:])
        self._parts = {
            name: [next(rest) for _ in range(1 + (shape is None))]
            for name, shape in self._shapes.items()
        }

    def keys(self) -> Sequence[str]:
        return zlib.decompress(self._packed_keys).decode().split("\n")

    def column(self, name: str) -> Integers | Blobs:
        shape, (numbers, *data) = self._shapes[name], self._parts[name]
        values = unpack_integers(numbers, (len(self.index.ids), *(shape or ())))
        return Blobs(values, np.frombuffer(zlib.decompress(data[0]), np.uint8)) if data else values


def runs_in_name(name: str) -> int:
    """The runs that a segment of this name held, or 0 if the name is too damaged to tell."""
    found = re.match(r"\w+ \((\d[\d,]*) runs", name)
    return int(found[1].replace(",", "")) if found else 0


def _entropy_coded(data: NDArray[np.uint8]) -> bytes:
    """Random counts hardly repeat, so looking for repeats would only take time."""
    packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
    return packer.compress(data.data) + packer.flush()


def _received(packed: bytes, name: str, checksum: int) -> Segment:
    if zlib.crc32(packed) != checksum:
        raise RunError(f"the segment {name} was damaged on its way from a worker. Run again.")
    segment = PackedSegment(packed)
    segment.name = name
    return segment
