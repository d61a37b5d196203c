"""A study held against its results folder: what must run, and what the user should hear."""

import json
from pathlib import Path

from tmr.config.study import Study
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import leftovers, read_receipt, stale_steps
from tmr.pipeline.steps import steps_of

_MOST_NAMED = 12


class Audit:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results = Results(Path(study.results))
        self.steps = list(steps_of(study, self.results))
        self.stores = [step for step in self.steps if step.reads_ledger]
        self.stale = stale_steps(self.steps, self.results)
        # One `simulate` job serves them all. It may find that nothing is missing.
        self.pending = [step for step in self.stale if step.reads_ledger]

    def is_whole_now(self) -> bool:
        return not self.stale or not stale_steps(self.steps, self.results)

    def remarks(self) -> list[str]:
        """For the end of a run. They are repeated for as long as they are true."""
        facts = {step.name: self._facts(step.job) for step in self.stores}
        lines = [
            f"{name}: {each['warning']}" for name, each in facts.items() if each.get("warning")
        ]
        folder = self.results.folder
        if names := [str(path.relative_to(folder)) for path in leftovers(self.steps, self.results)]:
            more = len(names) - _MOST_NAMED
            names.sort(key=lambda name: "/" in name)  # stores first
            listed = ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
            lines.append(f"Not named by this config, and left as they are in {folder}: {listed}")
        return lines

    def summary(self) -> str:
        results, names = self.results, [step.name for step in self.stores]
        effort = {"runs": 0, "solves": 0}
        if self.pending:
            effort = json.loads(results.ready(self.pending[0].name).read_bytes())
        facts = [self._facts(step.job) for step in self.stores]
        runs, points = (sum(each.get(key, 0) for each in facts) for key in ("runs", "points"))
        reused, sweeps = max(0, runs - effort["runs"]), len(self.study.sweeps)
        searches = len(self.study.searches)
        kinds = [f"{sweeps} sweep{'s' * (sweeps != 1)}"] * bool(sweeps)
        kinds += [f"{searches} search{'es' * (searches != 1)}"] * bool(searches)
        bests = [
            (name, each["best"]) for name, each in zip(names, facts, strict=True) if "best" in each
        ]
        return "\n".join(
            [
                f"Done: {', '.join(kinds)}, {points:,} points.",
                *(f"  found     {name}: {best}" for name, best in bests),
                f"  computed  {effort['runs']:,} runs and {effort['solves']:,} exact solutions",
                f"  reused    {reused:,} runs, stored before or shared between sweeps",
                f"  report    {results.report}",
                f"  stores    {results.store(names[0] if len(names) == 1 else '*')}",
                f"  figures   {results.figure('*', 'png').parent}",
                f"  tables    {results.table('*', 'csv').parent}",
                *self.remarks(),
            ]
        )

    def _facts(self, job: str) -> dict:
        return read_receipt(self.results, job).get("facts", {})
