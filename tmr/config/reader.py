"""Read a config from a YAML or JSON file, or from command-line options, without guessing.

Scalars stay text, and each key's own parser reads them. So YAML 1.1 never turns `1e6` into a
string, a hex rule into a number, or a walltime into seconds.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import yaml
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from tmr import limits
from tmr.errors import InputError, named, quote
from tmr.parsing.user_paths import encoding_of

# The keys that lead to a value. An item of a list, or a key itself, adds an empty one.
_KeyPath: TypeAlias = tuple[str, ...]

_FAST_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# dask-jobqueue receives `cluster.options` as they are, so these values of it need their types.
_TYPED_SECTION = ("cluster", "options")
_TYPED_VALUE = re.compile(r"true|false|0|[1-9][0-9]{0,17}|[0-9]+\.[0-9]+", re.IGNORECASE)
_NULLS = ("", "~", "null")
_MERGE_KEY = "<<"
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_CHARACTERS_PER_VALUE = 100  # a long text counts as many values, since each alias is read again


class Reading(NamedTuple):
    """What a text holds."""

    data: Any
    problems: list[str]  # those that did not stop the reading


def read_file(path: Path) -> Reading:
    """Read a YAML or JSON file, or raise an `InputError`."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > limits.CONFIG_BYTES:
        raise InputError(f"the file's size is past the limit of {limits.CONFIG_BYTES:,} bytes")
    # Bytes of a legacy encoding become `_UNREADABLE`, which is harmless in a comment.
    return read_text(raw.decode(encoding_of(raw), errors="replace"))


def read_text(text: str) -> Reading:
    """Read YAML or JSON, or raise an `InputError`."""
    text = _json_as_yaml(_without_web_formatting(text))
    try:
        loader = _Loader(text)
        data = loader.only_document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe_syntax_error(error, text)) from None
    except yaml.YAMLError:
        raise InputError("not a YAML or JSON file: it holds control characters") from None
    return Reading(data, loader.problems)


def read_options(options: Mapping[str, str | None], others: Sequence[str]) -> dict[str, Any]:
    """Return command-line options as config keys. `others` has each parameter as `--name x`."""
    texts = {key: text for key, text in options.items() if text is not None}
    texts |= _split_options(others)
    keys = {}
    for key, text in texts.items():
        with named(key):
            reading = read_text(text)
            if reading.problems:
                raise InputError("\n".join(reading.problems))
        keys[key] = reading.data
    return keys


def _split_options(arguments: Sequence[str]) -> dict[str, str]:
    """Return the text of each `--name value` or `--name=value`, by its key."""
    texts = {}
    words = iter(arguments)
    for word in words:
        name, equals_sign, attached_value = word.partition("=")
        value = attached_value if equals_sign else next(words, None)
        if not name.startswith("--") or value is None:
            raise InputError(f"expected --NAME VALUE, not {quote(word)}")
        key = name.removeprefix("--").replace("-", "_")
        texts[key] = value
    return texts


def _without_web_formatting(text: str) -> str:
    """Remove what comes with text copied from a web page: no-break spaces, and a code fence."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    fenced = re.fullmatch(r"(?P<before>\s*)```\w*(?P<code>.*)```\s*", text, re.DOTALL)
    if fenced:
        return fenced["before"] + fenced["code"]  # every line keeps its number
    return text


def _json_as_yaml(text: str) -> str:
    """Remove the `//` comments and the tabs that JSON may have. Other text is left as it is."""
    without_comments = re.sub(r"(?m)^[ \t]*//.*", "", text)
    is_json = without_comments.lstrip().startswith("{")
    return without_comments.replace("\t", " ") if is_json else text


def _describe_syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    """Return a message with the faulty line, its number and the likely cause."""
    index = error.problem_mark.line if error.problem_mark else 0
    lines = text.splitlines()
    line = lines[index] if index < len(lines) else ""
    cause = error.problem
    if "\t" in line:
        cause = "YAML does not allow a tab here: use spaces"
    elif error.context == "while parsing a block mapping":
        cause = f"{cause} (check the indentation and the quotes)"
    return f"line {index + 1}: {cause}: {quote(line.strip())}"


class _Loader(Composer, BaseResolver):
    """PyYAML's composer, which stops at our limits before it allocates, and leaves text as text."""

    def __init__(self, text: str) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        # JSON spells an emoji as two escapes, which libyaml refuses and Python's parser passes on.
        has_surrogate_escapes = re.search(r"\\u[dD][89a-fA-F]", text)
        parser = yaml.SafeLoader(text) if has_surrogate_escapes else _FAST_PARSER(text)
        # The composer gets the parser's events through these.
        self.check_event = parser.check_event
        self.peek_event = parser.peek_event
        self.get_event = parser.get_event

        self.problems: list[str] = []
        self._value_count = 0  # so far, with each alias counted in full
        self._values_of_anchor: dict[str, int] = {}
        self._depth = 0

    def only_document(self) -> Any:
        """Return the data of the one document in the text that is not empty."""
        documents = []
        while self.check_node():
            document = self._to_data(self.get_node(), ())
            if document is not None:
                documents.append(document)
        if not documents:
            raise InputError("it is empty")
        if len(documents) > 1:
            raise InputError("the file holds several YAML documents")
        return documents[0]

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Compose the next node as PyYAML does, unless that would pass a limit."""
        event = self.peek_event()
        count_before = self._value_count
        self._count_values(event)
        _check_depth(self._depth)
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(event.anchor, None)  # YAML lets an anchor be defined again

        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._values_of_anchor[event.anchor] = self._value_count - count_before
        return node

    def _count_values(self, event: Any) -> None:
        """Count the values that an event adds, and refuse too many."""
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._values_of_anchor:
                raise InputError(f"line {_line_of(event)}: *{event.anchor} is not defined")
            self._value_count += self._values_of_anchor[event.anchor]
        else:
            text = getattr(event, "value", "")
            self._value_count += 1 + len(text) // _CHARACTERS_PER_VALUE
        if self._value_count > limits.CONFIG_VALUES:
            raise InputError(f"the number of values is past the limit of {limits.CONFIG_VALUES:,}")

    def _to_data(self, node: Any, path: _KeyPath) -> Any:
        """Return a node as plain dicts, lists and text."""
        _check_depth(len(path))  # an alias can add to the depth at which the node was composed
        if isinstance(node, yaml.MappingNode):
            return self._to_dict(node, path)
        if isinstance(node, yaml.ScalarNode):
            return self._to_scalar(node, path)
        return self._to_list(node, path)

    def _to_list(self, node: Any, path: _KeyPath) -> list[Any]:
        items = node.value
        is_rule_table = path[-1:] == ("table",)  # whose bits may well be written in pairs
        if not is_rule_table and _has_decimal_commas(items):
            self._note(items[0], path, "this looks like decimal commas: write 0.3, not 0,3")
        values = []
        for item in items:
            values.append(self._to_data(item, (*path, "")))
        return values

    def _to_scalar(self, node: Any, path: _KeyPath) -> Any:
        text = self._text_of(node, path)
        is_bare = not node.style  # it has no quotes, and no `|` or `>`
        if is_bare and text.lower() in _NULLS:
            return None
        if is_bare and path[:2] == _TYPED_SECTION and _TYPED_VALUE.fullmatch(text):
            return yaml.safe_load(text.lower())
        return text

    def _text_of(self, node: Any, path: _KeyPath) -> str:
        """Return a scalar's text with its surrogate pairs joined, and note broken characters."""
        text = node.value
        if _UNREADABLE in text:
            self._note(node, path, "this text is not UTF-8: save the file as UTF-8")
        if re.search("[\ud800-\udfff]", text):
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            if _UNREADABLE in text:
                self._note(node, path, "a \\u escape here is only half of a character")
        return text

    def _to_dict(self, node: Any, path: _KeyPath) -> dict[str, Any]:
        """Return a mapping's own entries, over those that it merges in with `<<`."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self._to_data(key_node, (*path, ""))
            if not isinstance(key, str):
                raise InputError(f"line {_line_of(key_node)}: a key must be plain text")
            value = self._to_data(value_node, (*path, key))
            sources = value if isinstance(value, list) else [value]
            if key == _MERGE_KEY and all(isinstance(source, dict) for source in sources):
                for source in reversed(sources):  # in YAML the first of them wins
                    merged |= source
            elif key in own:
                self._note(key_node, (*path, key), "this key is repeated")
            else:
                own[key] = value
        return merged | own

    def _note(self, node: Any, path: _KeyPath, problem: str) -> None:
        """Record a problem that does not stop the reading."""
        keys = ".".join(key for key in path if key)
        prefix = f"{keys}: " if keys else ""
        self.problems.append(f"{prefix}{problem} (line {_line_of(node)})")


def _line_of(node_or_event: Any) -> int:
    return node_or_event.start_mark.line + 1


def _check_depth(depth: int) -> None:
    if depth > limits.CONFIG_DEPTH:
        raise InputError(f"the nesting is past the limit of {limits.CONFIG_DEPTH} levels")


def _has_decimal_commas(nodes: list[Any]) -> bool:
    """Return whether the items of a list look like numbers with decimal commas.

    [0,1, 0,25] is four whole numbers to YAML. Its spacing shows that two were meant.
    """
    if len(nodes) < 4 or len(nodes) % 2 == 1:
        return False
    if not all(isinstance(node.value, str) and node.value.isdigit() for node in nodes):
        return False
    gaps = [
        right.start_mark.index - left.end_mark.index for left, right in itertools.pairwise(nodes)
    ]
    gaps_within_pairs = gaps[::2]
    gaps_between_pairs = gaps[1::2]
    return set(gaps_within_pairs) == {1} and min(gaps_between_pairs) > 1
