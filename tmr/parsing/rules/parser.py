"""Reading one rule as a user writes it: a name, a number, or a form such as `{hex: "1d"}`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

from tmr.automaton import tables
from tmr.automaton.lattices import Offset
from tmr.automaton.tables import Table, spread_table
from tmr.errors import InputError, named, quote, suggest
from tmr.notes import note
from tmr.parsing.numbers import to_integer
from tmr.parsing.plain_values import is_list
from tmr.parsing.rules import counting_forms, schedule_forms, table_forms
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.counting_forms import CountingTemplate
from tmr.parsing.rules.life_like import life_like_rule
from tmr.parsing.rules.neighbours import check_count, parse_neighbours
from tmr.parsing.rules.table_forms import ANY_RADIUS, Neighbourhood
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.wolfram_numbers import elementary_number

_FORMS = ("wolfram", "hex", "bits", "mix", "table", "by_count", "sequence", "switch")
_KEYS = (*_FORMS, "radius", "neighbours", "steps", "name")
_USER_NAME = re.compile(r"\w[\w .+-]{0,63}")
_LIKE_A_WOLFRAM_NUMBER = re.compile(r"(w|wolfram|rule)?[ _-]*[0-9][0-9.e+]*")
_MOST_DIGITS_SHOWN = 32
_NO_ELEMENTARY_RULE = (
    "a number alone is an elementary rule, from 0 to 255. A larger Wolfram number is written "
    "{wolfram: N, radius: R}, and a list of probabilities {table: […]}"
)


def parse_rule(spec: Any) -> RuleTemplate:
    """Return the template of one rule, whose parameters are still open.

    >>> parse_rule({"mix": [184, 232]}).at({"eta": 0.3}).key, parse_rule("W50").name
    ('traffic:0.3', 'wolfram-50')
    """
    if isinstance(spec, RuleTemplate):  # the table of a search
        return spec
    number = elementary_number(spec)
    if number is not None:
        return table_forms.from_wolfram(number, ANY_RADIUS)
    if isinstance(spec, str):
        return _from_text(spec)
    if isinstance(spec, Real) and not isinstance(spec, bool):
        raise InputError(_NO_ELEMENTARY_RULE)
    if callable(spec):
        raise InputError("a function must first be made into a table, with `tmr.table`")
    if not isinstance(spec, Mapping):
        raise InputError(f"expected a name or a form like {{wolfram: 184}}, not {quote(spec)}")
    return _from_mapping(spec)


def is_every_elementary_rule(spec: object) -> bool:
    """Return whether it is `{wolfram: all}`, which stands for a list of rules."""
    if not isinstance(spec, Mapping) or not _is_all(spec.get("wolfram")):
        return False
    return spec.keys() <= {"wolfram", "radius"} and str(spec.get("radius", 1)) == "1"


def parse_neighbourhood(spec: Mapping[str, Any]) -> Neighbourhood:
    """Return what a rule's keys `radius` and `neighbours` say."""
    if "neighbours" in spec and "radius" in spec:
        raise InputError("`neighbours` does not go with `radius`")
    if "neighbours" in spec:
        with named("neighbours"):
            offsets, dimensions = parse_neighbours(spec["neighbours"])
        return Neighbourhood(neighbours=offsets, dimensions=dimensions)
    if "radius" in spec:
        with named("radius"):
            radius = to_integer(spec["radius"], 1, tables.LARGEST_RADIUS)
        return Neighbourhood(radius=radius)
    return ANY_RADIUS


def _is_all(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "all"


def _from_text(spec: str) -> RuleTemplate:
    """Return the rule that a text names, or whose bits it is."""
    text = spec.strip().lower()
    if table_forms.is_bits(text):
        _note_the_order(bits=re.sub("[^01]", "", text))
        return table_forms.from_bits(text, ANY_RADIUS)
    if text in named_rules():
        return _from_catalogue(text)
    template = life_like_rule(text)
    if not template:
        raise InputError(_why_unknown(spec))
    return template


def _note_the_order(bits: str) -> None:
    """Tell the user in which order bare bits are read, if the other order gives another rule.

    Textbooks print a small table from 11…1 down, and papers on this task from 00…0 up.
    """
    as_read = int(bits[::-1], 2)
    in_textbooks = int(bits, 2)
    radius = tables.radius_of(len(bits))
    if radius > 2 or as_read == in_textbooks:
        return
    spelling = in_textbooks if radius == 1 else f"{{wolfram: {in_textbooks}, radius: 2}}"
    note(
        f'"{bits}" is read with the output for all zeros first, so it is rule {as_read}. In the '
        f"order of textbooks it is rule {in_textbooks}: for that, write `rule: {spelling}`. "
        f'To keep rule {as_read} without this note, write {{bits: "{bits}"}}'
    )


@cache
def _from_catalogue(name: str) -> RuleTemplate:
    definition = named_rules()[name].definition
    template = definition if isinstance(definition, RuleTemplate) else parse_rule(definition)
    return replace(template, name=name, definition=name)


def _why_unknown(spec: str) -> str:
    """Return the message for a text that names no rule, with a guess at what was meant."""
    text = spec.strip().lower()
    digits = re.sub(r"[\s_]", "", text).removeprefix("0x")
    entry_count = table_forms.BITS_OF_A_HEX_DIGIT * len(digits)
    if re.fullmatch("[0-9a-f]+", digits) and entry_count in table_forms.LENGTHS:
        if len(digits) > _MOST_DIGITS_SHOWN:
            digits = f"{digits[:_MOST_DIGITS_SHOWN]}…"
        hint = f'a table in hex digits is written {{hex: "{digits}"}}'
        return f"{hint}; {_NO_ELEMENTARY_RULE}" if text.isdecimal() else hint
    if text.endswith("life"):
        return f"unknown rule {quote(spec)}; the Game of Life is written B3/S23"
    if _LIKE_A_WOLFRAM_NUMBER.fullmatch(text):
        return f"unknown rule {quote(spec)}; {_NO_ELEMENTARY_RULE}"
    return f"unknown rule {quote(spec)}; {suggest(text, named_rules())}"


def _from_mapping(spec: Mapping[str, Any]) -> RuleTemplate:
    """Return the rule of a form such as `{wolfram: 184}`, which may have further keys."""
    template = _from_form(_form_of(spec), spec)
    if "name" in spec:
        return _renamed(template, spec["name"])
    return template


def _from_form(form: str, spec: Mapping[str, Any]) -> RuleTemplate:
    value = spec[form]
    if "neighbours" in spec and form not in table_forms.READERS:
        raise InputError(f"`neighbours` does not go with `{form}`")
    if "radius" in spec and form == "by_count":
        raise InputError("`radius` does not go with `by_count`")
    if "steps" in spec and form != "sequence":
        raise InputError("`steps` goes only with `sequence`")
    neighbourhood = parse_neighbourhood(spec)
    match form:
        case "by_count":
            return counting_forms.from_count(value)
        case "sequence":
            rules = _parse_parts(form, value, neighbourhood)
            return schedule_forms.sequence_of(rules, spec.get("steps"))
        case "switch":
            return schedule_forms.switch_of(_parse_parts(form, value, neighbourhood))
        case "mix":
            return _from_mix(value, neighbourhood)
        case "wolfram":
            _refuse_several_numbers(value)
    return table_forms.READERS[form](value, neighbourhood)


def _parse_parts(form: str, value: Any, neighbourhood: Neighbourhood) -> list[RuleTemplate]:
    """Return the rules that take turns in a schedule."""
    if not is_list(value):
        raise InputError(f"{form} takes a list of rules, like [184, 232], not {quote(value)}")
    return [_parse_part(spec, neighbourhood) for spec in value]


def _form_of(spec: Mapping[str, Any]) -> str:
    """Return the one key that holds the rule itself. Refuse an unknown key."""
    for key in spec:
        if key not in _KEYS:
            raise InputError(f"unknown key {quote(key)}; {suggest(str(key), _KEYS)}")
    forms = [key for key in spec if key in _FORMS]
    if len(forms) != 1:
        raise InputError(f"a rule needs exactly one of {', '.join(_FORMS)}")
    return forms[0]


def _refuse_several_numbers(value: object) -> None:
    if _is_all(value):
        raise InputError(
            "`all` is the list of the 256 elementary rules: write just {wolfram: all}, "
            "where a list of rules may stand"
        )
    if isinstance(value, list | tuple):
        raise InputError("`wolfram` takes one number. For several rules, write `rule: [184, 232]`")


def _renamed(template: RuleTemplate, name: object) -> RuleTemplate:
    if not isinstance(name, str) or not _USER_NAME.fullmatch(name):
        raise InputError(
            f"the name {quote(name)} must be up to 64 letters, digits, spaces and _ . + -, "
            "and start with a letter or digit"
        )
    assert isinstance(template.definition, dict)
    return replace(template, name=name, definition={**template.definition, "name": name})


def _from_mix(value: object, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the rule `{mix: [first, second]}`, which follows the second with probability η."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"mix takes two rules, like [184, 232], not {quote(value)}")
    parts = [_parse_part(spec, neighbourhood) for spec in value]
    name = "mix-" + "-".join(part.name.removeprefix("wolfram-") for part in parts)
    counting = [part for part in parts if isinstance(part, CountingTemplate) and not part.names]
    if len(counting) == 2:
        return counting_forms.mixed(counting[0], counting[1], name)

    dimensions = max(part.dimensions for part in parts if part not in counting)
    rules = []
    for part in parts:
        rule = part.on_lattice(dimensions).fixed
        if not isinstance(rule, Table):
            raise InputError(f"mix takes tables without parameters, and {part.name} is none")
        rules.append(rule)
    first, second = rules
    if first.dimensions != second.dimensions:
        raise InputError("mix takes two rules for rings, or two for the same number of axes")

    offsets = tuple(sorted({*first.neighbours, *second.neighbours}))
    check_count(len(offsets))
    lists_neighbours = any(rule.key.startswith("near:") for rule in rules)
    has_a_radius = first.dimensions == 1 and not lists_neighbours
    return RuleTemplate(
        name=name,
        definition={"mix": [part.definition for part in parts]},
        parameters=("eta",),
        dimensions=first.dimensions,
        entries=table_forms.parse_entries(_mixed_entries(first, second, offsets)),
        neighbours=None if has_a_radius else offsets,
    )


def _parse_part(spec: object, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return a rule within another. A bare number is a Wolfram number of the outer radius."""
    begins_with_a_letter = str(spec).strip()[:1].isalpha()
    if isinstance(spec, Mapping) or begins_with_a_letter:
        return parse_rule(spec)
    return table_forms.from_wolfram(spec, neighbourhood)


def _mixed_entries(first: Table, second: Table, offsets: tuple[Offset, ...]) -> list[float | str]:
    """Return the entries of the mix over these offsets, as numbers or arithmetic in `eta`."""
    first_table = spread_table(first, offsets)
    second_table = spread_table(second, offsets)
    entries: list[float | str] = []
    for by_first, by_second in zip(first_table, second_table, strict=True):
        if by_first == by_second:
            entries.append(by_first)
        else:
            entries.append(f"{by_first!r}*(1-eta) + {by_second!r}*eta")
    return entries
