"""`tmr status`: how much of a study is stored, and who is working on it. Nothing here writes."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tmr.config.study import Study
from tmr.files import afresh, is_locked
from tmr.pipeline.layout import Results
from tmr.pipeline.shard_work import MissingWork, array_text, shard_of
from tmr.pipeline.terminal import TextTable
from tmr.pipeline.work_under_way import PausedWork, notes_on_progress, shard_labels
from tmr.searches.plan import plan_search
from tmr.storage.opening import lock_file, open_ledger
from tmr.storage.shard_files import ShardFile, shard_files
from tmr.sweeps.planning.plan import Plan, plan_of
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.progress import duration

_HEADER = ["name", "done", "points complete", "runs stored", "runs missing", "exact stored"]
_MOST_SHARDS_NAMED = 10


def status_table(study: Study) -> TextTable:
    """Return how far each sweep and search is, with notes on live runs and on shards."""
    results = Results(Path(study.results))
    is_in_use = is_locked(results.lock) or is_locked(lock_file(results.ledger))
    files = shard_files(results.ledger)
    shard_counts = _shard_counts(study, [file.label for file in files] + shard_labels(results))

    plans: dict[str, Plan] = {}
    complete_points: dict[str, int] = {}
    paused: dict[str, PausedWork] = {}
    missing = MissingWork(study)
    with open_ledger(results.ledger, write=False) as ledger:
        for name, sweep in study.sweeps.items():
            status = SweepStatus(ledger, sweep, study.seed)
            plans[name] = plan_of(status)
            complete_points[name] = status.complete_places()
            paused[name] = PausedWork.of(status)
            if shard_counts:
                missing.add_sweep(status)
        for name, search in study.searches.items():
            plans[name] = plan_search(ledger, search, study.seed)
            if plans[name].missing_runs:
                missing.add_search(name)

    rows = []
    for name, plan in plans.items():
        rows.append(_row(name, plan, complete_points.get(name), paused.get(name, PausedWork())))
    who = "A run" if is_in_use else "No run"
    notes = [f"{who} is using the folder {results.folder}."]
    notes += notes_on_progress(results, is_in_use)
    notes += [work.note(name) for name, work in paused.items() if work.batches]
    notes += _notes_on_shard_files(files)
    notes += _notes_on_missing_work(study, plans, missing, shard_counts)
    return TextTable(_HEADER, rows, "\n".join(notes))


def _row(name: str, plan: Plan, complete_points: int | None, paused: PausedWork) -> list[str]:
    """Return the row of a sweep, or of a search, whose `complete_points` is None."""
    solves = plan.stored_solves + plan.missing_solves
    return [
        name,
        f"{_percent_done(plan, paused)}%",
        "-" if complete_points is None else f"{complete_points:,} of {plan.points:,}",
        f"{plan.stored_runs:,}",
        f"{plan.missing_runs:,}",
        f"{plan.stored_solves:,} of {solves:,}" if solves else "-",
    ]


def _percent_done(plan: Plan, paused: PausedWork) -> int:
    """Return the share of the runs that is saved. It is below 100 while anything is missing."""
    runs = plan.stored_runs + plan.missing_runs
    percent = (100 * plan.stored_runs + int(100 * paused.runs_done)) // runs if runs else 100
    return min(percent, 99) if plan.missing_solves or plan.missing_runs else percent


def _shard_counts(study: Study, labels: Sequence[str]) -> list[int]:
    """Return into how many shards the study is split, by its config or else by shards' files.

    The files may come from several job arrays of different sizes.
    """
    if study.shards > 1:
        return [study.shards]
    counts = set()
    for label in labels:
        shard = shard_of(label)
        if shard:
            _number, count = shard
            counts.add(count)
    return sorted(counts)


def _notes_on_shard_files(files: Sequence[ShardFile]) -> list[str]:
    """Return how many shards have finished, and when the others last wrote.

    A shard holds no lock, so only its writing shows that it is alive.
    """
    if not files:
        return []
    finished = {file.label for file in files if file.is_finished}
    last_writes = _last_writes([file for file in files if file.label not in finished])
    notes = [
        f"Shard files that the next `tmr run` takes in: {len(finished):,} finished, "
        f"{len(last_writes):,} running or stopped."
    ]
    longest_silent_first = sorted(last_writes, key=lambda label: last_writes[label])
    for label in longest_silent_first[:_MOST_SHARDS_NAMED]:
        ago = duration(max(0, time.time() - last_writes[label]))
        notes.append(f"Shard {_shard_name(label)} has not finished, and last wrote {ago} ago.")
    return notes


def _last_writes(files: Sequence[ShardFile]) -> dict[str, float]:
    """Return the time of the last write to any file of each label."""
    last_writes: dict[str, float] = {}
    for file in files:
        with suppress(FileNotFoundError):
            written_at = afresh(file.path, Path.stat).st_mtime
            last_writes[file.label] = max(last_writes.get(file.label, 0), written_at)
    return last_writes


def _shard_name(label: str) -> str:
    """Return a name like "3/100", or the label itself if no shard wrote the file."""
    shard = shard_of(label)
    if shard is None:
        return label
    number, count = shard
    return f"{number}/{count}"


def _notes_on_missing_work(
    study: Study, plans: Mapping[str, Plan], missing: MissingWork, shard_counts: Sequence[int]
) -> list[str]:
    """Return that nothing is missing, or else which shards have work left."""
    if not any(plan.missing_runs or plan.missing_solves for plan in plans.values()):
        return ["All the work is stored."]
    notes = []
    if any(sweep.precision and plans[name].missing_runs for name, sweep in study.sweeps.items()):
        notes.append("With `precision`, missing runs are a forecast.")
    for count in shard_counts:
        numbers = missing.shards(count)
        if numbers:
            notes.append(
                f"Missing shards, {len(numbers):,} of {count:,}: --array={array_text(numbers)}"
            )
    return notes
