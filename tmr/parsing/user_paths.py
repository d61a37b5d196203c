"""Paths as users write them: with `~` and variables, and relative to some folder."""

import os
import re
from numbers import Integral
from pathlib import Path

from tmr.errors import InputError, quote

_DOLLAR = re.compile(r"\$(?:\$|(?P<bare>[A-Za-z_]\w*)|\{(?P<braced>[A-Za-z_]\w*)\}|[{(])", re.ASCII)
_WINDOWS = re.compile(r"^[A-Za-z]:(/|$)|\\|%[A-Za-z_]\w+%")


def user_path(given: object, base: Path | None = None) -> Path:
    """Expand `~`, `$NAME` and `${NAME}`; `$$` is a dollar sign. A relative path starts at `base`.

    >>> str(user_path("US$$/out", Path("study")))
    'study/US$/out'
    """
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, Integral) and not isinstance(given, bool):  # a task of a job array
        text = str(given)
    if not isinstance(text, str) or not text.strip() or re.search("[\0-\x1f]", text):
        raise InputError(f"expected a path, not {quote(given)}")
    if os.name != "nt" and _WINDOWS.search(text):
        raise InputError(
            f"{quote(text)} is a Windows path. Here, folders are parted by /, "
            "there are no drive letters, and a variable is written $NAME"
        )
    path = Path(_DOLLAR.sub(_value, text))
    try:
        path = path.expanduser() if text.startswith("~") else path
    except RuntimeError:
        raise InputError(f"there is no home folder {quote(path.parts[0])}") from None
    return base / path if base else path


def escape_path(path: Path | str) -> str:
    """The text that `user_path` reads as just this path."""
    text = str(path).replace("$", "$$")
    return f"./{text}" if text.startswith("~") else text


def results_folder(given: object) -> tuple[Path, str]:
    """The folder, and a note for the user if a ledger lies under its unexpanded name."""
    literal = Path(os.path.expanduser(str(given)))  # noqa: PTH111 (pathlib may raise)
    has_work = os.path.isfile(literal / "ledger.sqlite")  # noqa: PTH113 (likewise)
    note = f"earlier work is stored in a folder that is literally named {literal}"
    try:
        folder = user_path(given)
    except InputError as error:
        if has_work:
            raise InputError(f"{error}. Also, {note}: move it to keep using it") from None
        raise
    if not has_work or folder.resolve() == literal.resolve():
        return folder, ""
    return folder, f"{note}. It is not used: to use it, move its ledger.sqlite to {folder}"


def _value(match: re.Match[str]) -> str:
    if match[0] == "$$":
        return "$"
    if not (name := match["bare"] or match["braced"]):
        raise InputError(f"{quote(match.string)}: only $NAME and ${{NAME}} can be expanded")
    if not os.environ.get(name):
        state = "empty" if name in os.environ else "not set"
        raise InputError(f"the variable ${name} in {quote(match.string)} is {state}")
    return os.environ[name]
