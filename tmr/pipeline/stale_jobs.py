"""Have Snakemake run the jobs that the receipts show to be stale.

Snakemake judges a file by its date and by records in `.snakemake`, and neither travels with a
results folder. So tmr relies on two of its documented reasons to run a job:

1. An input is newer than an output. Every job has the *stale list* as an input, which is written
   whenever some job is stale. The current jobs name it with `ancient()`.
2. An output that is needed is missing. This serves for files that are dated in the future, as in a
   folder from a machine whose clock is ahead. No input can be newer than such an output, and
   Snakemake fails a job that has such an input. So they are removed, and made again.

tmr never sets the date of a file.
"""

from datetime import datetime
from pathlib import Path

from tmr.files import afresh, make_folder
from tmr.pipeline.job_specs import JobSpec
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import Staleness


def stale_labels(state: Staleness) -> set[str]:
    """Return the labels of the jobs that must run. "simulate" also stands for the shards."""
    labels = {job.label for job in state.stale}
    if state.must_simulate:
        labels.add("simulate")
    return labels


def declared_outputs(job: JobSpec, results: Results) -> list[Path]:
    """Return the files that Snakemake knows as the job's outputs.

    The receipt stands in for a store, because Snakemake deletes outputs before a job.
    """
    files = [path for path in job.outputs if path != results.store(job.name)]
    return [*files, results.receipt(job.label)]


def write_stale_list(state: Staleness) -> None:
    """Write the list if a job is stale, or if there is no list yet."""
    path = state.results.stale_list
    labels = stale_labels(state)
    if not labels and path.exists():
        return
    make_folder(path.parent)
    # Snakemake compares checksums too, so the same jobs at another time must be another text.
    lines = [f"Stale at {datetime.now()}:", *sorted(labels)]
    path.write_text("\n".join(lines) + "\n")


def files_dated_ahead(state: Staleness) -> list[Path]:
    """Return the files whose dates would keep a stale job from running, or would make it fail.

    They are the pipeline's own records, and the outputs of stale jobs, that are no older than the
    stale list, which must just have been written. A store or a current result is never among them.
    """
    if not stale_labels(state):
        return []
    results = state.results
    candidates = {results.simulated, *results.shards_done(state.study.shards)}
    candidates.update(results.receipt(job.label) for job in state.jobs)
    for job in state.stale:
        candidates.update(declared_outputs(job, results))

    now = modification_time(results.stale_list)  # by the file system's clock, not this machine's
    return sorted(path for path in candidates if modification_time(path) >= now)


def modification_time(path: Path) -> float:
    """Return the date of a file in seconds, or 0 if it is missing."""
    try:
        return afresh(path, Path.stat).st_mtime
    except FileNotFoundError:
        return 0
