"""Patterns in the formats of the Game of Life: plain text (`.cells`) and RLE."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote
from tmr.notes import note

CHARACTERS_TO_TELL = 2**16  # enough to get past a file's comments

_HEADER = re.compile(r"x\s*=\s*([0-9]{1,12})\s*,\s*y\s*=\s*([0-9]{1,12})\s*(,.*)?", re.IGNORECASE)
_RLE_LINE = re.compile(r"[0-9\s]*[bo$][0-9bo$\s]*!?|!")
_RUN = re.compile(r"([0-9]{0,12})(.)")
_PLAIN_LINE = re.compile(r"[.Oo*]+")
_DEAD, _ALIVE = "b.", "oA"


def is_pattern(text: str) -> bool:
    """Whether a text is in one of the two formats. Only its beginning is needed.

    >>> is_pattern("!Name: Blinker\\nOOO"), is_pattern("x = 3, y = 1"), is_pattern("111")
    (True, True, False)
    """
    if text.startswith(("#Life 1.0", "\ufeff#Life 1.0")):
        raise InputError("it is in a format Life 1.05 or 1.06: save the pattern as RLE or .cells")
    lines = text[:CHARACTERS_TO_TELL].splitlines()
    content = [line for _, line in _without_comments(lines) if line]
    if not content:
        return False
    if _HEADER.fullmatch(content[0]) or all(map(_RLE_LINE.fullmatch, content)):
        return True
    # A line such as `o` may also be a title, above rows of digits.
    return bool(_PLAIN_LINE.fullmatch(content[0])) and not re.search("[01]", "".join(content))


def read_pattern(lines: Iterable[str], lattice: tuple[int, ...] = ()) -> Configurations:
    """One start over (1, y, x), with the pattern in the middle of a `lattice` over (y, x).

    >>> read_pattern(["x = 3, y = 2, rule = B3/S23", "bo$3o!"], (2, 3)).tolist()
    [[[0, 1, 0], [1, 1, 1]]]
    >>> read_pattern(["O"], (3, 3)).tolist()
    [[[0, 0, 0], [0, 1, 0], [0, 0, 0]]]
    """
    numbered = list(_without_comments(lines))
    while not numbered[0][1]:
        numbered.pop(0)
    is_plain = _PLAIN_LINE.fullmatch(numbered[0][1]) and not numbered[-1][1].endswith("!")
    pattern = _read_plain(numbered) if is_plain else _read_rle(numbered)
    height, width = pattern.shape
    if not lattice:
        note(
            f"the lattice is just as large as the pattern, {width} × {height} cells, so its edges "
            "touch each other. To give it room, set `side` or `shape`"
        )
        return pattern[None] if height > 1 else pattern
    if len(lattice) > 2:
        raise InputError("a Life pattern has two axes, and this lattice has three")
    rows, columns = (1, *lattice)[-2:]
    if height > rows or width > columns:
        raise InputError(
            f"the pattern has {width:,} × {height:,} cells, "
            f"and does not fit on a lattice of {columns:,} × {rows:,}"
        )
    cells = _empty(rows, columns)
    top = (rows - height) // 2
    left = (columns - width) // 2
    cells[top : top + height, left : left + width] = pattern
    return cells.reshape(1, *lattice)


def _without_comments(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """With their numbers. Empty lines stay, since in plain text they are rows of dead cells."""
    has_runs = False
    for number, line in enumerate(lines, 1):
        line = line.strip("\ufeff\x1a \t\r\n\xa0")
        # After the first runs of RLE, a `!` ends the pattern.
        if line.startswith("#") or (line.startswith("!") and not has_runs):
            continue
        has_runs |= bool(re.search("[$=b0-9]", line))
        yield number, line


def _empty(height: int, width: int) -> Configurations:
    if not height or not width:
        raise InputError("the pattern has no cells")
    if height * width > limits.CELLS:
        raise InputError(f"the number of cells is past the limit of {limits.CELLS:,}")
    return np.zeros((height, width), np.uint8)


def _read_plain(rows: list[tuple[int, str]]) -> Configurations:
    """A row may leave out its last dead cells."""
    while not rows[-1][1]:
        rows.pop()
    cells = _empty(len(rows), max(len(line) for _, line in rows))
    for y, (number, line) in enumerate(rows):
        if line and not _PLAIN_LINE.fullmatch(line):
            raise InputError(f"line {number}: expected only . and O, not {quote(line)}")
        cells[y, : len(line)] = np.frombuffer(line.encode(), np.uint8) != ord(".")
    return cells


def _read_rle(lines: list[tuple[int, str]]) -> Configurations:
    header = _HEADER.fullmatch(lines[0][1])
    body = "".join("".join(line.split()) for _, line in lines[1 if header else 0 :])
    runs, end, _ = body.partition("!")
    if not end:
        raise InputError("the pattern lacks the ! that ends RLE, so it may be cut short")
    alive = []  # (y, the first x, the x after the last)
    x = y = width = height = 0
    for digits, mark in _RUN.findall(runs):
        count = int(digits or 1)
        if mark == "$":
            x = 0
            y += count
            continue
        if mark not in _DEAD + _ALIVE:
            raise InputError(f"expected b, o or $ in RLE of two states, not {quote(mark)}")
        if mark in _ALIVE:
            alive.append((y, x, x + count))
        x += count
        width = max(width, x)
        height = y + 1
        if width * height > limits.CELLS:
            break  # it is refused below
    # Some programs write 0 for a size that they did not work out.
    if header and int(header[1]) and int(header[2]):
        if width > int(header[1]) or height > int(header[2]):
            raise InputError(f"the pattern is larger than its header says: {quote(lines[0][1])}")
        width = int(header[1])
        height = int(header[2])
    cells = _empty(height, width)
    for y, start, stop in alive:
        cells[y, start:stop] = 1
    return cells
