"""Shard files: work that waits beside the ledger until a run takes it in.

Each has one writer, who only appends, so no lock is needed. A run may take a file in while its
writer is alive: it renames the file before it reads it, and the writer, who looks after each
write whether the file still has its name, then writes the same again to a new one.
"""

import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tmr.errors import RunError
from tmr.files import make_folder
from tmr.storage.entries import Entry
from tmr.versions import FORMAT_VERSION

_MAGIC = b"tmr" + bytes([FORMAT_VERSION])
# After the magic: the lengths of "kind|key" and of the data, and the entry's checksum. Then comes
# a checksum of all this, by which the next entry is found after a damaged one.
_HEAD = struct.Struct("<4sIQI")
_HEAD_BYTES = _HEAD.size + 4
_RUNNING, _FINISHED, _TAKEN = ".open", ".done", ".taken"


class ShardFile(NamedTuple):
    path: Path

    @property
    def label(self) -> str:
        """What its writer called itself."""
        return self.path.name.partition(".")[0]

    @property
    def is_finished(self) -> bool:
        return self.path.suffix != _RUNNING

    def entries(self, damaged: Callable[[str], None]) -> Iterator[Entry]:
        """None if a run has taken it in meanwhile: they are then in the ledger."""
        for suffix in dict.fromkeys([self.path.suffix, _FINISHED, _TAKEN]):
            with suppress(FileNotFoundError):
                return _parse(self.path.with_suffix(suffix).read_bytes(), self.path, damaged)
        return iter(())

    def claimed(self) -> "ShardFile":
        """From now on, its writer adds nothing that it does not also write elsewhere."""
        for suffix in (self.path.suffix, _FINISHED):
            with suppress(FileNotFoundError):
                self.path.with_suffix(suffix).rename(self.path.with_suffix(_TAKEN))
        return ShardFile(self.path.with_suffix(_TAKEN))


def shard_folder(ledger: Path) -> Path:
    return ledger.with_suffix(".shards")


def shard_files(ledger: Path) -> list[ShardFile]:
    try:
        paths = sorted(shard_folder(ledger).iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [ShardFile(path) for path in paths if path.suffix in (_RUNNING, _FINISHED, _TAKEN)]


class ShardWriter:
    def __init__(self, ledger: Path, label: str) -> None:
        self._folder, self._label = shard_folder(ledger), label
        self._path: Path | None = None

    def put(self, entries: Iterable[Entry]) -> None:
        data = b"".join(map(_framed, entries))
        try:
            while not self._append(data):
                self._path = None
        except OSError as error:
            self._path = None  # its last entry may be torn
            raise RunError(
                f"cannot write to {self._folder}: {error.strerror}. What is stored is safe, and "
                "the same command continues from it."
            ) from None

    def _append(self, data: bytes) -> bool:
        flags = os.O_WRONLY | os.O_APPEND
        if self._path is None:
            make_folder(self._folder)
            self._path = self._folder / f"{self._label}.{os.urandom(8).hex()}{_RUNNING}"
            flags |= os.O_CREAT | os.O_EXCL
        try:
            with os.fdopen(os.open(self._path, flags, 0o666), "ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.close(os.open(self._path, os.O_RDONLY))  # over NFS, only opening asks the server
        except OSError as error:
            if flags & os.O_CREAT and not isinstance(error, FileNotFoundError):
                raise
            return False
        return True

    def finish(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.rename(self._path.with_suffix(_FINISHED))


def _framed(entry: Entry) -> bytes:
    name = f"{entry.kind}|{entry.key}".encode()
    head = _HEAD.pack(_MAGIC, len(name), len(entry.data), entry.checksum)
    return b"".join([head, zlib.crc32(head).to_bytes(4, "little"), name, entry.data])


def _parse(data: bytes, path: Path, damaged: Callable[[str], None]) -> Iterator[Entry]:
    """An entry that is cut off at the end was being written, and is no damage."""
    at = 0
    while at + _HEAD_BYTES <= len(data):
        magic, name_bytes, data_bytes, checksum = _HEAD.unpack_from(data, at)
        begin = at + _HEAD_BYTES
        if zlib.crc32(data[at : begin - 4]).to_bytes(4, "little") != data[begin - 4 : begin]:
            damaged(f"the entry at byte {at:,} of {path}")
            at = data.find(_MAGIC, at + 1) % (len(data) + 1)
            continue
        if magic[3] > FORMAT_VERSION:
            raise RunError(f"{path} has the newer format {magic[3]}. Upgrade tmr.")
        if (at := begin + name_bytes + data_bytes) > len(data):
            return
        kind, _, key = data[begin : begin + name_bytes].decode(errors="replace").partition("|")
        entry = Entry(kind, key, data[begin + name_bytes : at])
        if entry.checksum == checksum:
            yield entry
        else:
            damaged(f"the {kind} {key} in {path}")
