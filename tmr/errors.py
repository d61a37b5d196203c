"""Errors whose message is meant for the user, who sees it without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_BITS_QUOTED = 512  # Python refuses to write a huge whole number in decimal
_MOST_CHARACTERS_QUOTED = 70
_MOST_CHARACTERS_COMPARED = 100
_ELLIPSIS = "..."
# The field's other words for some choices. The choice that is nearest in spelling is not theirs.
_OTHER_WORDS = {
    "asynchronous": "random",
    "small-world": "watts-strogatz",
    "scale-free": "barabasi-albert",
    "majority": "local-majority",
    "threshold": "density",
    "magnetization": "abs_magnetization",
    "active_links": "kink_density",
    "k": "degree",
}


class InputError(ValueError):
    """A config or an argument cannot be used. The message names the key and the cause."""


class RunError(RuntimeError):
    """The input is fine, but the cluster, the ledger or the disk stopped the run."""


def quote(value: object) -> str:
    """Return a user's value as a message shows it: escaped, and of bounded length."""
    if isinstance(value, int) and value.bit_length() > _MOST_BITS_QUOTED:
        return "a number of over 150 digits"
    text = repr(value)
    if len(text) <= _MOST_CHARACTERS_QUOTED:
        return text
    return text[: _MOST_CHARACTERS_QUOTED - len(_ELLIPSIS)] + _ELLIPSIS


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint that names the choice that `word` was probably meant to be, or else all."""
    names = list(choices)
    meant = _OTHER_WORDS.get(word.lower())
    if meant in names:
        return f"did you mean {meant!r}?"
    nearest = get_close_matches(word.lower()[:_MOST_CHARACTERS_COMPARED], names, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(names)}"


@contextmanager
def named(source: str) -> Iterator[None]:
    """Put the file or key that is being read before each line of an `InputError`."""
    try:
        yield
    except InputError as error:
        lines = [f"{source}: {line}" for line in str(error).splitlines()]
        raise InputError("\n".join(lines)) from None
