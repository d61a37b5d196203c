"""The simulation of a sweep, as work for a runner.

The coordinator holds ranges of runs as a `RangeWork`, and splits it to fit its tasks. A worker gets
it as a `RangeOrder`. If a batch has a checkpoint, that is sent along, so a worker needs no folder.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tmr.config.sweep import Sweep
from tmr.measurements.batches import BATCH_SECONDS, stream_name
from tmr.measurements.intervals import Floats
from tmr.storage.checkpoint_format import Checkpoint
from tmr.storage.checkpoints import Checkpoints
from tmr.storage.entries import Damaged
from tmr.storage.sums import Sums
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.paused_batches import paused_batches, runs_in_checkpoints
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.running.range_order import Pausing, RangeOrder, RangeResult
from tmr.sweeps.running.tasks import Shared

# A range is cut to fill up a task only if whole ranges leave more than this share of it empty.
_MOST_SPARE_SHARE = 0.25


@dataclass(frozen=True)
class RangeWork:
    """Ranges of a sweep's runs, with their estimated costs. It is pickled as a `RangeOrder`."""

    sweep: Shared[Sweep]
    index: PointIndex
    checkpoints: Checkpoints
    ranges: Ranges
    expected_runs: Indices  # of each range; `precision` may end one before its stop
    # The estimated seconds before each range, and after the last. Only their differences count.
    seconds_before: Floats
    sums_before: Sums | None = None  # as in `RangeOrder`

    @classmethod
    def of(
        cls,
        sweep: Shared[Sweep],
        index: PointIndex,
        checkpoints: Checkpoints,
        ranges: Ranges,
        expected_runs: Indices | None = None,
        sums_before: Sums | None = None,
    ) -> "RangeWork":
        """Return the work for these ranges. By default, each is expected to be run to its stop."""
        if expected_runs is None:
            expected_runs = ranges.stop - ranges.first
        runs_left = expected_runs - runs_in_checkpoints(checkpoints, index, ranges)
        range_seconds = _estimated_seconds(index, ranges, runs_left)
        seconds_before = np.zeros(len(range_seconds) + 1)
        np.cumsum(range_seconds, out=seconds_before[1:])
        return cls(sweep, index, checkpoints, ranges, expected_runs, seconds_before, sums_before)

    @property
    def key(self) -> str:
        """The name of the first batch, which stands for this work in a message."""
        point = self.index.point(self.ranges.point[0])
        return stream_name(point.key(self.index.seed), self.ranges.first[0])

    @property
    def runs(self) -> int:
        """The number of runs that are expected in all."""
        return int(self.expected_runs.sum(dtype=float))  # floats cannot overflow

    @property
    def _range_count(self) -> int:
        return len(self.expected_runs)

    def seconds(self) -> float:
        """Return the estimated cost."""
        return float(self.seconds_before[-1] - self.seconds_before[0])

    def perform(self) -> RangeResult:
        """Do the work in this process."""
        return self._order().perform()

    def __reduce__(self) -> tuple[Any, ...]:
        return RangeOrder, tuple(self._order())

    def _order(self) -> RangeOrder:
        """Return what a worker needs to know, in few bytes."""
        places: Any = self.index.places[self.ranges.point].astype(np.int32)
        return RangeOrder(
            sweep=self.sweep,
            seed=self.index.seed,
            places=places,
            first=_single_if_all_equal(self.ranges.first),
            stop=_single_if_all_equal(self.ranges.stop),
            runs=self.runs,
            sums_before=self.sums_before,
            pausing=self._pausing(),
        )

    def _pausing(self) -> Pausing:
        """Return the checkpoint of the first batch, and the names of the other paused ones."""
        checkpoints = self.checkpoints
        first_checkpoint = None
        later_batches = set()
        for range_number, batch in paused_batches(checkpoints, self.index, self.ranges):
            if range_number > 0 or batch.first > self.ranges.first[0]:
                later_batches.add(batch)
                continue
            try:
                first_checkpoint = checkpoints.read(batch)
            except Damaged as error:
                checkpoints.drop(batch, error)
        return Pausing(checkpoints.every, first_checkpoint, frozenset(later_batches))

    def split(self, seconds: float) -> tuple["RangeWork", "RangeWork | None"]:
        """Return work for about this long, and the rest if there is any.

        The first part has at least one batch. A range whose point the worker stops itself is never
        cut, since the second half would lack the sums before it.
        """
        beginning = self.seconds_before[0]
        whole_ranges = int(self.seconds_before.searchsorted(beginning + seconds, side="right")) - 1
        if whole_ranges >= self._range_count:
            return self, None

        spare_seconds = seconds - (self.seconds_before[whole_ranges] - beginning)
        if self.sums_before is None and spare_seconds > _MOST_SPARE_SHARE * seconds:
            next_range = whole_ranges
            cut = self._cut_after(next_range, spare_seconds)
            if cut >= self.ranges.stop[next_range]:
                whole_ranges += 1
            elif cut > self.ranges.first[next_range]:
                return self._until(next_range, cut), self._from(next_range, cut)
        whole_ranges = max(whole_ranges, 1)
        return self.part(0, whole_ranges), self._from(whole_ranges)

    def _cut_after(self, number: int, seconds: float) -> int:
        """Return the run between two batches that is about this many seconds into a range."""
        first = int(self.ranges.first[number])
        stop = int(self.ranges.stop[number])
        fraction = seconds / (self.seconds_before[number + 1] - self.seconds_before[number])
        batching = self.index.batching(self.ranges.point[number])
        cut = batching.nearest_cut(first + int(fraction * (stop - first)))
        # A cut in the very first range must leave a batch before it.
        earliest_cut = first + batching.size_at(first) if number == 0 else first
        return max(cut, earliest_cut)

    def rest(self, result: RangeResult) -> "RangeWork | None":
        """Return the work that a worker has handed back, if any.

        If the worker was to stop points by their `precision`, a point of which it has finished
        some batches is not included, since `WorkSource.next_work` plans that point anew.
        """
        if result.next_run is None:
            return self._from(result.finished)
        if self.sums_before is not None and result.next_run > self.ranges.first[result.finished]:
            return self._from(result.finished + 1)
        rest = self.part(result.finished, self._range_count)
        return rest._beginning_at(result.next_run, result.checkpoint)

    def part(self, begin: int, end: int) -> "RangeWork":
        """Return the work of the ranges `begin` to `end` − 1."""
        which = slice(begin, end)
        sums_before = None
        if self.sums_before is not None:
            sums_before = {name: values[which] for name, values in self.sums_before.items()}
        return replace(
            self,
            ranges=self.ranges.take(which),
            expected_runs=self.expected_runs[which],
            seconds_before=self.seconds_before[begin : end + 1],
            sums_before=sums_before,
        )

    def _until(self, number: int, run: int) -> "RangeWork":
        """Return the work before this run of the range with this number."""
        # A copy, since a view in each of 10,000 tasks would keep all the later ranges in memory.
        ranges = self.ranges.take(np.arange(number + 1))
        stops = np.r_[ranges.stop[:-1], run]
        return RangeWork.of(self.sweep, self.index, self.checkpoints, ranges._replace(stop=stops))

    def _from(self, number: int, run: int | None = None) -> "RangeWork | None":
        """Return the work from the range with this number on, or from this run of it, if any."""
        if number >= self._range_count:
            return None
        rest = self.part(number, self._range_count)
        return rest if run is None else rest._beginning_at(run)

    def _beginning_at(self, run: int, new_checkpoint: Checkpoint | None = None) -> "RangeWork":
        """Return this work without the runs of its first range that come before this one.

        A `new_checkpoint` is not stored yet, and counts in the place of its batch's earlier one.
        """
        firsts = self.ranges.first.copy()
        firsts[0] = run
        ranges = self.ranges._replace(first=firsts)
        expected_runs = self.expected_runs.copy()
        expected_runs[0] -= run - self.ranges.first[0]

        first_range = ranges.take(slice(1))
        runs_left = expected_runs[:1] - runs_in_checkpoints(
            self.checkpoints, self.index, first_range
        )
        if new_checkpoint is not None:
            earlier = self.checkpoints.progress(new_checkpoint.batch)
            runs_left -= new_checkpoint.progress.runs - earlier.runs
        seconds_before = self.seconds_before.copy()
        first_seconds = _estimated_seconds(self.index, first_range, runs_left)
        seconds_before[0] = seconds_before[1] - first_seconds[0]
        return replace(
            self,
            ranges=ranges,
            expected_runs=expected_runs,
            seconds_before=seconds_before,
        )


def _estimated_seconds(index: PointIndex, ranges: Ranges, runs_left: Floats) -> Floats:
    """Return the cost of each range, of which so many runs are left to do."""
    return BATCH_SECONDS + np.maximum(runs_left, 0) * index.run_seconds(ranges.point)


def _single_if_all_equal(values: Indices) -> Indices:
    """Return just one of the values if they are all equal, and otherwise all of them."""
    return values[:1] if (values == values[0]).all() else values
