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
_PLAIN_NAME = r"[\w.@-]++"
_PLAIN_NUMBERS = re.compile(rf"(?:{_PLAIN_NUMBER}\n)*+")


def graph_of_text(text: TextIO) -> GivenGraph:
    """Return the graph of a text that can be read more than once.

    >>> from io import StringIO
    >>> graph_of_text(StringIO("source,target\\n10,9\\n9,8\\n")).adjacency().edges().tolist()
    [[0, 1], [1, 2]]
    """
    layout = layout_of(text)
    hashtag_row = None
    for number, block in blocks_of(text):  # counting the lines is much quicker than reading them
        check_edge_count(number + block.count("\n") - layout.first_row.number)
        hashtag_row = hashtag_row or text_doubts.first_hashtag_row(block, number, layout)

    reader = _Reader(layout)
    for number, block in _blocks_of_edges(text, layout):
        reader.read(block, number)
    reader.note_weights()
    text_doubts.check(reader.edges, layout, hashtag_row)
    return reader.edges.graph()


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
        self.edges = EdgeList(_UNIT)
        self._weights = {
            column: Weights(name, _UNIT) for column, name in layout.columns.weights.items()
        }
        self._weights_in_data = Weights("weight", _UNIT)

    def read(self, block: str, number: int) -> None:
        """Read lines, of which the first has this number."""
        if self._read_plain(block, number):
            return
        rows = self._rows_of(block.split("\n"), number)
        ends = self._ends_of(rows)
        column = "\n".join([*ends, ""])
        pairs = _to_pairs(column) if _PLAIN_NUMBERS.fullmatch(column) else None
        if pairs is not None:
            self.edges.add_numbers(pairs)
        else:
            self.edges.add_names(ends, [row.number for row in rows])

    def _read_plain(self, block: str, number: int) -> bool:
        """Read lines that are each two plain nodes and the same ending. Return whether they are.

        Large files are mostly like that, and are read many times faster than line by line.
        """
        numbers = self._plain_ends(block, _PLAIN_NUMBER)
        pairs = _to_pairs(numbers) if numbers else None
        names = self._plain_ends(block, _PLAIN_NAME).split() if pairs is None else []
        header = self._layout.header
        if pairs is None and (not names or (header and header.fields[0] in names)):
            return False

        first_line = block[: block.index("\n")]
        self._ends_of(self._rows_of([first_line], number))  # its ending is that of all lines
        if pairs is not None:
            self.edges.add_numbers(pairs)
        else:
            self.edges.add_names(names, range(number, number + len(names) // 2))
        return True

    def _plain_ends(self, block: str, node: str) -> str:
        """Return the ends between spaces, if all match `node` and all lines end alike. Else ""."""
        if self._layout.columns.ends != (0, 1):
            return ""
        separator = self._layout.separator
        gap = "[ \t]++" if separator == SPACES else f" *+{re.escape(separator)} *+"
        two_nodes = f" *+{node}{gap}{node}"
        first_line = re.match(f"{two_nodes}((?={gap}|\n).*\n)", block)
        if not first_line:
            return ""
        ending = first_line[1]
        if not re.fullmatch(f"(?:{two_nodes}{re.escape(ending)})*+", block):
            return ""
        return block.replace(ending, "\n").replace(separator, " ")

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

    def note_weights(self) -> None:
        for weights in (*self._weights.values(), self._weights_in_data):
            weights.note_if_they_matter()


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
