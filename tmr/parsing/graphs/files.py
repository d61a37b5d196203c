"""Reading a file of edges, which is text, compressed text or `.npy`."""

import bz2
import gzip
import hashlib
import io
import lzma
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from tmr import limits
from tmr.automaton.graphs.graph import Adjacency
from tmr.automaton.graphs.kinds import GivenGraph
from tmr.errors import InputError, named
from tmr.notes import note, notes_to
from tmr.parsing.graphs.objects import graph_of_array
from tmr.parsing.graphs.text import graph_of_text
from tmr.parsing.user_files import check_type_and_size, is_npy, read_npy, refuse_other_formats
from tmr.parsing.user_paths import encoding_of, escape_path, user_path

_BYTES_TO_TELL = 16
_OPENER_BY_FIRST_BYTES: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


@dataclass(frozen=True)
class EdgesFile:
    """The file of a `GivenGraph`, which lets a job read the edges again once it needs them."""

    path: str  # as the user wrote it
    folder: Path  # where that path begins

    @property
    def folder_spec(self) -> str:
        """The folder as a config spells it."""
        return escape_path(self.folder)

    def read_adjacency(self, expected: GivenGraph) -> Adjacency:
        """Return the file's graph. Refuse it if it is not the expected one."""
        # The notes were shown at the first reading.
        with named("graph"), notes_to(lambda text: None):
            path = user_path(self.path, self.folder)
            found = read_graph(path)
            if found != expected:
                raise InputError(f"{path} holds another graph than it did when the sweep was read")
        return found.adjacency()


def read_graph(path: Path) -> GivenGraph:
    """Return the graph in a file. If the same bytes were read lately, they are not parsed again."""
    with named(str(path)):
        try:
            check_type_and_size(path, limits.EDGES_FILE_BYTES)
            with path.open("rb") as file:
                content = _Content(hashlib.file_digest(file, "sha256").digest(), path)
            graph, remarks = _graph_and_remarks(content)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None
        except (EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise InputError(f"it is damaged or cut short: {error}") from None
    for remark in remarks:
        note(f"{path}: {remark}")
    return graph


@dataclass(frozen=True)
class _Content:
    """A file, as known by its bytes. Its date would miss an edit on a coarse clock."""

    checksum: bytes
    path: Path = field(compare=False)


@lru_cache(maxsize=4)
def _graph_and_remarks(content: _Content) -> tuple[GivenGraph, list[str]]:
    remarks: list[str] = []
    with notes_to(remarks.append):
        graph = _read_any_format(content.path)
    return graph, remarks


def _read_any_format(path: Path) -> GivenGraph:
    """Read a file in the format that its first bytes tell, whatever its name."""
    with path.open("rb") as file:
        first_bytes = file.read(_BYTES_TO_TELL)
    if is_npy(first_bytes):
        return graph_of_array(read_npy(path, "whole numbers over (edge, 2)"))

    openers = [
        each for mark, each in _OPENER_BY_FIRST_BYTES.items() if first_bytes.startswith(mark)
    ]
    open_file = openers[0] if openers else open
    with open_file(path, "rb") as file:
        first_bytes = file.read(_BYTES_TO_TELL)
        file.seek(0)
        refuse_other_formats(first_bytes, "edges")
        # Two names in a legacy encoding stay different, which "replace" would not ensure.
        with io.TextIOWrapper(file, encoding_of(first_bytes), errors="surrogateescape") as text:
            return graph_of_text(text)
