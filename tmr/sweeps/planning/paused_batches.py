"""Find the checkpoints that lie in some ranges of a sweep's runs, and the work that they hold."""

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
            batching = index.measurement.batching(index.point(ranges.point[number]))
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
    points = status.open_points
    samples = np.full(len(points), status.sweep.samples)
    after_checked_runs = Ranges(points, status.ends[points], samples)
    batches = []
    for ranges in (status.missing, after_checked_runs):
        for paused in paused_batches(checkpoints, status.index, ranges):
            batches.append(paused.name)
    return batches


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
