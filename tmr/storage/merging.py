"""Add the work of other ledgers to one."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tmr.errors import InputError, RunError
from tmr.files import make_folder
from tmr.storage import comparing
from tmr.storage.database import explained
from tmr.storage.entries import BLOCK, RECORD, SOLUTION, Entry
from tmr.storage.ledger import Ledger
from tmr.storage.opening import open_ledger
from tmr.storage.shard_files import shard_files
from tmr.versions import SAMPLER_VERSION

_MOST_NAMED = 5
_BYTES_A_COMMIT = 2**25


class Added(NamedTuple):
    runs: int = 0
    solutions: int = 0
    records: int = 0


def merge(sources: Sequence[Path], target: Path) -> list[Added]:
    """Returns what each source added. If any two disagree, nothing is added."""
    for source in sources:
        if not source.is_file() and not shard_files(source):
            raise InputError(f"{source.parent} holds no work: there is no {source.name} in it")
        if source.resolve() == target.resolve():
            raise InputError(f"{source.parent} is the folder to merge into, and so no source")
    with ExitStack() as stack:
        ledgers = [stack.enter_context(open_ledger(path, write=False)) for path in sources]
        for path, ledger in zip(sources, ledgers, strict=True):
            with explained(path):
                ledger.block_indexes()
        make_folder(target.parent)
        ledgers.insert(0, into := stack.enter_context(open_ledger(target, write=True)))
        paths, names = [target, *sources], [[*ledger.block_indexes()] for ledger in ledgers]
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


def _rows(ledgers: Sequence[Ledger], names: Sequence[Sequence[str]]) -> comparing.Rows:
    kinds: dict[tuple[str, ...], int] = {}
    found = [np.zeros(0, comparing.ROW)]
    for number, ledger in enumerate(ledgers):
        for place, block in enumerate(map(ledger.block, names[number])):
            kind = kinds.setdefault(tuple(sorted(block.index.names)), len(kinds))
            found.append(comparing.rows_of(block, ledger=number, block=place, names=kind))
    return np.concatenate(found)


def _disagreement(
    rows: comparing.Rows,
    paths: Sequence[Path],
    ledgers: Sequence[Ledger],
    names: Sequence[Sequence[str]],
) -> str:
    number, block, row = rows[["ledger", "block", "row"]][0].tolist()
    key = ledgers[number].block(names[number][block]).keys()[row]
    folders = " and ".join(str(paths[each].parent) for each in np.unique(rows["ledger"]))
    return f"{folders} disagree about the same runs of the point {key[:200]}"


def _unequal_records(paths: Sequence[Path], ledgers: Sequence[Ledger]) -> Iterator[str]:
    seen: dict[str, tuple[Path, int]] = {}
    for path, ledger in zip(paths, ledgers, strict=True):
        for _, key, data in ledger.entries(RECORD):
            other, checksum = seen.setdefault(key, (path, own := _content_checksum(data)))
            if checksum != own:
                yield f"{other.parent} and {path.parent} disagree about the search step {key[:200]}"


def _content_checksum(data: bytes) -> int:
    """Two builds of zlib may compress the same record differently."""
    try:
        return zlib.crc32(zlib.decompress(data))
    except zlib.error:
        return zlib.crc32(data)


def _copy(source: Ledger, names: Sequence[str], rows: comparing.Rows, into: Ledger) -> Added:
    rows = rows[np.lexsort((rows["row"], rows["block"]))]
    entries = [each for each in source.entries(SOLUTION) if not into.has_solution(each.key)]
    solutions = len(entries)
    entries += [each for each in source.entries(RECORD) if into.record(each.key) is None]
    added = Added(sum((rows["stop"] - rows["first"]).tolist()), solutions, len(entries) - solutions)
    size = 0
    for own in np.split(rows, np.flatnonzero(np.diff(rows["block"])) + 1) if len(rows) else ():
        block = source.block(names[own["block"][0]]).take(own["row"])
        entries.append(Entry(BLOCK, block.name, block.packed))
        if (size := size + len(block.packed)) > _BYTES_A_COMMIT:
            into.put(entries)
            entries, size = [], 0
    into.put(entries)
    return added
