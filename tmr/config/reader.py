"""YAML and JSON files, read without guessing.

Scalars stay text, and each key's own parser reads them. So YAML 1.1 never turns `1e6` into a
string, a hex rule into a number, or a walltime into seconds.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from tmr import limits
from tmr.errors import InputError, named, quote
from tmr.text import encoding_of

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_file(path: Path) -> tuple[Any, list[str]]:
    """The file's data, and the problems that did not stop the reading."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > limits.CONFIG_BYTES:
        raise InputError(f"the file's size is past the limit of {limits.CONFIG_BYTES:,} bytes")
    return read_text(_decode(raw))


def read_text(text: str) -> tuple[Any, list[str]]:
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # comes with text copied from a web page
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs
    builder = _Builder(_events(text))
    try:
        return builder.document(), builder.problems
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        shown = "".join(text.splitlines()[line : line + 1])
        cause = "YAML does not allow a tab here: use spaces" if "\t" in shown else error.problem
        raise InputError(f"line {line + 1}: {cause}: {quote(shown.strip())}") from None
    except yaml.YAMLError:
        raise InputError("not a YAML or JSON file: it holds control characters") from None


def read_options(options: Mapping[str, str | None], others: Sequence[str]) -> dict[str, Any]:
    """Command-line options as config keys. `others` has `--name value` for each parameter."""
    texts = {key: text for key, text in options.items() if text is not None}
    words = iter(others)
    for word in words:
        name, equals, text = word.partition("=")
        value = text if equals else next(words, None)
        if not name.startswith("--") or value is None:
            raise InputError(f"expected --NAME VALUE, not {quote(word)}")
        texts[name[2:].replace("-", "_")] = value
    keys = {}
    for key, text in texts.items():
        with named(key):
            keys[key], problems = read_text(text)
            if problems:
                raise InputError("\n".join(problems))
    return keys


def _events(text: str) -> Iterator[Any]:
    """JSON spells an emoji as two escapes, which libyaml refuses and Python's parser passes on."""
    has_halves = re.search(r"\\u[dD][89a-fA-F]", text)
    yield from yaml.parse(text, yaml.SafeLoader if has_halves else _LOADER)


def _decode(raw: bytes) -> str:
    # Bytes of a legacy encoding become U+FFFD, which is harmless in a comment.
    return raw.decode(encoding_of(raw), errors="replace")


class _Builder:
    """Builds data from the parser's events, which lets it stop at a limit before it allocates."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.problems: list[str] = []
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        filled = [document for document in documents if document is not None]
        if len(filled) != 1:
            raise InputError("the file holds several YAML documents" if filled else "it is empty")
        return filled[0]

    def _note(self, event: Any, path: tuple[str, ...], problem: str) -> None:
        place = ".".join(key for key in path if key)
        self.problems.append(f"{place}{place and ': '}{problem} (line {event.start_mark.line + 1})")

    def _count(self, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > limits.CONFIG_VALUES:
            raise InputError(f"the number of values is past the limit of {limits.CONFIG_VALUES:,}")
        if depth > limits.CONFIG_DEPTH:
            raise InputError(f"the nesting is past the limit of {limits.CONFIG_DEPTH} levels")

    def _value(self, event: Any, path: tuple[str, ...]) -> Any:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"line {line}: *{event.anchor} is not defined")
            value, size, height = self._anchors[str(event.anchor)]
            self._count(size, len(path) + height)
            return value
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(1, len(path))
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(path)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(path)
        else:
            value = self._scalar(event, path)
        if event.anchor:
            size, height = self._values - values_before, self._deepest - len(path)
            self._anchors[event.anchor] = value, size, height
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _scalar(self, event: Any, path: tuple[str, ...]) -> Any:
        text = event.value
        if "\ufffd" in text:
            self._note(event, path, "this text is not UTF-8: save the file as UTF-8")
        if re.search("[\ud800-\udfff]", text):
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            if "\ufffd" in text:
                self._note(event, path, "a \\u escape here is only half of a character")
        if event.style:
            return text
        if text.lower() in ("", "~", "null"):
            return None
        # dask-jobqueue receives these as they are, so they need their types.
        typed = r"true|false|0|[1-9][0-9]{0,17}|[0-9]+\.[0-9]+"
        if path[:2] == ("cluster", "options") and re.fullmatch(typed, text.lower()):
            return yaml.safe_load(text.lower())
        return text

    def _mapping(self, path: tuple[str, ...]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, (*path, ""))
            if not isinstance(key, str):
                raise InputError(f"line {event.start_mark.line + 1}: a key must be plain text")
            value = self._value(next(self._events), (*path, key))
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in reversed(sources):
                    merged |= source
            elif key in entries:
                self._note(event, (*path, key), "this key is repeated")
            else:
                entries[key] = value
        return merged | entries

    def _sequence(self, path: tuple[str, ...]) -> list[Any]:
        items, events = [], []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._value(event, (*path, "")))
            events.append(event)
        if path[-1:] != ("table",) and _has_decimal_commas(events):
            self._note(events[0], path, "this looks like decimal commas: write 0.3, not 0,3")
        return items


def _has_decimal_commas(events: list[Any]) -> bool:
    """[0,1, 0,25] is four whole numbers to YAML. Its spacing shows that two were meant."""
    if len(events) < 4 or len(events) % 2:
        return False
    if not all(getattr(event, "value", "").isdigit() for event in events):
        return False
    gaps = [b.start_mark.index - a.end_mark.index for a, b in itertools.pairwise(events)]
    return set(gaps[::2]) == {1} and min(gaps[1::2]) > 1
