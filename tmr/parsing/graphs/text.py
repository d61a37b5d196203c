"""Reading a text with one edge to a line."""

import re
from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from tmr.automaton.graphs.kinds import GivenGraph
from tmr.errors import InputError, quote
from tmr.parsing.graphs import text_doubts
from tmr.parsing.graphs.columns import Weights
from tmr.parsing.graphs.edge_list import EdgeList
from tmr.parsing.graphs.simple_graph import Pairs, check_edge_count
from tmr.parsing.graphs.text_layout import Layout, layout_of
from tmr.parsing.graphs.text_rows import SPACES, Row, blocks_of, rows_of

_UNIT = "line"
# The numbers that numpy reads with no loss: 7, 7.0, and 7.000000000000000000e+00 from `savetxt`.
_PLAIN_NUMBER = r"(?:(?:[1-9][0-9]{0,14}+|0)(?:\.0)?(?![.0-9])|[0-9]\.[0-9]{18}e\+0[0-9])"
_PLAIN_NUMBERS = re.compile(rf"(?:{_PLAIN_NUMBER}\n)*+")


def graph_of_text(text: TextIO) -> GivenGraph:
    """Return the graph of a text that can be read more than once.

    >>> from io import StringIO
    >>> graph_of_text(StringIO("source,target\\n10,9\\n9,8\\n")).adjacency().edges().tolist()
    [[0, 1], [1, 2]]
    """
    layout = layout_of(text)
    for number, block in _blocks_of_edges(text, layout):  # counting is much quicker than reading
        check_edge_count(number + block.count("\n") - layout.first_row.number)

    reader = _Reader(layout)
    for number, block in _blocks_of_edges(text, layout):
        reader.read(block, number)
    return reader.graph()


def _blocks_of_edges(text: TextIO, layout: Layout) -> Iterator[tuple[int, str]]:
    """Yield the `blocks_of` a text, from the line of its first edge on."""
    first_number = layout.first_row.number
    for number, block in blocks_of(text):
        if number >= first_number:
            yield number, block
        elif number + block.count("\n") > first_number:
            yield first_number, block.split("\n", first_number - number)[-1]


class _Reader:
    """Reads one block of lines after another."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._edges = EdgeList(_UNIT)
        self._weights = {
            column: Weights(name, _UNIT) for column, name in layout.columns.weights.items()
        }
        self._weights_in_data = Weights("weight", _UNIT)
        self._first_hashtag_line = 0  # the first comment that might be an edge from a hashtag

    def read(self, block: str, number: int) -> None:
        """Read lines, of which the first has this number."""
        first_line = block[: block.index("\n")]
        pairs = self._plain_pairs(block, first_line)
        if pairs is not None:
            self._ends_of(self._rows_of([first_line], number))  # its weight is that of all lines
            self._edges.add_numbers(pairs)
            return

        lines = block.split("\n")
        rows = self._rows_of(lines, number)
        ends = self._ends_of(rows)
        column = "\n".join([*ends, ""])
        pairs = _to_pairs(column) if _PLAIN_NUMBERS.fullmatch(column) else None
        if pairs is not None:
            self._edges.add_numbers(pairs)
        else:
            self._edges.add_names(ends, [row.number for row in rows])
        if "#" in block and not self._first_hashtag_line:
            self._first_hashtag_line = text_doubts.hashtag_line(lines, number)

    def _plain_pairs(self, block: str, first_line: str) -> Pairs | None:
        """Return the edges of lines that are all two numbers with the same ending, or else None.

        Large files are mostly like that, and numpy reads them many times faster.
        """
        if self._layout.columns.ends != (0, 1):
            return None
        separator = self._layout.separator
        gap = "[ \t]++" if separator == SPACES else f" *+{re.escape(separator)} *+"
        two_numbers = f" *+{_PLAIN_NUMBER}{gap}{_PLAIN_NUMBER}"
        beginning = re.match(f"{two_numbers}(?={gap}|$)", first_line)
        if not beginning:
            return None
        ending = first_line[beginning.end() :] + "\n"
        if not re.fullmatch(f"(?:{two_numbers}{re.escape(ending)})*+", block):
            return None
        return _to_pairs(block.replace(ending, "\n").replace(separator, " "))

    def _rows_of(self, lines: Sequence[str], number: int) -> list[Row]:
        rows = list(rows_of(lines, number, self._layout.separator))
        header = self._layout.header
        if header is None:
            return rows
        return [row for row in rows if row.fields != header.fields]  # as in files that were joined

    def _ends_of(self, rows: Sequence[Row]) -> list[str]:
        """Return the two ends of one row after another, and check all their other fields."""
        source, target = self._layout.columns.ends
        least_width = max(source, target, *self._weights) + 1
        most_width = self._layout.width
        ends = []
        for row in rows:
            fields = row.fields
            if not least_width <= len(fields) <= most_width:
                raise InputError(f"line {row.number}: {self._describe_wrong_width(fields)}")
            ends.append(fields[source])
            ends.append(fields[target])
        if "" in ends:
            raise InputError(f"line {rows[ends.index('') // 2].number}: a node is missing")

        numbers = [row.number for row in rows]
        for column, weights in self._weights.items():
            weights.add([row.fields[column] for row in rows], numbers)
        if any(row.weight for row in rows):
            self._weights_in_data.add([row.weight or "1" for row in rows], numbers)
        return ends

    def _describe_wrong_width(self, fields: list[str]) -> str:
        layout = self._layout
        if len(fields) < 2:
            return (
                f"expected the two nodes of an edge, not {quote(''.join(fields))}. Part them in "
                "all lines alike, by spaces, a tab, a comma or a semicolon. Remove any title or "
                "line of counts. tmr does not read an adjacency list"
            )
        model = layout.header or layout.first_row
        return (
            f"{quote(fields)} has {len(fields)} fields, but line {model.number} has "
            f"{len(model.fields)}. Each line is one edge, so tmr does not read an adjacency list, "
            "a title or a line of counts. Names with spaces need quotes, or commas between them"
        )

    def graph(self) -> GivenGraph:
        text_doubts.check(self._edges, self._layout, self._first_hashtag_line)
        for weights in (*self._weights.values(), self._weights_in_data):
            weights.note_if_they_matter()
        return self._edges.graph()


def _to_pairs(numbers: str) -> Pairs | None:
    """Return plain numbers between white space in pairs, or None if one of them is not whole."""
    if "." not in numbers:
        values = np.fromstring(numbers, np.int64, sep=" ")
    else:
        floats = np.fromstring(numbers, np.float64, sep=" ")
        values = floats.astype(np.int64)
        if (values != floats).any():
            return None
    fits_in_half = values.max(initial=0) <= np.iinfo(np.int32).max
    return (values.astype(np.int32) if fits_in_half else values).reshape(-1, 2)
