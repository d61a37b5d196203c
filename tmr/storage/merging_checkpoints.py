"""Bring the checkpoints of other results folders into one, as part of `tmr merge`."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tmr.errors import RunError
from tmr.files import write_among_others
from tmr.storage.checkpoint_format import BatchName, Checkpoint
from tmr.storage.checkpoints import Checkpoints, batch_of_file
from tmr.storage.entries import Damaged
from tmr.storage.layout import checkpoint_folder, ledger_path
from tmr.storage.ledger import Ledger

log = logging.getLogger("tmr")


def checkpoint_files(source: Path) -> list[Path]:
    """Return the checkpoints of a results folder or its ledger, in a folder, or the one given."""
    if source.is_dir():
        folders = [checkpoint_folder(source), source]
    elif source == ledger_path(source.parent):
        folders = [checkpoint_folder(source.parent)]
    else:
        return [source] if source.is_file() and batch_of_file(source.name) else []
    files: list[Path] = []
    for folder in folders:
        checkpoints = Checkpoints(folder)
        files.extend(checkpoints.path(batch) for batch in checkpoints.batches())
    return files


def merge_checkpoints(files_of_sources: Sequence[Sequence[Path]], into: Ledger) -> list[int]:
    """Copy the checkpoints that are further than the ledger's, and count them for each source.

    A batch that the ledger holds by now keeps no checkpoint.
    """
    own = into.checkpoints
    offered = {_batch_of(file) for files in files_of_sources for file in files}
    stored = _stored_among([*offered, *own.batches()], into)
    for batch in stored:
        own.remove(batch)

    counts = []
    for files in files_of_sources:
        count = 0
        for file in files:
            if _batch_of(file) not in stored:
                count += _copy_if_further(file, own)
        counts.append(count)
    return counts


def _batch_of(file: Path) -> BatchName:
    batch = batch_of_file(file.name)
    assert batch is not None
    return batch


def _stored_among(batches: Sequence[BatchName], ledger: Ledger) -> set[BatchName]:
    """Return the batches with which a stored range ends. Any sweep that needs one can use that."""
    if not batches:
        return set()
    low_halves = np.array([batch.point_id[0] for batch in batches], np.uint64)
    earliest_firsts: dict[tuple[int, int, int], int] = {}  # by the point's id and the range's stop
    for index in ledger.segment_indexes().values():
        for row in np.flatnonzero(np.isin(index.ids[:, 0], low_halves)):
            low, high = index.ids[row].tolist()
            first = int(index.firsts[row])
            ending = (low, high, int(index.stops[row]))
            earliest_firsts[ending] = min(first, earliest_firsts.get(ending, first))

    stored = set()
    for batch in batches:
        if earliest_firsts.get((*batch.point_id, batch.stop), batch.stop) <= batch.first:
            stored.add(batch)
    return stored


def _copy_if_further(file: Path, into: Checkpoints) -> bool:
    """Copy a sound checkpoint unless its batch has one that is as far, and return whether so."""
    batch = _batch_of(file)
    try:
        offered = Checkpoint.checked(batch, file.read_bytes())
    except (OSError, Damaged) as error:
        log.warning("Note: the checkpoint %s is left out, since %s.", file, error)
        return False
    try:
        if into.read(batch).progress >= offered.progress:
            return False
    except Damaged:  # there is none, or it is of no use
        pass
    try:
        write_among_others(into.path(batch), offered.data)
    except OSError as error:
        raise RunError(f"cannot write to {into.folder}: {error.strerror}") from None
    return True
