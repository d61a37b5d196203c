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
    QUOTE_REMOVAL,
    Line,
    Row,
    digits_of,
    is_several_cells,
    plain_digits,
    refuse_ellipsis,
)
from tmr.parsing.starts.text_tables import first_number, is_title

# A function that makes a list, such as np.array or R's c.
_CALL = r"\b(?:(?:np|numpy)\.)?(?:array|matrix|tensor|c|list|rbind|logical|u?int8|List)"
# What may stand before a list: `Out[3]=`, `x =` or `x <-`.
_ASSIGNMENT = r"\s*(?:Out\[[0-9]+\](?://\w+)?[=:]|[\w.]+\s*(?:=|<-))"
# The bracket that opens a list, which is not that of R's labels [,1] and [1,].
LIST_START = re.compile(
    rf"(?:{_ASSIGNMENT})?\s*(?:{_CALL}|structure)?[\[({{](?!,[0-9]+\]|[0-9]+,\] )"
)
# What R prints before each line of a vector, such as [1].
R_POSITION = re.compile(r"\s*\[([0-9]+)\]\s+(?=[^\s\[,])")

_LEADING_ASSIGNMENT = re.compile(f"^{_ASSIGNMENT}")
_MATLAB_ASSIGNMENT = re.compile(r"\s*\w+\s*=\s*\[")
_BRACKET = re.compile(r"([\[\](){}])")
_CLOSING_BRACKET = {"[": "]", "(": ")", "{": "}"}
# Words that tell a list's type, and say nothing of its cells.
_TYPE_NAMES = re.compile(rf"{_CALL}(?=[(\[])|\bdtype=[\w.<|']+|(?<=[01])L\b")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)|(?:np\.)?(True|False)_")
_R_LIST_ENTRY = re.compile(r"\s*(\[\[[0-9]+\]\]|\$\S+)\s*")  # [[1]] or $name
_NUMPY_LINE_WIDTHS = range(68, 77)  # of a line that numpy has filled before it wraps
_MOST_DEPTH = 8


@dataclass
class _List:
    """What has been read since an opening bracket."""

    bracket: str
    line_number: int
    items: list[Any] = field(default_factory=list)  # its inner lists: each a Row, or a list
    texts: list[Line] = field(default_factory=list)  # what stands outside those, line by line


def read_lists(lines: Iterable[Line]) -> list[Any]:
    """Return lists that are nested as the brackets are, with a `Row` for each innermost one.

    >>> read_lists([Line(1, "{{0, 1, 1},"), Line(2, " {1, 0, 0}}")])
    [Row(line_number=1, digits='011'), Row(line_number=2, digits='100')]
    """
    lines = iter(lines)
    first = next(lines)
    is_matlab = bool(_MATLAB_ASSIGNMENT.match(first.text))
    without_assignment = Line(first.number, _LEADING_ASSIGNMENT.sub("", first.text))

    whole_text = _List("", first.number)
    open_lists = [whole_text]
    for line in itertools.chain([without_assignment], lines):
        _read_line(line, open_lists, is_matlab)
    innermost = open_lists[-1]
    if innermost is not whole_text:
        raise InputError(
            f"line {innermost.line_number}: {quote(innermost.bracket)} is never closed"
        )
    _refuse_text_between_items(whole_text)

    items = whole_text.items
    if len(items) == 1 and isinstance(items[0], list):  # one pair of brackets holds all
        return items[0]
    return items


def _read_line(line: Line, open_lists: list[_List], is_matlab: bool) -> None:
    """Add a line to the stack of open lists, which its brackets push onto and pop from."""
    text = _without_type_names(line).removesuffix("\\")  # Mathematica continues a line with this
    for piece in _BRACKET.split(text):
        current = open_lists[-1]
        if piece in _CLOSING_BRACKET:
            open_lists.append(_List(piece, line.number))
            if len(open_lists) > _MOST_DEPTH:
                raise InputError(f"line {line.number}: the brackets are nested too deeply")
        elif piece in _CLOSING_BRACKET.values():
            if piece != _CLOSING_BRACKET.get(current.bracket):
                raise InputError(f"line {line.number}: {quote(piece)} closes no bracket")
            open_lists.pop()
            open_lists[-1].items.append(_content_of(current, is_matlab))
        elif piece.strip():
            current.texts.append(Line(line.number, piece))


def _without_type_names(line: Line) -> str:
    """Return the line's text without words such as `np.array`, `dtype=uint8` and R's `L`."""
    if not re.search("[A-Za-z]", line.text):
        return line.text
    if "structure(" in line.text:
        raise InputError(
            f"line {line.number}: dput lists a matrix by columns: save it with write.csv"
        )
    text = _NUMPY_SCALAR.sub(lambda scalar: scalar[1] or scalar[2], line.text)
    return _TYPE_NAMES.sub("", text)


def _content_of(closed: _List, is_matlab: bool) -> Row | list[Any]:
    """Return what a pair of brackets holds: one row, or a list of rows or of lists."""
    if closed.items:
        _refuse_text_between_items(closed)
        is_call = closed.bracket == "(" and len(closed.items) == 1  # as in array([…])
        return closed.items[0] if is_call else closed.items

    texts = [Line(number, text.translate(QUOTE_REMOVAL)) for number, text in closed.texts]
    if not texts:
        raise InputError(f"line {closed.line_number}: this list is empty")
    if any(";" in line.text for line in texts):
        return _read_matlab_matrix(texts, closed.line_number)
    if len(texts) > 1 and not _has_comma_at_a_line_break(texts):
        rows = _lines_as_rows(texts, is_matlab)
        if rows:
            return rows
    rows = _read_rows(texts)
    return rows if len(rows) > 1 else rows[0]


def _read_matlab_matrix(texts: list[Line], line_number: int) -> Row | list[Row]:
    """Return the rows, which end with a semicolon or with the line. A column counts as one row."""
    rows = []
    for line in texts:
        for part in line.text.split(";"):
            if part.strip():
                rows += _read_rows([Line(line.number, part)])
    is_column = all(len(row.digits) == 1 for row in rows)
    if is_column:
        return Row(line_number, "".join(row.digits for row in rows))
    return rows


def _has_comma_at_a_line_break(texts: list[Line]) -> bool:
    for before, after in itertools.pairwise(texts):
        if before.text.rstrip().endswith(",") or after.text.lstrip().startswith(","):
            return True
    return False


def _lines_as_rows(texts: list[Line], is_matlab: bool) -> list[Row]:
    """Return the rows of the separate lines in one pair of brackets, or [] if they are one row.

    With no comma at its end, a line ends a row in MATLAB, but the row goes on in numpy.
    """
    rows = []
    for line in texts:
        rows += _read_rows([line])
    first = texts[0]
    if is_matlab or len(rows) > len(texts) or is_several_cells(first.text.strip()):
        return rows

    which_lines = f"lines {first.number} to {texts[-1].number}"
    if len(first.text) not in _NUMPY_LINE_WIDTHS:
        note(
            f"{which_lines} stand in one pair of brackets, and each is "
            "read as a row of its own. If they are one row, write it on one line"
        )
        return rows
    row_lengths = {len(row.digits) for row in rows}
    if len(row_lengths) == 1:
        note(
            f"{which_lines} are read as one row that numpy has wrapped. "
            "If each is a row of its own, end it with a semicolon"
        )
    return []


def _read_rows(texts: list[Line]) -> list[Row]:
    """Return one row if the entries are single cells, or a row for each entry such as `0110`."""
    first = texts[0]
    if len(texts) == 1:
        digits = plain_digits(first.text)
        if digits:
            return [Row(first.number, digits)]
    joined = " ".join(line.text for line in texts).strip().removesuffix(",")
    fields = re.split(r"\s*,\s*|\s+", joined.strip())
    if not all(map(is_several_cells, fields)):
        with named(f"line {first.number}"):
            return [Row(first.number, digits_of(fields))]
    rows = []
    for line in texts:
        for digits in re.findall("[01]+", line.text):
            rows.append(Row(line.number, digits))
    return rows


def _refuse_text_between_items(outer: _List) -> None:
    """Refuse anything but separators between the inner lists of a list."""
    for line in outer.texts:
        stray = line.text.strip(",; \t\xa0")
        if stray:
            with named(f"line {line.number}"):
                refuse_ellipsis(stray)
                raise InputError(f"{quote(stray)} stands outside the lists of cells")


def read_json_objects(lines: Iterable[Line]) -> list[Any]:
    """Return what `read_lists` does, for JSON with names in it, as pandas saves a table."""
    data = _load_json("\n".join(line.text for line in lines))
    if isinstance(data, dict):
        data = _table_in(data)
    if isinstance(data, list) and _are_records_of_numbered_cells(data):
        data = [list(record.values()) for record in data]
    if isinstance(data, list):
        text = json.dumps(data)
        if "{" not in text:
            return read_lists([Line(1, text)])
    raise InputError(
        "its names could stand for starts or for cells: save a list with a list of cells for "
        'each start, as with to_json(orient="values")'
    )


def _load_json(text: str) -> Any:
    """Return the text's value, or a list of the values if it has an object on each line."""
    is_json_lines = re.search(r"\}\s*\n\{", text)
    try:
        if is_json_lines:
            return [json.loads(line) for line in text.splitlines()]
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None


def _table_in(data: dict[str, Any]) -> Any:
    """Return the table that a JSON object holds, or the object itself if that is not clear."""
    is_one_record = not any(isinstance(value, list | dict) for value in data.values())
    if is_one_record:
        return [data]
    if len(data) == 1 or data.keys() <= {"columns", "index", "data"}:  # pandas' orient="split"
        first_value = next(iter(data.values()))
        return data.get("data", first_value)
    return data


def _are_records_of_numbered_cells(entries: list[Any]) -> bool:
    """Return whether all entries are objects with the same names, which count up from 0 or 1."""
    if not entries or not all(isinstance(entry, dict) for entry in entries):
        return False
    names = list(entries[0])
    return all(list(entry) == names for entry in entries) and first_number(names) in (0, 1)


def read_r_vectors(lines: Iterable[Line]) -> Iterator[Row]:
    """Yield the rows of vectors as R prints them, with its first entry's position before a line.

    >>> lines = [Line(1, "[1] 0 1"), Line(2, "[3] 1"), Line(3, "[1] 1 0 0")]
    >>> list(read_r_vectors(lines))
    [Row(line_number=1, digits='011'), Row(line_number=3, digits='100')]
    """
    vector: list[Line] = []  # the lines of the vector that is being read
    length = 0
    for number, text in lines:
        if _R_LIST_ENTRY.fullmatch(text):
            continue
        label = R_POSITION.match(text)
        if not label:
            if not vector and is_title(text):
                continue
            raise InputError(f"line {number}: expected a line of an R vector, not {quote(text)}")
        position = int(label[1])
        if position == 1 and vector:
            yield from _read_rows(vector)
            vector = []
            length = 0
        if position != length + 1:
            raise InputError(f"line {number}: [{label[1]}] follows {length:,} entries")
        entries = text[label.end() :].translate(QUOTE_REMOVAL)
        vector.append(Line(number, entries))
        length += len(entries.split())
    yield from _read_rows(vector)
