"""The checkpoints of a results folder: a file for each paused batch.

Any run or shard may write, read and remove them, with no lock. Each checkpoint of a batch leads to
the same sums, so it does not matter whose is read.
"""

import logging
import os
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from tmr.batch_state import DEFAULT_CHECKPOINT_SECONDS
from tmr.files import afresh, write_among_others
from tmr.storage.checkpoint_format import BatchName, BatchProgress, Checkpoint, progress_in
from tmr.storage.entries import Damaged

log = logging.getLogger("tmr")

SUFFIX = ".checkpoint"
_MOST_HEADER_BYTES = 2**16


class Checkpoints:
    """The checkpoints that a folder had when it was first looked at, and those saved since.

    Without a `folder` they are held in memory, and so outlast a worker but not the run.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.every = DEFAULT_CHECKPOINT_SECONDS  # a batch runs for so long between two of them
        self._held: dict[BatchName, Checkpoint] = {}
        self._progress: dict[BatchName, BatchProgress] = {}  # as far as it has been asked for
        self._has_failed_to_write = False

    def __bool__(self) -> bool:
        return bool(self._by_point)

    def batches(self) -> list[BatchName]:
        """Return all batches that have a checkpoint."""
        return sorted(batch for batches in self._by_point.values() for batch in batches)

    def batches_of(self, point_id: tuple[int, int]) -> Collection[BatchName]:
        """Return the batches of one point that have a checkpoint."""
        return self._by_point.get(point_id, ())

    def progress(self, batch: BatchName) -> BatchProgress:
        """Return how far a batch is. This reads only the beginning of its file."""
        if batch not in self.batches_of(batch.point_id):
            return BatchProgress()
        if batch not in self._progress:
            try:
                first_bytes = afresh(self.path(batch), _read_beginning)
                self._progress[batch] = progress_in(batch, first_bytes)
            except (OSError, Damaged):
                self._progress[batch] = BatchProgress()
        return self._progress[batch]

    def read(self, batch: BatchName) -> Checkpoint:
        """Return a batch's checkpoint, or raise `Damaged` with the reason why it cannot be used."""
        if batch in self._held:
            return self._held[batch]
        try:
            data = afresh(self.path(batch), Path.read_bytes)
        except OSError as error:
            raise Damaged(f"it cannot be read: {error.strerror}") from None
        return Checkpoint.checked(batch, data)

    def save(self, checkpoint: Checkpoint) -> None:
        """Put a checkpoint in the place of its batch's earlier one."""
        batch = checkpoint.batch
        self._by_point.setdefault(batch.point_id, set()).add(batch)
        self._progress[batch] = checkpoint.progress
        self._held[batch] = checkpoint
        if self.folder is None:
            return
        try:
            write_among_others(self.path(batch), checkpoint.data)
        except OSError as error:
            if not self._has_failed_to_write:
                log.warning(
                    "Note: cannot write a checkpoint to %s: %s. The run goes on, but if it is "
                    "stopped, its long batches lose what they have done since their last one.",
                    self.folder,
                    error.strerror,
                )
            self._has_failed_to_write = True
        else:
            del self._held[batch]

    def drop(self, batch: BatchName, reason: object) -> None:
        """Remove a checkpoint that cannot be used, and say so."""
        log.warning(
            "Note: the checkpoint %s is dropped, since %s. Its batch begins again, "
            "and gives the same numbers.",
            batch if self.folder is None else self.path(batch),
            reason,
        )
        self.remove(batch)

    def remove(self, batch: BatchName) -> None:
        """Remove a batch's checkpoint, if it has one."""
        batches = self._by_point.get(batch.point_id, set())
        batches.discard(batch)
        if not batches:
            self._by_point.pop(batch.point_id, None)
        self._progress.pop(batch, None)
        self._held.pop(batch, None)
        if self.folder is not None:
            with suppress(OSError):
                self.path(batch).unlink()

    def tidy_up(self) -> None:
        """Remove the drafts that killed writers have left of checkpoints that are now gone."""
        if self.folder is None:
            return
        with suppress(OSError):
            for draft in self.folder.glob(f".*{SUFFIX}.*"):
                batch = BatchName.parse(draft.name.split(".")[1])
                if batch and batch not in self.batches_of(batch.point_id):
                    draft.unlink(missing_ok=True)
            self.folder.rmdir()  # if it is empty

    def path(self, batch: BatchName) -> Path:
        assert self.folder is not None
        return self.folder / f"{batch}{SUFFIX}"

    @cached_property
    def _by_point(self) -> dict[tuple[int, int], set[BatchName]]:
        file_names: list[str] = []
        if self.folder is not None:
            with suppress(OSError):
                file_names = afresh(self.folder, os.listdir)
        by_point: dict[tuple[int, int], set[BatchName]] = {}
        for file_name in file_names:
            batch = batch_of_file(file_name)
            if batch:
                by_point.setdefault(batch.point_id, set()).add(batch)
        return by_point


def batch_of_file(file_name: str) -> BatchName | None:
    """Return the batch whose checkpoint has this name, if it is the name of one."""
    if not file_name.endswith(SUFFIX):
        return None
    return BatchName.parse(file_name.removesuffix(SUFFIX))


def _read_beginning(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MOST_HEADER_BYTES)
