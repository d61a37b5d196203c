"""`tmr prune`: find the stored work that no given study needs, and move it out of the ledger."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.files import afresh, exclusive
from tmr.pipeline.layout import Results
from tmr.searches.plan import needed_work
from tmr.storage.database import write_database
from tmr.storage.entries import RECORD, SEGMENT, SOLUTION, Amount, Entry
from tmr.storage.ledger import Ledger
from tmr.storage.opening import open_ledger
from tmr.storage.point_ids import PointIds, number_ids
from tmr.storage.shard_files import shard_files
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.status import SweepStatus


class Group(NamedTuple):
    """Stored runs that a user would recognise as belonging together."""

    seed: str
    rule: str  # only its kind
    start: str


@dataclass
class GroupRuns:
    unneeded_points: int = 0
    unneeded_runs: int = 0
    needed_runs: int = 0


@dataclass
class Pruning:
    """What a prune would do, or has done."""

    groups: dict[Group, GroupRuns] = field(default_factory=dict)
    needed: Amount = field(default_factory=Amount)
    unneeded: Amount = field(default_factory=Amount)
    bytes_before: int = 0
    bytes_after: int = 0
    moved_to: Path | None = None


def prune(studies: Sequence[Study], *, remove: bool) -> Pruning:
    folders = {Path(study.results).resolve(): None for study in studies}
    if len(folders) > 1:
        raise InputError(
            f"the configs have different results folders: {' and '.join(map(str, folders))}. "
            "Prune one folder at a time, or name it with --config results=FOLDER."
        )
    results = Results(Path(studies[0].results))
    size = _size(results.ledger)
    if not size:
        return Pruning()
    with ExitStack() as stack:
        if remove:
            stack.enter_context(exclusive(results.lock, results.folder))
        ledger = stack.enter_context(open_ledger(results.ledger, write=remove))
        needs = _Needs(ledger, studies)
        pruning = needs.pruning()
        pruning.bytes_before = size
        if not remove:
            return pruning
        if pruning.unneeded:  # first, so that a kill loses nothing
            pruning.moved_to = _unused_file(results)
            write_database(pruning.moved_to, needs.entries(needed=False))
        if pruning.unneeded or (ledger.database and ledger.database.keys("damaged")):
            write_database(results.ledger, needs.entries(needed=True))
        pruning.bytes_after = _size(results.ledger)
    return pruning


def _unused_file(results: Results) -> Path:
    paths = map(results.pruned, count(1))
    return next(path for path in paths if not afresh(path, Path.exists))


def _size(ledger: Path) -> int:
    size = 0
    for path in [ledger, *(file.path for file in shard_files(ledger))]:
        with suppress(FileNotFoundError, NotADirectoryError):
            size += afresh(path, Path.stat).st_size
    return size


class _Needs:
    """Which rows and entries of a ledger some studies need."""

    def __init__(self, ledger: Ledger, studies: Sequence[Study]) -> None:
        self._ledger = ledger
        self._rows: dict[str, NDArray[np.bool_]] = {
            name: np.zeros(len(index.ids), bool) for name, index in ledger.segment_indexes().items()
        }
        self._keys: dict[str, set[str]] = {SOLUTION: set(), RECORD: set()}
        for study in studies:
            sweeps = list(study.sweeps.values())
            for search in study.searches.values():
                records, measurements = needed_work(ledger, search, study.seed)
                self._keys[RECORD].update(records)
                sweeps += measurements
            for sweep in sweeps:
                self._add(sweep, study.seed)

    def _add(self, sweep: Sweep, seed: int) -> None:
        self._keys[SOLUTION].update(solve.key for solve in distinct_problems(sweep))
        status = SweepStatus(self._ledger, sweep, seed)
        rows = status.needed_rows()
        rows = rows[np.argsort(rows["segment"])]
        for own in (
            np.split(rows, np.flatnonzero(np.diff(rows["segment"])) + 1) if len(rows) else ()
        ):
            self._rows[status.stored.segment_names[own["segment"][0]]][own["row"]] = True

    def entries(self, *, needed: bool) -> Iterator[Entry]:
        """Those with the needed work, or those with all the rest."""
        for name, is_needed in self._rows.items():
            rows = np.flatnonzero(is_needed == needed)
            if len(rows):
                segment = self._ledger.segment(name).take(rows)
                yield Entry(SEGMENT, segment.name, segment.packed)
        for kind, keys in self._keys.items():
            for entry in self._ledger.entries(kind):
                if (entry.key in keys) == needed:
                    yield entry

    def pruning(self) -> Pruning:
        groups = self._groups()
        needed_runs = sum(each.needed_runs for each in groups.values())
        unneeded_runs = sum(each.unneeded_runs for each in groups.values())
        needed_solutions, unneeded_solutions = self._count(SOLUTION)
        needed_records, unneeded_records = self._count(RECORD)
        needed = Amount(needed_runs, needed_solutions, needed_records)
        unneeded = Amount(unneeded_runs, unneeded_solutions, unneeded_records)
        return Pruning(groups, needed, unneeded)

    def _count(self, kind: str) -> tuple[int, int]:
        """How many entries of this kind are needed, and how many are not."""
        is_needed = [entry.key in self._keys[kind] for entry in self._ledger.entries(kind)]
        return is_needed.count(True), is_needed.count(False)

    def _groups(self) -> dict[Group, GroupRuns]:
        groups: dict[Group, GroupRuns] = defaultdict(GroupRuns)
        unneeded_ids: dict[Group, list[PointIds]] = defaultdict(list)
        for name, is_needed in self._rows.items():
            segment = self._ledger.segment(name)
            runs = segment.index.ranges[:, 1] - segment.index.ranges[:, 0]
            for group, rows in _rows_by_group(segment.keys()).items():
                needed = rows[is_needed[rows]]
                unneeded = rows[~is_needed[rows]]
                groups[group].needed_runs += int(runs[needed].sum())
                groups[group].unneeded_runs += int(runs[unneeded].sum())
                if len(unneeded):
                    unneeded_ids[group].append(segment.index.ids[unneeded])
        for group, ids in unneeded_ids.items():
            groups[group].unneeded_points = int(number_ids(np.concatenate(ids)).max()) + 1
        return groups


def _rows_by_group(keys: Sequence[str]) -> dict[Group, NDArray[np.int64]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        seed, rule, start, _ = key.split("|", 3)
        rows[seed, rule.partition(":")[0], start.partition(":")[0]].append(row)
    return {Group(*group): np.array(own) for group, own in rows.items()}
