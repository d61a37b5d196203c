"""What the user reads at the end of a run."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from tmr.files import afresh
from tmr.pipeline.receipts import Staleness, read_receipt
from tmr.pipeline.terminal import counted

_MOST_LEFTOVERS_NAMED = 12


class _Computed(NamedTuple):
    """How much new work a run has done."""

    runs: int
    solves: int


def summary(before: Staleness) -> str:
    """Return the summary of a finished run, which found the results folder as `before` says."""
    results = before.results
    facts_by_name = _facts_of_stores(before)
    computed = _computed_work(before)
    runs_in_stores = sum(facts.get("runs", 0) for facts in facts_by_name.values())
    reused_runs = max(0, runs_in_stores - computed.runs)
    names = list(facts_by_name)
    stores = results.store(names[0] if len(names) == 1 else "*")

    lines = [f"Done: {_size_of_study(before, facts_by_name)}."]
    for name, facts in facts_by_name.items():
        if "best" in facts:
            lines.append(f"  found     {name}: {facts['best']}")
    lines += [
        f"  computed  {computed.runs:,} runs and {computed.solves:,} exact solutions",
        f"  reused    {reused_runs:,} runs, stored before or shared between sweeps",
        f"  report    {results.report}",
        f"  stores    {stores}",
        f"  figures   {results.figure('*', 'png').parent}",
        f"  tables    {results.table('*', 'csv').parent}",
    ]
    lines += remarks(before)
    return "\n".join(lines)


def remarks(state: Staleness) -> list[str]:
    """Return the warnings about a results folder. Each run repeats them while they are true."""
    lines = []
    for name, facts in _facts_of_stores(state).items():
        if facts.get("warning"):
            lines.append(f"{name}: {facts['warning']}")

    leftovers = _leftovers(state)
    if leftovers:
        listed = ", ".join(leftovers[:_MOST_LEFTOVERS_NAMED])
        if len(leftovers) > _MOST_LEFTOVERS_NAMED:
            listed += f" and {len(leftovers) - _MOST_LEFTOVERS_NAMED} more"
        folder = state.results.folder
        lines.append(
            f"Files that this config does not make are left as they are in {folder}: {listed}"
        )
    return lines


def _facts_of_stores(state: Staleness) -> dict[str, dict[str, Any]]:
    """Return the facts in the receipt of each sweep's and each search's store, by name."""
    facts = {}
    for job in state.jobs:
        if job.makes_store:
            facts[job.name] = read_receipt(state.results, job).get("facts", {})
    return facts


def _computed_work(before: Staleness) -> _Computed:
    """Return what the `simulate` job and the shards of this run have computed."""
    if not before.must_simulate:  # any records are from an earlier run
        return _Computed(runs=0, solves=0)
    paths = [before.results.simulated, *before.results.shards_done(before.study.shards)]
    records = [json.loads(afresh(path, Path.read_bytes)) for path in paths]
    return _Computed(
        runs=sum(record["runs"] for record in records),
        solves=sum(record["solves"] for record in records),
    )


def _size_of_study(state: Staleness, facts_by_name: dict[str, dict[str, Any]]) -> str:
    """Return a text like "2 sweeps with 30 points, and 1 search"."""
    study = state.study
    parts = []
    if study.sweeps:
        points = sum(facts_by_name[name].get("points", 0) for name in study.sweeps)
        sweeps_text = counted(len(study.sweeps), "sweep", "sweeps")
        parts.append(f"{sweeps_text} with {counted(points, 'point', 'points')}")
    if study.searches:
        parts.append(counted(len(study.searches), "search", "searches"))
    return ", and ".join(parts)


def _leftovers(state: Staleness) -> list[str]:
    """Return the names of the stores, and then of the figures and tables, that no job makes."""
    results = state.results
    paths: set[Path] = set()
    for pattern in [results.store("*"), *results.table_files("*"), *results.figure_files("*")]:
        paths.update(pattern.parent.glob(pattern.name))
    for job in state.jobs:
        paths.difference_update(job.outputs)

    visible = [path for path in paths if not path.name.startswith(".")]
    names = [str(path.relative_to(results.folder)) for path in visible]
    return sorted(names, key=lambda name: ("/" in name, name))
