"""Set a process up, so that the user's shell cannot change what tmr writes, or end a run."""

import gc
import getpass
import os
import stat
import sys
import tempfile
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path

from tmr.cluster.cpus import one_thread_variables
from tmr.errors import RunError
from tmr.files import make_folder

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000
_OWNER_ONLY = 0o700
_ALL_PERMISSIONS = 0o777


def use_one_thread() -> None:
    """Keep numerical libraries to one thread, since jobs and Dask's workers fill the cores.

    Call this before numpy loads.
    """
    os.environ.update(one_thread_variables())


def collect_garbage_seldom() -> None:
    """Keep Python's collector from rescanning the libraries' objects again and again."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)


def do_without_a_home() -> None:
    """Give libraries a user name and writable folders, which a container or a node may lack."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = str(os.getuid())

    cache = _user_folder("XDG_CACHE_HOME", default="~/.cache")
    if not (_can_write(cache / "snakemake") and _can_write(cache / "matplotlib")):
        cache = _private_cache()
        os.environ["XDG_CACHE_HOME"] = str(cache)

    if not _can_write(_matplotlib_settings_folder()):
        os.environ["MPLCONFIGDIR"] = str(cache / "matplotlib")


def load_plain_matplotlib() -> None:
    """Import matplotlib with none of the user's settings.

    On import it would check MPLBACKEND, and read a matplotlibrc, first from the working folder.
    """
    if "matplotlib" in sys.modules:
        return
    do_without_a_home()
    os.environ.update(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull)
    for variable in ("MPLCONFIGDIR", "XDG_CACHE_HOME"):  # they must outlast the change of folder
        if os.environ.get(variable):
            os.environ[variable] = str(Path(os.environ[variable]).absolute())
    with chdir(Path(__file__).parent):
        import_module("matplotlib")


def check_results_folder(folder: Path) -> None:
    """Make the results folder, and refuse one in which no file can be written."""
    reason = why_unwritable(folder)
    if reason:
        raise RunError(
            f"cannot write in the results folder {folder.absolute()}: {reason}. "
            "Choose another with `--config results=FOLDER`."
        )


def why_unwritable(folder: Path) -> str:
    """Return why no file can be written in a folder, or "" if one can. A missing folder is made."""
    try:
        make_folder(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.strerror or str(error)
    return ""


def _matplotlib_settings_folder() -> Path:
    chosen = os.environ.get("MPLCONFIGDIR")
    if chosen:
        return Path(chosen)
    return _user_folder("XDG_CONFIG_HOME", default="~/.config") / "matplotlib"


def _user_folder(variable: str, default: str) -> Path:
    """Return the folder that a variable names, or the default. With no home, its `~` stays."""
    return Path(os.environ.get(variable) or os.path.expanduser(default))  # noqa: PTH111


def _can_write(folder: Path) -> bool:
    is_in_missing_home = folder.parts[0] == "~"
    return not is_in_missing_home and not why_unwritable(folder)


def _private_cache() -> Path:
    """Return a cache folder among the temporary files, which is kept between runs if possible.

    Compiled kernels are loaded from it, so it must be this user's alone.
    """
    folder = Path(tempfile.gettempdir(), f"tmr-cache-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=_OWNER_ONLY, exist_ok=True)
        status = folder.lstat()
        is_own_folder = status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode)
        permissions = status.st_mode & _ALL_PERMISSIONS
        if is_own_folder and permissions == _OWNER_ONLY:
            return folder
    return Path(tempfile.mkdtemp(prefix="tmr-cache-"))
