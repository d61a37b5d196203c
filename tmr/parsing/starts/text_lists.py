"""Starts as lists in brackets: JSON, and what Python, numpy, R, MATLAB and Mathematica print."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from tmr.errors import InputError, named, quote
from tmr.notes import note
from tmr.parsing.starts.text_cells import (
    QUOTES,
    digits_of,
    is_ring,
    plain_digits,
    refuse_left_out,
)
from tmr.parsing.starts.text_tables import Row, first_number, is_title

_CALL = r"\b(?:(?:np|numpy)\.)?(?:array|matrix|tensor|c|list|rbind|logical|u?int8|List)"
_ASSIGNMENT = r"\s*(?:Out\[[0-9]+\](?://\w+)?[=:]|[\w.]+\s*(?:=|<-))"
LIST_START = re.compile(
    rf"(?:{_ASSIGNMENT})?\s*(?:{_CALL}|structure)?[\[({{](?!,[0-9]+\]|[0-9]+,\] )"
)
R_POSITION = re.compile(r"\s*\[([0-9]+)\]\s+(?=[^\s\[,])")

_BRACKET = re.compile(r"([\[\](){}])")
_CLOSING = {"[": "]", "(": ")", "{": "}"}
# Words that tell a list's type, and say nothing of its cells.
_TYPE_NAMES = re.compile(rf"{_CALL}(?=[(\[])|\bdtype=[\w.<|']+|(?<=[01])L\b")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)|(?:np\.)?(True|False)_")
_R_LIST_ENTRY = re.compile(r"\s*(\[\[[0-9]+\]\]|\$\S+)\s*")
_NUMPY_LINE_WIDTHS = range(68, 77)  # of a line that numpy has filled before it wraps
_MOST_DEPTH = 8


@dataclass
class _List:
    bracket: str
    line: int
    items: list[Any] = field(default_factory=list)  # each a Row, or a list of items
    texts: list[Row] = field(default_factory=list)  # what stands between them, line by line


def read_lists(lines: Iterable[Row]) -> list[Any]:
    """Nested lists, whose innermost entries are the digits of a row with its line's number.

    >>> read_lists([(1, "{{0, 1, 1},"), (2, " {1, 0, 0}}")])
    [(1, '011'), (2, '100')]
    """
    lines = iter(lines)
    number, first = next(lines)
    lines = itertools.chain([(number, re.sub(f"^{_ASSIGNMENT}", "", first))], lines)
    is_matlab = bool(re.match(r"\s*\w+\s*=\s*\[", first))
    open_lists = [outside := _List("", number)]
    for number, line in lines:
        if re.search("[A-Za-z]", line):
            line = _without_types(line, number)
        for piece in _BRACKET.split(line.removesuffix("\\")):  # Mathematica continues with this
            current = open_lists[-1]
            if piece in _CLOSING:
                open_lists.append(_List(piece, number))
                if len(open_lists) > _MOST_DEPTH:
                    raise InputError(f"line {number}: the brackets are nested too deeply")
            elif piece in _CLOSING.values():
                if piece != _CLOSING.get(current.bracket):
                    raise InputError(f"line {number}: {quote(piece)} closes no bracket")
                open_lists.pop()
                open_lists[-1].items.append(_content(current, is_matlab))
            elif piece.strip():
                current.texts.append((number, piece))
    if open_lists[-1] is not outside:
        last = open_lists[-1]
        raise InputError(f"line {last.line}: {quote(last.bracket)} is never closed")
    _refuse_text_between(outside)
    (only, *others) = outside.items
    return only if isinstance(only, list) and not others else outside.items


def _without_types(line: str, number: int) -> str:
    if "structure(" in line:
        raise InputError(f"line {number}: dput lists a matrix by columns: save it with write.csv")
    line = _NUMPY_SCALAR.sub(lambda scalar: scalar[1] or scalar[2], line)
    return _TYPE_NAMES.sub("", line)


def _content(closed: _List, is_matlab: bool) -> Any:
    if closed.items:
        _refuse_text_between(closed)
        is_call = closed.bracket == "(" and len(closed.items) == 1  # as in array([…])
        return closed.items[0] if is_call else closed.items
    texts = [(number, text.translate(QUOTES)) for number, text in closed.texts]
    if not texts:
        raise InputError(f"line {closed.line}: this list is empty")
    if any(";" in text for _, text in texts):  # MATLAB ends a row with this, or with the line
        parts = [(number, part) for number, text in texts for part in text.split(";")]
        rows = [row for part in parts if part[1].strip() for row in _rows([part])]
        is_column = all(len(digits) == 1 for _, digits in rows)
        return (closed.line, "".join(digits for _, digits in rows)) if is_column else rows
    is_continued = len(texts) == 1 or any("," in _ends(*pair) for pair in itertools.pairwise(texts))
    if not is_continued and (rows := _lines_as_rows(texts, is_matlab)):
        return rows
    rows = _rows(texts)
    return rows if len(rows) > 1 else rows[0]


def _ends(before: Row, after: Row) -> str:
    """What stands on either side of a line break."""
    return before[1].rstrip()[-1:] + after[1].lstrip()[:1]


def _lines_as_rows(texts: list[Row], is_matlab: bool) -> list[Row]:
    """With no comma there, a new line begins a row in MATLAB, but continues one in numpy."""
    rows = [row for text in texts for row in _rows([text])]
    if is_matlab or len(rows) > len(texts) or is_ring(texts[0][1].strip()):
        return rows
    if len(texts[0][1]) not in _NUMPY_LINE_WIDTHS:
        note(
            f"lines {texts[0][0]} to {texts[-1][0]} stand in one pair of brackets, and each is "
            "read as a row of its own. If they are one row, write it on one line"
        )
        return rows
    if len({len(digits) for _, digits in rows}) == 1:
        note(
            f"lines {texts[0][0]} to {texts[-1][0]} are read as one row that numpy has wrapped. "
            "If each is a row of its own, end it with a semicolon"
        )
    return []


def _rows(texts: list[Row]) -> list[Row]:
    """One row of single cells, or a row for each entry whose cells are run together."""
    if len(texts) == 1 and (digits := plain_digits(texts[0][1])):
        return [(texts[0][0], digits)]
    text = " ".join(text for _, text in texts).strip().removesuffix(",")
    fields = re.split(r"\s*,\s*|\s+", text.strip())
    with named(f"line {texts[0][0]}"):
        if all(map(is_ring, fields)):
            return [(n, ring) for n, text in texts for ring in re.findall("[01]+", text)]
        return [(texts[0][0], digits_of(fields))]


def _refuse_text_between(lists: _List) -> None:
    for number, text in lists.texts:
        if stray := text.strip(",; \t\xa0"):
            with named(f"line {number}"):
                refuse_left_out(stray)
                raise InputError(f"{quote(stray)} stands outside the lists of cells")


def read_json_objects(lines: Iterable[Row]) -> list[Any]:
    """JSON with names in it, as pandas saves a table. It gives what `read_lists` gives."""
    text = "\n".join(line for _, line in lines)
    try:
        is_lines = bool(re.search(r"\}\s*\n\{", text))
        data = list(map(json.loads, text.splitlines())) if is_lines else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if isinstance(data, dict) and not any(isinstance(v, list | dict) for v in data.values()):
        data = [data]
    elif isinstance(data, dict) and (len(data) == 1 or data.keys() <= {"columns", "index", "data"}):
        data = data.get("data", next(iter(data.values()), None))
    if isinstance(data, list) and all(isinstance(entry, dict) for entry in data):
        names = {tuple(entry) for entry in data}
        if len(names) == 1 and first_number(list(*names)) in (0, 1):
            data = [list(entry.values()) for entry in data]
    if not isinstance(data, list) or "{" in (text := json.dumps(data)):
        raise InputError(
            "its names could stand for starts or for cells: save a list with a list of cells for "
            'each start, as with to_json(orient="values")'
        )
    return read_lists([(1, text)])


def read_r_vectors(lines: Iterable[Row]) -> Iterator[Row]:
    """R begins each line of a vector with the position of its first entry.

    >>> list(read_r_vectors([(1, "[1] 0 1"), (2, "[3] 1"), (3, "[1] 1 0 0")]))
    [(1, '011'), (3, '100')]
    """
    vector: list[Row] = []
    length = 0
    for number, line in lines:
        if _R_LIST_ENTRY.fullmatch(line) or (
            not vector and not R_POSITION.match(line) and is_title(line)
        ):
            continue
        if not (position := R_POSITION.match(line)):
            raise InputError(f"line {number}: expected a line of an R vector, not {quote(line)}")
        if int(position[1]) == 1 and vector:
            yield from _rows(vector)
            vector, length = [], 0
        if int(position[1]) != length + 1:
            raise InputError(f"line {number}: [{position[1]}] follows {length:,} entries")
        vector.append((number, text := line[position.end() :].translate(QUOTES)))
        length += len(text.split())
    yield from _rows(vector)
