"""A checkpoint: the state of a paused batch, as bytes. docs/formats.md has their layout."""

import hashlib
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from tmr.batch_state import SavedArray
from tmr.storage.entries import Damaged
from tmr.storage.point_ids import ids_of
from tmr.versions import CHECKPOINT_VERSION, SAMPLER_VERSION

_FIRST_LINE = re.compile(rb"tmr checkpoint (\d{1,9}) ([0-9a-f]{8})")
_BATCH_NAME = re.compile(r"([0-9a-f]{16})([0-9a-f]{16})-(\d{1,15})-(\d{1,15})")
_SAMPLE_BYTES = 2**16
_LEAST_SAVING = 0.3  # of the size. For less, compressing is not worth its time.


class BatchName(NamedTuple):
    """Which batch of which point a checkpoint belongs to."""

    point_id: tuple[int, int]  # the two halves
    first: int  # the number of its first run
    runs: int

    @classmethod
    def of(cls, point_key: str, first: int, runs: int) -> "BatchName":
        low, high = ids_of([point_key])[0].tolist()
        return cls((low, high), first, runs)

    @classmethod
    def parse(cls, text: str) -> "BatchName | None":
        """Return the name that `str` turns into this text, if there is one."""
        match = _BATCH_NAME.fullmatch(text)
        if match is None:
            return None
        low, high, first, runs = match.groups()
        name = cls((int(low, 16), int(high, 16)), int(first), int(runs))
        return name if str(name) == text else None

    @property
    def stop(self) -> int:
        """The number of the run after its last."""
        return self.first + self.runs

    def __str__(self) -> str:
        low, high = self.point_id
        return f"{low:016x}{high:016x}-{self.first}-{self.runs}"


class BatchProgress(NamedTuple):
    """How far a paused batch is."""

    # The runs that have ended. One that is under way counts by its share of the step limit.
    runs: float = 0.0
    seconds: float = 0.0  # the time that it has run for


class Checkpoint(NamedTuple):
    """A paused batch."""

    batch: BatchName
    progress: BatchProgress
    data: bytes  # all that its file holds

    @classmethod
    def of(
        cls, batch: BatchName, progress: BatchProgress, arrays: Mapping[str, SavedArray]
    ) -> "Checkpoint":
        """Return the checkpoint that holds these arrays."""
        compressor = zlib.compressobj(_compression_level(arrays))
        parts = [compressor.compress(array.data) for array in arrays.values()]
        body = b"".join([*parts, compressor.flush()])
        fields = {
            "batch": str(batch),
            "sampler": SAMPLER_VERSION,
            "progress": progress._asdict(),
            "arrays": [[name, array.layout, len(array.data)] for name, array in arrays.items()],
            "sha256": hashlib.sha256(body).hexdigest(),
        }
        header = json.dumps(fields).encode()
        first_line = f"tmr checkpoint {CHECKPOINT_VERSION} {zlib.crc32(header):08x}".encode()
        return cls(batch, progress, b"\n".join([first_line, header, body]))

    @classmethod
    def checked(cls, batch: BatchName, data: bytes) -> "Checkpoint":
        """Return the checkpoint in a file's bytes. Raise `Damaged` unless the batch can use it."""
        header, body = _header_and_body(batch, data)
        if hashlib.sha256(body).hexdigest() != header["sha256"]:
            raise Damaged("it fails its checksum")
        return cls(batch, BatchProgress(**header["progress"]), data)

    def arrays(self) -> dict[str, SavedArray]:
        """Return the state of the batch."""
        header, body = _header_and_body(self.batch, self.data)
        contents = memoryview(zlib.decompress(body))
        arrays = {}
        begin = 0
        for name, layout, size in header["arrays"]:
            arrays[name] = SavedArray(layout, contents[begin : begin + size])
            begin += size
        return arrays


def _compression_level(arrays: Mapping[str, SavedArray]) -> int:
    """Return zlib's level for some arrays. Disordered cells are slow to compress, and in vain."""
    largest = max((array.data for array in arrays.values()), key=len, default=b"")
    if len(largest) < 2 * _SAMPLE_BYTES:
        return zlib.Z_BEST_SPEED
    middle = len(largest) // 2
    compressed = zlib.compress(largest[middle : middle + _SAMPLE_BYTES], zlib.Z_BEST_SPEED)
    saving = 1 - len(compressed) / _SAMPLE_BYTES
    return zlib.Z_BEST_SPEED if saving >= _LEAST_SAVING else zlib.Z_NO_COMPRESSION


def progress_in(batch: BatchName, first_bytes: bytes) -> BatchProgress:
    """Return how far a batch is, by the first two lines of its checkpoint, or raise `Damaged`."""
    header, _ = _header_and_body(batch, first_bytes)
    return BatchProgress(**header["progress"])


def _header_and_body(batch: BatchName, data: bytes) -> tuple[dict[str, Any], bytes]:
    """Return the checked header of a batch's checkpoint, and the bytes that follow it."""
    first_line, _, rest = data.partition(b"\n")
    header_line, _, body = rest.partition(b"\n")
    match = _FIRST_LINE.fullmatch(first_line)
    if match is None:
        raise Damaged("it does not begin as a checkpoint does")
    if int(match[1]) != CHECKPOINT_VERSION:
        raise Damaged("another release of tmr wrote it")
    if zlib.crc32(header_line) != int(match[2], 16) or not header_line:
        raise Damaged("it fails its checksum")
    header = json.loads(header_line)
    if header["sampler"] != SAMPLER_VERSION:
        raise Damaged("another release of tmr wrote it")
    if header["batch"] != str(batch):
        raise Damaged("it belongs to another batch than its name says")
    return header, body
