"""`tmr prune`: find the stored work that no given study needs, and move it out of the ledger."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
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
    start: str  # likewise


@dataclass
class GroupRuns:
    """How much of a group a prune removes, and how much it keeps."""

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
    moved_to: Path | None = None  # the file with the removed work


def prune(studies: Sequence[Study], *, remove: bool) -> Pruning:
    """Return what the studies do not need of their ledger. With `remove`, move that to a file."""
    results = _shared_results(studies)
    bytes_before = _stored_bytes(results.ledger)
    if not bytes_before:
        return Pruning()

    with ExitStack() as stack:
        if remove:
            stack.enter_context(exclusive(results.lock, results.folder))
        ledger = stack.enter_context(open_ledger(results.ledger, write=remove))
        needs = _NeededWork(ledger, studies)
        pruning = needs.pruning()
        pruning.bytes_before = bytes_before
        if not remove:
            return pruning

        if pruning.unneeded:  # this file comes first, so that a kill loses nothing
            pruning.moved_to = _next_pruned_file(results)
            write_database(pruning.moved_to, needs.entries(needed=False))
        if pruning.unneeded or _has_damaged_entries(ledger):
            write_database(results.ledger, needs.entries(needed=True))
        pruning.bytes_after = _stored_bytes(results.ledger)
    return pruning


def _shared_results(studies: Sequence[Study]) -> Results:
    """Return the results folder of the studies, which must all have the same."""
    folders = [str(Path(study.results).resolve()) for study in studies]
    distinct_folders = list(dict.fromkeys(folders))
    if len(distinct_folders) > 1:
        raise InputError(
            f"the configs have different results folders: {' and '.join(distinct_folders)}. "
            "Prune one folder at a time, or name it with --config results=FOLDER."
        )
    return Results(Path(studies[0].results))


def _has_damaged_entries(ledger: Ledger) -> bool:
    return ledger.database is not None and bool(ledger.database.keys("damaged"))


def _next_pruned_file(results: Results) -> Path:
    number = 1
    while afresh(results.pruned(number), Path.exists):
        number += 1
    return results.pruned(number)


def _stored_bytes(ledger_path: Path) -> int:
    """Return the size of a ledger and its shard files."""
    shard_paths = [file.path for file in shard_files(ledger_path)]
    size = 0
    for path in [ledger_path, *shard_paths]:
        with suppress(FileNotFoundError, NotADirectoryError):
            size += afresh(path, Path.stat).st_size
    return size


class _NeededWork:
    """Which rows of a ledger's segments, and which of its other entries, some studies need."""

    def __init__(self, ledger: Ledger, studies: Sequence[Study]) -> None:
        self._ledger = ledger
        self._row_is_needed: dict[str, NDArray[np.bool_]] = {}  # by the name of the segment
        for name, index in ledger.segment_indexes().items():
            self._row_is_needed[name] = np.zeros(len(index.ids), bool)
        self._needed_keys: dict[str, set[str]] = {SOLUTION: set(), RECORD: set()}
        for study in studies:
            self._add_study(study)

    def _add_study(self, study: Study) -> None:
        sweeps = list(study.sweeps.values())
        for search in study.searches.values():
            record_keys, sweeps_of_search = needed_work(self._ledger, search, study.seed)
            self._needed_keys[RECORD].update(record_keys)
            sweeps += sweeps_of_search
        for sweep in sweeps:
            self._add_sweep(sweep, study.seed)

    def _add_sweep(self, sweep: Sweep, seed: int) -> None:
        """Mark as needed the exact solutions and the rows of segments that a sweep uses."""
        self._needed_keys[SOLUTION].update(problem.key for problem in distinct_problems(sweep))

        status = SweepStatus(self._ledger, sweep, seed)
        rows = status.needed_rows()
        if len(rows) == 0:
            return
        rows = rows[np.argsort(rows["segment"])]
        where_segment_changes = np.flatnonzero(np.diff(rows["segment"])) + 1
        for rows_of_segment in np.split(rows, where_segment_changes):
            name = status.stored.segment_names[rows_of_segment["segment"][0]]
            self._row_is_needed[name][rows_of_segment["row"]] = True

    def entries(self, *, needed: bool) -> Iterator[Entry]:
        """Yield the entries with the needed work, or those with all the rest."""
        for name, is_needed in self._row_is_needed.items():
            rows = np.flatnonzero(is_needed == needed)
            if len(rows):
                segment = self._ledger.segment(name).take(rows)
                yield Entry(SEGMENT, segment.name, segment.packed)
        for kind, needed_keys in self._needed_keys.items():
            for entry in self._ledger.entries(kind):
                if (entry.key in needed_keys) == needed:
                    yield entry

    def pruning(self) -> Pruning:
        """Return how much work is needed, and how much is not."""
        groups = self._runs_by_group()
        needed_runs = sum(runs.needed_runs for runs in groups.values())
        unneeded_runs = sum(runs.unneeded_runs for runs in groups.values())
        needed_solutions, unneeded_solutions = self._count_entries(SOLUTION)
        needed_records, unneeded_records = self._count_entries(RECORD)
        return Pruning(
            groups,
            needed=Amount(needed_runs, needed_solutions, needed_records),
            unneeded=Amount(unneeded_runs, unneeded_solutions, unneeded_records),
        )

    def _count_entries(self, kind: str) -> tuple[int, int]:
        """Return how many entries of this kind are needed, and how many are not."""
        is_needed = [entry.key in self._needed_keys[kind] for entry in self._ledger.entries(kind)]
        return is_needed.count(True), is_needed.count(False)

    def _runs_by_group(self) -> dict[Group, GroupRuns]:
        """Count each group's needed and unneeded runs, and its points that have unneeded runs."""
        groups: dict[Group, GroupRuns] = defaultdict(GroupRuns)
        unneeded_ids: dict[Group, list[PointIds]] = defaultdict(list)
        for name, is_needed in self._row_is_needed.items():
            segment = self._ledger.segment(name)
            runs_of_row = segment.index.ranges[:, 1] - segment.index.ranges[:, 0]
            for group, rows in _rows_by_group(segment.keys()).items():
                needed_rows = rows[is_needed[rows]]
                unneeded_rows = rows[~is_needed[rows]]
                groups[group].needed_runs += int(runs_of_row[needed_rows].sum())
                groups[group].unneeded_runs += int(runs_of_row[unneeded_rows].sum())
                if len(unneeded_rows):
                    unneeded_ids[group].append(segment.index.ids[unneeded_rows])

        for group, ids in unneeded_ids.items():
            # A point may have many rows. Equal ids get the same number, counted from 0.
            point_numbers = number_ids(np.concatenate(ids))
            groups[group].unneeded_points = int(point_numbers.max()) + 1
        return groups


def _rows_by_group(keys: Sequence[str]) -> dict[Group, NDArray[np.int64]]:
    """Return the rows of each group in a segment, whose keys read "seed|rule:…|start:…|…"."""
    rows_by_fields = defaultdict(list)  # plain tuples are quicker, and there may be millions
    for row, key in enumerate(keys):
        seed, rule, start, _rest = key.split("|", 3)
        kind_of_rule = rule.partition(":")[0]
        kind_of_start = start.partition(":")[0]
        rows_by_fields[seed, kind_of_rule, kind_of_start].append(row)
    return {Group(*fields): np.array(rows) for fields, rows in rows_by_fields.items()}
