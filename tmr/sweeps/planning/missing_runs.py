"""Ranges of runs: which stored ones make up a result, and which runs they leave missing."""

import bisect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.sweeps.planning.point_index import Indices

# The stored ranges of a sweep's points. `segment` and `row` say where the sums are.
ROW = np.dtype(
    [
        ("point", "i8"),
        ("first", "i8"),
        ("stop", "i8"),
        ("segment", "i4"),
        ("row", "i4"),
        ("sampler", "i2"),
        ("is_one_batch", "?"),
        ("is_short", "?"),  # it serves only a point that ends with it
    ],
    align=True,
)
Rows = NDArray[Any]
_ENDS = ("first", "stop")

_RUN_BITS = 40  # limits.SAMPLES fits in these, and limits.GRID_POINTS in the other 24


class Ranges(NamedTuple):
    """Runs `first` to `stop` − 1 of each `point`, in the order of the points."""

    point: Indices
    first: Indices
    stop: Indices

    @staticmethod
    def first_runs(points: Indices) -> "Ranges":
        return Ranges(points, np.zeros_like(points), np.ones_like(points))

    def take(self, which: Any) -> "Ranges":
        return Ranges(*(column[which] for column in self))

    @property
    def runs(self) -> int:
        return total(self.stop - self.first)


def total(counts: Indices) -> int:
    """10⁷ points of 10¹² runs are past int64."""
    return int(counts.sum(dtype=np.uint64))


def choose(rows: Rows, ends: Indices) -> Rows:
    """The rows that cover most of each point's runs below its end, with no run twice, in order.

    An older sampler's rows come first, so that numbers never move. Ties go to fewer rows, and then
    to the lower `segment`, so that the choice stays the same once the other rows are pruned.
    """
    end = ends[rows["point"]]
    rows = rows[(rows["stop"] == end) | ((rows["stop"] < end) & ~rows["is_short"])]
    if len(rows) < 2:
        return rows
    begins, stops = _positions(rows, "first"), _positions(rows, "stop")
    if not (begins[1:] < stops[:-1]).any():
        return rows
    order = np.argsort(begins, kind="stable")
    if (begins[order][1:] < stops[order][:-1]).any():
        return _without_overlaps(rows[np.lexsort((rows["segment"], ~stops, begins))])
    return rows[order]


def gaps(chosen: Rows, wanted: Ranges) -> Ranges:
    """The wanted runs that these rows leave out. Each point is wanted at most once.

    >>> chosen = np.zeros(2, ROW)
    >>> chosen["point"], chosen["first"], chosen["stop"] = 7, [0, 30], [10, 40]
    >>> [each.tolist() for each in gaps(chosen, Ranges(*np.array([[2, 7], [0, 5], [9, 50]])))]
    [[2, 7, 7], [0, 10, 40], [9, 30, 50]]
    """
    if len(chosen) and len(wanted.point):
        at = np.minimum(wanted.point.searchsorted(chosen["point"]), len(wanted.point) - 1)
        is_wanted = wanted.point[at] == chosen["point"]
        chosen, at = chosen[is_wanted], at[is_wanted]
        first, stop = (chosen[end].clip(wanted.first[at], wanted.stop[at]) for end in _ENDS)
        # A gap begins where a row or nothing ends, and ends where the next row begins.
        before = np.arange(len(wanted.point))
        wanted = Ranges(
            np.insert(chosen["point"], at.searchsorted(before), wanted.point),
            np.insert(stop, at.searchsorted(before), wanted.first),
            np.insert(first, at.searchsorted(before, side="right"), wanted.stop),
        )
    return wanted.take(wanted.first < wanted.stop)


def covered_runs(rows: Rows, ends: Indices) -> int:
    """How many of the points' runs below their ends are in at least one of these rows.

    >>> rows = np.zeros(3, ROW)
    >>> rows["point"], rows["first"], rows["stop"] = [0, 0, 1], [0, 5, 0], [10, 20, 99]
    >>> covered_runs(rows, np.array([50, 7]))
    27
    """
    rows = rows[rows["first"] < ends[rows["point"]]]
    rows["stop"] = np.minimum(rows["stop"], ends[rows["point"]])
    rows = rows[np.argsort(_positions(rows, "first"))]
    reached = np.maximum.accumulate(_positions(rows, "stop"))
    reached_before = np.r_[np.uint64(0), reached][:-1]
    return int((reached - np.maximum(_positions(rows, "first"), reached_before)).sum())


def _positions(rows: Rows, end: str) -> NDArray[np.uint64]:
    """All points' runs on one line."""
    return rows["point"].astype(np.uint64) << np.uint64(_RUN_BITS) | rows[end].astype(np.uint64)


def _without_overlaps(rows: Rows) -> Rows:
    """They are sorted by their first run, and then the longer first."""
    begins, stops, points = _positions(rows, "first"), _positions(rows, "stop"), rows["point"]
    reached = np.r_[np.uint64(0), np.maximum.accumulate(stops)[:-1]]
    # Usually a row that overlaps another lies wholly inside it, and can just be left out.
    is_kept = stops > reached
    is_mixed = np.r_[False, (np.diff(rows["sampler"]) != 0) & (np.diff(points) == 0)]
    for point in np.unique(points[is_mixed | (is_kept & (begins < reached))]):
        own = slice(points.searchsorted(point), points.searchsorted(point, side="right"))
        is_kept[own] = False
        is_kept[own][_best_cover(rows[own])] = True
    return rows[is_kept]


def _best_cover(rows: Rows) -> list[int]:
    """Weighted interval scheduling, in which one run of an older sampler outweighs all newer."""
    order = np.argsort(rows["stop"], kind="stable")
    firsts, stops = rows["first"][order].tolist(), rows["stop"][order].tolist()
    ages = (rows["sampler"].max() - rows["sampler"][order]).tolist()
    best, before = [0], []
    for first, stop, age in zip(firsts, stops, ages, strict=True):
        before.append(bisect.bisect_right(stops, first))
        weight = (stop - first << _RUN_BITS * age) * (len(rows) + 1) - 1  # each row costs a little
        best.append(max(best[-1], best[before[-1]] + weight))
    kept, count = [], len(rows)
    while count:
        if best[count] == best[count - 1]:
            count -= 1
        else:
            kept.append(int(order[count - 1]))
            count = before[count - 1]
    return kept
