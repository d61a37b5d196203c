"""Locks, writes that survive a kill at any moment, and reads that see past the caches of NFS."""

import ctypes
import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from tmr.errors import RunError

_AT_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2
_TRIES_AFTER_ESTALE = 3

_Found = TypeVar("_Found")


def afresh(path: Path, use: Callable[[Path], _Found]) -> _Found:
    """`use(path)`, for a file that another host may just have made, replaced or removed.

    NFS remembers for up to a minute which names a folder has, unless the folder is opened. It
    answers ESTALE for a name that it remembers wrongly.
    """
    for _ in range(_TRIES_AFTER_ESTALE):
        with suppress(OSError):
            os.scandir(path.parent).close()
        try:
            return use(path)
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    raise RunError(
        f"the file server keeps answering that {path} has been replaced (stale file handle). "
        "What is stored is safe. Run the same command again."
    )


def make_folder(folder: Path) -> None:
    """With its parents, also where a symbolic link on the way leads to nothing yet."""
    Path(os.path.realpath(folder)).mkdir(parents=True, exist_ok=True)


@contextmanager
def exclusive(lock_file: Path, folder: Path) -> Iterator[None]:
    """The operating system frees this lock when its process dies. A process may nest it."""
    lock = FileLock(
        lock_file.resolve(), is_singleton=True, thread_local=False, fallback_to_soft=False
    )
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise RunError(
            f"another run is using {folder}. Wait for it, or choose another `results` folder."
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise no_locks(folder) from None
        raise RunError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def no_locks(folder: Path) -> RunError:
    return RunError(
        f"the file system of {folder} has no file locks, and without them two runs could damage "
        "the ledger. Choose a `results` folder elsewhere, or have it mounted with locks "
        "(on Lustre, the option `flock`). `tmr run --shard` works here, and `tmr merge` can then "
        "take its work to another folder."
    )


def is_locked(lock_file: Path) -> bool:
    """Whether a live process holds it. This needs no right to write."""
    try:
        with lock_file.open("rb") as opened:
            fcntl.flock(opened, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path for a new file or folder, which then takes the place of `path` at once."""
    make_folder(path.parent)
    draft = path.with_name(f".{path.name}.new")
    _remove(draft)
    try:
        yield draft
        _flush(draft)
        if not (draft.is_dir() and path.exists()):
            draft.replace(path)
        elif not _exchange(draft, path):
            old = path.with_name(f".{path.name}.old")
            _remove(old)
            path.rename(old)
            draft.rename(path)
            _remove(old)
    finally:
        _remove(draft)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _flush(draft: Path) -> None:
    """Otherwise a power cut could leave the new name on empty files."""
    for file in [draft, *draft.rglob("*")] if draft.is_dir() else [draft]:
        if file.is_file():
            with file.open("rb") as opened:
                os.fsync(opened.fileno())


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. Linux can, on local file systems."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    paths = (_AT_CURRENT_FOLDER, bytes(first), _AT_CURRENT_FOLDER, bytes(second))
    return rename is not None and rename(*paths, _RENAME_EXCHANGE) == 0


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
