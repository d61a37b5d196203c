"""Starts as Python holds them: strings, lists and arrays. `to_cells` reads them all."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Number
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.lattices import Configurations
from tmr.automaton.shares import whole_cells
from tmr.automaton.tasks import MAJORITY
from tmr.errors import InputError, quote
from tmr.parsing.starts.life_patterns import is_pattern, read_pattern
from tmr.parsing.starts.text import read_row, read_text

_TIE_SHARE: ContextVar[float | None] = ContextVar("tie_share", default=MAJORITY)
_MOST_AXES = 4  # (start, z, y, x)
# Kinds of numpy's dtypes.
_NUMBER_KINDS = "biuf"
_OBJECT_AND_TEXT_KINDS = "OUST"


def to_cells(
    value: Any, lattice: tuple[int, ...] = (), *, keep_flat: bool = False
) -> Configurations:
    """Return one start or many as an array of 0s and 1s, with the axes that they come with.

    A flat row becomes a list of one start, over (start, cell), unless `keep_flat` is set. The text
    of a Life pattern is put on the `lattice`, whose lengths are over (y, x).

    >>> to_cells("0011100").shape, to_cells(["011", [True, False, False]]).shape
    ((1, 7), (2, 3))
    >>> to_cells("0 1 1", keep_flat=True).shape, to_cells(["011"], keep_flat=True).shape
    ((3,), (1, 3))
    """
    value = _unwrapped(value)
    if isinstance(value, str):
        value = _read_string(value, lattice)
    if has_cell_dimension(value):
        value = value.transpose(..., "cell")
    if np.ma.is_masked(value):
        raise InputError("some cells are masked")

    array = _to_array(value)
    if not 1 <= array.ndim <= _MOST_AXES or not array.size or array.dtype.kind not in _NUMBER_KINDS:
        raise InputError(f"expected rows of 0s and 1s, not {quote(value)}")
    starts = np.atleast_2d(array)
    if starts[0].size > limits.CELLS:
        raise InputError(f"the number of cells is past the limit of {limits.CELLS:,}")
    cells = _to_zeros_and_ones(starts)
    return cells.reshape(array.shape) if keep_flat else cells


def is_life_pattern(value: object) -> bool:
    """Return whether it is a text in a format of the Game of Life."""
    return isinstance(value, str) and is_pattern(value)


def has_cell_dimension(value: object) -> bool:
    """Return whether it is a DataArray with the dimension `cell`, as `tmr.starts` gives."""
    return "cell" in getattr(value, "dims", ())


def drawn_shape(starts: Any) -> list[int]:
    """Return the `shape` that `tmr.starts` drew these flat rows for, or [] for other starts."""
    if not has_cell_dimension(starts):
        return []
    shape = np.atleast_1d(starts.attrs.get("shape", [])).tolist()
    if math.prod(shape) != starts.sizes["cell"]:  # the attribute outlives a selection of cells
        return []
    return shape


@contextmanager
def tied_at(share: float | None) -> Iterator[None]:
    """Tell `refuse_ties` the share of ones that is a tie. With None, it lets any start pass."""
    token = _TIE_SHARE.set(share)
    try:
        yield
    finally:
        _TIE_SHARE.reset(token)


def refuse_ties(cells: Configurations, label: Callable[[int], str] = "start {}".format) -> None:
    """Refuse starts that have no goal. `label` names the start with a given index."""
    share = _TIE_SHARE.get()
    starts = cells.reshape(len(cells), -1)
    n = starts.shape[1]
    tie = None if share is None else whole_cells(share, n)
    if tie is None:
        return
    ones = starts.sum(axis=1, dtype=np.int64)
    tied = np.flatnonzero(ones == tie)
    if not len(tied):
        return
    reason = "it has no majority to find" if 2 * tie == n else "it is on the task's threshold"
    message = f"{label(int(tied[0]))}: it is tied, with {tie} ones in {n} cells, so {reason}"
    if len(tied) > 1:
        message += f" ({len(tied):,} starts are tied)"
    raise InputError(message)


def _unwrapped(value: Any) -> Any:
    """Return the entry of a 0-d array, and anything else as it is."""
    if getattr(value, "shape", None) == ():
        return np.asarray(value).item()
    return value


def _read_string(text: str, lattice: tuple[int, ...]) -> Configurations:
    """Return the cells of a Life pattern or of rows of text. A single row is flat."""
    if is_pattern(text):
        return read_pattern(text.splitlines(), lattice)
    cells = read_text(text.splitlines()).cells
    if cells.ndim == 2 and len(cells) == 1:
        return cells[0]
    return cells


def _to_zeros_and_ones(starts: np.ndarray) -> Configurations:
    """Return an array of numbers as contiguous bytes. Refuse any number but 0 and 1."""
    kind = starts.dtype.kind
    # A pass over the cells takes a tenth of the time of their runs, so integers get the fewest.
    if kind in "iu" and starts.max() <= 1 and (kind == "u" or starts.min() >= 0):
        return np.ascontiguousarray(starts, np.uint8)
    if kind != "b":
        is_other = (starts != 0) & (starts != 1)
        if is_other.any():
            index = np.unravel_index(is_other.argmax(), starts.shape)
            raise InputError(f"start {index[0]}: expected 0s and 1s, not {starts[index]}")
    return np.asarray(starts != 0, order="C").view(np.uint8)


def _to_array(value: Any, depth: int = 0) -> np.ndarray:
    """Return nested containers and texts as one array. `depth` counts the containers around them.

    The caller checks that the array holds numbers, and that it is not empty.
    """
    value = _unwrapped(value)
    if isinstance(value, str):
        return read_row(value)
    if isinstance(value, Number) and value in (0, 1):  # numpy takes a Fraction for an object
        return np.array(int(value == 1))
    is_ordered = isinstance(value, Iterable) and not isinstance(value, Set | Mapping | bytes)
    if is_ordered and not hasattr(value, "__array__"):
        entries = list(itertools.islice(value, limits.SINGLE_RUNS + 1))  # it may never end
        return _entries_to_array(entries, depth)

    array = np.asarray(value)
    if array.dtype.kind == "c" and not array.imag.any():
        return array.real
    if array.dtype.kind not in _OBJECT_AND_TEXT_KINDS or array.ndim == 0:
        return array
    if array.dtype.kind == "S":  # bytes
        array = np.char.decode(array, "latin-1")
    return _entries_to_array(array.tolist(), depth)


def _entries_to_array(entries: list[Any], depth: int) -> np.ndarray:
    """Return the array of a list whose entries are cells, rows or starts."""
    if not entries or depth >= _MOST_AXES:
        return np.empty(0)
    if set(map(type, entries)) <= {int, bool, float}:
        return np.array(entries)
    if are_characters(entries):
        return read_row("".join(entries))

    rows: list[np.ndarray] = []
    what = "row" if depth else "start"
    for index, entry in enumerate(entries):
        try:
            row = _to_array(entry, depth + 1)
            if row.dtype.kind not in _NUMBER_KINDS:
                raise InputError(f"expected 0s and 1s, not {quote(entry)}")
            if rows and row.shape != rows[0].shape:
                raise InputError(f"it has {row.size:,} cells, but {what} 0 has {rows[0].size:,}")
        except InputError as error:
            raise InputError(f"{what} {index}: {error}") from None
        rows.append(row)
    return np.array(rows)


def are_characters(entries: Iterable[object]) -> bool:
    """Return whether each entry is a single character, as in `list("0110")`."""
    return all(isinstance(entry, str) and len(entry) == 1 for entry in entries)
