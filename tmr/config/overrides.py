"""`--config KEY=VALUE`: reading the pairs, and merging them into a config."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from tmr.config.reader import read_text
from tmr.errors import InputError, named, quote

_RULE_FORMS = {"wolfram", "hex", "bits", "mix", "table"}
# Inside a sweep's key, giving one of such a pair takes back the other.
_ALTERNATIVES = ({"step", "count"}, {"radius", "neighbours"}, {"at", "over"})
_DEPTH_OF_A_SWEEPS_KEY = 3  # as in sweeps.mine.eta


def read_overrides(pairs: Iterable[str]) -> dict[str, Any]:
    """Return the changes to a config that some KEY=VALUE pairs ask for.

    Each value is read as in a config file, and later pairs are merged into earlier ones.

    >>> read_overrides(["results=007", "sweeps={a: {n: 5}}", "sweeps={a: {ell: 2}}"])
    {'results': '007', 'sweeps': {'a': {'n': '5', 'ell': '2'}}}
    """
    overrides: dict[str, Any] = {}
    for pair in pairs:
        overrides = merge(overrides, _read_pair(pair), keep_nulls=True)
    return overrides


def _read_pair(pair: str) -> Any:
    """Return KEY=VALUE as a mapping with that one key."""
    key, equals_sign, text = pair.partition("=")
    if not equals_sign or not re.fullmatch(r"[\w-]+", key):
        raise InputError(
            f"--config takes KEY=VALUE with a top-level key, like seed=2, not {quote(pair)}. "
            "Nest the others, like 'sweeps={mine: {samples: 1000}}'"
        )
    if key == "results" and not text.startswith(("'", '"')):
        return {key: text}  # YAML would cut a folder's name at a `#`
    with named(f"--config {key}"):
        change, problems = read_text(f"{key}:\n{textwrap.indent(text, ' ')}")
        if problems:
            raise InputError("\n".join(problems))
    return change


def merge(base: Any, changes: Any, path: tuple[str, ...] = (), keep_nulls: bool = False) -> Any:
    """Return `base` with the changes made. `path` has the keys that lead to it in the config.

    Mappings are merged key by key, and anything else replaces. `null` removes a key. With
    `keep_nulls` it stays instead, for when `base` is itself a set of changes.
    """
    if not isinstance(base, Mapping) or not isinstance(changes, Mapping):
        return changes

    merged = dict(base)
    is_inside_a_sweeps_key = len(path) >= _DEPTH_OF_A_SWEEPS_KEY and path[0] == "sweeps"
    if is_inside_a_sweeps_key:
        new_keys = changes.keys() - base.keys()
        if path[-1] == "rule" and new_keys & _RULE_FORMS:
            return changes  # a rule in another form shares nothing with the old one
        for key in _keys_taken_back(changes):
            merged.pop(key, None)

    for key, value in changes.items():
        if value is None and key in merged and not keep_nulls:
            del merged[key]
        else:
            merged[key] = merge(merged.get(key), value, (*path, key), keep_nulls)
    return merged


def _keys_taken_back(changes: Mapping[str, Any]) -> set[str]:
    """Return the keys whose alternatives the changes give."""
    taken_back: set[str] = set()
    for alternatives in _ALTERNATIVES:
        if alternatives & changes.keys():
            taken_back |= alternatives - changes.keys()
    return taken_back
