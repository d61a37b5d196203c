"""Find the variables of a store whose names differ only in letter case.

Each variable of a store is a folder, so such names clash on a file system that ignores case. This
is apart from `store`, so that the names can be checked without loading xarray.
"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from tmr.errors import RunError
from tmr.files import make_folder


def refuse_shared_folders(names: Iterable[str], path: Path) -> None:
    """Raise an error unless each variable can have a folder of its own in the store at `path`.

    It finds out by making the folders, in a temporary folder beside the store.
    """
    clashing = _clashing_names(names)
    if not clashing:
        return
    make_folder(path.parent)
    with TemporaryDirectory(dir=path.parent, prefix=".") as trial_folder:
        try:
            for name in clashing:
                Path(trial_folder, name).mkdir()
        except FileExistsError:
            raise RunError(
                f"cannot write {path}: {_listed(clashing)} differ only in letter case, which this "
                "file system ignores, so they would share one folder of the store. Rename one of "
                "them in the config. Stored runs are then reused."
            ) from None


def clash_warning(names: Iterable[str]) -> str:
    """Return a warning, which is empty if a store with these variables can be copied anywhere."""
    clashing = _clashing_names(names)
    if not clashing:
        return ""
    return (
        f"{_listed(clashing)} differ only in letter case. A copy of the store would mix them up "
        "on macOS or Windows, where they share one folder. Rename one of them in the config."
    )


def _clashing_names(names: Iterable[str]) -> list[str]:
    """Return the names that equal another one but for letter case."""
    names = list(names)
    spellings = Counter(name.casefold() for name in names)
    return [name for name in names if spellings[name.casefold()] > 1]


def _listed(names: Iterable[str]) -> str:
    return " and ".join(f"`{name}`" for name in names)
