"""The counts of observed runs, which a kernel hands over a few times at a time.

So memory does not grow with the number of observed times.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tmr import task_control
from tmr.automaton.point import Point
from tmr.batch_state import keep
from tmr.kernels.batch_record import KernelBatch, Position, must_pause, position_type
from tmr.kernels.jit import inlined
from tmr.kernels.vectors import Words

KINKS_SHIFT = 32  # a count has the ones in its low bits, and the kinks from this bit on
PIECE_COUNTS = 2**15  # the most counts in a piece

# The piece in which a kernel has paused, and the fields of that piece as they are then.
_POSITION = position_type("has_paused", "first_run", "first_index", "times_counted", "now")


class Piece(NamedTuple):
    """The counts at some of the observed times, for the runs that a kernel holds together."""

    first_run: int  # the number of its first run, within the batch
    runs: int  # how many runs it holds
    first_index: int  # the index of its first time among all the observed times
    times_counted: int  # how many of its times have their counts already. Only a pause leaves any.
    now: int  # the steps that the runs have made so far
    is_first: bool  # whether the runs have yet to be started
    times: Words  # the observed times that it covers, in steps
    counts: Words  # over (time, run): the ones, plus the kinks shifted up
    optional_counts: Words  # over (optional total, run). A piece that has any has just one time.
    position: Position


class Pieces:
    """Cuts an observed batch into pieces. After a pause, it leaves out those that are done."""

    def __init__(self, point: Point) -> None:
        self._times = point.observation.times
        self._optional_totals = len(point.observation.optional_totals)
        self._position = np.zeros(1, _POSITION)
        keep(position=self._position)
        self._saved = dict(zip(_POSITION.names or (), self._position.item(), strict=True))

    def are_done_before(self, run: int) -> bool:
        """Return whether all runs before this one had ended when the batch paused."""
        return run <= self._saved["first_run"]

    def of_runs(self, first_run: int, runs: int) -> Iterator[Piece]:
        """Yield the pieces of some runs in the order of time, for a kernel to write the counts.

        The pieces share one buffer.
        """
        if self.are_done_before(first_run + runs):
            return
        times_per_piece = min(len(self._times), PIECE_COUNTS // runs)
        if self._optional_totals:
            times_per_piece = 1
        counts = np.zeros(times_per_piece * runs, np.int64)
        optional_counts = np.zeros((self._optional_totals, runs), np.int64)
        keep(counts=counts)
        task_control.current().words[task_control.RUNS_UNDER_WAY] = runs

        saved = self._saved
        is_resumed = saved["has_paused"] and saved["first_run"] == first_run
        begin = saved["first_index"] if is_resumed else 0
        times_counted = saved["times_counted"] if is_resumed else 0
        now = saved["now"] if is_resumed else 0
        for first_index in range(begin, len(self._times), times_per_piece):
            times = self._times[first_index : first_index + times_per_piece]
            yield Piece(
                first_run=first_run,
                runs=runs,
                first_index=first_index,
                times_counted=times_counted,
                now=now,
                is_first=first_index == 0 and not is_resumed,
                times=_as_array(times),
                counts=counts,
                optional_counts=optional_counts,
                position=self._position,
            )
            times_counted = 0
            now = times[-1]


def _as_array(times: Sequence[int]) -> Words:
    if isinstance(times, range):  # numpy would read it number by number
        return np.arange(times.start, times.stop, times.step)
    return np.asarray(times)


@inlined
def must_pause_in(batch: KernelBatch, piece: Piece, times_counted: int, now: int) -> bool:
    """Return whether the kernel must return instead of making a step, and then note where it is."""
    if not must_pause(batch, piece.first_run, now):
        return False
    saved = piece.position[0]
    saved.has_paused = True
    saved.first_run = piece.first_run
    saved.first_index = piece.first_index
    saved.times_counted = times_counted
    saved.now = now
    return True
