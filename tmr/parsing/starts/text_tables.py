"""Starts as a table of text, with a ring to a row. It may have a header and row labels.

R, pandas and MATLAB print a wide table as several blocks of columns, one below the other.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.starts.text_cells import (
    QUOTES,
    digits_of,
    is_cell,
    plain_digits,
    refuse_left_out,
)

Row = tuple[int, str]  # a line's number, and its text or its digits

_R_LABEL = re.compile(r"\[,([0-9]+)\]|\[([0-9]+),\]")
_MATLAB_TITLE = re.compile(r"\s*(\w+ =\s*)?([0-9]+[×x][0-9]+( \w+ (array|matrix))?)?\s*")
_MATLAB_COLUMNS = re.compile(r"\s*Columns? ([0-9]+)(?: (?:through|and) ([0-9]+))?:?\s*")
_SLICE = re.compile(r"\s*(, , \w+|\w*\(:,:,[0-9,]+\) =)\s*")
_PANDAS_SIZE = re.compile(r"\[[0-9]+ rows x [0-9]+ columns\]\s*")
_NUMBERED = re.compile(r"(.{0,40}?)([0-9]{1,8})")


class _Header(NamedTuple):
    names: list[str]  # of the columns that hold cells
    has_labels: bool | None  # in a column before those. None if only the first row can tell
    width: int = 0  # of its line, if it could be a title unless the rows are aligned with it


class _Block:
    """Some columns of all the rows."""

    def __init__(self, header: _Header) -> None:
        self.names, self.has_labels, self.width = header
        self.is_numbered = len(self.names) > 1 and first_number(self.names) is not None
        # A first column with no name above it, or an odd name, could also hold cells.
        self.has_doubtful_labels = False
        self.row_labels: list[str] = []

    def digits(self, line: str, is_first: bool) -> str:
        fields, columns = _fields(line), len(self.names)
        if self.has_labels is None:
            is_aligned = self.width in (0, len(line.rstrip()))
            self.has_labels = self.has_doubtful_labels = is_aligned and len(fields) == columns + 1
        if self.has_labels:
            self.row_labels.append(fields.pop(0))
        digits = digits_of(fields)
        if (is_first or self.has_labels) and columns not in (len(fields), len(digits)):
            has_gaps = len(digits) < columns <= 1 + max(map(line.count, ",;\t"))
            if self.has_labels or has_gaps or self.is_numbered:
                raise InputError(f"it has {len(digits):,} cells, but the header {columns:,}")
        return digits


def read_table(lines: Iterable[Row]) -> Iterator[Row]:
    """The digits of each ring.

    >>> list(read_table(enumerate(["  V1 V2", "1  0  1", "  V3", "1  1"], 1)))
    [(2, '011')]
    """
    blocks, count = [_Block(_Header([], False))], 0
    held: list[list[Row]] = [[]]  # the rows of each block, where more blocks can follow
    for number, line in lines:
        block = blocks[-1]
        try:
            is_plain = block.has_labels is False and (count or not block.names)
            if not (digits := plain_digits(line) if is_plain else ""):
                if _is_decoration(line, is_above=not count):
                    continue
                if count and (header := _continued(line, block)):
                    blocks.append(_Block(header))
                    held.append([])
                    continue
                if not count and (header := _header(line)):
                    if len(header.names) > 1 or not block.is_numbered:  # else an index's name
                        blocks = [_Block(header)]
                    continue
                digits = block.digits(line, is_first=not count)
        except InputError as error:
            raise InputError(f"line {number}: {error}{_index_hint(line, count)}") from None
        count += 1
        if block.names:
            held[-1].append((number, digits))
        else:
            yield number, digits
    yield from _side_by_side(blocks, held)


def is_title(line: str) -> bool:
    return _is_header(_fields(line))


def _side_by_side(blocks: list[_Block], held: list[list[Row]]) -> Iterator[Row]:
    first = blocks[0]
    if first.has_doubtful_labels and len(set(first.row_labels)) < len(first.row_labels):
        raise InputError(
            f"line {held[0][0][0]}: the first column is not named like the others, so it could "
            "hold cells or labels: remove it, or name it like them"
        )
    for block, rows in zip(blocks, held, strict=True):
        if len(rows) != len(held[0]) or block.row_labels != first.row_labels:
            raise InputError(f"the columns from {block.names[0]} on have other rows than the first")
    for parts in zip(*held, strict=True):
        yield parts[0][0], "".join(digits for _, digits in parts)


def _fields(line: str) -> list[str]:
    line = line.translate(QUOTES).removesuffix("\\")  # pandas ends a block's lines like this
    if "[" in line:
        line = _R_LABEL.sub(lambda label: f"V{label[1]}" if label[1] else label[2], line)
    # Beside a semicolon or a tab, a comma is a decimal comma.
    separator = next((mark for mark in ";\t," if mark in line.strip().rstrip(";,")), None)
    line = line.rstrip(",; \t\xa0")
    fields = [field.strip(" \t\xa0") for field in line.split(separator)]
    return [field.removesuffix(",") for field in fields] if line else []


def _is_decoration(line: str, is_above: bool) -> bool:
    if _SLICE.fullmatch(line):
        raise InputError(
            "this is a slice of an array with three axes, and any of them could count the starts: "
            "save a matrix with a row for each start"
        )
    if is_above and _MATLAB_TITLE.fullmatch(line):
        return True
    return not _fields(line) or bool(_PANDAS_SIZE.fullmatch(line))


def first_number(names: list[str]) -> int | None:
    """Of names like x0, x1, x2, which differ only in a number that counts up."""
    if not names or not (first := _NUMBERED.fullmatch(names[0])):
        return None
    stem, start, width = first[1], int(first[2]), len(first[2])
    in_order = (name == f"{stem}{number:0{width}}" for number, name in enumerate(names, start))
    return start if all(in_order) else None


def _header(line: str) -> _Header | None:
    if columns := _matlab_columns(line):
        if columns.names[0] != "column 1":
            raise InputError(f"the columns before {columns.names[0]} are missing")
        return columns
    fields = _fields(line)
    if len(fields) > 3 and first_number(fields[:2]) is not None:
        refuse_left_out(line)
    if fields == ["", "0"]:  # a Series of pandas
        return _Header(["0"], True)
    if len(fields) > 3 and first_number(fields) is None:
        if first_number(fields[1:]) in (0, 1) and not is_cell(fields[0]):
            return _Header(fields[1:], None if fields[0] else True)
        if first_number(fields[not fields[0] : -1]) in (0, 1) and not is_cell(fields[-1]):
            raise InputError(
                f"the column {quote(fields[-1])} is not named like the others, so it may hold no "
                "cells: remove it, or name it like them"
            )
    if not _is_header(fields):
        return None
    _note_disorder(fields[not fields[0] :])
    if not fields[0]:  # as pandas and R save a table
        return _Header(fields[1:], True)
    # R and pandas print no name above the labels. The words of a title say nothing of the columns.
    if line.count('"') == 2 * len(fields) or (len(fields) > 1 and first_number(fields) is not None):
        return _Header(fields, None)
    return _Header(fields, None, len(line.rstrip())) if line[0] == " " else _Header(fields, False)


def _note_disorder(names: list[str]) -> None:
    """Sorting the names as text puts x10 before x2."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(found) == len(names) and len({match[1] for match in found}) == 1:
        for before, after in itertools.pairwise(found):
            if int(before[2]) > int(after[2]):
                note(
                    f"the column {before[0]} stands before {after[0]}: "
                    "the cells are read from left to right, whatever their names"
                )
                return


def _matlab_columns(line: str) -> _Header | None:
    if not (found := _MATLAB_COLUMNS.fullmatch(line)):
        return None
    first, last = int(found[1]), int(found[2] or found[1])
    if not 0 <= last - first < 10**4:
        return None
    return _Header([f"column {number}" for number in range(first, last + 1)], False)


def _continued(line: str, block: _Block) -> _Header | None:
    """The header of the next columns of the same rows."""
    header = _matlab_columns(line) or _Header(_fields(line), block.has_labels)
    if block.is_numbered and first_number([block.names[-1], *header.names]) is not None:
        return header
    return None


def _is_header(fields: list[str]) -> bool:
    """A first ring with a slip in it must not pass for one."""
    names = fields[1:] if fields and not fields[0] else fields
    if len(names) > 2 and names[0] in ("0", "1") and first_number(names) is not None:
        return True
    text = "".join(names)
    if re.fullmatch(r"[A-Za-z]+=[0-9]+", text) and len(text) < 8:
        return True
    if not any(map(str.isalpha, text)):
        return False
    if len(names) > 1 and (cells := list(filter(is_cell, names))):
        return 2 * len("".join(cells)) < len(text) and 2 * len(cells) <= len(names)
    if is_cell(text):
        return False
    return 2 * (text.count("0") + text.count("1")) < len(text) or all(
        re.fullmatch(r"[^\W\d]+[ _.]?[0-9]{1,8}", name) and len(names) > 1 for name in names
    )


def _index_hint(line: str, count: int) -> str:
    if count in (1, 2) and (fields := _fields(line))[:1] == ["2"] and len(fields) > 1:
        return ". If the first column numbers the rows, save the table without it"
    return ""
