"""Run batches of a point, and add up what they show."""

from typing import Any, Protocol

import numpy as np

from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.kernels.dispatch import run_endings
from tmr.kernels.observed import observe
from tmr.kernels.tally import Tally
from tmr.measurements.judging.estimates import Counts
from tmr.storage.sums import TIME_BINS, Sums, histogram_name, with_room

_COUNTED = Counts._fields[1:]


class RunningSums(Protocol):
    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None: ...

    def take(self) -> dict[str, Any]:
        """The named sums of the batches since the last call: numbers, arrays or bytes."""


def running_sums(sweep: Sweep) -> RunningSums:
    return _ObservedRuns() if sweep.observe else _JudgedRuns(sweep.histogram or 0)


class _ObservedRuns:
    def __init__(self) -> None:
        self._sums: Sums = {}

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None:
        for name, values in observe(point, stream_name, runs, first).items():
            if name in self._sums:
                values = with_room(self._sums[name], 2) + with_room(values, 2)
            self._sums[name] = values

    def take(self) -> dict[str, Any]:
        sums, self._sums = self._sums, {}
        return sums


class _JudgedRuns:
    def __init__(self, bins: int) -> None:
        self._bins, self._tally = bins, Tally()
        self._histogram: Any = 0

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None:
        endings = run_endings(point, stream_name, runs, first)
        self._tally.add(endings)
        if self._bins:
            places = endings[endings >= 0] * self._bins // (point.max_steps + 1)
            self._histogram += np.bincount(places, minlength=self._bins)

    def take(self) -> dict[str, Any]:
        counts, time_bins = self._tally.take()
        sums: dict[str, Any] = dict(zip(_COUNTED, counts, strict=True))
        sums[TIME_BINS] = time_bins
        if self._bins:
            sums[histogram_name(self._bins)], self._histogram = self._histogram, 0
        return sums
