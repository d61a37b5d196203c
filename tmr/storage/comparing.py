"""Find the runs on which ledgers disagree, before they are merged.

The same runs of a point must have the same sums, however they were cut into ranges. Each row of
each segment is reduced to a record of type `ROW`, so that millions can be compared as one array.
"""

import hashlib
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.storage.point_ids import number_ids
from tmr.storage.segments import Segment
from tmr.storage.sums import Blobs, is_detail

_FINGERPRINT_MODULUS = 2**64

ROW = np.dtype(
    [
        ("id", "u8", 2),  # of the point
        ("fingerprint", "u8"),  # stands for all of the row's sums, and adds up as they do
        ("first", "i8"),  # the number of its first run
        ("stop", "i8"),  # one past its last
        ("sampler", "i8"),
        ("ledger", "i8"),  # the number of its ledger,
        ("segment", "i8"),  # of its segment in that ledger,
        ("row", "i8"),  # and its own in that segment
        ("sum_names", "i8"),  # a number that is equal for rows whose sums have the same names
    ]
)
Rows = NDArray[Any]  # of type ROW


class Comparison(NamedTuple):
    """What `compare` finds among the rows of several ledgers."""

    distinct: Rows  # those that repeat no row of an earlier ledger
    conflicts: list[Rows]  # groups of rows that cannot all be right


def rows_of(segment: Segment, *, ledger_number: int, segment_number: int, sum_names: int) -> Rows:
    """Return a `ROW` for each row of a segment, labelled with the given numbers."""
    index = segment.index
    rows = np.zeros(len(index.ids), ROW)
    rows["id"] = index.ids
    rows["fingerprint"] = _fingerprints(segment)
    rows["first"] = index.firsts
    rows["stop"] = index.stops
    rows["sampler"] = index.sampler
    rows["ledger"] = ledger_number
    rows["segment"] = segment_number
    rows["row"] = np.arange(len(rows))
    rows["sum_names"] = sum_names
    return rows


def _fingerprints(segment: Segment) -> NDArray[np.uint64]:
    """Return a weighted total of each row's sums, modulo 2⁶⁴.

    The weights are odd, and follow from the sums' names. Sums that only some sweeps ask for are
    left out.
    """
    row_count = len(segment.index.ids)
    fingerprints = np.zeros(row_count, np.uint64)
    for name in segment.index.names:
        if is_detail(name):
            continue
        column = segment.column(name)
        assert not isinstance(column, Blobs)
        values = column.reshape(row_count, -1)
        if values.dtype == object:
            values = values % _FINGERPRINT_MODULUS
        random_bytes = hashlib.shake_256(name.encode()).digest(8 * values.shape[1])
        weights = np.frombuffer(random_bytes, "<u8") | np.uint64(1)
        fingerprints += (values.astype(np.uint64) * weights).sum(axis=1)
    return fingerprints


def compare(rows: Rows) -> Comparison:
    """Find which rows repeat others, and which contradict those of another ledger."""
    # A series is the runs of one point by one sampler. Only rows of one series can be compared.
    sampler_count = rows["sampler"].max(initial=0) + 1
    series = number_ids(rows["id"]) * sampler_count + rows["sampler"]
    order = np.lexsort((rows["ledger"], rows["sum_names"], rows["stop"], rows["first"], series))
    rows = rows[order]
    series = series[order]

    # In this order, it is enough to look at each row and the one before it.
    later = rows[1:]
    earlier = rows[:-1]
    is_same_series = series[1:] == series[:-1]
    is_same_range = (
        is_same_series & (later["first"] == earlier["first"]) & (later["stop"] == earlier["stop"])
    )
    has_other_sums = later["fingerprint"] != earlier["fingerprint"]
    overlaps = is_same_series & (later["first"] < earlier["stop"])
    is_suspect = np.where(is_same_range, has_other_sums, overlaps)

    conflicts = []
    for suspect in np.unique(series[1:][is_suspect]):
        begin = series.searchsorted(suspect)
        end = series.searchsorted(suspect, side="right")
        group = rows[begin:end]
        spans_ledgers = np.ptp(group["ledger"]) > 0
        if spans_ledgers and not _are_consistent(group):
            conflicts.append(group)

    is_distinct = np.ones(len(rows), bool)
    is_distinct[1:] = ~is_same_range | (later["sum_names"] != earlier["sum_names"])
    return Comparison(rows[is_distinct], conflicts)


def _are_consistent(rows: Rows) -> bool:
    """Return whether the rows of one series can all be right.

    Each row states the difference between the running totals at its first run and at its stop.
    The rows are consistent if every way from one run to another adds up to the same difference.
    """
    differences: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for first, stop, fingerprint in rows[["first", "stop", "fingerprint"]].tolist():
        differences[first].append((stop, fingerprint))
        differences[stop].append((first, -fingerprint))

    totals: dict[int, int] = {}
    for origin in differences:
        if origin in totals:
            continue
        to_visit = [(origin, 0)]
        while to_visit:
            run, total = to_visit.pop()
            if run in totals:
                if totals[run] != total:
                    return False
                continue
            totals[run] = total
            for other_run, difference in differences[run]:
                to_visit.append((other_run, (total + difference) % _FINGERPRINT_MODULUS))
    return True
