"""Read what the ledger holds of one sweep: which ranges of runs, and their sums."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from tmr.config.sweep import Sweep
from tmr.measurements.batches import Batching
from tmr.storage.ledger import Ledger
from tmr.storage.segments import Segment, SegmentIndex
from tmr.storage.sums import TIME_BINS, Blobs, Sums, is_detail, with_room
from tmr.sweeps.planning.missing_runs import ROW, Rows
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.versions import SAMPLER_VERSION


class StoredRuns:
    """A sweep's view of the ledger.

    `rows_in` finds the stored ranges of the sweep's points, as rows. `sums` and `blobs` then read
    what some of those rows hold.
    """

    def __init__(self, ledger: Ledger, sweep: Sweep, seed: int) -> None:
        self.ledger = ledger
        self.sweep = sweep
        self.index = PointIndex.of(sweep, seed)
        self.segment_names: list[str] = []  # a row's `segment` is an index into this
        self.incomplete_rows: list[Rows] = []  # they lack a sum that the sweep needs
        self._needed_sums = self.index.measurement.needed_sums()

    # The rows

    def rows_in(self, segments: Mapping[str, SegmentIndex]) -> Rows:
        """Return the rows of these segments that could serve the sweep. They may overlap.

        Their segments are added to `segment_names`. Rows of the sweep's points that lack a needed
        sum are added to `incomplete_rows`, and are not returned.
        """
        parts = []
        for name in _with_most_sums_first(segments):
            segment = segments[name]
            rows = self._rows_of_segment(segment, number=len(self.segment_names))
            if not len(rows):
                continue
            if self._needed_sums.issubset(segment.names):
                parts.append(rows)
                self.segment_names.append(name)
            else:
                self.incomplete_rows.append(rows)
        if not parts:
            return np.zeros(0, ROW)

        parts.sort(key=lambda part: part["point"][0])  # mostly, this puts all the rows in order
        rows = np.concatenate(parts)
        self._mark_short_batches(rows)
        return rows

    def outdated_points(self) -> Indices:
        """Return the points with incomplete rows of an older sampler, which cannot be run again."""
        rows = np.concatenate([np.zeros(0, ROW), *self.incomplete_rows])
        return rows["point"][rows["sampler"] < SAMPLER_VERSION]

    def _rows_of_segment(self, segment: SegmentIndex, number: int) -> Rows:
        """Return a segment's rows that belong to the sweep's points, with `is_short` not set."""
        rows_in_segment, points = self.index.find(segment.ids)
        rows = np.zeros(len(points), ROW)
        if not len(rows):
            return rows
        firsts, stops, batches = segment.ranges[rows_in_segment].T
        rows["point"] = points
        rows["first"] = firsts
        rows["stop"] = stops
        rows["segment"] = number
        rows["row"] = rows_in_segment
        rows["sampler"] = segment.sampler
        rows["is_one_batch"] = batches == 1
        return rows

    def _mark_short_batches(self, rows: Rows) -> None:
        """Set `is_short` for the single batches that no further runs can follow.

        Those are the ones that reach `samples`, and those that an earlier `samples` cut short.
        Only a point tells its batch sizes, so this makes as few points as it can.
        """
        rows["is_short"] = rows["is_one_batch"] & (rows["stop"] >= self.sweep.samples)
        unsure = np.flatnonzero(rows["is_one_batch"] & ~rows["is_short"])
        if not len(unsure):
            return

        # A batch that is as large as any point's batch can be is whole.
        firsts = rows["first"][unsure]
        sizes = rows["stop"][unsure] - firsts
        may_be_short = sizes < self.index.measurement.largest_batches.sizes_at(firsts)
        unsure = unsure[may_be_short]
        firsts = firsts[may_be_short]
        sizes = sizes[may_be_short]

        for batching, has_it in self._by_batching(rows["point"][unsure]):
            whole_sizes = batching.sizes_at(firsts[has_it])
            rows["is_short"][unsure[has_it]] = sizes[has_it] < whole_sizes

    def _by_batching(self, points: Indices) -> Iterator[tuple[Batching, np.ndarray]]:
        """Yield each batching of these points, with a mask of the points that have it."""
        distinct_points, distinct_index = np.unique(points, return_inverse=True)
        numbers: dict[Batching, int] = {}
        number_of_distinct = []
        for batching in self.index.batchings(distinct_points):
            number_of_distinct.append(numbers.setdefault(batching, len(numbers)))
        number_of_point = np.array(number_of_distinct, np.int64)[distinct_index]
        for batching, number in numbers.items():
            yield batching, number_of_point == number

    # What the rows hold

    def sums(
        self,
        rows: Rows,
        groups: Indices,
        count: int,
        *,
        details: bool = False,
        only: set[str] | None = None,
    ) -> Sums:
        """Return the rows' sums, added up in `count` groups. `groups` has the group of each row.

        The number of runs is among them, as `samples`. The histogram that the sweep needs, if any,
        is included only with `details`. `only` may name the sums to read.
        """
        totals = {"samples": np.zeros(count, np.int64)}
        np.add.at(totals["samples"], groups, rows["stop"] - rows["first"])
        largest_group = int(np.bincount(groups).max(initial=0))
        # The time bins are stored as bytes, which only `blobs` reads.
        wanted_details = self._needed_sums - {TIME_BINS} if details else set()

        for segment, own_rows in self._by_segment(rows):
            rows_in_segment = rows["row"][own_rows]
            own_groups = groups[own_rows]
            for name in segment.index.names:
                if only is not None and name not in only:
                    continue
                if is_detail(name) and name not in wanted_details:
                    continue
                column = segment.column(name)
                assert not isinstance(column, Blobs)
                values = with_room(column[rows_in_segment], largest_group)
                if name not in totals:
                    totals[name] = np.zeros((count, *values.shape[1:]), values.dtype)
                if values.dtype == object:
                    totals[name] = totals[name].astype(object, copy=False)
                if largest_group == 1:
                    totals[name][own_groups] = values  # faster than adding
                else:
                    values = values.astype(totals[name].dtype, copy=False)
                    np.add.at(totals[name], own_groups, values)
        return totals

    def blobs(self, rows: Rows, name: str) -> Blobs:
        """Return a sum that is stored as bytes, with one blob for each row."""
        parts = [Blobs.of([])]
        rows_of_parts = [np.zeros(0, np.int64)]
        for segment, own_rows in self._by_segment(rows):
            column = segment.column(name)
            assert isinstance(column, Blobs)
            parts.append(column.take(rows["row"][own_rows]))
            rows_of_parts.append(own_rows)
        by_segment = Blobs(
            lengths=np.concatenate([part.lengths for part in parts]),
            data=np.concatenate([part.data for part in parts]),
        )
        order_of_rows = np.argsort(np.concatenate(rows_of_parts))
        return by_segment.take(order_of_rows)

    def _by_segment(self, rows: Rows) -> Iterator[tuple[Segment, Indices]]:
        """Yield each segment that holds some of these rows, with their indices in `rows`."""
        if not len(rows):
            return
        order = np.argsort(rows["segment"], kind="stable")
        numbers = rows["segment"][order]
        changes = np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
        for begin, end in itertools.pairwise([0, *changes.tolist(), len(rows)]):
            name = self.segment_names[numbers[begin]]
            yield self.ledger.segment(name), order[begin:end]


def _with_most_sums_first(segments: Mapping[str, SegmentIndex]) -> list[str]:
    """Return the segments' names in the order in which they are numbered.

    Of two rows with the same runs, every sweep then chooses the one with more details.
    """

    def rank(name: str) -> tuple[int, tuple[str, ...]]:
        sum_names = segments[name].names
        return -len(sum_names), sum_names

    return sorted(segments, key=rank)
