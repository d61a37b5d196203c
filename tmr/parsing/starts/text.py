"""Starts as text. Brackets and labels give its structure, and what is ambiguous is refused.

This module tells the format from the first lines. `text_lists` or `text_tables` then reads it.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote
from tmr.parsing.starts import text_lists
from tmr.parsing.starts.text_cells import Line, Row, digits_to_cells, plain_digits
from tmr.parsing.starts.text_tables import is_title, read_table

_COMMENT = re.compile(
    r"#(?!N/A|[A-Z/0#]+[!?,;\t]).*"  # but not a spreadsheet's errors, such as #N/A and #DIV/0!
    r"|^\s*(%|//|```).*"  # MATLAB, C, and the fences of Markdown
    r"|^\W?sep=.\W?$"  # Excel's line that names the separator
    r"|\(\*.*?\*\)"  # Mathematica
)
_WITHOUT_INVISIBLES = str.maketrans(dict.fromkeys("\ufeff\u200b\x1a"))
_ONE_PAIR_OF_BRACKETS = re.compile(r"\s*[(\[][^()\[\]{}:]*[)\]]\s*")
_JSON_NAME = re.compile(r'"\s*:')
_MOST_OUTER_AXES = 3  # (start, z, y), around the rows
_NO_CELLS = "it holds no ring: expected a line of 0s and 1s for each"


class TextCells(NamedTuple):
    """The cells of a text."""

    cells: Configurations  # over (row, cell), or with more axes
    line_numbers: list[int]  # where each row begins


def read_text(lines: Iterable[str]) -> TextCells:
    """Return the cells of a text in any format but those of the Game of Life.

    >>> cells, line_numbers = read_text(["# two rings", "a,b,c", "0,1,1", "", "100"])
    >>> cells.tolist(), line_numbers
    ([[0, 1, 1], [1, 0, 0]], [3, 5])
    """
    remaining = _without_comments(lines)
    titles, first = _take_titles(remaining)
    first_lines = [first, *itertools.islice(remaining, 2)]
    body = itertools.chain(first_lines, remaining)
    if any(text_lists.R_POSITION.match(line.text) for line in first_lines[:2]):
        return _stacked(text_lists.read_r_vectors(body))
    if not _begins_a_list(first.text):
        return _stacked(read_table(itertools.chain(titles, body)))  # a title may be its header
    if any(_JSON_NAME.search(line.text) for line in first_lines):
        return _from_nested_lists(text_lists.read_json_objects(body))
    return _from_nested_lists(text_lists.read_lists(body))


def read_row(text: str) -> Configurations:
    """Return the cells of a text that holds a single row."""
    digits = plain_digits(text)
    if digits:
        return digits_to_cells(digits)
    if text.strip() and (not is_title(text) or text_lists.LIST_START.match(text)):
        cells = read_text([text]).cells
        is_one_row = cells.size == cells.shape[-1]
        if is_one_row:
            return cells.ravel()
    raise InputError(f"expected a row of 0s and 1s, not {quote(text)}")


def _without_comments(lines: Iterable[str]) -> Iterator[Line]:
    """Yield each line that holds more than comments and separators, with its comments removed."""
    for number, text in enumerate(lines, 1):
        if _may_need_cleaning(text):
            visible = text.translate(_WITHOUT_INVISIBLES).rstrip()
            text = _COMMENT.sub("", visible)
        if text.strip(",; \t\xa0\r\n"):
            yield Line(number, text)


def _may_need_cleaning(text: str) -> bool:
    """Return whether a line could hold a comment or an invisible character.

    This is asked of each line of a large file, and is faster than a pattern or a loop.
    """
    return (
        not text.isascii()
        or "#" in text
        or "%" in text
        or "/" in text
        or "=" in text
        or "*" in text
        or "`" in text
        or "\x1a" in text
    )


def _take_titles(lines: Iterator[Line]) -> tuple[list[Line], Line]:
    """Take the titles from the iterator, and the first line after them."""
    titles: list[Line] = []
    for line in lines:
        if _begins_a_list(line.text) or not is_title(line.text):
            return titles, line
        titles.append(line)
    raise InputError(_NO_CELLS)


def _begins_a_list(text: str) -> bool:
    return bool(text_lists.LIST_START.match(text)) and not _is_title_in_brackets(text)


def _is_title_in_brackets(text: str) -> bool:
    """Return whether it is a line such as `(three rings)`."""
    return bool(_ONE_PAIR_OF_BRACKETS.fullmatch(text)) and is_title(text.strip()[1:-1])


def _from_nested_lists(nested: list[Any]) -> TextCells:
    """Return nested lists of rows as an array, with an axis for each level."""
    outer_lengths = [len(nested)]
    items = nested
    while any(isinstance(item, list) for item in items):
        are_alike = all(isinstance(item, list) and len(item) == len(items[0]) for item in items)
        if not are_alike or len(outer_lengths) == _MOST_OUTER_AXES:
            raise InputError("its lists are not all nested alike, or are nested too deeply")
        outer_lengths.append(len(items[0]))
        items = list(itertools.chain.from_iterable(items))
    if outer_lengths[1:] == [1]:  # each start was printed as a matrix of one row
        outer_lengths.pop()
    cells, line_numbers = _stacked(items)
    return TextCells(cells.reshape(*outer_lengths, -1), line_numbers)


def _stacked(rows: Iterable[Row]) -> TextCells:
    """Return the rows as an array over (row, cell). Refuse rows of different lengths."""
    characters = bytearray()
    line_numbers: list[int] = []
    width = 0
    for number, digits in rows:
        if line_numbers and len(digits) != width:
            raise InputError(
                f"line {number}: this ring has {len(digits):,} cells, "
                f"but that of line {line_numbers[0]} has {width:,}"
            )
        width = len(digits)
        if width > limits.CELLS:
            raise InputError(
                f"line {number}: the number of cells is past the limit of {limits.CELLS:,}"
            )
        characters += digits.encode()
        line_numbers.append(number)
    if not characters:
        raise InputError(_NO_CELLS)
    cells = np.frombuffer(characters, np.uint8).reshape(-1, width)
    cells &= 1  # from the characters "0" and "1", in place, since the text may be large
    return TextCells(cells, line_numbers)
