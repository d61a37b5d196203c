"""The forms that a table is written in: a Wolfram number, hex digits, bits, or its entries.

A table's *bits* are its entries as a text of 0s and 1s, with the output for all zeros first. Hex
digits have that order too, and a Wolfram number has the opposite one.
"""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmr.automaton import tables
from tmr.automaton.lattices import Offset
from tmr.errors import InputError, named, quote
from tmr.notes import note
from tmr.parsing.arithmetic import Expression, parse_expression
from tmr.parsing.rules.neighbours import neighbours_spec
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.wolfram_numbers import read_wolfram_number


def table_length(radius: int) -> int:
    """Return the number of entries in a table over all the cells within this radius."""
    return 2 ** (2 * radius + 1)


LENGTHS = tuple(table_length(radius) for radius in range(1, tables.LARGEST_RADIUS + 1))
BITS_OF_A_HEX_DIGIT = 4

# A table with more entries is named by a hash, and not by its number, hex digits or bits.
_MOST_ENTRIES_TO_SPELL = 128
_MOST_ENTRIES_TO_SPELL_AS_BITS = 32
_HEX = re.compile("[0-9a-f]+")
_BITS = re.compile("[01]+")
_GAPS = re.compile(r"[\s_]")
_BIT_OF_WORD = {"false": "0", "true": "1"}


class Neighbourhood(NamedTuple):
    """What the user has said of a table's neighbours: their radius, their offsets, or neither."""

    radius: int | None = None
    neighbours: tuple[Offset, ...] | None = None
    dimensions: int = 1

    @property
    def size(self) -> int:
        """The number of neighbours. If the user has said nothing, it is that of radius 1."""
        if self.neighbours:
            return len(self.neighbours)
        return 2 * (self.radius or 1) + 1

    def check_length(self, form: str, length: int, unit: str, entries_each: int = 1) -> None:
        """Refuse a table of `length` units, each of `entries_each` entries, if it does not fit."""
        if self.neighbours:
            wanted = 2**self.size // entries_each
            if not wanted:
                raise InputError('one neighbour is too few for hex: write {bits: "01"}')
            if length != wanted:
                raise InputError(
                    f"{form} for {self.size} neighbours needs {wanted} {unit}, not {length}"
                )
            return
        entry_count = length * entries_each
        if entry_count not in LENGTHS:
            allowed = [str(entries // entries_each) for entries in LENGTHS]
            raise InputError(
                f"{form} needs {', '.join(allowed[:-1])} or {allowed[-1]} {unit} "
                f"(radius 1 to {len(LENGTHS)}), not {length}"
            )
        if self.radius and self.radius != tables.radius_of(entry_count):
            raise InputError(f"{form} of this length does not have radius {self.radius}")


ANY_RADIUS = Neighbourhood()


def from_wolfram(value: object, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the rule `{wolfram: value}`."""
    radius = neighbourhood.radius or 1
    length = 2**neighbourhood.size
    number = read_wolfram_number(value)
    if number.bit_length() > length:
        limit = "these neighbours" if neighbourhood.neighbours else f"radius {radius}: set `radius`"
        raise InputError(f"Wolfram number {quote(number)} is too large for {limit}")
    bits = f"{number:0{length}b}"[::-1]

    if length > _MOST_ENTRIES_TO_SPELL:
        name = _hashed_name_of_bits(bits)
    elif radius > 1:
        name = f"wolfram-{number}-r{radius}"
    else:
        name = f"wolfram-{number}"
    # As text, because JSON readers round large integers.
    definition: dict[str, Any] = {"wolfram": str(number)}
    if not neighbourhood.neighbours:
        definition["radius"] = radius
    return _deterministic(name, definition, bits, neighbourhood)


def from_hex(value: object, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the rule `{hex: value}`. Digits that could be bits get a note, or are refused."""
    digits = _hex_digits(value)
    try:
        neighbourhood.check_length("hex", len(digits), "hex digits", BITS_OF_A_HEX_DIGIT)
    except InputError as error:
        if _BITS.fullmatch(digits):
            raise InputError(f"{error}. If these are the table's bits, write {{bits: …}}") from None
        raise
    definition: dict[str, Any] = {"hex": digits}
    if neighbourhood.neighbours:
        return _deterministic("", definition, hex_to_bits(digits), neighbourhood)

    entry_count = BITS_OF_A_HEX_DIGIT * len(digits)
    radius = tables.radius_of(entry_count)
    if entry_count > _MOST_ENTRIES_TO_SPELL:
        if _BITS.fullmatch(digits) and not neighbourhood.radius:
            raise InputError(
                "these hex digits are all 0 or 1. If they are the table's bits, write {bits: …}. "
                f"If not, add `radius: {radius}`"
            )
        bits = hex_to_bits(digits)
        definition["radius"] = radius
        return _deterministic(_hashed_name_of_bits(bits), definition, bits, neighbourhood)
    if is_bits(digits):
        # The radius shows that hex is meant, so the clean spec gets no second note.
        definition["radius"] = radius
        if not neighbourhood.radius:
            note(
                f'{{hex: "{digits}"}} is read as hex digits, which make a rule of radius {radius}. '
                f'If they are the bits of a table, write {{bits: "{digits}"}}. '
                f"If not, add `radius: {radius}`"
            )
    return RuleTemplate(f"hex-{digits}", definition, fixed=tables.rule_from_hex(digits))


def _hex_digits(value: object) -> str:
    """Return the digits in lower case, with no gaps and no `0x`."""
    if not isinstance(value, str):
        raise InputError("hex was read as a number, which loses digits: put it in quotes")
    if _HEX.fullmatch(value):
        return value
    digits = _GAPS.sub("", value.lower()).removeprefix("0x")
    if not _HEX.fullmatch(digits):
        raise InputError(f"hex takes the digits 0 to f, not {quote(value)}")
    return digits


def hex_to_bits(digits: str) -> str:
    """Return the bits that hex digits stand for, with their leading zeros."""
    bit_count = BITS_OF_A_HEX_DIGIT * len(digits)
    return f"{int(digits, 16):0{bit_count}b}"


def is_bits(text: str) -> bool:
    """Return whether a text could be the bits of a table of some radius."""
    has_other_characters = text.strip("01 \t\r\n_")
    return not has_other_characters and len(_GAPS.sub("", text)) in LENGTHS


def from_bits(value: Any, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the rule `{bits: value}`, where the value is a text or a list."""
    if isinstance(value, str):
        bits = _GAPS.sub("", value).removeprefix("0b")
        are_bits = bool(_BITS.fullmatch(bits))
    elif _is_row(value):
        texts = _entries_as_texts(value, neighbourhood)
        bits = "".join(texts)
        are_bits = set(texts) <= {"0", "1"}
    else:
        raise InputError(f'bits are text in quotes, like "00011101", not {quote(value)}')
    if not are_bits:
        raise InputError(f"bits are 0s and 1s, not {quote(value)}")
    neighbourhood.check_length("a table", len(bits), "bits")
    is_short = len(bits) <= _MOST_ENTRIES_TO_SPELL_AS_BITS
    name = f"bits-{bits}" if is_short else _hashed_name_of_bits(bits)
    return _deterministic(name, {"bits": bits}, bits, neighbourhood)


def from_entries(value: Any, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the rule `{table: value}`. An entry is a probability, or arithmetic in parameters."""
    if isinstance(value, str):
        bits = _GAPS.sub("", value)
        if _BITS.fullmatch(bits):
            value = list(bits)
    if not _is_row(value):
        raise InputError(f"a table is a list of entries, not {quote(value)}")
    texts = _entries_as_texts(value, neighbourhood)
    entries = parse_entries(texts)
    template = RuleTemplate(
        name=_hashed_name(",".join(texts).replace(" ", "")),
        definition={"table": texts},
        parameters=_parameters_of(entries),
        entries=entries,
    )
    template = _with_neighbours(template, neighbourhood)
    if template.parameters:
        return template
    with named(template.name):
        rule = template.rule_of(template.table({}))
    return replace(template, fixed=rule, entries=())


def parse_entries(entries: Sequence[object]) -> tuple[Expression, ...]:
    """Return the expression of each entry of a table. Equal entries are parsed only once."""
    parsed = {entry: parse_expression(entry) for entry in set(entries)}
    return tuple(parsed[entry] for entry in entries)


def _parameters_of(entries: Sequence[Expression]) -> tuple[str, ...]:
    """Return the names in the entries, each once, in the order in which they first appear."""
    names: list[str] = []
    for entry in entries:
        names += entry.names
    return tuple(dict.fromkeys(names))


def _is_row(value: object) -> bool:
    """Return whether it is a list, a tuple or an array with one axis."""
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) == 1)


def _entries_as_texts(row: Any, neighbourhood: Neighbourhood) -> list[str]:
    """Return a table's entries as clean texts, in which true is "1" and so is 1.0."""
    neighbourhood.check_length("a table", len(row), "entries")
    if hasattr(row, "__array__"):
        row = np.asarray(row)
        if row.dtype.kind in "biu":  # truth values or integers
            return [str(int(entry)) for entry in row.tolist()]
    # The reader of config files leaves `true` and `false` as text.
    if all(isinstance(entry, str) and entry.lower() in _BIT_OF_WORD for entry in row):
        return [_BIT_OF_WORD[entry.lower()] for entry in row]
    return [_entry_as_text(entry) for entry in row]


def _entry_as_text(entry: object) -> str:
    if isinstance(entry, bool | np.bool_):
        entry = int(entry)
    return parse_expression(entry).text.removesuffix(".0")


def _deterministic(
    name: str, definition: dict[str, Any], bits: str, neighbourhood: Neighbourhood
) -> RuleTemplate:
    """Return the template of the table with these bits. With offsets, `name` is not used."""
    template = _with_neighbours(RuleTemplate(name, definition), neighbourhood)
    if neighbourhood.neighbours:
        table = [float(bit) for bit in bits]
        return replace(template, fixed=template.rule_of(table))
    digit_count = len(bits) // BITS_OF_A_HEX_DIGIT
    digits = f"{int(bits, 2):0{digit_count}x}"
    return replace(template, fixed=tables.rule_from_hex(digits))


def _with_neighbours(template: RuleTemplate, neighbourhood: Neighbourhood) -> RuleTemplate:
    """Return the template over the offsets that the user listed, if any, and named by a hash."""
    if not neighbourhood.neighbours:
        return template
    assert isinstance(template.definition, dict)
    definition = {"neighbours": neighbours_spec(neighbourhood.neighbours), **template.definition}
    return replace(
        template,
        name=_hashed_name(repr(definition)),
        definition=definition,
        neighbours=neighbourhood.neighbours,
        dimensions=neighbourhood.dimensions,
    )


def _hashed_name_of_bits(bits: str) -> str:
    """Return the name that the same table gets when it is written as a list of entries."""
    return _hashed_name(",".join(bits))


def _hashed_name(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"table-{digest[:8]}"


READERS: dict[str, Callable[[Any, Neighbourhood], RuleTemplate]] = {
    "wolfram": from_wolfram,
    "hex": from_hex,
    "bits": from_bits,
    "table": from_entries,
}
