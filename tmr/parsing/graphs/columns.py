"""What the columns of a table of edges mean: the two ends, weights, and anything else."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from tmr.errors import InputError, quote
from tmr.notes import note

# The usual names of the two ends, in lower case and without such words as "node" and "id".
END_WORDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("src", "target"),
    ("from", "to"),
    ("origin", "destination"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("row", "col"),
)
_FILLERS = re.compile(r"nodes?|vertex|id$|^id|name|[\W_]")
_NUMBERED_ENDS = re.compile(
    r"(?P<stem>[^\W\d]\D*)(?:1\n(?P=stem)2|[ _]a\n(?P=stem)[ _]b)|u\nv|i\nj"
)
_WEIGHT_WORD = re.compile(
    r"weight|^w$|(?<![a-z])(value|count|strength|score|connected|linked)(?![a-z])", re.IGNORECASE
)
_WORDS_THAT_CHANGE_NO_EDGE = re.compile(r"|id|label|type|key|index|unnamed: 0", re.IGNORECASE)

IS_A_MATRIX = (
    "this looks like an adjacency matrix, and not a list of edges. In Python, give "
    "`scipy.sparse.csr_array(matrix)`. For a file, save `numpy.argwhere(matrix)`"
)


class Columns(NamedTuple):
    """The numbers of the columns, from 0 on."""

    ends: tuple[int, int]
    weights: dict[int, str]  # with their names, which are empty if there is no header

    @classmethod
    def without_names(cls, width: int, first: int = 0) -> "Columns":
        """Return the meaning of columns of which the `first` and the next one are the ends."""
        return cls((first, first + 1), dict.fromkeys(range(first + 2, width), ""))


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the two columns with names like `source` and `target`, if there are such.

    >>> named_ends(["id", "FromNodeId", "ToNodeId"])
    (1, 2)
    """
    words = [_FILLERS.sub("", name.lower()) for name in header]
    for source, target in END_WORDS:
        if source in words and target in words:
            return words.index(source), words.index(target)
    return None


def numbered_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the two columns with names like `node1` and `node2`, or `u` and `v`."""
    for column, names in enumerate(itertools.pairwise(header)):
        if _NUMBERED_ENDS.fullmatch("\n".join(names).lower()):
            return column, column + 1
    return None


def columns_of(header: Sequence[str]) -> Columns:
    """Return the meaning of columns with these names. Refuse them if the ends are in doubt."""
    first = int(len(header) > 2 and header[0].lower() in ("", "unnamed: 0"))  # pandas' index
    if list(header[first:]) == [str(column) for column in range(len(header) - first)]:
        return Columns.without_names(len(header), first)  # pandas' names for an array's columns

    weights = {column: name for column, name in enumerate(header) if _WEIGHT_WORD.search(name)}
    others = [column for column in range(first, len(header)) if column not in weights]
    ends = named_ends(header) or numbered_ends(header)
    if len(header) - first == 2 and not weights:
        ends = ends or (first, first + 1)
    if not ends and len(others) == 2:
        ends = (others[0], others[1])
    if not ends:
        raise InputError(
            f"it is not clear which of the columns {quote(list(header))} are the two ends of an "
            "edge: name those `source` and `target`"
        )

    for column in others:
        if column not in ends and not _WORDS_THAT_CHANGE_NO_EDGE.fullmatch(header[column]):
            note(f"the column {quote(header[column])} is ignored: each row is an edge")
    return Columns(ends, {column: name for column, name in weights.items() if column not in ends})


class Weights:
    """Watches a column of weights, which tmr's graphs do not have.

    If the column has no `name`, it may as well hold neighbours or a node. So it passes only if it
    has one number throughout. `unit` is the word by which a message counts the edges.
    """

    def __init__(self, name: str, unit: str) -> None:
        self._name = name
        self._unit = unit
        self._least = math.inf
        self._most = -math.inf

    def add(self, values: Sequence[Any], places: Sequence[int]) -> None:
        """Take in the weights of the edges at these places."""
        previous = object()
        for value, place in zip(values, places, strict=True):
            if value is previous or (isinstance(value, str) and value == previous):
                continue
            previous = value
            problem = self._problem_with(value)
            if problem:
                raise InputError(f"{self._unit} {place}: {problem}")

    def _problem_with(self, value: object) -> str:
        weight = _to_weight(value)
        if math.isnan(weight) and self._name:
            return f"expected a number as the {quote(self._name)}, not {quote(value)}"
        if math.isnan(weight):
            return (
                f"an edge has two nodes, but {quote(value)} follows. Remove further columns, or "
                "give all of them names in a header. Names with spaces need quotes or commas"
            )
        self._least = min(self._least, weight)
        self._most = max(self._most, weight)
        if self._least < self._most and not self._name:
            return (
                f"a further column has both {self._least:g} and {self._most:g}. It may hold "
                "weights, which tmr's graphs do not have, or this may be an adjacency list or "
                "matrix, or the first column may number the rows. Keep just the two columns of "
                "nodes, or add a header that names all columns, like `source target weight`"
            )
        if weight == 0:
            return (
                "a weight of 0 may mean that there is no edge: "
                "remove either such edges or the weights"
            )
        return ""

    def note_if_they_matter(self) -> None:
        if self._least < self._most or self._least < 0:
            note(
                f"the weights, from {self._least:g} to {self._most:g}, are ignored: "
                "all edges count alike"
            )


def _to_weight(value: Any) -> float:
    """Return a weight as a number, which is NaN if it is none."""
    if isinstance(value, str):
        value = value.replace(",", ".")
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
