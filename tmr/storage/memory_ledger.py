"""A ledger that lasts for one call. It answers as `FileLedger` does, without its cost a row."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from tmr.storage.records import Record, Slot, Stored


class MemoryLedger:
    def __init__(self) -> None:
        self._by_bins: dict[int, dict[str, Stored]] = {0: {}}
        self._solutions: dict[str, NDArray[np.float64]] = {}
        self._records: dict[str, bytes] = {}

    def batches(
        self, keys: Sequence[str], samples: int, bins: int, *, time_bins: bool = False
    ) -> dict[str, Stored]:
        points = self._by_bins.get(bins, {})
        return {key: points[key].copy() for key in keys if key in points}

    def has_other_runs(self, slot: Slot) -> bool:
        return False

    def has_solution(self, key: str) -> bool:
        return key in self._solutions

    def solution(self, key: str) -> NDArray[np.float64] | None:
        return self._solutions.get(key)

    def add(
        self, batches: Mapping[Slot, Record], solutions: Mapping[str, NDArray[np.float64]]
    ) -> None:
        for (point, start, size, bins), record in batches.items():
            for served in {0, bins}:
                self._by_bins.setdefault(served, {}).setdefault(point, {})[start, size] = record
        self._solutions |= solutions

    def record(self, key: str) -> bytes | None:
        return self._records.get(key)

    def keep(self, records: Mapping[str, bytes]) -> None:
        self._records |= records

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._records.pop(key, None)
