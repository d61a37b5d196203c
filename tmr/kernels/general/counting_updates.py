"""Carry out a stage of a counting rule, for 64 to 512 runs at a time."""

from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.general.counting_stages import CountingStages
from tmr.kernels.jit import spliced
from tmr.kernels.lanes import Lanes


@spliced
def update_by_counts(
    batch: KernelBatch, lanes: Lanes, counting: CountingStages, stage: int, time: int
) -> None:
    """Carry out one stage of the step from `time` on, in all active lanes."""
