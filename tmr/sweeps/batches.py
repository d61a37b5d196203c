"""How the runs of a point are cut into batches, the unit of randomness and of storage."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from tmr.automaton.diffusion import Diffusion
from tmr.automaton.endings import Endings
from tmr.automaton.point import Point
from tmr.automaton.updates import Synchronous
from tmr.storage.records import Counts, Record, Slot, pack_histogram
from tmr.sweeps.costs import BATCH_SECONDS, run_seconds
from tmr.versions import SAMPLER_VERSION

# (until this many runs, batches of this size). Small at first, so that `precision` can stop
# early; large later, so that the ledger stays small. Stored batches depend on these numbers.
_TIERS = ((10**4, 10**3), (10**6, 10**4), (10**7, 10**5), (10**18, 10**6))
_MOST_WORD_STEPS = 10**10
_MOST_SINGLE_UPDATES = 2 * 10**9
_LARGEST_FOR_MANY_LANES = 4096


class Batch(NamedTuple):
    """The `Work` of a sweep."""

    point: Point
    slot: Slot

    @classmethod
    def of(cls, point: Point, slot: Slot) -> "Batch":
        """It carries only those of the user's rings that it runs."""
        start = point.start.window(slot.start, slot.size)
        return cls(point if start is point.start else point._replace(start=start), slot)

    @property
    def key(self) -> str:
        """It also names the batch's random stream."""
        return f"{self.slot.point}|{self.slot.start}"

    @property
    def runs(self) -> int:
        return self.slot.size

    def seconds(self) -> float:
        return BATCH_SECONDS + self.slot.size * run_seconds(self.point)

    def endings(self) -> Endings:
        return _kernels("dispatch").run_endings(
            self.point, self.key, self.slot.size, self.slot.start
        )

    def perform(self) -> Record:
        endings, histogram = self.endings(), b""
        if bins := self.slot.bins:
            places = endings[endings >= 0] * bins // (self.point.max_steps + 1)
            histogram = pack_histogram(np.bincount(places, minlength=bins))
        counts, time_bins = _kernels("tally").tally(endings)
        return Record(Counts._make(counts), SAMPLER_VERSION, histogram, time_bins)


@cache
def _kernels(module: str) -> ModuleType:
    """Only a worker pays for numba."""
    return import_module(f"tmr.kernels.{module}")


def spans(point: Point, samples: int) -> Iterable[tuple[int, int]]:
    """The start and size of each batch of a point. Only the last depends on `samples`."""
    least = _least_batch(point)
    if samples <= least:
        return ((0, samples),)
    return _tiered(max(least, 10 ** (len(str(_affordable_runs(point))) - 1)), samples)


def _tiered(largest: int, samples: int) -> Iterator[tuple[int, int]]:
    start = 0
    for until, size in _TIERS:
        size = min(size, largest)
        for first in range(start, min(until, samples), size):
            yield first, min(size, samples - first)
        if samples <= until:
            return
        start = until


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
