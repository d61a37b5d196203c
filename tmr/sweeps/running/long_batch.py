"""Run a batch so that it pauses if it takes long, and so that it goes on from its checkpoint."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from tmr import task_control
from tmr.automaton.point import Point
from tmr.batch_state import BatchState, kept_in
from tmr.measurements.batches import stream_name
from tmr.storage.checkpoint_format import BatchName, BatchProgress, Checkpoint

# A kernel may report all its runs as ended while it still has to finish some.
_MOST_SHARE_DONE = 0.999


class Batch(NamedTuple):
    """Some runs of a point that have a random stream of their own."""

    point: Point
    point_key: str
    first: int  # the number of its first run
    runs: int

    @property
    def name(self) -> BatchName:
        return BatchName.of(self.point_key, self.first, self.runs)

    @property
    def key(self) -> str:
        """The name of the batch's random stream."""
        return stream_name(self.point_key, self.first)


def run_until_paused(
    run_batch: Callable[[Point, str, int, int], object],
    batch: Batch,
    seconds: float,
    checkpoint: Checkpoint | None = None,
) -> Checkpoint | None:
    """Call `run_batch` for about so many seconds at most. Return None if the batch has ended.

    Otherwise return the checkpoint from which a later call goes on. `UnfitState` is raised if the
    given checkpoint does not suit the batch's kernel.
    """
    control = task_control.current()
    before = checkpoint.progress if checkpoint else BatchProgress()
    state = BatchState(checkpoint.arrays() if checkpoint else None)
    began = perf_counter()
    control.allow_pause(seconds, batch.point.max_steps)
    try:
        with kept_in(state):
            run_batch(batch.point, batch.key, batch.runs, batch.first)
    except task_control.Paused:
        state.check_all_are_restored()
        runs_done = min(control.runs_done_in_batch(), _MOST_SHARE_DONE * batch.runs)
        progress = BatchProgress(
            runs=max(runs_done, before.runs), seconds=before.seconds + perf_counter() - began
        )
        return Checkpoint.of(batch.name, progress, state.saved())
    finally:
        control.forbid_pause()
    state.check_all_are_restored()
    return None
