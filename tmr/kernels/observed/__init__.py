"""Runs that are observed, and not judged."""

from collections.abc import Iterator

from tmr.automaton.observed_sum_names import Sums
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Synchronous
from tmr.kernels.batch_record import new_batch
from tmr.kernels.observed.sums import Piece, add_up


def observe(point: Point, stream_name: str, runs: int, first: int = 0) -> Sums:
    """The sums of one batch, each with an entry for each time of `at`, or one for `over`."""
    assert point.observe
    return add_up(count_runs(point, stream_name, runs, first), point.observe, point.n, runs)


def count_runs(point: Point, stream_name: str, runs: int, first: int = 0) -> Iterator[Piece]:
    """Each run's ones and kinks. A piece holds them only until the next is asked for."""
    assert isinstance(point.rule, Table)
    batch = new_batch(point, stream_name, runs, first)
    if isinstance(point.update, Synchronous):
        from tmr.kernels.observed.sliced import observe_sliced

        return observe_sliced(batch, point, point.rule)
    from tmr.kernels.observed.cellwise import observe_cellwise

    return observe_cellwise(batch, point, point.rule)
