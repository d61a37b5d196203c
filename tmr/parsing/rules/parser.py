"""Rules as users write them: a template is a rule whose parameters are still open."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

from tmr.automaton import tables
from tmr.automaton.tables import Table
from tmr.errors import InputError, named, quote, suggest
from tmr.notes import note
from tmr.parsing.numbers import to_integer
from tmr.parsing.rules import table_forms
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.neighbours import parse_neighbours, spread_table
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.wolfram_numbers import elementary_number

_FORMS = ("wolfram", "hex", "bits", "mix", "table")
_KEYS = (*_FORMS, "radius", "neighbours", "name")
_NO_ELEMENTARY_RULE = (
    "a number alone is an elementary rule, from 0 to 255. A larger Wolfram number is written "
    "{wolfram: N, radius: R}, and a list of probabilities {table: […]}"
)


def parse_rule(spec: Any) -> RuleTemplate:
    """
    >>> parse_rule({"mix": [184, 232]}).at({"eta": 0.3}).key, parse_rule("W50").name
    ('traffic:0.3', 'wolfram-50')
    """
    if (number := elementary_number(spec)) is not None:
        return table_forms.from_wolfram(number, table_forms.ANY_RADIUS)
    if isinstance(spec, str):
        return _named(spec)
    if isinstance(spec, Real) and not isinstance(spec, bool):
        raise InputError(_NO_ELEMENTARY_RULE)
    if callable(spec):
        raise InputError("a function must first be made into a table, with `tmr.table`")
    if not isinstance(spec, Mapping):
        raise InputError(f"expected a name or a form like {{wolfram: 184}}, not {quote(spec)}")
    for key in spec:
        if key not in _KEYS:
            raise InputError(f"unknown key {quote(key)}; {suggest(str(key), _KEYS)}")
    given = [key for key in spec if key in _FORMS]
    if len(given) != 1:
        raise InputError(f"a rule needs exactly one of {', '.join(_FORMS)}")
    form, value = given[0], spec[given[0]]
    if form == "wolfram" and _is_all(value):
        raise InputError(
            "`all` is the list of the 256 elementary rules: write just {wolfram: all}, "
            "where a list of rules may stand"
        )
    if form == "wolfram" and isinstance(value, list | tuple):
        raise InputError("`wolfram` takes one number. For several rules, write `rule: [184, 232]`")
    if form == "mix" and "neighbours" in spec:
        raise InputError("`neighbours` does not go with `mix`")
    cells = parse_neighbourhood(spec)
    template = _mix(value, cells) if form == "mix" else table_forms.READERS[form](value, cells)
    return _renamed(template, spec["name"]) if "name" in spec else template


def is_every_elementary_rule(spec: object) -> bool:
    """Whether it is `{wolfram: all}`."""
    if not isinstance(spec, Mapping) or not _is_all(spec.get("wolfram")):
        return False
    return spec.keys() <= {"wolfram", "radius"} and str(spec.get("radius", 1)) == "1"


def _is_all(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "all"


def parse_neighbourhood(spec: Mapping[str, Any]) -> table_forms.Neighbourhood:
    """From the keys `radius` and `neighbours`."""
    if "neighbours" in spec:
        if "radius" in spec:
            raise InputError("`neighbours` does not go with `radius`")
        with named("neighbours"):
            return table_forms.Neighbourhood(None, *parse_neighbours(spec["neighbours"]))
    if "radius" not in spec:
        return table_forms.ANY_RADIUS
    with named("radius"):
        return table_forms.Neighbourhood(to_integer(spec["radius"], 1, tables.LARGEST_RADIUS))


def _named(spec: str) -> RuleTemplate:
    name = spec.strip().lower()
    if table_forms.is_bits(name):
        _note_the_order(re.sub("[^01]", "", name))
        return table_forms.from_bits(name, table_forms.ANY_RADIUS)
    if name not in named_rules():
        raise InputError(_why_unknown(spec, name))
    return _from_catalogue(name)


def _note_the_order(bits: str) -> None:
    """Textbooks print a small table from 11…1 down, and papers on this task from 00…0 up."""
    ours = int(bits[::-1], 2)
    textbooks = int(bits, 2)
    if len(bits) <= 32 and ours != textbooks:
        wanted = textbooks if len(bits) == 8 else f"{{wolfram: {textbooks}, radius: 2}}"
        note(
            f'"{bits}" is read with the output for all zeros first, so it is rule {ours}. In the '
            f"order of textbooks it is rule {textbooks}: for that, write `rule: {wanted}`. "
            f'To keep rule {ours} without this note, write {{bits: "{bits}"}}'
        )


@cache
def _from_catalogue(name: str) -> RuleTemplate:
    definition = named_rules()[name].definition
    template = definition if isinstance(definition, RuleTemplate) else parse_rule(definition)
    return replace(template, name=name, definition=name)


def _why_unknown(spec: str, name: str) -> str:
    digits = re.sub(r"[\s_]", "", name).removeprefix("0x")
    if re.fullmatch("[0-9a-f]+", digits) and 4 * len(digits) in table_forms.LENGTHS:
        shown = digits if len(digits) <= 32 else f"{digits[:32]}…"
        hint = f'a table in hex digits is written {{hex: "{shown}"}}'
        return f"{hint}; {_NO_ELEMENTARY_RULE}" if name.isdecimal() else hint
    if re.fullmatch(r"(w|wolfram|rule)?[ _-]*[0-9][0-9.e+]*", name):
        return f"unknown rule {quote(spec)}; {_NO_ELEMENTARY_RULE}"
    return f"unknown rule {quote(spec)}; {suggest(name, named_rules())}"


def _renamed(template: RuleTemplate, name: object) -> RuleTemplate:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,63}", name):
        raise InputError(
            f"the name {quote(name)} must be up to 64 letters, digits, spaces and _ . + -, "
            "and start with a letter or digit"
        )
    assert isinstance(template.definition, dict)
    return replace(template, name=name, definition={**template.definition, "name": name})


def _mix(value: object, cells: table_forms.Neighbourhood) -> RuleTemplate:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"mix takes two rules, like [184, 232], not {quote(value)}")
    parts, rules = [], []
    for part in value:
        is_number = not isinstance(part, Mapping) and not str(part).strip()[:1].isalpha()
        parts.append(
            template := table_forms.from_wolfram(part, cells) if is_number else parse_rule(part)
        )
        if not isinstance(template.fixed, Table):
            raise InputError(f"mix takes tables without parameters, and {template.name} is none")
        rules.append(template.fixed)
    if rules[0].dimensions != rules[1].dimensions:
        raise InputError("mix takes two rules for rings, or two for the same number of axes")
    offsets = tuple(sorted({*rules[0].neighbours, *rules[1].neighbours}))
    pairs = zip(*(spread_table(rule, offsets) for rule in rules), strict=True)
    entries = [a if a == b else f"{a!r}*(1-eta) + {b!r}*eta" for a, b in pairs]
    is_radius = rules[0].dimensions == 1 and not any(rule.key.startswith("near:") for rule in rules)
    return RuleTemplate(
        "mix-" + "-".join(part.name.removeprefix("wolfram-") for part in parts),
        {"mix": [part.definition for part in parts]},
        ("eta",),
        rules[0].dimensions,
        entries=table_forms.expressions(entries),
        neighbours=None if is_radius else offsets,
    )
