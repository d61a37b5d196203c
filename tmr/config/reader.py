"""YAML and JSON files, read without guessing.

Scalars stay text, and each key's own parser reads them. So YAML 1.1 never turns `1e6` into a
string, a hex rule into a number, or a walltime into seconds.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from tmr import limits
from tmr.errors import InputError, named, quote
from tmr.parsing.text_encoding import encoding_of

_FAST_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# dask-jobqueue receives `cluster.options` as they are, so these values of it need their types.
_TYPED = re.compile(r"true|false|0|[1-9][0-9]{0,17}|[0-9]+\.[0-9]+", re.IGNORECASE)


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
    if fenced := re.fullmatch(r"(\s*)```\w*(.*)```\s*", text, re.DOTALL):  # so does this
        text = fenced[1] + fenced[2]
    if (as_json := re.sub(r"(?m)^[ \t]*//.*", "", text)).lstrip().startswith("{"):
        text = as_json.replace("\t", " ")  # JSON may have comments, and be indented with tabs
    try:
        loader = _Loader(text)
        return loader.document(), loader.problems
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        shown = "".join(text.splitlines()[line : line + 1])
        cause = error.problem
        if "\t" in shown:
            cause = "YAML does not allow a tab here: use spaces"
        elif error.context == "while parsing a block mapping":
            cause = f"{cause} (check the indentation and the quotes)"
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


def _decode(raw: bytes) -> str:
    # Bytes of a legacy encoding become U+FFFD, which is harmless in a comment.
    return raw.decode(encoding_of(raw), errors="replace")


class _Loader(Composer, BaseResolver):
    """PyYAML's composer, which stops at our limits before it allocates, and leaves text as text."""

    def __init__(self, text: str) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        # JSON spells an emoji as two escapes, which libyaml refuses and Python's parser passes on.
        has_halves = re.search(r"\\u[dD][89a-fA-F]", text)
        parser = (yaml.SafeLoader if has_halves else _FAST_PARSER)(text)
        self.check_event, self.peek_event = parser.check_event, parser.peek_event
        self.get_event = parser.get_event
        self.problems: list[str] = []
        self._sizes: dict[str, int] = {}  # the number of values behind each anchor
        self._values = self._depth = 0

    def document(self) -> Any:
        documents = [self._data(self.get_node(), ()) for _ in iter(self.check_node, False)]
        filled = [document for document in documents if document is not None]
        if len(filled) != 1:
            raise InputError("the file holds several YAML documents" if filled else "it is empty")
        return filled[0]

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, before = self.peek_event(), self._values
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self._sizes:
            raise InputError(f"line {event.start_mark.line + 1}: *{event.anchor} is not defined")
        # A long text counts as many values, since each alias of it is read again.
        size = 1 + len(getattr(event, "value", "")) // 100
        self._values += self._sizes[event.anchor] if is_alias else size
        if self._values > limits.CONFIG_VALUES:
            raise InputError(f"the number of values is past the limit of {limits.CONFIG_VALUES:,}")
        _check_depth(self._depth)
        if not is_alias:
            self.anchors.pop(event.anchor, None)  # YAML lets an anchor be defined again
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._sizes[event.anchor] = self._values - before
        return node

    def _data(self, node: Any, path: tuple[str, ...]) -> Any:
        _check_depth(len(path))  # an alias can add to it
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, path)
        if path[-1:] != ("table",) and _has_decimal_commas(node.value):
            self._note(node.value[0], path, "this looks like decimal commas: write 0.3, not 0,3")
        return [self._data(item, (*path, "")) for item in node.value]

    def _scalar(self, node: Any, path: tuple[str, ...]) -> Any:
        text = node.value
        if "\ufffd" in text:
            self._note(node, path, "this text is not UTF-8: save the file as UTF-8")
        if re.search("[\ud800-\udfff]", text):
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            if "\ufffd" in text:
                self._note(node, path, "a \\u escape here is only half of a character")
        if not node.style and text.lower() in ("", "~", "null"):
            return None
        is_typed = not node.style and path[:2] == ("cluster", "options") and _TYPED.fullmatch(text)
        return yaml.safe_load(text.lower()) if is_typed else text

    def _mapping(self, node: Any, path: tuple[str, ...]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key := self._data(key_node, (*path, "")), str):
                raise InputError(f"line {key_node.start_mark.line + 1}: a key must be plain text")
            value = self._data(value_node, (*path, key))
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in reversed(sources):
                    merged |= source
            elif key in entries:
                self._note(key_node, (*path, key), "this key is repeated")
            else:
                entries[key] = value
        return merged | entries

    def _note(self, node: Any, path: tuple[str, ...], problem: str) -> None:
        place = ".".join(key for key in path if key)
        self.problems.append(f"{place}{place and ': '}{problem} (line {node.start_mark.line + 1})")


def _check_depth(depth: int) -> None:
    if depth > limits.CONFIG_DEPTH:
        raise InputError(f"the nesting is past the limit of {limits.CONFIG_DEPTH} levels")


def _has_decimal_commas(nodes: list[Any]) -> bool:
    """[0,1, 0,25] is four whole numbers to YAML. Its spacing shows that two were meant."""
    if len(nodes) < 4 or len(nodes) % 2:
        return False
    if not all(isinstance(node.value, str) and node.value.isdigit() for node in nodes):
        return False
    gaps = [b.start_mark.index - a.end_mark.index for a, b in itertools.pairwise(nodes)]
    return set(gaps[::2]) == {1} and min(gaps[1::2]) > 1
