"""Find out from its first lines how a text of edges is laid out, or that it is something else."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple, TextIO

from tmr.errors import InputError, named, quote
from tmr.parsing.graphs.columns import IS_A_MATRIX, Columns, columns_of, named_ends, numbered_ends
from tmr.parsing.graphs.nodes import NUMBER
from tmr.parsing.graphs.text_rows import (
    SPACES,
    Row,
    blocks_of,
    is_comment,
    rows_of,
    separator_of,
    without_remarks,
)

_LINES_SAMPLED = 200
_MOST_TITLE_LINES = 5
_CHARACTERS_TO_TELL = 2000
_CONVERT = "Read it with networkx or igraph, and save its edges, as `write_edgelist` does"
# How the texts begin that are no lists of edges, and what to say of each.
_OTHER_FORMATS = {
    r"%+MatrixMarket": "it is a Matrix Market file. In Python, give `scipy.io.mmread(path)`",
    r"% *bip\b": "it is a bipartite KONECT network, in which a number stands for one node on the "
    "left and for another on the right. Give the two sides different names, and remove this line",
    r"<(\?xml|graphml|gexf)": f"it is XML, such as GraphML or GEXF. {_CONVERT}",
    r'(Creator +".*\s*(Version.*\s*)?)?graph\s*\[': f"it is a GML file. {_CONVERT}",
    r"(%.*\s*)*+\*(vertices|network)\b": f"it is a Pajek file. {_CONVERT}",
    r"(/[/*].*\s*)*+(strict +)?(di)?graph\b[^\n{]*\{(?!['}])": f"it is a DOT file. {_CONVERT}",
    r"(c\b.*\s*)*+p +[a-z]+ +\d+ +\d+\s": "it is a DIMACS file: keep just the ends of each edge",
    r"# \S+\n(.*\n)*?(?P<to>\S+)( \S+)?\n(.*\n)*?# (?P=to)\n": f"it is an LGL file. {_CONVERT}",
    r"""\{\s*["']|\[\s*[\[({]""": "it is JSON or Python: save one edge to a line, with no brackets",
}
_SEPARATOR_LINE = re.compile(r"sep=.", re.IGNORECASE)  # Excel's


class Layout(NamedTuple):
    """How the lines of a text give edges."""

    separator: str
    columns: Columns
    width: int  # the number of columns
    header: Row | None
    first_row: Row  # the first that is taken for an edge


def is_number(field: str) -> bool:
    return bool(NUMBER.fullmatch(field))


def layout_of(text: TextIO) -> Layout:
    _refuse_other_formats(text)
    first_number, lines = _first_lines(text)
    contents = [without_remarks(line)[0] for line in lines if _has_content(line)]
    separator = separator_of(contents)
    rows = _without_titles(list(rows_of(lines, first_number, separator)), separator)
    if not rows:
        raise InputError("it has no edges")
    _refuse_matrix(rows)

    # A table need not begin in a spreadsheet's first column.
    margin = min(len(list(itertools.takewhile("".__eq__, row.fields))) for row in rows)
    if not _has_header([row._replace(fields=row.fields[margin:]) for row in rows]):
        width = max(len(rows[0].fields), margin + 2)
        return Layout(separator, Columns.without_names(width, margin), width, None, rows[0])

    header = rows[0]
    if len(rows) == 1:
        raise InputError("it has a header, but no edges")
    names = header.fields[margin:]
    if all(len(row.fields) == len(header.fields) + 1 for row in rows[1:]):
        raise InputError(
            f"line {header.number}: the header {quote(names)} has no name for one column, which "
            "may hold weights or the numbers of the rows: remove that column, or name it"
        )
    with named(f"line {header.number}"):
        ends, weights = columns_of(names)
    columns = Columns(
        ends=(ends[0] + margin, ends[1] + margin),
        weights={column + margin: name for column, name in weights.items()},
    )
    return Layout(separator, columns, len(names) + margin, header, rows[1])


def _refuse_other_formats(text: TextIO) -> None:
    text.seek(0)
    beginning = text.read(_CHARACTERS_TO_TELL).lstrip()
    for pattern, message in _OTHER_FORMATS.items():
        if re.match(pattern, beginning, re.IGNORECASE):
            raise InputError(message)


def _has_content(line: str) -> bool:
    return bool(line.strip(" \t,;")) and not is_comment(line)


def _first_lines(text: TextIO) -> tuple[int, list[str]]:
    """Return some lines from the first with content on, and the number of that line."""
    numbered_lines = itertools.chain.from_iterable(
        enumerate(block.split("\n")[:-1], number) for number, block in blocks_of(text)
    )
    for number, line in numbered_lines:
        if _has_content(line) and not _SEPARATOR_LINE.fullmatch(line):
            following = itertools.islice(numbered_lines, _LINES_SAMPLED)
            return number, [line, *(later for _, later in following)]
    raise InputError("it has no edges")


def _without_titles(rows: list[Row], separator: str) -> list[Row]:
    """Return the rows from a header on, if all that stands above it is words in one field."""
    for index, row in enumerate(rows[: _MOST_TITLE_LINES + 1]):
        if named_ends(row.fields):
            return rows[index:]
        filled = [field for field in row.fields if field]
        if separator == SPACES or len(filled) != 1 or is_number(filled[0]):
            break
    return rows


def _refuse_matrix(rows: Sequence[Row]) -> None:
    """Refuse an adjacency matrix, which may have labels above it and on its left."""
    for top, left in itertools.product((0, 1), repeat=2):
        if _is_matrix([row.fields[left:] for row in rows[top:]]):
            raise InputError(f"line {rows[0].number}: {IS_A_MATRIX}")


def _is_matrix(table: list[list[str]]) -> bool:
    width = len(table[0]) if table else 0
    if width < 3 or any(len(row) != width for row in table):
        return False
    goes_past_sample = width > _LINES_SAMPLED // 2
    if len(table) != width and not goes_past_sample:
        return False
    entries = set(itertools.chain.from_iterable(table))
    if not all(map(is_number, entries)):
        return False
    # A small square of other numbers may well be a few edges with weights.
    is_symmetric = table == [list(column) for column in zip(*table, strict=True)]
    return goes_past_sample or is_symmetric or set(map(float, entries)) <= {0, 1}


def _has_header(rows: Sequence[Row]) -> bool:
    """Return whether the first row names the columns, as far as these rows tell.

    A header of unusual words above names of nodes passes for an edge here.
    """
    first = rows[0]
    later_rows = [row for row in rows[1:] if row.fields != first.fields]
    if first.weight or len(first.fields) < 2:
        return False
    if named_ends(first.fields):
        return True
    if not later_rows:
        return False
    if first.fields[0] == "" and len(first.fields) > 2:
        return not any(map(is_number, first.fields[1:])) or first.fields[1:3] == ["0", "1"]
    if first.fields == ["0", "1"]:  # pandas' names, if the nodes are no numbers
        return not any(is_number(field) for row in later_rows for field in row.fields)
    if any(map(is_number, first.fields)):
        return False

    numbers_by_row = [[is_number(field) for field in row.fields] for row in later_rows]
    holds_numbers = [all(column) for column in zip(*numbers_by_row, strict=False)]
    if len(first.fields) > 2:
        return any(holds_numbers) or _has_numbered_ends(first, later_rows)
    has_numbers_below = holds_numbers[:2] == [True, True]
    return has_numbers_below or _has_numbered_ends(first, later_rows)


def _has_numbered_ends(first: Row, later_rows: Sequence[Row]) -> bool:
    """Return whether a row has names like `node1` and `node2`, and no node is named like that."""
    ends = numbered_ends(first.fields)
    if not ends:
        return False
    stem = first.fields[ends[0]][:-1]
    like_them = re.compile(rf"{re.escape(stem)}(\d+|\w)")
    return not any(like_them.fullmatch(field) for row in later_rows for field in row.fields[:2])
