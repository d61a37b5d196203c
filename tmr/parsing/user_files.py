"""What the readers of the user's files of starts and of edges share."""

import stat
import tokenize
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.errors import InputError
from tmr.parsing.user_paths import user_path

_FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())
# The first bytes of the files that are neither text nor .npy, and what to call each in a message.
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
    """Let the relative paths in `{file: …}` begin at `folder`, and not the working folder."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def base_folder(given: object) -> Path:
    """Return the folder where a file's path begins: the given one, or that of `relative_to`."""
    return user_path(given) if given else _FOLDER.get().absolute()


def check_type_and_size(path: Path, most_bytes: int) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a file")
    if status.st_size > most_bytes:
        raise InputError(f"its size is past the limit of {most_bytes:,} bytes")


def refuse_other_formats(first_bytes: bytes, content: str) -> None:
    """Refuse a well-known format other than text and .npy. `content` is a word for the message."""
    for mark, kind in _OTHER_FORMATS.items():
        if first_bytes.startswith(mark):
            raise InputError(f"it is {kind}: save the {content} as text or as .npy")


def is_npy(first_bytes: bytes) -> bool:
    return first_bytes.startswith(np.lib.format.MAGIC_PREFIX)


def read_npy(path: Path, entries: str) -> NDArray[Any]:
    """Return the array of a .npy file. `entries` tells in a message what it should hold."""
    try:
        # Mapped, so that a header cannot ask for more memory than the file has bytes.
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        if "object" in str(error):
            raise InputError(
                f"it holds Python objects, and tmr never unpickles: save an array of {entries}"
            ) from None
        raise InputError(f"it is not a whole .npy file: {error}") from None
