"""How the runs of a point are cut into batches, each with a random stream of its own.

Stored work depends on every number in this file.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.point import Point
from tmr.automaton.updates import Synchronous
from tmr.measurements.observing import costs as observed_batches

_MOST_WORD_STEPS = 10**10
_MOST_SINGLE_UPDATES = 2 * 10**9
_LARGEST_FOR_MANY_LANES = 4096


class Batching(NamedTuple):
    """The batches of an endless point. `samples` only cuts the last one short."""

    # (until this many runs, batches of this size). Each size divides both ends of its tier.
    tiers: tuple[tuple[int, int], ...]

    def size_at(self, run: int) -> int:
        for until, size in self.tiers:
            if run < until:
                return size
        raise ValueError(run)

    def sizes_at(self, runs: NDArray[np.int64]) -> NDArray[np.int64]:
        untils, sizes = np.array(self.tiers).T
        return sizes[np.searchsorted(untils, runs, side="right")]

    def nearest_cut(self, run: int) -> int:
        """
        >>> [USUAL.nearest_cut(run) for run in (400, 9600, 14_000, 16_000)]
        [0, 10000, 10000, 20000]
        """
        size = self.size_at(run)
        return (run + size // 2) // size * size

    def spans(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """The first run and the size of each batch. `first` is where one begins."""
        while first < stop:
            size = self.size_at(first)
            yield first, min(size, stop - first)
            first += size


# Small at first, so that `precision` can stop early, and large later, when it has less to gain.
USUAL = Batching(((10**4, 10**3), (10**6, 10**4), (10**7, 10**5), (10**18, 10**6)))
_OBSERVED = Batching(observed_batches.TIERS)


def batching(point: Point) -> Batching:
    if point.observe:
        return _at_most(_OBSERVED, observed_batches.largest_batch(point))
    largest = max(_least_batch(point), 10 ** (len(str(_affordable_runs(point))) - 1))
    return _at_most(USUAL, largest)


def spans(point: Point, samples: int) -> Iterator[tuple[int, int]]:
    return batching(point).spans(0, samples)


def stream_name(point_key: str, first: int) -> str:
    return f"{point_key}|{first}"


@cache
def _at_most(usual: Batching, largest: int) -> Batching:
    return Batching(tuple((until, min(size, largest)) for until, size in usual.tiers))


def _least_batch(point: Point) -> int:
    """A batch should fill the 8 to 512 rings that a kernel runs for the price of one."""
    if _runs_singly(point):
        return 1
    if point.setting_key or point.rule.key.startswith("near:"):
        return 100 if point.n <= _LARGEST_FOR_MANY_LANES else 10
    return 1000 if point.rule.eta is None else 10


def _affordable_runs(point: Point) -> int:
    """Costly points get small batches, so that they spread over workers."""
    n = point.n
    # Noise can keep a run going for long.
    steps = max(1, min(point.max_steps, (1000 if point.update.noise else 100) * n))
    if _runs_singly(point):
        return _MOST_SINGLE_UPDATES // (steps * n)
    words = 1 if point.start.is_block and point.eta is not None else n // 64 + 1
    return _MOST_WORD_STEPS // (steps * words)


def _runs_singly(point: Point) -> bool:
    return isinstance(point.rule, Diffusion) or not isinstance(point.update, Synchronous)
