"""What each shard of a study works on, where it keeps that work, and which shards are missing."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tmr import limits
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.searches.plan import plan_search
from tmr.storage.ledger import Ledger
from tmr.storage.opening import open_shard
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.shards import Share, Workload
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.exact_work import distinct_solves
from tmr.versions import TMR_VERSION


@contextmanager
def open_share(study: Study, number: int, count: int, path: Path) -> Iterator[tuple[Ledger, Share]]:
    """Shard `number`, from 1, of `count`. It reads the ledger at `path`, and takes no lock."""
    share = Share(number, count, _workload(study))
    work = [each.resolved() for each in (*study.sweeps.values(), *study.searches.values())]
    digest = hashlib.sha256(json.dumps([TMR_VERSION, study.seed, work]).encode()).hexdigest()[:12]
    label, division = f"{number}-of-{count}-{digest}", f"-of-{count}-{digest}"

    def may_overlap(other: str) -> bool:
        """A thousand shards need not each read the files of all the others."""
        return other == label or not other.endswith(division)

    with open_shard(path, label, may_overlap) as ledger:
        yield ledger, share


def shard_of(label: str) -> tuple[int, int] | None:
    """The number and the count in the label of a shard file, if a shard wrote it.

    >>> shard_of("3-of-100-0123456789ab"), shard_of("ledger-was-busy")
    ((3, 100), None)
    """
    found = re.match(r"(\d+)-of-(\d+)-", label)
    if found and 1 <= int(found[1]) <= int(found[2]) <= limits.SHARDS:
        return int(found[1]), int(found[2])
    return None


class MissingWork:
    """What a study lacks, by which it tells the shards that have work left."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._searches: set[str] = set()
        self._solves: set[str] = set()
        self._ranges: list[tuple[Sweep, Ranges]] = []

    def add_search(self, name: str) -> None:
        self._searches.add(name)

    def add_sweep(self, status: SweepStatus) -> None:
        keys = (solve.key for solve in distinct_solves(status.sweep))
        self._solves.update(key for key in keys if not status.stored.ledger.has_solution(key))
        self._ranges.append((status.sweep, status.missing))
        self._ranges.append((status.sweep, Ranges.first_runs(status.open_points)))

    def shards(self, count: int) -> list[int]:
        """Their numbers, if the study is split into this many."""
        workload = _workload(self._study)
        numbers = range(1, count + 1)
        return [number for number in numbers if self._is_in(Share(number, count, workload))]

    def _is_in(self, share: Share) -> bool:
        if share.searches & self._searches or share.solves & self._solves:
            return True
        return any(len(share.ranges_within(*each).point) for each in self._ranges)


def array_text(numbers: Sequence[int]) -> str:
    """Rising numbers, as `sbatch --array` takes them.

    >>> array_text([2, 5, 6, 7, 9, 10])
    '2,5-7,9-10'
    """
    stretches: list[list[int]] = []
    for number in numbers:
        if stretches and stretches[-1][1] == number - 1:
            stretches[-1][1] = number
        else:
            stretches.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in stretches)


def _workload(study: Study) -> Workload:
    search_seconds = {}
    for name, search in study.searches.items():
        search_seconds[name] = plan_search(Ledger(), search, study.seed).seconds
    return Workload(study.sweeps.values(), study.seed, search_seconds)
