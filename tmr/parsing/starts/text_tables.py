"""Starts as a table of text, with a start to a row. It may have a header and row labels.

R, pandas and MATLAB print a wide table in *sections*, one below the other. Each section has a
header, and some of the columns of all the rows.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.starts.text_cells import (
    QUOTE_REMOVAL,
    Line,
    Row,
    digits_of,
    is_value,
    plain_digits,
    refuse_ellipsis,
)

_R_LABEL = re.compile(r"\[,(?P<column>[0-9]+)\]|\[(?P<row>[0-9]+),\]")  # [,3] or [3,]
_MATLAB_TITLE = re.compile(r"\s*(\w+ =\s*)?([0-9]+[×x][0-9]+( \w+ (array|matrix))?)?\s*")
_MATLAB_COLUMNS = re.compile(
    r"\s*Columns? (?P<first>[0-9]+)(?: (?:through|and) (?P<last>[0-9]+))?:?\s*"
)
_MOST_MATLAB_COLUMNS = 10**4  # in one section
# What R and MATLAB print above each slice of an array with three axes.
_SLICE = re.compile(r"\s*(, , \w+|\w*\(:,:,[0-9,]+\) =)\s*")
_PANDAS_SIZE = re.compile(r"\[[0-9]+ rows x [0-9]+ columns\]\s*")
_NUMBERED_NAME = re.compile(r"(?P<stem>.{0,40}?)(?P<number>[0-9]{1,8})")
_WORD_WITH_NUMBER = re.compile(r"[^\W\d]+[ _.]?[0-9]{1,8}")  # x10 or cell_1
_SHORT_SETTING = re.compile(r"(?=.{,7}$)[A-Za-z]+=[0-9]+")  # n=101


class _Header(NamedTuple):
    """What the line above some rows says about their columns."""

    names: list[str]  # of the columns that hold cells
    has_labels: bool | None  # in a column before those. None if only the first row can tell
    width: int = 0  # of its line, if it could be a title unless the rows are aligned with it


class _Section:
    """The rows below one header, or all the rows of a table that has none."""

    def __init__(self, header: _Header) -> None:
        self.names = header.names
        self.has_labels = header.has_labels
        self.header_width = header.width
        self.is_numbered = _are_numbered(header.names)
        # A first column with no name above it, or an odd name, could also hold cells.
        self.has_doubtful_labels = False
        self.row_labels: list[str] = []
        self.rows: list[Row] = []  # kept only below a header, where more sections can follow

    def read_row(self, text: str, is_first: bool) -> str:
        """Return the digits of a row, and keep its label. `is_first` is for the whole table."""
        fields = _fields(text)
        if self.has_labels is None:
            is_aligned = self.header_width in (0, len(text.rstrip()))
            has_one_more_field = len(fields) == len(self.names) + 1
            self.has_labels = is_aligned and has_one_more_field
            self.has_doubtful_labels = self.has_labels
        if self.has_labels:
            self.row_labels.append(fields.pop(0))
        digits = digits_of(fields)
        if is_first or self.has_labels:
            self._check_against_header(text, len(fields), len(digits))
        return digits

    def _check_against_header(self, text: str, field_count: int, cell_count: int) -> None:
        """Refuse a row that does not fit the header, unless the header may be just a title."""
        columns = len(self.names)
        if columns in (field_count, cell_count):
            return
        separator_count = max(text.count(separator) for separator in ",;\t")
        has_empty_fields = cell_count < columns <= separator_count + 1
        if self.has_labels or has_empty_fields or self.is_numbered:
            raise InputError(f"it has {cell_count:,} cells, but the header {columns:,}")

    def next_header(self, text: str) -> _Header | None:
        """Return the header in this line, if it names the next columns of the same rows."""
        if not self.is_numbered:
            return None
        header = _matlab_header(text) or _Header(_fields(text), self.has_labels)
        if first_number([self.names[-1], *header.names]) is None:
            return None
        return header


class _Table:
    """A table that is being read, line by line."""

    def __init__(self) -> None:
        self.sections = [_Section(_Header([], has_labels=False))]
        self.row_count = 0

    def read_line(self, text: str) -> str | None:
        """Return the digits of a row. For any other line return None, and take in a header."""
        section = self.sections[-1]
        is_above_rows = self.row_count == 0
        must_check_header = is_above_rows and section.names
        if section.has_labels is False and not must_check_header:
            digits = plain_digits(text)
            if digits:
                return digits
        if _is_decoration(text, is_above_rows):
            return None

        header = _first_header(text) if is_above_rows else section.next_header(text)
        if header is None:
            return section.read_row(text, is_first=is_above_rows)
        if not is_above_rows:
            self.sections.append(_Section(header))
            return None
        # Of several lines above the rows the last is the header, unless it names pandas' index.
        names_the_index = section.is_numbered and len(header.names) <= 1
        if not names_the_index:
            self.sections = [_Section(header)]
        return None


def read_table(lines: Iterable[Line]) -> Iterator[Row]:
    """Yield the rows of a table, each with the cells of all its sections.

    >>> texts = ["  V1 V2", "1  0  1", "  V3", "1  1"]
    >>> list(read_table(Line(number, text) for number, text in enumerate(texts, 1)))
    [Row(line_number=2, digits='011')]
    """
    table = _Table()
    for number, text in lines:
        try:
            digits = table.read_line(text)
        except InputError as error:
            hint = _hint_of_row_numbers(text, table.row_count)
            raise InputError(f"line {number}: {error}{hint}") from None
        if digits is None:
            continue
        table.row_count += 1
        section = table.sections[-1]
        if section.names:
            section.rows.append(Row(number, digits))
        else:
            yield Row(number, digits)
    yield from _side_by_side(table.sections)


def is_title(text: str) -> bool:
    """Return whether a line is a title or a header, and so no row of cells."""
    return _are_names(_fields(text))


def first_number(names: list[str]) -> int | None:
    """Return the first number of names like x0, x1, x2, which differ only in a number that counts.

    For any other names it is None.
    """
    first = _NUMBERED_NAME.fullmatch(names[0]) if names else None
    if not first:
        return None
    stem = first["stem"]
    start = int(first["number"])
    width = len(first["number"])  # as in x00, x01
    for number, name in enumerate(names, start):
        if name != f"{stem}{number:0{width}}":
            return None
    return start


def _are_numbered(names: list[str]) -> bool:
    """Return whether there are several names, and they count up."""
    return len(names) > 1 and first_number(names) is not None


def _side_by_side(sections: list[_Section]) -> Iterator[Row]:
    """Yield the rows that the sections have kept, each joined from its parts."""
    first = sections[0]
    has_repeated_labels = len(set(first.row_labels)) < len(first.row_labels)
    if first.has_doubtful_labels and has_repeated_labels:
        raise InputError(
            f"line {first.rows[0].line_number}: the first column is not named like the others, "
            "so it could hold cells or labels: remove it, or name it like them"
        )
    for section in sections:
        if len(section.rows) != len(first.rows) or section.row_labels != first.row_labels:
            raise InputError(
                f"the columns from {section.names[0]} on have other rows than the first"
            )
    rows_by_section = [section.rows for section in sections]
    for parts in zip(*rows_by_section, strict=True):
        yield Row(parts[0].line_number, "".join(part.digits for part in parts))


def _fields(text: str) -> list[str]:
    """Split a line into its fields, without their quotes and the spaces around them."""
    text = text.translate(QUOTE_REMOVAL)
    text = text.removesuffix("\\")  # pandas ends a section's lines like this
    if "[" in text:
        text = _R_LABEL.sub(_plain_r_label, text)
    separator = _separator_of(text)
    text = text.rstrip(",; \t\xa0")
    if not text:
        return []
    return [field.strip(" \t\xa0").removesuffix(",") for field in text.split(separator)]


def _plain_r_label(label: re.Match[str]) -> str:
    """Return a label of R's matrices as its data frames have it: V3 for [,3], and 3 for [3,]."""
    if label["column"]:
        return f"V{label['column']}"
    return label["row"]


def _separator_of(text: str) -> str | None:
    """Return the character between a line's fields, or None if that is white space."""
    inner = text.strip().rstrip(";,")
    # The comma comes last, since beside a semicolon or a tab it is a decimal comma.
    for separator in ";\t,":
        if separator in inner:
            return separator
    return None


def _is_decoration(text: str, is_above_rows: bool) -> bool:
    """Return whether a line is neither a row nor a header, such as one with the table's size."""
    if _SLICE.fullmatch(text):
        raise InputError(
            "this is a slice of an array with three axes, and any of them could count the starts: "
            "save a matrix with a row for each start"
        )
    if is_above_rows and _MATLAB_TITLE.fullmatch(text):
        return True
    return not _fields(text) or bool(_PANDAS_SIZE.fullmatch(text))


def _first_header(text: str) -> _Header | None:
    """Return the header in a line above all rows, or None if the line is the first row."""
    matlab_header = _matlab_header(text)
    if matlab_header:
        if matlab_header.names[0] != "column 1":
            raise InputError(f"the columns before {matlab_header.names[0]} are missing")
        return matlab_header

    fields = _fields(text)
    if fields == ["", "0"]:  # a Series of pandas
        return _Header(["0"], has_labels=True)
    if len(fields) > 3:
        if _are_numbered(fields[:2]):
            refuse_ellipsis(text)
        header = _header_with_an_odd_column(fields)
        if header:
            return header
    if not _are_names(fields):
        return None

    _note_disorder(_without_empty_corner(fields))
    if not fields[0]:  # as pandas and R save a table
        return _Header(fields[1:], has_labels=True)
    # R and pandas print no name above the labels. The words of a title say nothing of the columns.
    are_all_quoted = text.count('"') == 2 * len(fields)
    if are_all_quoted or _are_numbered(fields):
        return _Header(fields, has_labels=None)
    if text.startswith(" "):
        return _Header(fields, has_labels=None, width=len(text.rstrip()))
    return _Header(fields, has_labels=False)


def _header_with_an_odd_column(fields: list[str]) -> _Header | None:
    """Return the header if all names but the first count up. Refuse it if all but the last do."""
    if _are_numbered(fields):
        return None
    if first_number(fields[1:]) in (0, 1) and not is_value(fields[0]):
        return _Header(fields[1:], has_labels=None if fields[0] else True)
    all_but_last = _without_empty_corner(fields)[:-1]
    if first_number(all_but_last) in (0, 1) and not is_value(fields[-1]):
        raise InputError(
            f"the column {quote(fields[-1])} is not named like the others, so it may hold no "
            "cells: remove it, or name it like them"
        )
    return None


def _without_empty_corner(fields: list[str]) -> list[str]:
    """Return a header's fields without the empty one that may stand above the row labels."""
    if fields and not fields[0]:
        return fields[1:]
    return fields


def _note_disorder(names: list[str]) -> None:
    """Tell the user if numbered names are out of order, as when sorting put x10 before x2."""
    numbered = []
    for name in names:
        match = _NUMBERED_NAME.fullmatch(name)
        if not match:
            return
        numbered.append(match)
    stems = {match["stem"] for match in numbered}
    if len(stems) != 1:
        return
    for before, after in itertools.pairwise(numbered):
        if int(before["number"]) > int(after["number"]):
            note(
                f"the column {before.string} stands before {after.string}: "
                "the cells are read from left to right, whatever their names"
            )
            return


def _matlab_header(text: str) -> _Header | None:
    """Return the header in a line like `Columns 1 through 13`, and None for any other line."""
    columns = _MATLAB_COLUMNS.fullmatch(text)
    if not columns:
        return None
    first = int(columns["first"])
    last = int(columns["last"] or first)
    if not 0 <= last - first < _MOST_MATLAB_COLUMNS:
        return None
    names = [f"column {number}" for number in range(first, last + 1)]
    return _Header(names, has_labels=False)


def _are_names(fields: list[str]) -> bool:
    """Return whether the fields are the names of columns or the words of a title.

    A first row with a slip in it must not pass for them, or it would be dropped in silence.
    """
    names = _without_empty_corner(fields)
    if len(names) > 2 and names[0] in ("0", "1") and _are_numbered(names):  # 0, 1, 2, …
        return True
    text = "".join(names)
    if _SHORT_SETTING.fullmatch(text):
        return True
    if not any(map(str.isalpha, text)):
        return False

    cells = [name for name in names if is_value(name)]
    if len(names) > 1 and cells:
        # A title may hold numbers, if they are the smaller part of its characters and its words.
        cell_characters = sum(map(len, cells))
        return 2 * cell_characters < len(text) and 2 * len(cells) <= len(names)
    if is_value(text):
        return False
    zeros_and_ones = text.count("0") + text.count("1")
    if 2 * zeros_and_ones < len(text):
        return True
    return len(names) > 1 and all(map(_WORD_WITH_NUMBER.fullmatch, names))


def _hint_of_row_numbers(text: str, rows_before: int) -> str:
    """Return an addition to the message for a faulty row that may begin with its number, 2."""
    if rows_before not in (1, 2):  # the numbers begin at 1 or at 0
        return ""
    fields = _fields(text)
    if len(fields) > 1 and fields[0] == "2":
        return ". If the first column numbers the rows, save the table without it"
    return ""
