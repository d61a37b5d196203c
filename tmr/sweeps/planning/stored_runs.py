"""What the ledger holds of one sweep: its rows, and their sums."""

from collections.abc import Iterator, Mapping

import numpy as np

from tmr.config.sweep import Sweep
from tmr.storage.ledger import Ledger
from tmr.storage.segments import Segment, SegmentIndex
from tmr.storage.sums import TIME_BINS, Blobs, Sums, is_detail, with_room
from tmr.sweeps.planning.missing_runs import ROW, Rows
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.versions import SAMPLER_VERSION


class StoredRuns:
    def __init__(self, ledger: Ledger, sweep: Sweep, seed: int) -> None:
        self.ledger, self.sweep, self.index = ledger, sweep, PointIndex.of(sweep, seed)
        self.segment_names: list[str] = []  # by the rows' `segment`
        self.without_details: list[Rows] = []  # so they cannot serve the sweep
        self._needed_sums = self.index.measurement.needed_sums()

    def rows_in(self, segments: Mapping[str, SegmentIndex]) -> Rows:
        """Those that could serve the sweep. They may overlap."""
        found: list[tuple[int, int, Rows]] = []
        # Of two rows with the same runs, every sweep then chooses the one with more details.
        for name, segment in sorted(segments.items(), key=lambda b: (-len(b[1].names), b[1].names)):
            places, points = self.index.find(segment.ids)
            if not len(points):
                continue
            rows = np.zeros(len(points), ROW)
            rows["first"], rows["stop"], batches = segment.ranges[places].T
            rows["point"], rows["row"], rows["is_one_batch"] = points, places, batches == 1
            rows["segment"], rows["sampler"] = len(self.segment_names), segment.sampler
            if not self._needed_sums.issubset(segment.names):
                self.without_details.append(rows)
                continue
            found.append((points[0], len(found), rows))
            self.segment_names.append(name)
        if not found:
            return np.zeros(0, ROW)
        # Mostly, this puts all the rows in order.
        rows = np.concatenate([each for *_, each in sorted(found)])
        self._find_short_batches(rows)
        return rows

    def outdated_points(self) -> Indices:
        """Those with runs of an older sampler that lack a detail, and cannot be made again."""
        rows = np.concatenate([np.zeros(0, ROW), *self.without_details])
        return rows["point"][rows["sampler"] < SAMPLER_VERSION]

    def sums(self, rows: Rows, groups: Indices, count: int, *, details: bool = False) -> Sums:
        """The rows' sums, added up in `count` groups. `samples` is among them."""
        totals = {"samples": np.zeros(count, np.int64)}
        np.add.at(totals["samples"], groups, rows["stop"] - rows["first"])
        terms = int(np.bincount(groups).max(initial=0))
        for segment, which in self._by_segment(rows):
            places, targets = rows["row"][which], groups[which]
            for name in segment.index.names:
                if is_detail(name) and not (details and name in self._needed_sums - {TIME_BINS}):
                    continue
                column = segment.column(name)
                assert not isinstance(column, Blobs)
                values = with_room(column[places], terms)
                if name not in totals:
                    totals[name] = np.zeros((count, *values.shape[1:]), values.dtype)
                if values.dtype == object and totals[name].dtype != object:
                    totals[name] = totals[name].astype(object)
                if terms == 1:
                    totals[name][targets] = values
                else:
                    np.add.at(totals[name], targets, values.astype(totals[name].dtype, copy=False))
        return totals

    def blobs(self, rows: Rows, name: str) -> Blobs:
        """One for each row."""
        parts, order = [Blobs.of([])], [np.zeros(0, np.int64)]
        for segment, which in self._by_segment(rows):
            column = segment.column(name)
            assert isinstance(column, Blobs)
            parts.append(column.take(rows["row"][which]))
            order.append(which)
        joined = Blobs(*map(np.concatenate, zip(*parts, strict=True)))
        return joined.take(np.argsort(np.concatenate(order)))

    def _by_segment(self, rows: Rows) -> Iterator[tuple[Segment, Indices]]:
        order = np.argsort(rows["segment"], kind="stable")
        numbers = rows["segment"][order]
        cuts = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(rows)]
        for begin, end in zip(cuts, cuts[1:] if len(rows) else (), strict=False):
            yield self.ledger.segment(self.segment_names[numbers[begin]]), order[begin:end]

    def _find_short_batches(self, rows: Rows) -> None:
        """Only a point tells its batch sizes, so this makes as few points as it can."""
        rows["is_short"] = rows["is_one_batch"] & (rows["stop"] >= self.sweep.samples)
        unsure = np.flatnonzero(rows["is_one_batch"] & ~rows["is_short"])
        if not len(unsure):
            return
        firsts = rows["first"][unsure]
        sizes = rows["stop"][unsure] - firsts
        measurement = self.index.measurement
        is_small = sizes < measurement.largest_batches.sizes_at(firsts)
        unsure, firsts, sizes = unsure[is_small], firsts[is_small], sizes[is_small]
        points, of_row = np.unique(rows["point"][unsure], return_inverse=True)
        kinds: dict = {}
        numbers = [
            kinds.setdefault(measurement.batching(p), len(kinds)) for p in self.index.points(points)
        ]
        of_row = np.array(numbers, np.int64)[of_row]
        for kind, number in kinds.items():
            own = of_row == number
            rows["is_short"][unsure[own]] = sizes[own] < kind.sizes_at(firsts[own])
