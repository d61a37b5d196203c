"""The forms that a table is written in: a Wolfram number, hex digits, bits, or its entries."""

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

LENGTHS = tuple(2 * 4**radius for radius in range(1, tables.LARGEST_RADIUS + 1))
_LONGEST_IN_A_NAME = 128
_HEX, _BITS, _GAPS = re.compile("[0-9a-f]+"), re.compile("[01]+"), re.compile(r"[\s_]")
_TRUTH = {"false": "0", "true": "1"}


class Neighbourhood(NamedTuple):
    """What the user has said of a table's neighbours."""

    radius: int | None = None
    neighbours: tuple[Offset, ...] | None = None
    dimensions: int = 1

    def check(self, form: str, length: int, unit: str, entries_each: int = 1) -> None:
        if self.neighbours:
            count, wanted = len(self.neighbours), 2 ** len(self.neighbours) // entries_each
            if not wanted:
                raise InputError('one neighbour is too few for hex: write {bits: "01"}')
            if length != wanted:
                raise InputError(
                    f"{form} for {count} neighbours needs {wanted} {unit}, not {length}"
                )
        elif length * entries_each not in LENGTHS:
            *fewer, most = (n // entries_each for n in LENGTHS)
            wanted = f"{', '.join(map(str, fewer))} or {most} {unit} (radius 1 to {len(LENGTHS)})"
            raise InputError(f"{form} needs {wanted}, not {length}")
        elif self.radius and self.radius != tables.radius_of(length * entries_each):
            raise InputError(f"{form} of this length does not have radius {self.radius}")


ANY_RADIUS = Neighbourhood()


def from_wolfram(value: object, cells: Neighbourhood) -> RuleTemplate:
    radius = cells.radius or 1
    length = 2 ** len(cells.neighbours) if cells.neighbours else 2 ** (2 * radius + 1)
    number = read_wolfram_number(value)
    if number.bit_length() > length:
        limit = "these neighbours" if cells.neighbours else f"radius {radius}: set `radius`"
        raise InputError(f"Wolfram number {quote(number)} is too large for {limit}")
    bits = f"{number:0{length}b}"[::-1]
    name = _name(f"wolfram-{number}" + (f"-r{radius}" if radius > 1 else ""), bits)
    # As text, because JSON readers round large integers.
    definition = {"wolfram": str(number), **({} if cells.neighbours else {"radius": radius})}
    return _deterministic(name, definition, bits, cells)


def from_hex(value: object, cells: Neighbourhood) -> RuleTemplate:
    if not isinstance(value, str):
        raise InputError("hex was read as a number, which loses digits: put it in quotes")
    if not _HEX.fullmatch(digits := value):
        digits = _GAPS.sub("", value.lower()).removeprefix("0x")
        if not _HEX.fullmatch(digits):
            raise InputError(f"hex takes the digits 0 to f, not {quote(value)}")
    definition: dict[str, Any] = {"hex": digits}
    could_be_bits = is_bits(digits)
    try:
        cells.check("hex", len(digits), "hex digits", entries_each=4)
    except InputError as error:
        hint = ". If these are the table's bits, write {bits: …}" * bool(_BITS.fullmatch(digits))
        raise InputError(f"{error}{hint}") from None
    if cells.neighbours:
        return _deterministic("", definition, f"{int(digits, 16):0{4 * len(digits)}b}", cells)
    if 4 * len(digits) > _LONGEST_IN_A_NAME:
        if _BITS.fullmatch(digits) and not cells.radius:
            raise InputError(
                "these hex digits are all 0 or 1. If they are the table's bits, write {bits: …}. "
                f"If not, add `radius: {tables.radius_of(4 * len(digits))}`"
            )
        bits = f"{int(digits, 16):0{4 * len(digits)}b}"
        definition["radius"] = tables.radius_of(len(bits))
        return _deterministic(_name("", bits), definition, bits, cells)
    if could_be_bits:
        # The radius shows that hex is meant, so the clean spec gets no second note.
        radius = definition["radius"] = tables.radius_of(4 * len(digits))
        if not cells.radius:
            note(
                f'{{hex: "{digits}"}} is read as hex digits, which make a rule of radius {radius}. '
                f'If they are the bits of a table, write {{bits: "{digits}"}}. '
                f"If not, add `radius: {radius}`"
            )
    return RuleTemplate(f"hex-{digits}", definition, fixed=tables.rule_from_hex(digits))


def is_bits(text: str) -> bool:
    """Whether it could be a table of some radius, written out."""
    return not text.strip("01 \t\r\n_") and len(_GAPS.sub("", text)) in LENGTHS


def from_bits(value: Any, cells: Neighbourhood) -> RuleTemplate:
    if isinstance(value, str):
        bits = _GAPS.sub("", value).removeprefix("0b")
    elif _is_row(value):
        texts = _texts(value, cells)
        bits = "".join(texts) if set(texts) <= {"0", "1"} else ""
    else:
        raise InputError(f'bits are text in quotes, like "00011101", not {quote(value)}')
    if not _BITS.fullmatch(bits):
        raise InputError(f"bits are 0s and 1s, not {quote(value)}")
    cells.check("a table", len(bits), "bits")
    return _deterministic(_name(f"bits-{bits}", bits, longest=32), {"bits": bits}, bits, cells)


def from_entries(value: Any, cells: Neighbourhood) -> RuleTemplate:
    if isinstance(value, str) and _BITS.fullmatch(bits := _GAPS.sub("", value)):
        value = list(bits)
    if not _is_row(value):
        raise InputError(f"a table is a list of entries, not {quote(value)}")
    texts = _texts(value, cells)
    entries = expressions(texts)
    parameters = tuple(dict.fromkeys(name for entry in entries for name in entry.names))
    name = f"table-{_digest(','.join(texts).replace(' ', ''))}"
    template = _placed(RuleTemplate(name, {"table": texts}, parameters, entries=entries), cells)
    if parameters:
        return template
    with named(template.name):
        return replace(template, fixed=template.rule_of(template.table({})), entries=())


def expressions(entries: Sequence[object]) -> tuple[Expression, ...]:
    parsed = {entry: parse_expression(entry) for entry in set(entries)}
    return tuple(parsed[entry] for entry in entries)


def _is_row(value: object) -> bool:
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) == 1)


def _texts(row: Any, cells: Neighbourhood) -> list[str]:
    cells.check("a table", len(row), "entries")
    if hasattr(row, "__array__"):
        row = np.asarray(row)
        if row.dtype.kind in "biu":
            return [str(int(entry)) for entry in row.tolist()]
    if all(isinstance(entry, str) and entry.lower() in _TRUTH for entry in row):  # from a file
        return [_TRUTH[entry.lower()] for entry in row]
    numbers = (int(entry) if isinstance(entry, bool | np.bool_) else entry for entry in row)
    return [parse_expression(entry).text.removesuffix(".0") for entry in numbers]


def _deterministic(
    name: str, definition: dict[str, Any], bits: str, cells: Neighbourhood
) -> RuleTemplate:
    template = _placed(RuleTemplate(name, definition), cells)
    if cells.neighbours:
        return replace(template, fixed=template.rule_of([float(bit) for bit in bits]))
    return replace(template, fixed=tables.rule_from_hex(f"{int(bits, 2):0{len(bits) // 4}x}"))


def _placed(template: RuleTemplate, cells: Neighbourhood) -> RuleTemplate:
    if not cells.neighbours:
        return template
    assert isinstance(template.definition, dict)
    offsets = neighbours_spec(cells.neighbours)
    definition = {"neighbours": offsets, **template.definition}
    return replace(
        template,
        name=f"table-{_digest(repr(definition))}",
        definition=definition,
        neighbours=cells.neighbours,
        dimensions=cells.dimensions,
    )


def _name(spelled: str, bits: str, longest: int = _LONGEST_IN_A_NAME) -> str:
    return spelled if len(bits) <= longest else f"table-{_digest(','.join(bits))}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


READERS: dict[str, Callable[[Any, Neighbourhood], RuleTemplate]] = {
    "wolfram": from_wolfram,
    "hex": from_hex,
    "bits": from_bits,
    "table": from_entries,
}
