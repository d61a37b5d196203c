"""The files that users name: their paths, with `~` and variables, and their text's encoding."""

import codecs
import os
import re
from numbers import Integral
from pathlib import Path

from tmr.errors import InputError, quote

# $$, $NAME, ${NAME}, or the beginning of a shell's other expansions, which are refused.
_DOLLAR = re.compile(r"\$(?:\$|(?P<bare>[A-Za-z_]\w*)|\{(?P<braced>[A-Za-z_]\w*)\}|[{(])", re.ASCII)
# A drive letter, a backslash or %NAME%.
_WINDOWS = re.compile(r"^[A-Za-z]:(/|$)|\\|%[A-Za-z_]\w+%")
_CONTROL_CHARACTER = re.compile("[\0-\x1f]")

# UTF-32 comes first, since one of its marks begins with a mark of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def user_path(given: object, base: Path | None = None) -> Path:
    """Return the path that a user means. A relative path starts at `base`.

    `~`, `$NAME` and `${NAME}` are expanded, and `$$` is a dollar sign.

    >>> str(user_path("US$$/out", Path("study")))
    'study/US$/out'
    """
    text = _text_of_path(given)
    path = Path(_DOLLAR.sub(_expand_variable, text))
    if text.startswith("~"):
        try:
            path = path.expanduser()
        except RuntimeError:
            raise InputError(f"there is no home folder {quote(path.parts[0])}") from None
    return base / path if base else path


def _text_of_path(given: object) -> str:
    """Return the path as text. Refuse what is no path on this system."""
    text = given
    if isinstance(given, os.PathLike):
        text = os.fspath(given)
    elif isinstance(given, Integral) and not isinstance(given, bool):
        text = str(given)  # such as the index in a job array
    if not isinstance(text, str) or not text.strip() or _CONTROL_CHARACTER.search(text):
        raise InputError(f"expected a path, not {quote(given)}")
    if os.name != "nt" and _WINDOWS.search(text):
        raise InputError(
            f"{quote(text)} is a Windows path. Here, folders are parted by /, "
            "there are no drive letters, and a variable is written $NAME"
        )
    return text


def _expand_variable(match: re.Match[str]) -> str:
    """Return the text that stands for a match of `_DOLLAR`."""
    if match[0] == "$$":
        return "$"
    name = match["bare"] or match["braced"]
    if not name:
        raise InputError(f"{quote(match.string)}: only $NAME and ${{NAME}} can be expanded")
    if not os.environ.get(name):
        state = "empty" if name in os.environ else "not set"
        raise InputError(f"the variable ${name} in {quote(match.string)} is {state}")
    return os.environ[name]


def escape_path(path: Path | str) -> str:
    """Return the text that `user_path` reads as just this path."""
    text = str(path).replace("$", "$$")
    return f"./{text}" if text.startswith("~") else text


def results_folder(given: object) -> tuple[Path, str]:
    """Return the results folder that a user means, and a note for the user or an empty text.

    There is a note if a ledger lies in a folder that has the unexpanded name, such as `$WORK`.
    """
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


def encoding_of(raw: bytes) -> str:
    """Return the encoding of a text file that begins with these bytes.

    A legacy encoding passes for UTF-8, which agrees with it on ASCII.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte of its first character.
    if raw[0:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8-sig"
