"""Keeps the user's shell from changing what tmr writes, or from ending a run."""

import getpass
import os
import stat
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

from tmr.cluster.cpus import one_thread_variables
from tmr.errors import RunError
from tmr.files import make_folder


def use_one_thread() -> None:
    """Call this before numpy loads. Jobs and Dask's workers already fill the cores."""
    os.environ.update(one_thread_variables())


def do_without_a_home() -> None:
    """In a container or on a compute node, the user may have no writable home, or no name."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = str(os.getuid())
    cache = _folder("XDG_CACHE_HOME", ".cache")
    if not all(_can_write(cache / library) for library in ("snakemake", "matplotlib")):
        os.environ["XDG_CACHE_HOME"] = str(cache := _private_cache())
    settings = (
        os.environ.get("MPLCONFIGDIR") or _folder("XDG_CONFIG_HOME", ".config") / "matplotlib"
    )
    if not _can_write(Path(settings)):
        os.environ["MPLCONFIGDIR"] = str(cache / "matplotlib")


def load_plain_matplotlib() -> None:
    """On import it would check MPLBACKEND, and read a matplotlibrc, first of all from here."""
    if "matplotlib" not in sys.modules:
        do_without_a_home()
        os.environ.update(MPLBACKEND="agg", MATPLOTLIBRC=os.devnull)
        for name in ("MPLCONFIGDIR", "XDG_CACHE_HOME"):
            if os.environ.get(name):
                os.environ[name] = str(Path(os.environ[name]).absolute())
        with chdir(Path(__file__).parent):
            import matplotlib  # noqa: F401


def _folder(variable: str, in_home: str) -> Path:
    return Path(os.environ.get(variable) or os.path.expanduser(f"~/{in_home}"))  # noqa: PTH111


def check_results_folder(folder: Path) -> None:
    if problem := why_unwritable(folder):
        raise RunError(
            f"cannot write in the results folder {folder.absolute()}: {problem}. "
            "Choose another with `--config results=FOLDER`."
        )


def why_unwritable(folder: Path) -> str:
    """Empty if files can be written in the folder, which is made if it is missing."""
    try:
        make_folder(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.strerror or str(error)
    return ""


def _can_write(folder: Path) -> bool:
    return folder.parts[0] != "~" and not why_unwritable(folder)  # there may be no home at all


def _private_cache() -> Path:
    """It is kept between runs. Compiled kernels are loaded from it, so it must be ours alone."""
    folder = Path(tempfile.gettempdir(), f"tmr-cache-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid == os.getuid() and found.st_mode & 0o170777 == stat.S_IFDIR | 0o700:
            return folder
    return Path(tempfile.mkdtemp(prefix="tmr-cache-"))
