"""What the user reads at the end of a run."""

import json
from pathlib import Path

from tmr.files import afresh
from tmr.pipeline.receipts import Staleness, read_receipt

_MOST_NAMED = 12


def summary(before: Staleness) -> str:
    """`before` is the state in which the run found the results folder."""
    results, facts = before.results, _facts(before)
    records = [results.simulated, *results.shards_done(before.study.shards)] * before.must_simulate
    stats = [json.loads(afresh(path, Path.read_bytes)) for path in records]
    computed = {key: sum(each[key] for each in stats) for key in ("runs", "solves")}
    reused = max(0, sum(each.get("runs", 0) for each in facts.values()) - computed["runs"])
    sweeps, searches = len(before.study.sweeps), len(before.study.searches)
    points = sum(facts[name].get("points", 0) for name in before.study.sweeps)
    kinds = [f"{sweeps} sweep{'s' * (sweeps != 1)} with {points:,} point{'s' * (points != 1)}"]
    kinds = kinds * bool(sweeps) + [f"{searches} search{'es' * (searches != 1)}"] * bool(searches)
    return "\n".join(
        [
            f"Done: {', and '.join(kinds)}.",
            *(f"  found     {name}: {f['best']}" for name, f in facts.items() if "best" in f),
            f"  computed  {computed['runs']:,} runs and {computed['solves']:,} exact solutions",
            f"  reused    {reused:,} runs, stored before or shared between sweeps",
            f"  report    {results.report}",
            f"  stores    {results.store(next(iter(facts)) if len(facts) == 1 else '*')}",
            f"  figures   {results.figure('*', 'png').parent}",
            f"  tables    {results.table('*', 'csv').parent}",
            *remarks(before),
        ]
    )


def remarks(state: Staleness) -> list[str]:
    """They are repeated at each run, for as long as they are true."""
    lines = [f"{name}: {f['warning']}" for name, f in _facts(state).items() if f.get("warning")]
    if names := _leftovers(state):
        more, folder = len(names) - _MOST_NAMED, state.results.folder
        listed = ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
        lines.append(
            f"Files that this config does not make are left as they are in {folder}: {listed}"
        )
    return lines


def _facts(state: Staleness) -> dict[str, dict]:
    stores = (job for job in state.jobs if job.makes_store)
    return {job.name: read_receipt(state.results, job).get("facts", {}) for job in stores}


def _leftovers(state: Staleness) -> list[str]:
    """The stores, and then the figures and tables, that no job makes."""
    results = state.results
    patterns = [results.store("*"), *(results.table("*", kind) for kind in ("csv", "md", "tex"))]
    patterns += [results.figure("*", kind) for kind in ("png", "pdf")]
    found = {path for pattern in patterns for path in pattern.parent.glob(pattern.name)}
    found -= {path for job in state.jobs for path in job.outputs}
    names = (str(p.relative_to(results.folder)) for p in found if not p.name.startswith("."))
    return sorted(names, key=lambda name: ("/" in name, name))
