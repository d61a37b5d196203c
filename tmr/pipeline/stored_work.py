"""Look at the work that a study has stored so far. Nothing here writes."""

import time
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from tmr.config.study import Study
from tmr.errors import InputError, named, quote, suggest
from tmr.files import afresh, is_locked
from tmr.parsing.user_paths import user_path
from tmr.pipeline.layout import Results
from tmr.pipeline.shard_work import MissingWork, array_text, shard_of
from tmr.pipeline.study_loader import load_study
from tmr.searches.plan import plan_search
from tmr.searches.winners import search_dataset
from tmr.storage.opening import lock_file, open_ledger
from tmr.storage.shard_files import ShardFile, shard_files
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning.plan import Plan, plan_of
from tmr.sweeps.planning.status import SweepStatus
from tmr.sweeps.running.progress import duration

if TYPE_CHECKING:
    import xarray as xr

_HEADER = ["name", "done", "points complete", "runs stored", "runs missing", "exact stored"]
_MOST_NAMED = 10


def load(
    config: str | PathLike[str], name: str, *, results: str | PathLike[str] | None = None
) -> "xr.Dataset":
    """The Dataset of a config's sweep, from the work that is stored so far.

    It only reads, so it works beside a run, on a read-only folder, and on shards that no run has
    taken in yet.

    Parameters
    ----------
    config
        The path of the config file.
    name
        The name of one of its sweeps. A search can be loaded too, once it is complete.
    results
        The results folder, if it is not the one that the config names.

    Returns
    -------
    xarray.Dataset
        The variables of `simulate`. `samples` counts the runs that each point has so far, and a
        point with none has NaN for every estimate. Once all is stored, it equals the sweep's store.

    Examples
    --------
    >>> import pathlib, tempfile, tmr
    >>> folder = tempfile.TemporaryDirectory()
    >>> config = pathlib.Path(folder.name, "my.yaml")
    >>> sweep = "{eta: 0.3, ell: [2, 3], n: 9, max_steps: 99, samples: 50}"
    >>> _ = config.write_text("sweeps: {a: " + sweep + "}")
    >>> _ = tmr.simulate(eta=0.3, ell=3, n=9, max_steps=99, samples=50, results=folder.name)
    >>> load(config, "a", results=folder.name).samples.values.ravel().tolist()
    [0, 50]
    >>> folder.cleanup()
    """
    with named("config"):
        path = user_path(config)
    study = load_study([path], None if results is None else {"results": results})
    if not isinstance(name, str) or name not in (*study.sweeps, *study.searches):
        choices = suggest(str(name), [*study.sweeps, *study.searches])
        raise InputError(f"name: {config} has no sweep {quote(name)}: {choices}")
    if not (folder := Path(study.results)).is_dir():
        raise InputError(
            f"results: there is no folder {folder.absolute()}. Has the study been run? If it was "
            "run in another folder, give that run's folder as `results=`."
        )
    with open_ledger(Results(folder).ledger, write=False) as ledger:
        if name in study.searches:
            return search_dataset(ledger, study.searches[name], study.seed)
        return sweep_dataset(ledger, study.sweeps[name], study.seed, partial=True)


def status_table(study: Study) -> tuple[list[str], list[list[str]], str]:
    results, seed = Results(Path(study.results)), study.seed
    is_alive = is_locked(results.lock) or is_locked(lock_file(results.ledger))
    files = shard_files(results.ledger)
    counts = _shard_counts(study, files)
    missing = MissingWork(study)
    with open_ledger(results.ledger, write=False) as ledger:
        plans, complete = {}, {}
        for name, sweep in study.sweeps.items():
            status = SweepStatus(ledger, sweep, seed)
            plans[name], complete[name] = plan_of(status), status.complete_places()
            if counts:
                missing.add_sweep(status)
        for name, search in study.searches.items():
            plans[name] = plan_search(ledger, search, seed)
            if plans[name].missing_runs:
                missing.add_search(name)
    rows = [_row(name, each, complete.get(name)) for name, each in plans.items()]
    notes = [f"{'A run is' if is_alive else 'No run is'} using the folder {results.folder}."]
    notes += _shard_notes(files)
    if any(study.sweeps[name].precision for name in study.sweeps if plans[name].missing_runs):
        notes.append("With `precision`, missing runs are a forecast.")
    if any(each.missing_runs or each.missing_solves for each in plans.values()):
        for count in counts:
            if numbers := missing.shards(count):
                notes.append(
                    f"Missing shards, {len(numbers):,} of {count:,}: --array={array_text(numbers)}"
                )
    else:
        notes.append("All the work is stored.")
    return _HEADER, rows, "\n".join(notes)


def _row(name: str, planned: Plan, complete: int | None) -> list[str]:
    runs = planned.stored_runs + planned.missing_runs
    solves = planned.stored_solves + planned.missing_solves
    done = 100 * planned.stored_runs // runs if runs else 100
    return [
        name,
        f"{min(done, 100 - bool(planned.missing_solves))}%",
        "-" if complete is None else f"{complete:,} of {planned.points:,}",
        f"{planned.stored_runs:,}",
        f"{planned.missing_runs:,}",
        f"{planned.stored_solves:,} of {solves:,}" if solves else "-",
    ]


def _shard_counts(study: Study, files: list[ShardFile]) -> list[int]:
    """Into how many shards the study is split, by its config or else by the files of shards."""
    if study.shards > 1:
        return [study.shards]
    shards = filter(None, (shard_of(file.label) for file in files))
    return sorted({count for _, count in shards})


def _shard_notes(files: list[ShardFile]) -> list[str]:
    """A shard holds no lock, so only its writing shows that it is alive."""
    if not files:
        return []
    finished = {file.label for file in files if file.is_finished}
    written: dict[str, float] = {}
    for file in (file for file in files if file.label not in finished):
        with suppress(FileNotFoundError):
            changed = afresh(file.path, Path.stat).st_mtime
            written[file.label] = max(written.get(file.label, 0), changed)
    notes = [
        f"Shard files that the next `tmr run` takes in: {len(finished):,} finished, "
        f"{len(written):,} running or stopped."
    ]
    for label in sorted(written, key=written.__getitem__)[:_MOST_NAMED]:
        numbers = shard_of(label)
        shard = f"{numbers[0]}/{numbers[1]}" if numbers else label
        ago = duration(max(0, time.time() - written[label]))
        notes.append(f"Shard {shard} has not finished, and last wrote {ago} ago.")
    return notes
