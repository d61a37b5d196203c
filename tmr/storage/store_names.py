"""Names that cannot be in one store everywhere, because each variable of a store is a folder."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from tmr.errors import RunError
from tmr.files import make_folder


def _clashing_names(names: Iterable[str]) -> list[str]:
    """Those that would share a folder of a store, where the file system ignores letter case."""
    names = list(names)
    spellings = Counter(name.casefold() for name in names)
    return [name for name in names if spellings[name.casefold()] > 1]


def refuse_shared_folders(names: Iterable[str], path: Path) -> None:
    """Try whether each of these variables can have a folder of its own in the store at `path`."""
    clashing = _clashing_names(names)
    if not clashing:
        return
    make_folder(path.parent)
    with TemporaryDirectory(dir=path.parent, prefix=".") as trial:
        try:
            for name in clashing:
                Path(trial, name).mkdir()
        except FileExistsError:
            raise RunError(
                f"cannot write {path}: {_listed(clashing)} differ only in letter case, which this "
                "file system ignores, so they would share one folder of the store. Rename one of "
                "them in the config. Stored runs are then reused."
            ) from None


def clash_warning(names: Iterable[str]) -> str:
    """Empty if a store with these variables can be copied to any file system."""
    clashing = _clashing_names(names)
    if not clashing:
        return ""
    return (
        f"{_listed(clashing)} differ only in letter case. A copy of the store would mix them up "
        "on macOS or Windows, where they share one folder. Rename one of them in the config."
    )


def _listed(names: Iterable[str]) -> str:
    return " and ".join(f"`{name}`" for name in names)
