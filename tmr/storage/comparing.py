"""Find runs on which two ledgers disagree. The same runs must have the same sums, however cut."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.storage.point_ids import number_ids
from tmr.storage.segments import Segment
from tmr.storage.sums import Blobs, is_detail

_WORD = 2**64

# `sums` stands for all of a row's sums, and adds up as they do.
ROW = np.dtype(
    [("id", "u8", 2), ("sums", "u8")]
    + [(name, "i8") for name in ("first", "stop", "sampler", "ledger", "segment", "row", "names")]
)
Rows = NDArray[Any]


def rows_of(segment: Segment, /, **labels: int) -> Rows:
    index, rows = segment.index, np.zeros(len(segment.index.ids), ROW)
    rows["id"], rows["sampler"], rows["row"] = index.ids, index.sampler, np.arange(len(rows))
    rows["first"], rows["stop"], _ = index.ranges.T
    for name, label in labels.items():
        rows[name] = label
    for name in (name for name in index.names if not is_detail(name)):
        column = segment.column(name)
        assert not isinstance(column, Blobs)
        column = column.reshape(len(rows), -1)
        words = (column % _WORD if column.dtype == object else column).astype(np.uint64)
        weights = hashlib.shake_256(name.encode()).digest(8 * words.shape[1])
        rows["sums"] += (words * (np.frombuffer(weights, "<u8") | np.uint64(1))).sum(axis=1)
    return rows


def compare(rows: Rows) -> tuple[Rows, list[Rows]]:
    """The rows that repeat no earlier ledger's; and groups of rows that cannot all be right."""
    streams = number_ids(rows["id"]) * (rows["sampler"].max(initial=0) + 1) + rows["sampler"]
    order = np.lexsort((rows["ledger"], rows["names"], rows["stop"], rows["first"], streams))
    rows, streams = rows[order], streams[order]
    later, earlier, is_same_stream = rows[1:], rows[:-1], streams[1:] == streams[:-1]
    is_same = is_same_stream & (later["first"] == earlier["first"])
    is_same &= later["stop"] == earlier["stop"]
    is_suspect = np.where(
        is_same,
        later["sums"] != earlier["sums"],
        is_same_stream & (later["first"] < earlier["stop"]),
    )
    groups = (
        rows[streams.searchsorted(stream) : streams.searchsorted(stream, side="right")]
        for stream in np.unique(streams[1:][is_suspect])
    )
    conflicts = [each for each in groups if np.ptp(each["ledger"]) and not _are_consistent(each)]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = ~is_same | (later["names"] != earlier["names"])
    return rows[is_new], conflicts


def _are_consistent(rows: Rows) -> bool:
    """Whether the sums up to each run can be given values that every row agrees with."""
    links: dict[int, list[tuple[int, int]]] = {}
    for first, stop, sums in rows[["first", "stop", "sums"]].tolist():
        links.setdefault(first, []).append((stop, sums))
        links.setdefault(stop, []).append((first, -sums))
    values: dict[int, int] = {}
    for origin in links:
        due = [] if origin in values else [(origin, 0)]
        while due:
            run, value = due.pop()
            if run not in values:
                values[run] = value
                due += [(other, (value + sums) % _WORD) for other, sums in links[run]]
            elif values[run] != value:
                return False
    return True
