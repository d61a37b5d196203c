"""Add the work of other ledgers and of shard files to one ledger, as `tmr merge` does."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tmr.errors import InputError, RunError
from tmr.files import make_folder
from tmr.storage import comparing
from tmr.storage.comparing import Rows
from tmr.storage.database import DamagedLedger, explaining_errors, open_database
from tmr.storage.entries import RECORD, SEGMENT, SOLUTION, Amount, Entry
from tmr.storage.ledger import DamageLog, Ledger
from tmr.storage.merging_checkpoints import checkpoint_files, merge_checkpoints
from tmr.storage.opening import open_ledger, read_ledger
from tmr.storage.rescue import Rescue
from tmr.storage.segments import Segment
from tmr.storage.shard_files import (
    ShardFile,
    entries_in,
    is_shard_file,
    shard_files,
    shard_files_in,
)
from tmr.versions import SAMPLER_VERSION

_MOST_NAMED_DISAGREEMENTS = 5
_MOST_SHOWN_KEY_LENGTH = 200
_BYTES_PER_COMMIT = 2**25
_TARGET_NUMBER = 0  # among the ledgers that are compared. The sources follow it.


class _SourceFiles(NamedTuple):
    """The files in which one source keeps its work."""

    ledger: Path | None
    shards: list[ShardFile]
    checkpoints: list[Path]


class _NamedLedger:
    """A ledger that takes part in a merge, with its name for messages and its segments numbered."""

    def __init__(self, name: Path, ledger: Ledger) -> None:
        self.name = name
        self.ledger = ledger
        self._segment_names = list(ledger.segment_indexes())
        self.segment_count = len(self._segment_names)

    def segment(self, number: int) -> Segment:
        return self.ledger.segment(self._segment_names[number])


def merge(sources: Sequence[Path], target: Path) -> list[Amount]:
    """Add the sources' work to the ledger at `target`, and return what each of them added.

    A source is a ledger, a shard file, a checkpoint, or a folder with any of these. If any two
    disagree, the target included, nothing is added.
    """
    source_files = [_find_files(source, target) for source in sources]
    with ExitStack() as stack:
        damaged = DamageLog()
        source_ledgers = [_open_source(files, damaged, stack) for files in source_files]
        make_folder(target.parent)
        into = stack.enter_context(open_ledger(target, write=True))
        ledgers = [_NamedLedger(target.parent, into)]
        for source, ledger in zip(sources, source_ledgers, strict=True):
            ledgers.append(_NamedLedger(source, ledger))

        comparison = comparing.compare(_rows_of_all(ledgers))
        _refuse_disagreements(comparison.conflicts, ledgers)

        new_rows = comparison.distinct[comparison.distinct["ledger"] != _TARGET_NUMBER]
        if (new_rows["sampler"] < SAMPLER_VERSION).any():
            # An older sampler's runs are used instead of newer ones, so sweeps may change.
            assert into.database
            into.database.drop_marks()

        added = []
        for number in range(_TARGET_NUMBER + 1, len(ledgers)):
            own_rows = new_rows[new_rows["ledger"] == number]
            added.append(_copy_new_work(ledgers[number], own_rows, into))
        into.forget_indexes()
        copied = merge_checkpoints([files.checkpoints for files in source_files], into)
        return [
            amount._replace(checkpoints=count) for amount, count in zip(added, copied, strict=True)
        ]


def _find_files(source: Path, target: Path) -> _SourceFiles:
    """Return a source's files. Refuse a source that has none, or that is the target."""
    checkpoints = checkpoint_files(source)
    if checkpoints == [source]:
        return _SourceFiles(None, [], checkpoints)
    if source.is_file() and is_shard_file(source):
        return _SourceFiles(None, [ShardFile(source)], [])
    ledger = source / target.name if source.is_dir() else source
    if ledger.resolve() == target.resolve():
        raise InputError(f"{ledger.parent} is the folder to merge into, and so no source")
    shards = shard_files(ledger) + shard_files_in(source)
    if ledger.is_file():
        return _SourceFiles(ledger, shards, checkpoints)
    if shards or checkpoints:
        return _SourceFiles(None, shards, checkpoints)
    cause = f"it has no {ledger.name} or shard file" if source.is_dir() else "it does not exist"
    raise InputError(f"{source} holds no work: {cause}")


def _open_source(files: _SourceFiles, damaged: DamageLog, stack: ExitStack) -> Ledger:
    """Return all the sound work of a source, however damaged its ledger is."""
    rescued: list[Entry] = []
    if files.ledger:
        try:
            return _open_sound_ledger(files.ledger, files.shards, damaged, stack)
        except DamagedLedger as error:
            rescue = Rescue(files.ledger, error.fault)
        rescued = list(rescue.entries())
        if not rescued and not files.shards:
            raise RunError(
                f"{files.ledger} is damaged, or is no file of tmr: {rescue.fault}. "
                "It holds no work that can be rescued."
            )
        rescue.report()
    return Ledger(held=rescued + entries_in(files.shards, damaged.report))


def _open_sound_ledger(
    path: Path, shards: list[ShardFile], damaged: DamageLog, stack: ExitStack
) -> Ledger:
    """Open a source's ledger for reading. Raise `DamagedLedger` if it needs a rescue."""
    with explaining_errors(path), open_database(path, write=False) as database:
        fault = database.structural_fault()
    if fault:
        raise DamagedLedger(path, fault)
    ledger = stack.enter_context(read_ledger(path, shards, damaged=damaged))
    with explaining_errors(path):
        ledger.segment_indexes()  # reads every segment, while a rescue is still possible
    return ledger


def _rows_of_all(ledgers: Sequence[_NamedLedger]) -> Rows:
    """Return the rows of every segment of these ledgers, in the form in which they are compared."""
    numbers_of_sum_names: dict[tuple[str, ...], int] = {}
    found = [np.zeros(0, comparing.ROW)]
    for ledger_number, ledger in enumerate(ledgers):
        for segment_number in range(ledger.segment_count):
            segment = ledger.segment(segment_number)
            sum_names = tuple(sorted(segment.index.names))
            if sum_names not in numbers_of_sum_names:
                numbers_of_sum_names[sum_names] = len(numbers_of_sum_names)
            rows = comparing.rows_of(
                segment,
                ledger_number=ledger_number,
                segment_number=segment_number,
                sum_names=numbers_of_sum_names[sum_names],
            )
            found.append(rows)
    return np.concatenate(found)


def _refuse_disagreements(conflicts: list[Rows], ledgers: Sequence[_NamedLedger]) -> None:
    """Raise an error that names the first few disagreements, about runs or about records."""
    # One more than are named, to tell whether there are more.
    first_conflicts = conflicts[: _MOST_NAMED_DISAGREEMENTS + 1]
    disagreements = [_describe_conflict(rows, ledgers) for rows in first_conflicts]
    disagreements.extend(_describe_unequal_records(ledgers))
    if not disagreements:
        return
    lines = disagreements[:_MOST_NAMED_DISAGREEMENTS]
    if len(disagreements) > _MOST_NAMED_DISAGREEMENTS:
        lines.append("and more")
    lines.append("Nothing was merged. Leave out the source that you do not trust.")
    raise RunError("\n".join(lines))


def _describe_conflict(rows: Rows, ledgers: Sequence[_NamedLedger]) -> str:
    """Return a line that names the ledgers and the point of some rows that contradict."""
    first_row = rows[0]
    segment = ledgers[first_row["ledger"]].segment(first_row["segment"])
    key = segment.keys()[first_row["row"]]
    names = " and ".join(str(ledgers[number].name) for number in np.unique(rows["ledger"]))
    return f"{names} disagree about the same runs of the point {key[:_MOST_SHOWN_KEY_LENGTH]}"


def _describe_unequal_records(ledgers: Sequence[_NamedLedger]) -> Iterator[str]:
    """Yield a line for each record that an earlier ledger holds with another content."""
    first_holders: dict[str, Path] = {}
    first_checksums: dict[str, int] = {}
    for holder in ledgers:
        for record in holder.ledger.entries(RECORD):
            checksum = _content_checksum(record.data)
            if record.key not in first_holders:
                first_holders[record.key] = holder.name
                first_checksums[record.key] = checksum
            elif checksum != first_checksums[record.key]:
                names = f"{first_holders[record.key]} and {holder.name}"
                shown_key = record.key[:_MOST_SHOWN_KEY_LENGTH]
                yield f"{names} disagree about the search step {shown_key}"


def _content_checksum(data: bytes) -> int:
    """Return the checksum of a record uncompressed, since builds of zlib compress differently."""
    try:
        return zlib.crc32(zlib.decompress(data))
    except zlib.error:
        return zlib.crc32(data)


def _copy_new_work(source: _NamedLedger, rows: Rows, into: Ledger) -> Amount:
    """Copy these rows of a source, and the solutions and records that the target lacks."""
    solutions = [
        entry for entry in source.ledger.entries(SOLUTION) if not into.has_solution(entry.key)
    ]
    records = [entry for entry in source.ledger.entries(RECORD) if into.record(entry.key) is None]

    pending = solutions + records
    pending_bytes = 0
    for segment in _segments_cut_to(rows, source):
        pending.append(Entry(SEGMENT, segment.name, segment.packed))
        pending_bytes += len(segment.packed)
        if pending_bytes > _BYTES_PER_COMMIT:
            into.put(pending)
            pending = []
            pending_bytes = 0
    into.put(pending)

    runs_of_rows = rows["stop"] - rows["first"]
    return Amount(sum(runs_of_rows.tolist()), len(solutions), len(records))


def _segments_cut_to(rows: Rows, source: _NamedLedger) -> Iterator[Segment]:
    """Yield each segment of a source that has some of these rows, with only those rows."""
    if not len(rows):
        return
    rows = rows[np.lexsort((rows["row"], rows["segment"]))]
    boundaries = np.flatnonzero(np.diff(rows["segment"])) + 1
    for own_rows in np.split(rows, boundaries):
        segment = source.segment(own_rows["segment"][0])
        yield segment.take(own_rows["row"])
