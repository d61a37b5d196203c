"""What `tmr status` tells of work that is begun and not yet stored: checkpoints, and live runs."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tmr.files import afresh
from tmr.pipeline.layout import Results
from tmr.pipeline.shard_work import shard_of
from tmr.storage.layout import progress_folder, progress_of_run
from tmr.sweeps.planning.paused_batches import unfinished_batches
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.progress import duration

_MOST_SHARDS_NAMED = 10
_MOST_PROGRESS_LENGTH = 200


class PausedWork(NamedTuple):
    """The checkpoints of one sweep, added up."""

    batches: int = 0
    runs: int = 0
    runs_done: float = 0.0  # a run that is under way counts by its share of the step limit
    seconds: float = 0.0

    @classmethod
    def of(cls, status: SweepStatus) -> "PausedWork":
        batches = unfinished_batches(status)
        progress = [status.stored.ledger.checkpoints.progress(batch) for batch in batches]
        return cls(
            batches=len(batches),
            runs=sum(batch.runs for batch in batches),
            runs_done=sum(each.runs for each in progress),
            seconds=sum(each.seconds for each in progress),
        )

    def note(self, sweep_name: str) -> str:
        """Return the line that `tmr status` shows."""
        batches = "1 batch" if self.batches == 1 else f"{self.batches:,} batches"
        return (
            f"Checkpoints of {sweep_name}: {batches}, {100 * self.runs_done / self.runs:.3g}% done "
            f"after {duration(self.seconds)} of core time."
        )


class _Report(NamedTuple):
    """What a run or a shard last said of its progress."""

    age: float  # in seconds
    text: str

    @classmethod
    def read(cls, path: Path) -> "_Report | None":
        try:
            written_at = afresh(path, Path.stat).st_mtime
            text = afresh(path, Path.read_bytes)[:_MOST_PROGRESS_LENGTH].decode(errors="replace")
        except OSError:
            return None
        return cls(max(0, time.time() - written_at), text)

    def note(self, who: str) -> str:
        return f"{who} reported {duration(self.age)} ago: {self.text}."


def shard_labels(results: Results) -> list[str]:
    """Return a label for each shard that has reported its progress, and has not finished."""
    names: list[str] = []
    with suppress(OSError):
        names = afresh(progress_folder(results.folder), os.listdir)
    return [name for name in sorted(names) if shard_of(name)]


def notes_on_progress(results: Results, is_in_use: bool) -> list[str]:
    """Return how far the live run is, and the unfinished shards, the longest silent one first."""
    notes = []
    run_report = _Report.read(progress_of_run(results.folder)) if is_in_use else None
    if run_report:
        notes.append(run_report.note("It"))

    shard_reports = []
    for label in shard_labels(results):
        report = _Report.read(progress_folder(results.folder) / label)
        shard = shard_of(label)
        if report and shard:
            shard_reports.append((report, shard))
    shard_reports.sort(reverse=True)
    for report, (number, count) in shard_reports[:_MOST_SHARDS_NAMED]:
        notes.append(report.note(f"Shard {number}/{count}"))
    unnamed = len(shard_reports) - _MOST_SHARDS_NAMED
    if unnamed > 0:
        notes.append(f"Unfinished shards that have reported since: {unnamed:,}.")
    return notes
