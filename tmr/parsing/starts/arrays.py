"""Starts as Python holds them: strings, lists and arrays."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.errors import InputError, quote
from tmr.parsing.starts.life_patterns import is_pattern, read_pattern
from tmr.parsing.starts.text import read_row, read_text

_ALLOWS_TIES: ContextVar[bool] = ContextVar("allows_ties", default=False)


def to_cells(value: Any, lattice: tuple[int, ...] = ()) -> Configurations:
    """One start or many, over (start, cell), or with the axes that they come with.

    The text of a Life pattern is put on the `lattice`, whose lengths are over (y, x).

    >>> to_cells("0011100").shape, to_cells(["011", [True, False, False]]).shape
    ((1, 7), (2, 3))
    """
    value = _unwrapped(value)
    if is_life_pattern(value):
        value = read_pattern(value.splitlines(), lattice)
    elif isinstance(value, str):
        value = read_text(value.splitlines())[0]
    if "cell" in getattr(value, "dims", ()):
        value = value.transpose(..., "cell")
    if np.ma.is_masked(value):
        raise InputError("some cells are masked")
    cells = _to_array(value)
    if not 1 <= cells.ndim <= 4 or not cells.size or cells.dtype.kind not in "biuf":
        raise InputError(f"expected rows of 0s and 1s, not {quote(value)}")
    cells = np.atleast_2d(cells)
    if cells[0].size > limits.CELLS:
        raise InputError(f"the number of cells is past the limit of {limits.CELLS:,}")
    kind = cells.dtype.kind
    # A pass over the cells takes a tenth of the time of their runs, so integers get the fewest.
    if kind in "iu" and cells.max() <= 1 and (kind == "u" or cells.min() >= 0):
        return np.ascontiguousarray(cells, np.uint8)
    if kind != "b" and (others := (cells != 0) & (cells != 1)).any():
        place = np.unravel_index(others.argmax(), cells.shape)
        raise InputError(f"start {place[0]}: expected 0s and 1s, not {cells[place]}")
    return np.asarray(cells != 0, order="C").view(np.uint8)


def is_life_pattern(value: object) -> bool:
    return isinstance(value, str) and is_pattern(value)


def drawn_shape(starts: Any) -> list[int]:
    """The `shape` that `tmr.starts` drew these flat rows for. It is empty for any other starts."""
    if "cell" not in getattr(starts, "dims", ()):
        return []
    shape = np.atleast_1d(starts.attrs.get("shape", [])).tolist()
    return shape if shape and math.prod(shape) == starts.sizes["cell"] else []


@contextmanager
def ties_allowed() -> Iterator[None]:
    """For reading the starts of runs that need no majority."""
    token = _ALLOWS_TIES.set(True)
    try:
        yield
    finally:
        _ALLOWS_TIES.reset(token)


def refuse_ties(cells: Configurations, label: Callable[[int], str] = "start {}".format) -> None:
    if _ALLOWS_TIES.get():
        return
    rings = cells.reshape(len(cells), -1)
    n = rings.shape[1]
    if n % 2 == 0 and (tied := rings.sum(axis=1, dtype=np.int64) == n // 2).any():
        others = f" ({tied.sum():,} starts are tied)" * bool(tied.sum() > 1)
        raise InputError(
            f"{label(int(tied.argmax()))}: it is tied, with {n // 2} ones in {n} cells, "
            f"so it has no majority to find{others}"
        )


def _unwrapped(value: Any) -> Any:
    """The value of a 0-d array."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def _to_array(value: Any, depth: int = 0) -> np.ndarray:
    if isinstance(value := _unwrapped(value), str):
        return read_row(value)
    is_ordered = isinstance(value, Iterable) and not isinstance(value, Set | Mapping | bytes)
    if is_ordered and not hasattr(value, "__array__"):
        value = list(itertools.islice(value, limits.SINGLE_RUNS + 1))
    else:
        array = np.asarray(value)
        if array.dtype.kind not in "OUST" or not array.ndim:
            return array
        value = (np.char.decode(array, "latin-1") if array.dtype.kind == "S" else array).tolist()
    if not value or depth > 3:
        return np.empty(0)
    if set(map(type, value)) <= {int, bool, float}:
        return np.array(value)
    if all(isinstance(entry, str) and len(entry) == 1 for entry in value):
        return _to_array("".join(value))
    rows: list[np.ndarray] = []
    kind = "row" if depth else "start"
    for index, entry in enumerate(value):
        try:
            rows.append(row := _to_array(entry, depth + 1))
            if row.dtype.kind not in "biuf":
                raise InputError(f"expected 0s and 1s, not {quote(entry)}")
            if row.shape != rows[0].shape:
                raise InputError(f"it has {row.size:,} cells, but {kind} 0 has {rows[0].size:,}")
        except InputError as error:
            raise InputError(f"{kind} {index}: {error}") from None
    return np.array(rows)
