"""Patterns in the formats of the Game of Life: plain text (`.cells`) and RLE.

Plain text has a line for each row, with `.` for a dead cell and `O` for a live one. RLE has runs
such as `3o` (live) and `2b` (dead), with `$` at the end of a row and `!` at the end of all.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote
from tmr.notes import note
from tmr.parsing.starts.text_cells import Line

CHARACTERS_TO_TELL = 2**16  # enough to get past a file's comments

_PLAIN_LINE = re.compile(r"[.Oo*]+")
_RLE_HEADER = re.compile(
    r"x\s*=\s*(?P<width>[0-9]{1,12})\s*,\s*y\s*=\s*(?P<height>[0-9]{1,12})\s*(,.*)?", re.IGNORECASE
)
_RLE_LINE = re.compile(r"[0-9\s]*[bo$][0-9bo$\s]*!?|!")
_RLE_RUN = re.compile(r"([0-9]{0,12})(.)")  # a count, which may be left out, and a mark
_ONLY_IN_RLE = re.compile("[$=b0-9]")
_DEAD_MARKS = "b."
_LIVE_MARKS = "oA"


class _LiveRun(NamedTuple):
    """Adjacent live cells of one row."""

    y: int
    start: int  # the first x
    stop: int  # the x after the last


class _Decoded(NamedTuple):
    """The live cells of RLE, and the size of the box that all its runs fill."""

    live_runs: list[_LiveRun]
    width: int
    height: int


def is_pattern(text: str) -> bool:
    """Return whether a text is in one of the two formats. Only its beginning is needed.

    >>> is_pattern("!Name: Blinker\\nOOO"), is_pattern("x = 3, y = 1"), is_pattern("111")
    (True, True, False)
    """
    if text.startswith(("#Life 1.0", "\ufeff#Life 1.0")):
        raise InputError("it is in a format Life 1.05 or 1.06: save the pattern as RLE or .cells")
    lines = _without_comments(text[:CHARACTERS_TO_TELL].splitlines())
    content = [line.text for line in lines if line.text]
    if not content:
        return False
    if _RLE_HEADER.fullmatch(content[0]) or all(map(_RLE_LINE.fullmatch, content)):
        return True
    if not _PLAIN_LINE.fullmatch(content[0]):
        return False
    # A line such as `o` may also be a title, above rows of digits.
    return not re.search("[01]", "".join(content))


def read_pattern(lines: Iterable[str], lattice: tuple[int, ...] = ()) -> Configurations:
    """Return one start over (1, y, x), with the pattern in the middle of a `lattice` over (y, x).

    With no `lattice`, the start is just the pattern, and a pattern of one row is over (1, x).

    >>> read_pattern(["x = 3, y = 2, rule = B3/S23", "bo$3o!"], (2, 3)).tolist()
    [[[0, 1, 0], [1, 1, 1]]]
    >>> read_pattern(["O"], (3, 3)).tolist()
    [[[0, 0, 0], [0, 1, 0], [0, 0, 0]]]
    """
    content = list(_without_comments(lines))
    while not content[0].text:
        content.pop(0)
    is_plain = _PLAIN_LINE.fullmatch(content[0].text) and not content[-1].text.endswith("!")
    pattern = _read_plain(content) if is_plain else _read_rle(content)
    if lattice:
        return _in_the_middle(pattern, lattice)
    height, width = pattern.shape
    note(
        f"the lattice is just as large as the pattern, {width} × {height} cells, so its edges "
        "touch each other. To give it room, set `side` or `shape`"
    )
    return pattern[np.newaxis] if height > 1 else pattern


def _in_the_middle(pattern: Configurations, lattice: tuple[int, ...]) -> Configurations:
    """Return a list of one start, which has the pattern in its middle and dead cells around it."""
    if len(lattice) > 2:
        raise InputError("a Life pattern has two axes, and this lattice has three")
    rows = lattice[0] if len(lattice) == 2 else 1
    columns = lattice[-1]
    height, width = pattern.shape
    if height > rows or width > columns:
        raise InputError(
            f"the pattern has {width:,} × {height:,} cells, "
            f"and does not fit on a lattice of {columns:,} × {rows:,}"
        )
    cells = _dead_cells(rows, columns)
    top = (rows - height) // 2
    left = (columns - width) // 2
    cells[top : top + height, left : left + width] = pattern
    return cells.reshape(1, *lattice)


def _without_comments(lines: Iterable[str]) -> Iterator[Line]:
    """Yield the other lines. Empty ones stay, since in plain text they are rows of dead cells."""
    is_rle = False
    for number, line in enumerate(lines, 1):
        text = line.strip("\ufeff\x1a \t\r\n\xa0")
        if text.startswith("#"):
            continue
        # In plain text a `!` begins a comment, but in RLE it ends the pattern.
        if text.startswith("!") and not is_rle:
            continue
        if _ONLY_IN_RLE.search(text):
            is_rle = True
        yield Line(number, text)


def _dead_cells(height: int, width: int) -> Configurations:
    if not height or not width:
        raise InputError("the pattern has no cells")
    if height * width > limits.CELLS:
        raise InputError(f"the number of cells is past the limit of {limits.CELLS:,}")
    return np.zeros((height, width), np.uint8)


def _read_plain(lines: list[Line]) -> Configurations:
    """Return the cells of plain text, over (y, x). A row may leave out its last dead cells."""
    while not lines[-1].text:
        lines.pop()
    width = max(len(line.text) for line in lines)
    cells = _dead_cells(len(lines), width)
    for y, line in enumerate(lines):
        if line.text and not _PLAIN_LINE.fullmatch(line.text):
            raise InputError(f"line {line.number}: expected only . and O, not {quote(line.text)}")
        characters = np.frombuffer(line.text.encode(), np.uint8)
        cells[y, : len(characters)] = characters != ord(".")
    return cells


def _read_rle(lines: list[Line]) -> Configurations:
    """Return the cells of RLE, over (y, x). The header with its size may be missing."""
    header = _RLE_HEADER.fullmatch(lines[0].text)
    body_lines = lines[1:] if header else lines
    body = "".join("".join(line.text.split()) for line in body_lines)
    if "!" not in body:
        raise InputError("the pattern lacks the ! that ends RLE, so it may be cut short")
    live_runs, width, height = _decode_runs(body[: body.index("!")])

    stated_width = int(header["width"]) if header else 0
    stated_height = int(header["height"]) if header else 0
    # Some programs write 0 for a size that they did not work out.
    if stated_width and stated_height:
        if width > stated_width or height > stated_height:
            raise InputError(f"the pattern is larger than its header says: {quote(lines[0].text)}")
        width = stated_width
        height = stated_height
    cells = _dead_cells(height, width)
    for run in live_runs:
        cells[run.y, run.start : run.stop] = 1
    return cells


def _decode_runs(runs: str) -> _Decoded:
    """Decode the runs of RLE. Stop once they pass the limit of cells, which the caller refuses."""
    live_runs = []
    x = y = width = height = 0
    for digits, mark in _RLE_RUN.findall(runs):
        count = int(digits or 1)
        if mark == "$":
            x = 0
            y += count
            continue
        if mark in _LIVE_MARKS:
            live_runs.append(_LiveRun(y, x, x + count))
        elif mark not in _DEAD_MARKS:
            raise InputError(f"expected b, o or $ in RLE of two states, not {quote(mark)}")
        x += count
        width = max(width, x)
        height = y + 1
        if width * height > limits.CELLS:
            break
    return _Decoded(live_runs, width, height)
