"""Cut a text of edges into lines, and its lines into fields."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TextIO

from tmr import limits
from tmr.errors import InputError, quote

SPACES = " "  # as a separator, it stands for any run of spaces and tabs
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")

_CHARACTERS_AT_ONCE = 2**18
_LONGEST_LINE = 10**5
_COMMENT_MARKS = ("#", "%", "//", '"# ', '"% ')  # a spreadsheet may put a comment in quotes
_SEPARATORS = ("\t", ";", ",", "|")
_QUOTED = re.compile(r'"[^"]*"')
_WORD_OR_QUOTED = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
# What networkx writes after an edge: `{}`, or its data, as in `{'weight': 2}`.
_DATA = re.compile(r"""[\s,;|]"?(\{(?:['"].*)?\})"?\s*$""")
_WEIGHT_IN_DATA = re.compile(r"""['"]weight['"]+: *(?:np\.\w+\(|['"]+)?([^,}'")]*)""")
# A `#` that a letter follows may begin a name, unless only numbers come before it.
_BEFORE_A_COMMENT = re.compile(
    r"""([-+.\deE]++(?:[\s,;|]++[-+.\deE]++)++)[\s,;|]*+[#%]|((?:[^"]|"[^"]*+")*?)\s#(?!\S)"""
)
_NUMBERS_AND_SPACES = re.compile(r"[-+.\deE]+(?:\s+[-+.\deE]+)+")
_WITH_A_DECIMAL_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +\d+,\d+")
_WITH_A_COLON = re.compile(r"[^\s:]+\s*:\s*[^\s:]+")


class Row(NamedTuple):
    """The fields of a line that is neither blank nor a comment."""

    number: int  # of the line
    fields: list[str]
    weight: str | None  # from networkx's data, if the line has any


def blocks_of(text: TextIO) -> Iterator[tuple[int, str]]:
    """Yield the text from its beginning in whole lines, with the number of each block's first."""
    text.seek(0)
    number = 1
    for _ in range(limits.EDGES_FILE_BYTES // _CHARACTERS_AT_ONCE + 1):
        block = text.read(_CHARACTERS_AT_ONCE)
        if not block:
            return
        if "\0" in block:
            raise InputError("it is not text: save the edges as text or as .npy")
        rest_of_line = text.readline(_LONGEST_LINE)
        # A file that was joined from several has their marks of beginning and end inside.
        block = (block + rest_of_line).replace("\ufeff", "").replace("\x1a", "")
        block = block.replace("\N{NO-BREAK SPACE}", " ")
        if len(rest_of_line) == _LONGEST_LINE:
            last_number = number + block.count("\n")
            raise InputError(f"line {last_number} is far too long for one edge")
        if not block.endswith("\n"):
            block += "\n"
        yield number, block
        number += block.count("\n")
    raise InputError(f"its size is past the limit of {limits.EDGES_FILE_BYTES:,} bytes")


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENT_MARKS) and not line.startswith(SPREADSHEET_ERRORS)


def without_remarks(line: str) -> tuple[str, str | None]:
    """Return a line without its comment and networkx's data, and the weight that this data gives.

    >>> without_remarks("a b {'weight': 2}  # heavy"), without_remarks("a #b")
    (('a b', '2'), ('a #b', None))
    """
    if "#" in line or "%" in line:
        comment = _BEFORE_A_COMMENT.match(line)
        if comment:
            line = comment[1] or comment[2]
    data = _DATA.search(line) if "}" in line else None
    if not data:
        return line, None
    weight = _WEIGHT_IN_DATA.search(data[1])
    return line[: data.start()], weight[1] if weight else "1"


def separator_of(lines: Sequence[str]) -> str:
    """Return the separator of these lines, which are `without_remarks`.

    >>> separator_of(["New York,Boston"]), separator_of(['"Doe, J" b']), separator_of(["a b\\tc"])
    (',', ' ', '\\t')
    """
    lines = [_QUOTED.sub("q", line).strip() for line in lines]
    if any(map(_WITH_A_DECIMAL_COMMA.fullmatch, lines)):
        return SPACES
    for separator in _SEPARATORS:
        parted = [line for line in lines if separator in line.strip(separator)]
        if 2 * len(parted) > len(lines):
            is_only_spacing = separator == "\t" and any(map(_has_spaced_numbers, lines))
            return SPACES if is_only_spacing else separator
    if all(_WITH_A_COLON.fullmatch(line) for line in lines):
        return ":"
    if all(len(line.split()) < 2 for line in lines):  # some nodes are missing
        return next((each for each in _SEPARATORS if each in lines[0]), SPACES)
    return SPACES


def _has_spaced_numbers(line: str) -> bool:
    """Return whether a line has just numbers, with more than single tabs between them."""
    return bool(_NUMBERS_AND_SPACES.fullmatch(line)) and (" " in line or "\t\t" in line)


def rows_of(lines: Sequence[str], first_number: int, separator: str) -> Iterator[Row]:
    """Yield the rows of lines, without the empty fields at their ends."""
    for number, line in enumerate(lines, first_number):
        if is_comment(line):
            continue
        content, weight = without_remarks(line)
        if '"' in content:
            fields = _fields_with_quotes(content, separator, number)
        elif separator == SPACES:
            fields = content.split()
        else:
            fields = [field.strip() for field in content.split(separator)]
        while fields and not fields[-1]:
            fields.pop()
        if fields or weight:
            yield Row(number, fields, weight)


def _fields_with_quotes(line: str, separator: str, number: int) -> list[str]:
    if len(line) > _LONGEST_LINE:
        raise InputError(f"line {number} is far too long for one edge")
    if line.count('"') % 2:
        raise InputError(f"line {number}: a quote is not closed on this line: {quote(line)}")
    if separator == SPACES:
        fields = [quoted or word for quoted, word in _WORD_OR_QUOTED.findall(line)]
    else:
        [fields] = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [field.strip() for field in fields]
