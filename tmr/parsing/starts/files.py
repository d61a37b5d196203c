"""A file of starts: text, or `.npy`."""

import io
import stat
import tokenize
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, named
from tmr.notes import note
from tmr.parsing.starts.arrays import refuse_ties, to_cells
from tmr.parsing.starts.life_patterns import CHARACTERS_TO_TELL, is_pattern, read_pattern
from tmr.parsing.starts.text import read_text
from tmr.parsing.text_encoding import encoding_of

# Puts the cells of a file into an array whose first axis counts the starts.
Arrange = Callable[[Configurations], Configurations]

_FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())
_OTHER_FORMATS = {
    b"PK\3\4": "a zip file, such as .npz or .xlsx",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf\x11\xe0": "an Office file",
    b"\x80": "a pickle",
    b"MATLAB 5.0 MAT": "a MAT-file",
    b"MATLAB 7.3 MAT": "a MAT-file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
}


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Where the relative paths of starts files begin. It is the working folder otherwise."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def base_folder() -> Path:
    return _FOLDER.get().absolute()


def read_starts(
    path: Path, arrange: Arrange = np.asarray, lattice: tuple[int, ...] = ()
) -> Configurations:
    """Over (start, cell), (start, y, x) or (start, z, y, x). A tied start is refused.

    A Life pattern is put on the `lattice`, whose lengths are over (y, x).
    """
    with named(str(path)):
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError("it is not a file")
            if status.st_size > limits.STARTS_FILE_BYTES:
                raise InputError(
                    f"its size is past the limit of {limits.STARTS_FILE_BYTES:,} bytes"
                )
            with path.open("rb") as file:
                head = file.peek(8)
                for mark, kind in _OTHER_FORMATS.items():
                    if head.startswith(mark):
                        raise InputError(f"it is {kind}: save the starts as text or as .npy")
                if head.startswith(np.lib.format.MAGIC_PREFIX):
                    refuse_ties(cells := arrange(_read_array(path)))
                    return cells
                with io.TextIOWrapper(file, encoding_of(head), "replace") as text:
                    return _read_text(text, path, arrange, lattice)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


def _read_array(path: Path) -> Configurations:
    try:
        # Mapped, so that a header cannot ask for more memory than the file has bytes.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        if "object" in str(error):
            raise InputError(
                "it holds Python objects, and tmr never unpickles: save an array of 0s and 1s"
            ) from None
        raise InputError(f"it is not a whole .npy file: {error}") from None
    return to_cells(array)


def _read_text(
    text: io.TextIOWrapper, path: Path, arrange: Arrange, lattice: tuple[int, ...]
) -> Configurations:
    beginning = text.read(CHARACTERS_TO_TELL)
    text.seek(0)
    lines = (part for line in text for part in line.splitlines())
    if is_pattern(beginning):
        cells = arrange(read_pattern(lines, lattice))
        refuse_ties(cells, lambda index: "the pattern")
        return cells
    cells, numbers = read_text(lines)
    if cells.shape[1:] == (1,) and len(cells) > 1:  # as `np.savetxt` writes a single ring
        header = ". If pandas saved it, its first 0 is a header: save it with header=False"
        note(
            f"{path} has one cell to a line, and is read as one ring of {len(cells):,} cells"
            + ("" if cells[0, 0] else header)
        )
        cells = cells.reshape(1, -1)
    cells = arrange(to_cells(cells))
    rows_of_a_start = len(numbers) // len(cells)
    refuse_ties(cells, lambda i: f"line {numbers[i * rows_of_a_start]}")
    return cells
