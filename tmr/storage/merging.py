"""Add the work of other ledgers and of shard files to one ledger."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tmr.errors import InputError, RunError
from tmr.files import make_folder
from tmr.storage import comparing
from tmr.storage.database import DamagedLedger, explained, open_database
from tmr.storage.entries import RECORD, SEGMENT, SOLUTION, Amount, Entry
from tmr.storage.ledger import DamageLog, Ledger
from tmr.storage.opening import open_ledger, read_ledger
from tmr.storage.rescue import Rescue
from tmr.storage.shard_files import ShardFile, is_shard_file, shard_files, shard_files_in
from tmr.versions import SAMPLER_VERSION

_MOST_NAMED = 5
_BYTES_A_COMMIT = 2**25


def merge(sources: Sequence[Path], target: Path) -> list[Amount]:
    """Returns what each source added. If any two disagree, nothing is added.

    A source is a ledger, a shard file, or a folder with either.
    """
    found = [_files_of(source, target) for source in sources]
    with ExitStack() as stack:
        damaged = DamageLog()
        ledgers = [_opened(path, files, damaged, stack) for path, files in found]
        make_folder(target.parent)
        ledgers.insert(0, into := stack.enter_context(open_ledger(target, write=True)))
        paths, names = (
            [target.parent, *sources],
            [[*ledger.segment_indexes()] for ledger in ledgers],
        )
        rows, conflicts = comparing.compare(_rows(ledgers, names))
        problems = [
            _disagreement(each, paths, ledgers, names) for each in conflicts[: _MOST_NAMED + 1]
        ]
        if problems := problems + list(_unequal_records(paths, ledgers)):
            more = ["and more"] * (len(problems) > _MOST_NAMED)
            advice = "Nothing was merged. Leave out the source that you do not trust."
            raise RunError("\n".join([*problems[:_MOST_NAMED], *more, advice]))
        if (rows["sampler"][rows["ledger"] > 0] < SAMPLER_VERSION).any():
            assert into.database
            into.database.drop_marks()  # an older sampler's runs take the place of newer ones
        return [
            _copy(ledgers[number], names[number], rows[rows["ledger"] == number], into)
            for number in range(1, len(ledgers))
        ]


def _files_of(source: Path, target: Path) -> tuple[Path | None, list[ShardFile]]:
    """A source's ledger, if it has one, and its shard files."""
    if source.is_file() and is_shard_file(source):
        return None, [ShardFile(source)]
    path = source / target.name if source.is_dir() else source
    if path.resolve() == target.resolve():
        raise InputError(f"{path.parent} is the folder to merge into, and so no source")
    files = shard_files(path) + shard_files_in(source)
    if not path.is_file() and not files:
        cause = f"it has no {path.name} or shard file" if source.is_dir() else "it does not exist"
        raise InputError(f"{source} holds no work: {cause}")
    return (path if path.is_file() else None), files


def _opened(
    path: Path | None, files: list[ShardFile], damaged: DamageLog, stack: ExitStack
) -> Ledger:
    """All the sound work of a source, however damaged its ledger is."""
    rescued: list[Entry] = []
    if path:
        try:
            return _sound_ledger(path, files, damaged, stack)
        except DamagedLedger as error:
            rescue = Rescue(path, error.fault)
        rescued = list(rescue.entries())
        if not rescued and not files:
            raise RunError(
                f"{path} is damaged, or is no file of tmr: {rescue.fault}. "
                "It holds no work that can be rescued."
            )
        rescue.report()
    return Ledger(held=rescued + [entry for file in files for entry in file.entries(damaged)])


def _sound_ledger(
    path: Path, files: list[ShardFile], damaged: DamageLog, stack: ExitStack
) -> Ledger:
    with explained(path), open_database(path, write=False) as database:
        fault = database.structural_fault()
    if fault:
        raise DamagedLedger(path, fault)
    ledger = stack.enter_context(read_ledger(path, files, damaged=damaged))
    with explained(path):
        ledger.segment_indexes()
    return ledger


def _rows(ledgers: Sequence[Ledger], names: Sequence[Sequence[str]]) -> comparing.Rows:
    kinds: dict[tuple[str, ...], int] = {}
    found = [np.zeros(0, comparing.ROW)]
    for number, ledger in enumerate(ledgers):
        for place, segment in enumerate(map(ledger.segment, names[number])):
            kind = kinds.setdefault(tuple(sorted(segment.index.names)), len(kinds))
            found.append(comparing.rows_of(segment, ledger=number, segment=place, names=kind))
    return np.concatenate(found)


def _disagreement(
    rows: comparing.Rows,
    paths: Sequence[Path],
    ledgers: Sequence[Ledger],
    names: Sequence[Sequence[str]],
) -> str:
    number, segment, row = rows[["ledger", "segment", "row"]][0].tolist()
    key = ledgers[number].segment(names[number][segment]).keys()[row]
    folders = " and ".join(str(paths[each]) for each in np.unique(rows["ledger"]))
    return f"{folders} disagree about the same runs of the point {key[:200]}"


def _unequal_records(paths: Sequence[Path], ledgers: Sequence[Ledger]) -> Iterator[str]:
    seen: dict[str, tuple[Path, int]] = {}
    for path, ledger in zip(paths, ledgers, strict=True):
        for _, key, data in ledger.entries(RECORD):
            other, checksum = seen.setdefault(key, (path, own := _content_checksum(data)))
            if checksum != own:
                yield f"{other} and {path} disagree about the search step {key[:200]}"


def _content_checksum(data: bytes) -> int:
    """Two builds of zlib may compress the same record differently."""
    try:
        return zlib.crc32(zlib.decompress(data))
    except zlib.error:
        return zlib.crc32(data)


def _copy(source: Ledger, names: Sequence[str], rows: comparing.Rows, into: Ledger) -> Amount:
    rows = rows[np.lexsort((rows["row"], rows["segment"]))]
    entries = [each for each in source.entries(SOLUTION) if not into.has_solution(each.key)]
    solutions = len(entries)
    entries += [each for each in source.entries(RECORD) if into.record(each.key) is None]
    runs = sum((rows["stop"] - rows["first"]).tolist())
    added = Amount(runs, solutions, len(entries) - solutions)
    size = 0
    for own in np.split(rows, np.flatnonzero(np.diff(rows["segment"])) + 1) if len(rows) else ():
        segment = source.segment(names[own["segment"][0]]).take(own["row"])
        entries.append(Entry(SEGMENT, segment.name, segment.packed))
        if (size := size + len(segment.packed)) > _BYTES_A_COMMIT:
            into.put(entries)
            entries, size = [], 0
    into.put(entries)
    return added
