"""Shard files: work that waits beside the ledger until a run takes it in.

Each has one writer, who only appends, so no lock is needed. A run may take a file in while its
writer is alive: it renames the file before it reads it. The writer looks after each write whether
the file still has its name, and if not, writes the same again to a new one.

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

# An entry is written as a head, a checksum of the head, the name "kind|key", and the data. The
# head has the magic, the lengths of the name and of the data, and the entry's checksum. By the
# magic and the head's checksum, the next entry is found after a damaged one.
_MAGIC = b"tmr" + bytes([FORMAT_VERSION])
_HEAD = struct.Struct("<4sIQI")
_HEAD_CHECKSUM_BYTES = 4
_CHECKED_HEAD_BYTES = _HEAD.size + _HEAD_CHECKSUM_BYTES

# A file's suffix tells its state.
_RUNNING = ".open"  # its writer may add more
_FINISHED = ".done"
_TAKEN = ".taken"  # a run has claimed it, to take it into the ledger
_SUFFIXES = (_RUNNING, _FINISHED, _TAKEN)

_BEGIN = Entry("file", "begin", b"")
_END = Entry("file", "end", b"")


class ShardFile(NamedTuple):
    """A shard file as it was found. Its writer or a run may rename it at any time."""

    path: Path
    was_finished: bool = False  # before it was claimed

    @property
    def label(self) -> str:
        """What the file's writer called itself."""
        return self.path.name.partition(".")[0]

    @property
    def is_finished(self) -> bool:
        """Whether nothing more will be added to the file."""
        return self.path.suffix != _RUNNING

    def entries(self, report_damage: Callable[[str], None]) -> Iterator[Entry]:
        """Return the file's sound entries, and report the others.

        There are none if a run has taken the file in meanwhile: they are then in the ledger.
        """
        if self.path.suffix not in _SUFFIXES:  # a copy that the user has renamed
            return _parse(self.path.read_bytes(), self.path, report_damage, is_finished=True)
        possible_suffixes = dict.fromkeys([self.path.suffix, _FINISHED, _TAKEN])
        for suffix in possible_suffixes:
            try:
                data = afresh(self.path.with_suffix(suffix), Path.read_bytes)
            except FileNotFoundError:
                continue
            is_finished = self.was_finished or _FINISHED in (suffix, self.path.suffix)
            shown_path = self.path.with_suffix(_FINISHED) if is_finished else self.path
            return _parse(data, shown_path, report_damage, is_finished=is_finished)
        return iter(())

    def claim(self) -> "ShardFile":
        """Rename the file so that it can be taken in, and return it under its new name.

        From then on, its writer adds nothing to it that it does not also write elsewhere.
        """
        taken = self.path.with_suffix(_TAKEN)
        for suffix in (self.path.suffix, _FINISHED):
            try:
                afresh(self.path.with_suffix(suffix), lambda path: path.rename(taken))
            except FileNotFoundError:
                continue
            return ShardFile(taken, was_finished=suffix == _FINISHED)
        return ShardFile(taken)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            afresh(self.path, Path.unlink)


def is_shard_file(path: Path) -> bool:
    """Return whether this is a shard file: by its suffix or, if renamed, by its first bytes."""
    if path.suffix in _SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def shard_folder(ledger: Path) -> Path:
    """Return the folder for the shard files of the ledger at this path."""
    return ledger.with_suffix(".shards")


def shard_files(ledger: Path) -> list[ShardFile]:
    """Return the shard files that wait beside the ledger at this path."""
    return shard_files_in(shard_folder(ledger))


def shard_files_in(folder: Path) -> list[ShardFile]:
    """Return the shard files in a folder, sorted by name. A missing folder has none."""
    try:
        paths = afresh(folder, lambda folder: sorted(folder.iterdir()))
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [ShardFile(path) for path in paths if path.suffix in _SUFFIXES]


def entries_in(files: Iterable[ShardFile], report_damage: Callable[[str], None]) -> list[Entry]:
    """Return the sound entries of all these files, and report the others."""
    entries: list[Entry] = []
    for file in files:
        entries.extend(file.entries(report_damage))
    return entries


class ShardWriter:
    """Appends entries to a shard file of its own, and begins a new one if a run takes that in."""

    def __init__(self, ledger: Path, label: str) -> None:
        self._folder = shard_folder(ledger)
        self._label = label
        self._path: Path | None = None  # None if the next write must begin a new file

    def put(self, entries: Iterable[Entry]) -> None:
        """Write the entries, and return once they are safely on the disk."""
        data = b"".join(_encoded(entry) for entry in entries)
        try:
            while not self._try_to_append(data):
                self._path = None
        except OSError as error:
            self._path = None  # its last entry may be only partly written
            raise RunError(
                f"cannot write to {self._folder}: {error.strerror}. What is stored is safe, and "
                "the same command continues from it."
            ) from None
        except KeyboardInterrupt:
            self._path = None  # likewise, and the final save is still to come
            raise

    def finish(self) -> None:
        """Mark the file as finished, if it can be. Its work is safe either way."""
        if self._path is None:
            return
        with suppress(OSError):
            if self._try_to_append(_encoded(_END)):
                self._path.rename(self._path.with_suffix(_FINISHED))

    def _try_to_append(self, data: bytes) -> bool:
        """Append to the file, or begin one. Return False if a new file must get the data again."""
        flags = os.O_WRONLY | os.O_APPEND
        is_new_file = self._path is None
        if self._path is None:
            make_folder(self._folder)
            self._path = self._folder / f"{self._label}.{os.urandom(8).hex()}{_RUNNING}"
            flags |= os.O_CREAT | os.O_EXCL
            data = _encoded(_BEGIN) + data
        try:
            descriptor = os.open(self._path, flags, 0o666)
            with os.fdopen(descriptor, "ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            # If the name has gone, a run may have read the file before the data was in it.
            return afresh(self._path, Path.exists)
        except OSError as error:
            has_vanished = error.errno in (errno.ENOENT, errno.ESTALE)
            if is_new_file and not has_vanished:
                raise
            return False


def _encoded(entry: Entry) -> bytes:
    """Return the bytes of an entry in a shard file."""
    name = f"{entry.kind}|{entry.key}".encode()
    head = _HEAD.pack(_MAGIC, len(name), len(entry.data), entry.checksum)
    return b"".join([head, _head_checksum(head), name, entry.data])


def _head_checksum(head: bytes) -> bytes:
    return zlib.crc32(head).to_bytes(_HEAD_CHECKSUM_BYTES, "little")


def _parse(
    data: bytes, path: Path, report_damage: Callable[[str], None], *, is_finished: bool
) -> Iterator[Entry]:
    """Yield the sound entries in the bytes of a shard file, and report the others.

    In a file that is not finished, an entry that is cut off is no damage: it was being written.
    """
    offset = 0
    may_end_here = bool(data)  # not when empty, nor between `_BEGIN` and `_END`
    while offset + _CHECKED_HEAD_BYTES <= len(data):
        head_end = offset + _HEAD.size
        name_begin = offset + _CHECKED_HEAD_BYTES
        head = data[offset:head_end]
        if _head_checksum(head) != data[head_end:name_begin]:
            report_damage(f"the entry at byte {offset:,} of {path}")
            offset = _next_magic(data, offset + 1)
            continue

        magic, name_length, data_length, checksum = _HEAD.unpack(head)
        version = magic[-1]
        if version > FORMAT_VERSION:
            raise RunError(f"{path} has the newer format {version}. Upgrade tmr.")
        data_begin = name_begin + name_length
        offset = data_begin + data_length
        if offset > len(data):
            break

        name = data[name_begin:data_begin].decode(errors="replace")
        kind, _, key = name.partition("|")
        entry = Entry(kind, key, data[data_begin:offset])
        if entry.checksum != checksum:
            report_damage(f"the {kind} {key} in {path}")
        elif entry == _BEGIN:
            may_end_here = False
        elif entry == _END:
            may_end_here = True
        else:
            yield entry

    is_whole = may_end_here and offset == len(data)
    if is_finished and not is_whole:
        report_damage(f"the end of {path}, which is cut short after {len(data):,} bytes")


def _next_magic(data: bytes, begin: int) -> int:
    """Return the next offset at which an entry may begin, or else the end of the data."""
    offset = data.find(_MAGIC, begin)
    return len(data) if offset < 0 else offset
