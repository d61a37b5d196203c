"""Ranges of runs: which stored ones make up a result, and which runs they leave missing.

The runs of a point are numbered from 0. A *row* is a range of them whose sums are in the ledger.
Sums cannot be taken apart, so a row is used whole or not at all. A point is named by its index in
the sweep, and `ends` gives for each point the number of runs that its result is to have.

A sweep may have millions of points, so everything here works on whole arrays.
"""

import bisect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.sweeps.planning.point_index import Indices

# A stored range: the runs `first` to `stop` − 1 of a point.
ROW = np.dtype(
    [
        ("point", "i8"),
        ("first", "i8"),
        ("stop", "i8"),
        ("segment", "i4"),  # the segment of the ledger that holds the sums
        ("row", "i4"),  # the row of that segment that holds them
        ("sampler", "i2"),  # the version of the sampler that made the runs
        ("is_one_batch", "?"),
        # A batch that no further runs can follow. It serves only a point that ends at its `stop`.
        ("is_short", "?"),
    ],
    align=True,
)
Rows = NDArray[Any]
# A point and a run in one number, so that all points' runs lie on one line.
Positions = NDArray[np.uint64]

_RUN_BITS = 40  # limits.SAMPLES fits in these, and limits.GRID_POINTS in the other 24


class Ranges(NamedTuple):
    """The runs `first` to `stop` − 1 of each `point`, in the order of the points."""

    point: Indices
    first: Indices
    stop: Indices

    @staticmethod
    def first_runs(points: Indices) -> "Ranges":
        """Return the ranges that hold just the first run of each point."""
        return Ranges(points, first=np.zeros_like(points), stop=np.ones_like(points))

    def take(self, which: Any) -> "Ranges":
        """Return the ranges that a mask, a slice or an array of indices selects."""
        return Ranges(self.point[which], self.first[which], self.stop[which])

    @property
    def runs(self) -> int:
        """The number of runs in all the ranges."""
        return total(self.stop - self.first)


def total(counts: Indices) -> int:
    """Return the sum of counts of runs, even for 10⁷ points of 10¹² runs, which is past int64."""
    return int(counts.sum(dtype=np.uint64))


def choose(rows: Rows, ends: Indices) -> Rows:
    """Return the rows that cover most of each point's runs below its end, with no run twice.

    They are in the order of their points and runs. An older sampler's rows are preferred, so that
    numbers never move. Ties go to fewer rows, and then to the lower `segment`, so that the choice
    stays the same once the other rows are pruned.
    """
    point_ends = ends[rows["point"]]
    ends_its_point = rows["stop"] == point_ends
    can_be_continued = (rows["stop"] < point_ends) & ~rows["is_short"]
    rows = rows[ends_its_point | can_be_continued]
    if len(rows) < 2:
        return rows

    firsts = _positions(rows, "first")
    stops = _positions(rows, "stop")
    if _follow_each_other(firsts, stops):
        return rows
    order = np.argsort(firsts, kind="stable")
    if _follow_each_other(firsts[order], stops[order]):
        return rows[order]
    longer_first = ~stops
    order = np.lexsort((rows["segment"], longer_first, firsts))  # the last key counts most
    return _without_overlaps(rows[order])


def gaps(chosen: Rows, wanted: Ranges) -> Ranges:
    """Return the wanted runs that the rows from `choose` leave out.

    Each point is wanted at most once.

    >>> chosen = np.zeros(2, ROW)
    >>> chosen["point"], chosen["first"], chosen["stop"] = 7, [0, 30], [10, 40]
    >>> [each.tolist() for each in gaps(chosen, Ranges(*np.array([[2, 7], [0, 5], [9, 50]])))]
    [[2, 7, 7], [0, 10, 40], [9, 30, 50]]
    """
    uncovered = wanted
    if len(chosen) and len(wanted.point):
        uncovered = _between_rows(chosen, wanted)
    return uncovered.take(uncovered.first < uncovered.stop)


def _between_rows(rows: Rows, wanted: Ranges) -> Ranges:
    """Return the parts of the wanted ranges before, between and after the rows. Some are empty."""
    # Find the wanted range of each row's point, and cut the row down to it.
    wanted_count = len(wanted.point)
    range_of_row = np.minimum(wanted.point.searchsorted(rows["point"]), wanted_count - 1)
    is_wanted = wanted.point[range_of_row] == rows["point"]
    rows = rows[is_wanted]
    range_of_row = range_of_row[is_wanted]
    row_firsts = rows["first"].clip(wanted.first[range_of_row], wanted.stop[range_of_row])
    row_stops = rows["stop"].clip(wanted.first[range_of_row], wanted.stop[range_of_row])

    # A gap begins where the wanted range begins or a row stops. It stops where the next row
    # begins or the wanted range stops.
    all_ranges = np.arange(wanted_count)
    before_own_rows = range_of_row.searchsorted(all_ranges)
    after_own_rows = range_of_row.searchsorted(all_ranges, side="right")
    return Ranges(
        point=np.insert(rows["point"], before_own_rows, wanted.point),
        first=np.insert(row_stops, before_own_rows, wanted.first),
        stop=np.insert(row_firsts, after_own_rows, wanted.stop),
    )


def covered_runs(rows: Rows, ends: Indices) -> int:
    """Return how many of the points' runs below their ends are in at least one of these rows.

    >>> rows = np.zeros(3, ROW)
    >>> rows["point"], rows["first"], rows["stop"] = [0, 0, 1], [0, 5, 0], [10, 20, 99]
    >>> covered_runs(rows, np.array([50, 7]))
    27
    """
    rows = rows[rows["first"] < ends[rows["point"]]]  # a copy, so it may be changed
    rows["stop"] = np.minimum(rows["stop"], ends[rows["point"]])
    rows = rows[np.argsort(_positions(rows, "first"))]

    # Each row adds the runs past those of all earlier rows.
    stops = _positions(rows, "stop")
    reached = _reached_before(stops)
    new_firsts = np.maximum(_positions(rows, "first"), reached)
    new_stops = np.maximum(stops, reached)
    return int((new_stops - new_firsts).sum())


def position_of(points: Indices, runs: Indices) -> Positions:
    """Return where these runs of these points lie on the line of all points' runs."""
    return (points.astype(np.uint64) << np.uint64(_RUN_BITS)) | runs.astype(np.uint64)


def run_at(positions: Positions) -> Indices:
    """Return the numbers that the runs at these positions have within their points."""
    return (positions % np.uint64(2**_RUN_BITS)).astype(np.int64)


def _positions(rows: Rows, column: str) -> Positions:
    """Return where the rows' `first` or `stop` lie on the line of all points' runs."""
    return position_of(rows["point"], rows[column])


def _follow_each_other(firsts: Positions, stops: Positions) -> bool:
    """Return whether the rows are in order, and none overlaps the next."""
    return bool((firsts[1:] >= stops[:-1]).all())


def _reached_before(stops: Positions) -> Positions:
    """Return for each row the furthest stop of all rows before it."""
    return np.r_[np.uint64(0), np.maximum.accumulate(stops)][:-1]


def _without_overlaps(rows: Rows) -> Rows:
    """Return the best rows that do not overlap.

    `rows` must be sorted by point, then by first run, and then with the longer row first.
    """
    points = rows["point"]
    firsts = _positions(rows, "first")
    stops = _positions(rows, "stop")
    reached = _reached_before(stops)

    # Usually a row that overlaps another lies wholly inside it, and can just be left out.
    is_kept = stops > reached

    # Only a point with a partial overlap, or with rows of several samplers, needs a search.
    overlaps_partly = is_kept & (firsts < reached)
    changes_sampler = np.r_[False, (np.diff(rows["sampler"]) != 0) & (np.diff(points) == 0)]
    for point in np.unique(points[overlaps_partly | changes_sampler]):
        own_rows = slice(points.searchsorted(point), points.searchsorted(point, side="right"))
        is_own_kept = is_kept[own_rows]  # a view
        is_own_kept[:] = False
        is_own_kept[_best_cover(rows[own_rows])] = True
    return rows[is_kept]


def _best_cover(rows: Rows) -> list[int]:
    """Return the indices of the heaviest set of one point's rows that do not overlap.

    This is weighted interval scheduling, by dynamic programming over the rows in order of `stop`.
    """
    order = np.argsort(rows["stop"], kind="stable")
    firsts = rows["first"][order].tolist()
    stops = rows["stop"][order].tolist()
    ages = (rows["sampler"].max() - rows["sampler"][order]).tolist()

    best_weights = [0]  # of a cover from the first 0, 1, 2, … rows
    rows_before = []  # for each row, how many rows stop before it begins
    for first, stop, age in zip(firsts, stops, ages, strict=True):
        earlier_rows = bisect.bisect_right(stops, first)
        rows_before.append(earlier_rows)
        with_this_row = best_weights[earlier_rows] + _weight(stop - first, age, len(rows))
        best_weights.append(max(best_weights[-1], with_this_row))

    # Walk back, and keep each row that raised the best weight.
    kept = []
    count = len(rows)
    while count:
        last = count - 1
        if best_weights[count] == best_weights[last]:
            count = last
        else:
            kept.append(int(order[last]))
            count = rows_before[last]
    return kept


def _weight(runs: int, sampler_age: int, row_count: int) -> int:
    """Return what a row is worth in a cover that is chosen from `row_count` rows.

    One run of an older sampler outweighs all newer ones. Each row also costs a little, and all rows
    together less than one run.
    """
    weighted_runs = runs << (_RUN_BITS * sampler_age)
    return weighted_runs * (row_count + 1) - 1
