"""Signs that a text means another graph than its lines give, which show only once all are read."""

import re
from collections.abc import Sequence

import numpy as np

from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.graphs.columns import END_WORDS, named_ends, numbered_ends
from tmr.parsing.graphs.edge_list import EdgeList
from tmr.parsing.graphs.text_layout import Layout, is_number
from tmr.parsing.graphs.text_rows import SPREADSHEET_ERRORS, Row, is_comment, rows_of

_MISSING_VALUES = ("NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "-", "?")
_NUMBERS_AND_PUNCTUATION = re.compile(r"(?=.*\d)(?=.*[\s,;|(){}\[\]]|.*:$)[-.\d\s,;:|(){}\[\]]+")
_HALF_IN_BRACKETS = re.compile(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}]")
_HASHTAG = re.compile(r"#\w")
_HASHTAG_LINE = re.compile(r'^#(\w[^"\n]{0,1000})$', re.MULTILINE)
_IF_AN_EDGE = "If it is an edge, put the header `source target` above it"


def first_hashtag_row(block: str, first_number: int, layout: Layout) -> Row | None:
    """Return the first comment in these lines that could be an edge from a node like `#tag`."""
    if "#" not in block:
        return None
    for line in _HASHTAG_LINE.finditer(block):
        if not is_comment(line[0]):
            continue
        [row] = rows_of([line[1]], 0, layout.separator)
        is_header = named_ends(row.fields) or numbered_ends(row.fields)
        if len(row.fields) == layout.width and not is_header:
            return row._replace(number=first_number + block.count("\n", 0, line.start()))
    return None


def check(edges: EdgeList, layout: Layout, hashtag_row: Row | None) -> None:
    """Refuse what is ambiguous, and note what is only unusual."""
    words = [name for name in edges.names if not is_number(name)]
    _refuse_pieces_of_lines(edges, words)
    if hashtag_row and words:
        _check_hashtag(edges, words, hashtag_row)
    _refuse_header_among_edges(edges)
    if layout.header:
        _refuse_header_of_nodes(edges, layout)
    elif words:
        _refuse_possible_header(edges, layout)
    else:
        _refuse_possible_counts(edges, layout)
        _check_header_of_pandas(edges, layout)

    has_numbers = edges.has_numbers or len(words) < len(edges.names)
    for name in (*_MISSING_VALUES, *SPREADSHEET_ERRORS):
        if name in edges.names:
            remark = f"{edges.place_of(name)}: {quote(name)} may stand for a missing value"
            if has_numbers:
                raise InputError(f"{remark}: remove such lines, or rename that node")
            note(f"{remark}, but is read as the name of a node")
    if words and has_numbers:
        note(
            f"{edges.place_of(words[0])}: {quote(words[0])} is read as the name of a node, "
            "although other nodes are numbers"
        )


def _refuse_pieces_of_lines(edges: EdgeList, words: Sequence[str]) -> None:
    """Refuse names such as `(0` or `1 2`, which show that a line was cut in the wrong places."""
    for word in words:
        if _NUMBERS_AND_PUNCTUATION.fullmatch(word) or _HALF_IN_BRACKETS.fullmatch(word):
            raise InputError(
                f"{edges.place_of(word)}: {quote(word)} does not look like one node. Write each "
                "edge as two plain numbers or names, with the same separator in all lines"
            )


def _check_hashtag(edges: EdgeList, words: Sequence[str], row: Row) -> None:
    """Refuse a comment that looks like an edge if some nodes are hashtags, and else note it."""
    advice = "put such names in quotes, or a space after the # of a comment"
    hashtags = [word for word in words if _HASHTAG.match(word) and word not in SPREADSHEET_ERRORS]
    if hashtags:
        raise InputError(
            f"line {row.number} may be a comment, or an edge from a node like "
            f"{quote(hashtags[0])} in {edges.place_of(hashtags[0])}: {advice}"
        )
    note(f"line {row.number} is read as a comment, but could be an edge from a hashtag: {advice}")


def _refuse_header_among_edges(edges: EdgeList) -> None:
    """Refuse a header that stands below a title, or that was sorted along with the edges."""
    for words in END_WORDS:
        for spelt in (str.lower, str.title, str.upper):
            source, target = map(spelt, words)
            if _are_joined_to_nothing_else(edges, source, target):
                raise InputError(
                    f"{edges.place_of(source)} looks like a header, but is not the first: remove "
                    "either it or the lines above it"
                )


def _are_joined_to_nothing_else(edges: EdgeList, source: str, target: str) -> bool:
    if source not in edges.names or target not in edges.names:
        return False
    occur_once = edges.edge_count_of(source) == edges.edge_count_of(target) == 1
    return occur_once and edges.place_of(source) == edges.place_of(target)


def _refuse_header_of_nodes(edges: EdgeList, layout: Layout) -> None:
    """Refuse two words that were taken for a header, if they turn out to be nodes."""
    assert layout.header
    names = [name for name in layout.header.fields if name]
    nodes = [name for name in names if name in edges.names and not is_number(name)]
    if nodes and len(names) == 2:
        raise InputError(
            f"line {layout.header.number} may be a header or an edge, since {quote(nodes[0])} is a "
            f"node in {edges.place_of(nodes[0])}. If it is a header, remove it. If it is an edge, "
            "move it to the end"
        )


def _refuse_possible_header(edges: EdgeList, layout: Layout) -> None:
    """Refuse a first line of two words that occur nowhere else."""
    first = layout.first_row
    names = [name for name in first.fields if name]
    if first.weight or len(names) > 2 or edges.count == 1 or any(map(is_number, names)):
        return
    if _are_joined_to_nothing_else(edges, *names):
        raise InputError(
            f"line {first.number} may be a header or an edge, since {quote(names[0])} and "
            f"{quote(names[1])} occur nowhere else. If it is a header, remove it. {_IF_AN_EDGE}"
        )


def _check_header_of_pandas(edges: EdgeList, layout: Layout) -> None:
    """Check a first line `0,1`, which pandas writes above columns that have no names."""
    first = layout.first_row
    if first.fields != ["0", "1"] or layout.separator != "," or edges.names or edges.count < 3:
        return
    later = edges.numbers()[1:]
    lowest = later.min()
    remark = f"line {first.number} may be an edge, or the header that pandas writes"
    if lowest > 1:
        raise InputError(f"{remark}. If it is the header, remove it. {_IF_AN_EDGE}")
    has_cycle = edges.count > later.max()  # in a path or a tree, a node with one edge is usual
    if lowest == 1 and has_cycle:
        note(f"{remark}, since the node 0 occurs nowhere else. It is read as an edge")


def _refuse_possible_counts(edges: EdgeList, layout: Layout) -> None:
    """Refuse a first line whose two numbers fit as the numbers of nodes and of edges."""
    first = layout.first_row
    fields = [field for field in first.fields if field]
    if first.weight or len(fields) != 2 or not all(map(str.isdigit, fields)) or edges.names:
        return
    if _fit_as_counts(int(fields[0]), int(fields[1]), edges):
        raise InputError(
            f"line {first.number} may be an edge, or the counts of the nodes and the edges. "
            f"If it has the counts, remove it. {_IF_AN_EDGE}"
        )


def _fit_as_counts(left: int, right: int, edges: EdgeList) -> bool:
    """Return whether two numbers could count the nodes and the edges that follow the first."""
    later_count = edges.count - 1
    if later_count < 2 or later_count not in (left, right, 2 * right):
        return False
    later = edges.numbers()[1:]
    least_n = int(later.max()) + int(later.min() == 0)
    if later_count == right:
        return left >= least_n
    if later_count == left:
        return left > least_n and right >= least_n
    sources, targets = np.sort(later.T)
    return left >= least_n and np.array_equal(sources, targets)  # each edge is listed both ways
