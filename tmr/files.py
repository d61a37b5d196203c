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

# Linux's AT_FDCWD and RENAME_EXCHANGE, for its call `renameat2`.
_AT_CURRENT_FOLDER = -100
_RENAME_EXCHANGE = 2

_ERRORS_WITHOUT_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_TRIES_AFTER_ESTALE = 3

_Found = TypeVar("_Found")


def afresh(path: Path, use: Callable[[Path], _Found]) -> _Found:
    """Return `use(path)`, for a file that another host may just have made, replaced or removed.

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
    """Make a folder and its parents, even where a symbolic link on the way leads nowhere yet."""
    Path(os.path.realpath(folder)).mkdir(parents=True, exist_ok=True)


@contextmanager
def exclusive(lock_file: Path, folder: Path) -> Iterator[None]:
    """Hold the lock that keeps other runs out of `folder`, or raise `RunError` if that fails.

    The operating system frees this lock when its process dies. A process may nest it.
    """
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
        if error.errno in _ERRORS_WITHOUT_LOCKS:
            raise no_locks(folder) from None
        raise RunError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def no_locks(folder: Path) -> RunError:
    """Return the error for a folder whose file system has no locks."""
    return RunError(
        f"the file system of {folder} has no file locks, and without them two runs could damage "
        "the ledger. Choose a `results` folder elsewhere, or have it mounted with locks "
        "(on Lustre, the option `flock`). `tmr run --shard` works here, and `tmr merge` can then "
        "take its work to another folder."
    )


def is_locked(lock_file: Path) -> bool:
    """Return whether a live process holds the lock. This needs no right to write."""
    try:
        with lock_file.open("rb") as opened:
            fcntl.flock(opened, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:  # there is no such file, or there are no locks
        return False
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
        if draft.is_dir() and path.exists():
            _replace_folder(draft, path)
        else:
            draft.replace(path)
    finally:
        _remove(draft)


def write_text(path: Path, text: str) -> None:
    """Write a text file so that a kill leaves either the old file or the whole new one."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_among_others(path: Path, data: bytes) -> None:
    """Write a file as `write_text` does, where other processes may be writing the same one."""
    make_folder(path.parent)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        draft.write_bytes(data)
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _flush(draft: Path) -> None:
    """Force a file, or all files in a folder, onto the disk.

    Otherwise a power cut could leave the new name on empty files.
    """
    files = list(draft.rglob("*")) if draft.is_dir() else [draft]
    for file in files:
        if file.is_file():
            with file.open("rb") as opened:
                os.fsync(opened.fileno())


def _replace_folder(draft: Path, path: Path) -> None:
    """Put the folder `draft` at `path`: in one step if possible, and else by two renames.

    The old folder may be left at `draft`.
    """
    if _exchange(draft, path):
        return
    old = path.with_name(f".{path.name}.old")
    _remove(old)
    path.rename(old)
    draft.rename(path)
    _remove(old)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, and return whether that worked.

    Linux can do it, on local file systems.
    """
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename is None:
        return False
    status = rename(
        _AT_CURRENT_FOLDER, bytes(first), _AT_CURRENT_FOLDER, bytes(second), _RENAME_EXCHANGE
    )
    return status == 0


def _remove(path: Path) -> None:
    """Remove a file, a link or a whole folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
