"""Shard files: work that waits beside the ledger until a run takes it in.

Each has one writer, who only appends, so no lock is needed. A run may take a file in while its
writer is alive: it renames the file before it reads it, and the writer, who looks after each
write whether the file still has its name, then writes the same again to a new one.

A file begins with the entry `_BEGIN`, and a finished one ends with `_END`. So a copy that is cut
short between two entries shows too. The files of release 3.0 have neither.
"""

import errno
import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tmr.errors import RunError
from tmr.files import afresh, make_folder
from tmr.storage.entries import Entry
from tmr.versions import FORMAT_VERSION

_MAGIC = b"tmr" + bytes([FORMAT_VERSION])
# After the magic: the lengths of "kind|key" and of the data, and the entry's checksum. Then comes
# a checksum of all this, by which the next entry is found after a damaged one.
_HEAD = struct.Struct("<4sIQI")
_HEAD_BYTES = _HEAD.size + 4
_RUNNING, _FINISHED, _TAKEN = ".open", ".done", ".taken"
_SUFFIXES = (_RUNNING, _FINISHED, _TAKEN)
_BEGIN = Entry("file", "begin", b"")
_END = Entry("file", "end", b"")


class ShardFile(NamedTuple):
    path: Path
    was_finished: bool = False  # before it was claimed

    @property
    def label(self) -> str:
        """What its writer called itself."""
        return self.path.name.partition(".")[0]

    @property
    def is_finished(self) -> bool:
        return self.path.suffix != _RUNNING

    def entries(self, damaged: Callable[[str], None]) -> Iterator[Entry]:
        """None if a run has taken it in meanwhile: they are then in the ledger."""
        if self.path.suffix not in _SUFFIXES:  # a copy that the user has renamed
            return _parse(self.path.read_bytes(), self.path, damaged, is_finished=True)
        for suffix in dict.fromkeys([self.path.suffix, _FINISHED, _TAKEN]):
            with suppress(FileNotFoundError):
                data = afresh(self.path.with_suffix(suffix), Path.read_bytes)
                is_finished = self.was_finished or _FINISHED in (suffix, self.path.suffix)
                name = self.path.with_suffix(_FINISHED) if is_finished else self.path
                return _parse(data, name, damaged, is_finished=is_finished)
        return iter(())

    def claimed(self) -> "ShardFile":
        """From now on, its writer adds nothing that it does not also write elsewhere."""
        taken = self.path.with_suffix(_TAKEN)
        for suffix in (self.path.suffix, _FINISHED):
            with suppress(FileNotFoundError):
                afresh(self.path.with_suffix(suffix), lambda path: path.rename(taken))
                return ShardFile(taken, was_finished=suffix == _FINISHED)
        return ShardFile(taken)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            afresh(self.path, Path.unlink)


def is_shard_file(path: Path) -> bool:
    """By its name, or by its first bytes if it has been renamed."""
    if path.suffix in _SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def shard_folder(ledger: Path) -> Path:
    return ledger.with_suffix(".shards")


def shard_files(ledger: Path) -> list[ShardFile]:
    return shard_files_in(shard_folder(ledger))


def shard_files_in(folder: Path) -> list[ShardFile]:
    try:
        paths = afresh(folder, lambda folder: sorted(folder.iterdir()))
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [ShardFile(path) for path in paths if path.suffix in _SUFFIXES]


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
            data = _framed(_BEGIN) + data
        try:
            with os.fdopen(os.open(self._path, flags, 0o666), "ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            return afresh(self._path, Path.exists)
        except OSError as error:
            if flags & os.O_CREAT and error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            return False

    def finish(self) -> None:
        with suppress(OSError):
            if self._path and self._append(_framed(_END)):
                self._path.rename(self._path.with_suffix(_FINISHED))


def _framed(entry: Entry) -> bytes:
    name = f"{entry.kind}|{entry.key}".encode()
    head = _HEAD.pack(_MAGIC, len(name), len(entry.data), entry.checksum)
    return b"".join([head, zlib.crc32(head).to_bytes(4, "little"), name, entry.data])


def _parse(
    data: bytes, path: Path, damaged: Callable[[str], None], *, is_finished: bool
) -> Iterator[Entry]:
    """In a file that is not finished, an entry that is cut off was only being written."""
    at = 0
    is_whole = bool(data)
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
            break
        kind, _, key = data[begin : begin + name_bytes].decode(errors="replace").partition("|")
        entry = Entry(kind, key, data[begin + name_bytes : at])
        if entry.checksum != checksum:
            damaged(f"the {kind} {key} in {path}")
        elif entry in (_BEGIN, _END):
            is_whole = entry == _END
        else:
            yield entry
    if is_finished and not (is_whole and at == len(data)):
        damaged(f"the end of {path}, which is cut short after {len(data):,} bytes")
