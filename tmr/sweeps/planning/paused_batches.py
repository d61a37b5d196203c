"""Find the checkpoints that lie in some ranges of a sweep's runs, and the work that they hold."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tmr.measurements.intervals import Floats
from tmr.storage.checkpoint_format import BatchName
from tmr.storage.checkpoints import Checkpoints
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import PointIndex
from tmr.sweeps.planning.status import SweepStatus


class PausedBatch(NamedTuple):
    """A batch that has a checkpoint."""

    range_number: int  # of the range that holds it
    name: BatchName


def paused_batches(
    checkpoints: Checkpoints, index: PointIndex, ranges: Ranges
) -> list[PausedBatch]:
    """Return those of the batches of these ranges that have a checkpoint."""
    if not checkpoints:
        return []
    paused = []
    for number, (low, high) in enumerate(index.ids[ranges.point].tolist()):
        first = int(ranges.first[number])
        stop = int(ranges.stop[number])
        for batch in checkpoints.batches_of((low, high)):
            if not first <= batch.first < stop:
                continue
            # A batch that `samples` cuts short is another one than the whole batch.
            batching = index.batching(ranges.point[number])
            if batch.runs == min(batching.size_at(batch.first), stop - batch.first):
                paused.append(PausedBatch(number, batch))
    return paused


def runs_in_checkpoints(checkpoints: Checkpoints, index: PointIndex, ranges: Ranges) -> Floats:
    """Return for each range the work that its checkpoints hold, as a number of runs."""
    runs = np.zeros(len(ranges.point))
    for batch in paused_batches(checkpoints, index, ranges):
        runs[batch.range_number] += checkpoints.progress(batch.name).runs
    return runs


def unfinished_batches(status: SweepStatus) -> list[BatchName]:
    """Return the batches that a sweep lacks, and that have a checkpoint."""
    checkpoints = status.stored.ledger.checkpoints
    if not checkpoints:
        return []
    points = status.open_points
    samples = np.full(len(points), status.sweep.samples)
    after_checked_runs = Ranges(points, status.ends[points], samples)
    batches = []
    for ranges in (status.missing, after_checked_runs):
        for paused in paused_batches(checkpoints, status.index, ranges):
            batches.append(paused.name)
    return batches


class SharesLeft(NamedTuple):
    """For each point of a sweep, the shares of its missing work that no checkpoint holds."""

    of_runs: Floats
    of_longest_batch: Floats


def shares_left(status: SweepStatus) -> SharesLeft:
    """Return how much of the work that a sweep lacks is really left to do."""
    left = SharesLeft(np.ones(len(status.index)), np.ones(len(status.index)))
    batches_by_id = defaultdict(list)
    for batch in unfinished_batches(status):
        batches_by_id[batch.point_id].append(batch)
    if not batches_by_id:
        return left

    checkpoints = status.stored.ledger.checkpoints
    missing_runs = status.runs_to_come()
    _, points = status.index.find(np.array(list(batches_by_id), np.uint64))
    for point, batches in zip(points, batches_by_id.values(), strict=True):
        runs = np.array([batch.runs for batch in batches])
        runs_done = np.array([checkpoints.progress(batch).runs for batch in batches])
        left.of_runs[point] = 1 - runs_done.sum() / max(missing_runs[point], runs.sum())
        if runs.sum() >= missing_runs[point]:  # else some batch has not begun
            left.of_longest_batch[point] = 1 - (runs_done / runs).min()
    return left


def remove_checkpoints_of(checkpoints: Checkpoints, index: PointIndex) -> None:
    """Remove the checkpoints within a sweep's `samples`, once the sweep lacks nothing."""
    batches = checkpoints.batches()
    if not batches:
        return
    ids = np.array([batch.point_id for batch in batches], np.uint64)
    own_batches, _ = index.find(ids)
    for number in own_batches.tolist():
        if batches[number].stop <= index.sweep.samples:
            checkpoints.remove(batches[number])
