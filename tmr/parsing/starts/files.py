"""Reading a file of starts, which is text or `.npy`, and the argument of `initial: {file: …}`."""

import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.automaton.starts.given import DIGEST_LENGTH, Given
from tmr.errors import InputError, named, quote
from tmr.notes import note, notes_to
from tmr.parsing.numbers import to_integer
from tmr.parsing.starts.arrays import refuse_ties, tied_at, to_cells
from tmr.parsing.starts.life_patterns import CHARACTERS_TO_TELL, is_pattern, read_pattern
from tmr.parsing.starts.text import read_text
from tmr.parsing.user_files import (
    base_folder,
    check_type_and_size,
    is_npy,
    read_npy,
    refuse_other_formats,
)
from tmr.parsing.user_paths import encoding_of, escape_path, user_path

# Puts the cells of a file into an array whose first axis counts the starts.
Arrange = Callable[[Configurations], Configurations]

_DIGEST = re.compile(f"[0-9a-f]{{{DIGEST_LENGTH}}}")


@dataclass(frozen=True)
class StartsFile:
    """The file of a `Given`, which lets a job read the starts again once it needs them."""

    path: str  # as the user wrote it
    folder: Path  # where that path begins
    # The sweep's lengths over (y, x). A file that holds a Life pattern does not tell them.
    lattice: tuple[int, ...]

    @property
    def folder_spec(self) -> str:
        """The folder as a config spells it."""
        return escape_path(self.folder)

    def read_words(self, expected: Given) -> NDArray[np.int64]:
        """Return the file's starts, packed. Refuse them if they are not the expected ones."""
        with named("initial"):
            return _read_words(user_path(self.path, self.folder), self.lattice, expected)


@lru_cache(maxsize=4)
def _read_words(path: Path, lattice: tuple[int, ...], expected: Given) -> NDArray[np.int64]:
    # Ties were judged and notes shown at the first reading, and the digest tells of any change.
    with tied_at(None), notes_to(lambda text: None):
        cells = read_starts(path, lattice=lattice)
    if cells.size % expected.n == 0:
        cells = cells.reshape(-1, expected.n)
    found = Given.of(cells)
    if found.digest != expected.digest or found.held is None:
        raise InputError(f"{path} holds other rings than it did when the sweep was read")
    return found.held


def parse_given(
    argument: Any, arrange: Arrange = np.asarray, lattice: tuple[int, ...] = ()
) -> Given:
    """Return the starts that the argument of `{file: …}` stands for.

    A path is read at once, as by `read_starts`. The argument in a `Given.spec` has the digest of
    the starts, so its file is not read until their cells are needed.
    """
    fields = dict(argument) if isinstance(argument, Mapping) else {"path": argument}
    path = fields.pop("path", "")
    folder = base_folder(fields.pop("folder", None))
    if not fields:
        cells = read_starts(user_path(path, folder), arrange, lattice)
        return replace(Given.of(cells), source=StartsFile(os.fspath(path), folder, lattice))

    if set(fields) != {"digest", "n", "count"} or not isinstance(path, str):
        raise InputError(f"expected a path, not {quote(argument)}")
    digest = str(fields["digest"])
    if not _DIGEST.fullmatch(digest):
        raise InputError(f"{quote(digest)} is not a digest of rings")
    return Given(
        digest=digest,
        n=to_integer(fields["n"], 1, limits.CELLS),
        count=to_integer(fields["count"], 1, limits.SAMPLES),
        source=StartsFile(path, folder, lattice),
    )


def read_starts(
    path: Path, arrange: Arrange = np.asarray, lattice: tuple[int, ...] = ()
) -> Configurations:
    """Return a file's starts over (start, cell), (start, y, x) or (start, z, y, x).

    A tied start is refused. A Life pattern is put on the `lattice`, whose lengths are over (y, x).
    """
    with named(str(path)):
        try:
            check_type_and_size(path, limits.STARTS_FILE_BYTES)
            return _read_any_format(path, arrange, lattice)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


def _read_any_format(path: Path, arrange: Arrange, lattice: tuple[int, ...]) -> Configurations:
    """Read a file in the format that its first bytes tell, whatever its name."""
    with path.open("rb") as file:
        first_bytes = file.peek(8)
        refuse_other_formats(first_bytes, "starts")
        if is_npy(first_bytes):
            cells = arrange(to_cells(read_npy(path, "0s and 1s")))
            refuse_ties(cells)
            return cells
        with io.TextIOWrapper(file, encoding_of(first_bytes), errors="replace") as text:
            return _read_text_file(text, path, arrange, lattice)


def _read_text_file(
    text: io.TextIOWrapper, path: Path, arrange: Arrange, lattice: tuple[int, ...]
) -> Configurations:
    beginning = text.read(CHARACTERS_TO_TELL)
    text.seek(0)
    if is_pattern(beginning):
        cells = arrange(read_pattern(_lines_of(text), lattice))
        refuse_ties(cells, lambda index: "the pattern")
        return cells

    cells, line_numbers = read_text(_lines_of(text))
    is_a_column = cells.shape[1:] == (1,) and len(cells) > 1
    if is_a_column:  # as `np.savetxt` writes a single start
        _note_column(path, cells)
        cells = cells.reshape(1, -1)
    cells = arrange(to_cells(cells))
    rows_of_a_start = len(line_numbers) // len(cells)
    refuse_ties(cells, lambda index: f"line {line_numbers[index * rows_of_a_start]}")
    return cells


def _lines_of(text: io.TextIOWrapper) -> Iterator[str]:
    """Yield the lines as `str.splitlines` parts them, which knows more line ends than a file."""
    for line in text:
        yield from line.splitlines()


def _note_column(path: Path, column: Configurations) -> None:
    remark = f"{path} has one cell to a line, and is read as one ring of {len(column):,} cells"
    if column[0, 0] == 0:
        remark += ". If pandas saved it, its first 0 is a header: save it with header=False"
    note(remark)
