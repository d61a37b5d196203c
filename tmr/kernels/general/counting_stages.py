"""Set up stages of counting rules for the general kernel."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from tmr.automaton.point import Point
from tmr.automaton.stages import CountingStage


class CountingStages(NamedTuple):
    """All stages of a point on a graph, and scratch space to carry them out."""

    placeholder: int


@contextmanager
def counting_stages(
    point: Point, stages: Sequence[CountingStage], cell_bytes: int, runs: int
) -> Iterator[CountingStages]:
    """Yield the point's stages, ready for a batch of this many runs. They outlast a pause."""
    raise NotImplementedError
    yield
