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
from tmr.notes import note_in_terminal
from tmr.pipeline.terminal import counted
from tmr.searches.plan import plan_search
from tmr.storage.ledger import Ledger
from tmr.storage.opening import open_shard
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.shards import Division, Share
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.planning.workload import Workload
from tmr.versions import TMR_VERSION

_DIGEST_DIGITS = 12


@contextmanager
def open_share(study: Study, number: int, count: int, path: Path) -> Iterator[tuple[Ledger, Share]]:
    """Yield the ledger and the share of the work for shard `number`, from 1, of `count`.

    The shard reads the ledger at `path`, writes to a file of its own, and takes no lock.
    """
    division = Division(_workload(study), count)
    if number > division.useful_shards:
        note_in_terminal(_why_without_work(number, division.useful_shards))
    share = Share(number, division)
    # The labels of all shards that divide this same work among them end alike.
    common_ending = f"-of-{count}-{_digest_of_work(study)}"
    label = f"{number}{common_ending}"

    def may_overlap(other_label: str) -> bool:
        """Return whether to read a shard file. A thousand shards need not read each other's."""
        return other_label == label or not other_label.endswith(common_ending)

    with open_shard(path, label, may_overlap) as ledger:
        yield ledger, share


def _why_without_work(number: int, useful_shards: int) -> str:
    return (
        f"shard {number} has no work, because the study can be divided into at most "
        f"{counted(useful_shards, 'share', 'shares')}. A batch of runs, an exact solution, a point "
        "with `precision` and a search each stay in one shard"
    )


def _digest_of_work(study: Study) -> str:
    """Return a hash of all that decides how the work is divided among shards."""
    grids = [grid.resolved() for grid in (*study.sweeps.values(), *study.searches.values())]
    text = json.dumps([TMR_VERSION, study.seed, grids])
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]


def _workload(study: Study) -> Workload:
    """Return all the study's work with its estimated cost, as if nothing were stored."""
    search_seconds = {}
    for name, search in study.searches.items():
        search_seconds[name] = plan_search(Ledger(), search, study.seed).seconds
    return Workload(study.sweeps.values(), study.seed, search_seconds)


def shard_of(label: str) -> tuple[int, int] | None:
    """Return the number and the count in the label of a shard file, if a shard wrote it.

    >>> shard_of("3-of-100-0123456789ab"), shard_of("ledger-was-busy")
    ((3, 100), None)
    """
    match = re.match(r"(?P<number>\d+)-of-(?P<count>\d+)-", label)
    if match is None:
        return None
    number = int(match["number"])
    count = int(match["count"])
    if not 1 <= number <= count <= limits.SHARDS:
        return None
    return number, count


class MissingWork:
    """Gathers what a study lacks, to tell which of its shards have work left."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._search_names: set[str] = set()
        self._solve_keys: set[str] = set()
        self._ranges: list[tuple[Sweep, Ranges]] = []

    def add_search(self, name: str) -> None:
        """Count a search as missing."""
        self._search_names.add(name)

    def add_sweep(self, status: SweepStatus) -> None:
        """Count as missing whatever exact solutions and runs a sweep lacks."""
        for problem in distinct_problems(status.sweep):
            if not status.stored.ledger.has_solution(problem.key):
                self._solve_keys.add(problem.key)
        self._ranges.append((status.sweep, status.missing))
        self._ranges.append((status.sweep, Ranges.first_runs(status.open_points)))

    def shards(self, count: int) -> list[int]:
        """Return the numbers of the shards with work left, if the study is split into `count`."""
        division = Division(_workload(self._study), count)
        numbers = {division.shard_of_search[name] for name in self._search_names}
        numbers.update(division.shard_of_solve[key] for key in self._solve_keys)
        for sweep, ranges in self._ranges:
            _, shards = division.split(sweep, ranges)
            numbers.update(shards.tolist())
        return sorted(numbers)


def array_text(numbers: Sequence[int]) -> str:
    """Return rising numbers in the form that `sbatch --array` takes.

    >>> array_text([2, 5, 6, 7, 9, 10])
    '2,5-7,9-10'
    """
    stretches: list[list[int]] = []  # each holds consecutive numbers
    for number in numbers:
        if stretches and stretches[-1][-1] == number - 1:
            stretches[-1].append(number)
        else:
            stretches.append([number])

    parts = []
    for stretch in stretches:
        if len(stretch) == 1:
            parts.append(str(stretch[0]))
        else:
            parts.append(f"{stretch[0]}-{stretch[-1]}")
    return ",".join(parts)
