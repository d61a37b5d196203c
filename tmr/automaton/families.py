"""Rules as users write them: a family is a table whose parameters are still open."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tmr.automaton import tables
from tmr.automaton.catalogue import DEFAULT_RULE, named_rules
from tmr.automaton.expressions import Expression, parse_expression
from tmr.automaton.procedures import Procedure
from tmr.automaton.rules import Rule
from tmr.errors import InputError, quote, suggest
from tmr.numbers import to_integer

_FORMS = ("wolfram", "hex", "mix", "table")


@dataclass(frozen=True)
class Family:
    """
    >>> parse_family({"mix": [184, 232]}).at({"eta": 0.3}).key
    'traffic:0.3'
    """

    name: str
    definition: str | dict[str, Any]  # the clean spelling, which parses to this family again
    entries: tuple[Expression, ...] = ()
    parameters: tuple[str, ...] = ()
    dimensions: int = 1

    def at(self, values: Mapping[str, float]) -> Rule:
        """The rule at these parameter values, if it is admissible there."""
        if not self.entries:
            return Procedure(str(self.definition))
        if self.definition == DEFAULT_RULE and 0 <= values["eta"] <= 1:
            return tables.traffic_majority(values["eta"])
        try:
            return tables.rule_from_table(self._table(values))
        except InputError as error:
            where = ", ".join(f"{name} = {values[name]}" for name in self.parameters)
            raise InputError(f"{self.name}{where and ' at '}{where}: {error}") from None

    def _table(self, values: Mapping[str, float]) -> list[float]:
        known = {entry: entry.value(values) for entry in set(self.entries)}
        table = [known[entry] for entry in self.entries]
        for index, p in enumerate(table):
            if not 0 <= p <= 1:
                cells = f"{index:0{len(table).bit_length() - 1}b}"
                entry = quote(self.entries[index].text)
                raise InputError(f"the probability {entry} for {cells} is {p}, outside 0..1")
        if table[0] != 0 or table[-1] != 1:
            raise InputError(
                "the rule is not admissible: it must leave both uniform rings fixed, so its "
                f"first entry must be 0 and its last 1, not {table[0]:g} and {table[-1]:g}"
            )
        return table


def parse_family(spelling: object) -> Family:
    if isinstance(spelling, str):
        return _named(spelling)
    if not isinstance(spelling, Mapping):
        raise InputError(f"expected a name or a form like {{wolfram: 184}}, not {quote(spelling)}")
    for key in spelling:
        if key not in (keys := (*_FORMS, "radius", "name")):
            raise InputError(f"unknown key {quote(key)}; {suggest(str(key), keys)}")
    forms = [form for form in _FORMS if form in spelling]
    if len(forms) != 1:
        raise InputError(f"a rule needs exactly one of {', '.join(_FORMS)}")
    form, value = forms[0], spelling[forms[0]]
    radius = to_integer(spelling.get("radius", 1), 1, 3)
    if form == "wolfram":
        family = _wolfram(value, radius)
    elif form == "mix":
        family = _mix(value, radius)
    else:
        family = _hex(value) if form == "hex" else _table(value)
        if "radius" in spelling and radius != tables.radius_of(len(family.entries)):
            raise InputError(f"a {form} of this length does not have radius {radius}")
    return _renamed(family, spelling["name"]) if "name" in spelling else family


def _named(spelling: str) -> Family:
    name = spelling.strip().lower()
    if name.isdigit():
        raise InputError(f"a number alone is no rule: write {{wolfram: {name[:40]}}}")
    if name not in named_rules():
        raise InputError(f"unknown rule {quote(spelling)}; {suggest(name, named_rules())}")
    definition = named_rules()[name].definition
    if definition is None:
        return Family(name, name)
    return replace(parse_family(definition), name=name, definition=name)


def _renamed(family: Family, name: object) -> Family:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,63}", name):
        raise InputError(
            f"the name {quote(name)} must be up to 64 letters, digits, spaces and _ . + -, "
            "and start with a letter or digit"
        )
    assert isinstance(family.definition, dict)
    return replace(family, name=name, definition={**family.definition, "name": name})


def _build(name: str, definition: dict[str, Any], table: Sequence[object]) -> Family:
    parsed = {entry: parse_expression(entry) for entry in set(table)}
    entries = tuple(parsed[entry] for entry in table)
    parameters = tuple(dict.fromkeys(name for entry in entries for name in entry.names))
    return Family(name, definition, entries, parameters)


def _wolfram(value: object, radius: int) -> Family:
    if isinstance(value, float) and value > 2**53:
        raise InputError("a Wolfram number this large loses digits as a float: write it in full")
    number = to_integer(value, 0, 2**128 - 1)
    if number.bit_length() > 2 ** (2 * radius + 1):
        raise InputError(f"Wolfram number {number} is too large for radius {radius}: set `radius`")
    name = f"wolfram-{number}" + (f"-r{radius}" if radius > 1 else "")
    # As text, because JSON readers round large integers.
    definition = {"wolfram": str(number), "radius": radius}
    return _build(name, definition, tables.wolfram_table(number, radius))


def _hex(value: object) -> Family:
    if not isinstance(value, str):
        raise InputError("hex was read as a number, which loses digits: put it in quotes")
    digits = re.sub(r"[\s_]", "", value.lower()).removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]*", digits) or len(digits) not in (2, 8, 32):
        raise InputError(f"hex needs 2, 8 or 32 hex digits (radius 1 to 3), not {quote(value)}")
    return _build(f"hex-{digits}", {"hex": digits}, tables.hex_table(digits))


def _table(value: object) -> Family:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"a table is a list of entries, not {quote(value)}")
    if len(value) not in (8, 32, 128):
        raise InputError(f"a table has 8, 32 or 128 entries (radius 1 to 3), not {len(value)}")
    texts = [parse_expression(entry).text.removesuffix(".0") for entry in value]
    digest = hashlib.sha256(",".join(texts).replace(" ", "").encode()).hexdigest()
    return _build(f"table-{digest[:8]}", {"table": texts}, texts)


def _mix(value: object, radius: int) -> Family:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"mix takes two rules, like [184, 232], not {quote(value)}")
    parts = []
    for part in value:
        is_number = not isinstance(part, Mapping) and not str(part).strip()[:1].isalpha()
        family = _wolfram(part, radius) if is_number else parse_family(part)
        if family.parameters or not family.entries:
            raise InputError(f"mix takes tables without parameters, and {family.name} is none")
        parts.append(family)
    wide = [tuple(entry.value({}) for entry in part.entries) for part in parts]
    for index in (0, 1):
        while len(wide[index]) < len(wide[1 - index]):
            wide[index] = tables.widen(wide[index])
    entries = [a if a == b else f"{a!r}*(1-eta) + {b!r}*eta" for a, b in zip(*wide, strict=True)]
    name = "mix-" + "-".join(part.name.removeprefix("wolfram-") for part in parts)
    family = _build(name, {"mix": [part.definition for part in parts]}, entries)
    return replace(family, parameters=("eta",))
