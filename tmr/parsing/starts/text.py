"""Starts as text. Brackets and labels give its structure, and what is ambiguous is refused."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote
from tmr.parsing.starts import text_lists
from tmr.parsing.starts.text_cells import plain_digits, to_array
from tmr.parsing.starts.text_tables import Row, is_title, read_table

# A spreadsheet writes its errors as #N/A, #DIV/0! and so on, and those are no comments.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0#]+[!?,;\t]).*|^\s*(%|//|```).*|^\W?sep=.\W?$|\(\*.*?\*\)")
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\x1a"))
_JSON_NAME = re.compile(r'"\s*:')


def read_text(lines: Iterable[str]) -> tuple[Configurations, list[int]]:
    """The cells over (row, cell) or more axes, and the line at which each row begins.

    >>> read_text(["# two rings", "a,b,c", "0,1,1", "", "100"])
    (array([[0, 1, 1],
           [1, 0, 0]], dtype=uint8), [3, 5])
    """
    content = _without_comments(lines)
    titles: list[Row] = []
    for first in content:
        is_list = text_lists.LIST_START.match(first[1]) and not _is_remark(first[1])
        if is_list or not is_title(first[1]):
            break
        titles.append(first)
    else:
        raise InputError("it holds no ring: expected a line of 0s and 1s for each")
    head = [first, *itertools.islice(content, 2)]
    rest = itertools.chain(head, content)
    if any(text_lists.R_POSITION.match(line) for _, line in head[:2]):
        return _stacked(text_lists.read_r_vectors(rest))
    if not is_list:
        return _stacked(read_table(itertools.chain(titles, rest)))
    has_names = any(_JSON_NAME.search(line) for _, line in head)
    nested = text_lists.read_json_objects(rest) if has_names else text_lists.read_lists(rest)
    shape, rows = _flattened(nested)
    if shape[1:] == [1]:  # each ring was printed as a matrix of one row
        shape.pop()
    cells, numbers = _stacked(rows)
    return cells.reshape(*shape, -1), numbers


def read_row(text: str) -> Configurations:
    """The cells of a text that holds a single row."""
    if digits := plain_digits(text):
        return to_array(digits)
    if text.strip() and (not is_title(text) or text_lists.LIST_START.match(text)):
        cells = read_text([text])[0]
        if cells.size == cells.shape[-1]:
            return cells.ravel()
    raise InputError(f"expected a row of 0s and 1s, not {quote(text)}")


def _is_remark(line: str) -> bool:
    """A title in brackets, such as (three rings)."""
    return bool(re.fullmatch(r"\s*[(\[][^()\[\]{}:]*[)\]]\s*", line)) and is_title(
        line.strip()[1:-1]
    )


def _without_comments(lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if not line.isascii() or any(map(line.__contains__, "#%/=*`\x1a")):
            line = _COMMENT.sub("", line.translate(_INVISIBLE).rstrip())
        if line.strip(",; \t\xa0\r\n"):
            yield number, line


def _flattened(nested: list[Any]) -> tuple[list[int], list[Row]]:
    """The lengths of the outer axes, and the rows."""
    shape = [len(nested)]
    while any(isinstance(item, list) for item in nested):
        lengths = {len(item) if isinstance(item, list) else None for item in nested}
        if len(lengths) > 1 or len(shape) == 3:
            raise InputError("its lists are not all nested alike, or are nested too deeply")
        shape.append(len(nested[0]))
        nested = [row for item in nested for row in item]
    return shape, nested


def _stacked(rows: Iterable[Row]) -> tuple[Configurations, list[int]]:
    cells, numbers, width = bytearray(), list[int](), 0
    for number, digits in rows:
        if numbers and len(digits) != width:
            first = f"that of line {numbers[0]} has {width:,}"
            raise InputError(f"line {number}: this ring has {len(digits):,} cells, but {first}")
        if (width := len(digits)) > limits.CELLS:
            raise InputError(
                f"line {number}: the number of cells is past the limit of {limits.CELLS:,}"
            )
        cells += digits.encode()
        numbers.append(number)
    if not cells:
        raise InputError("it holds no ring: expected a line of 0s and 1s for each")
    rings = np.frombuffer(cells, np.uint8).reshape(-1, width)
    rings &= 1
    return rings, numbers
