"""`tmr plan`: what a run would do."""

from collections import Counter
from dataclasses import astuple, replace
from pathlib import Path

from tmr.config.study import Study
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import Staleness
from tmr.searches.plan import plan_search
from tmr.storage.opening import open_ledger
from tmr.storage.store_names import clash_warning
from tmr.sweeps.planning.plan import TIMING_SECONDS, Plan, plan_of
from tmr.sweeps.planning.status import SweepStatus, repetition_text
from tmr.sweeps.running.progress import duration

_HEADER = [
    "sweep",
    "points",
    "runs stored",
    "runs missing",
    "exact stored",
    "exact missing",
    "core time",
]
# Rough times on one core, for stores of ordinary size.
_START_SECONDS = 4.0
_JOB_SECONDS = {"store": 0.2, "winners": 2.0, "figure": 1.0, "claims": 5.0, "page": 1.0}


def plan_table(study: Study) -> tuple[list[str], list[list[str]], str]:
    with open_ledger(Results(Path(study.results)).ledger, write=False) as ledger:
        timing = TIMING_SECONDS / max(1, len(study.sweeps))
        plans = []
        remarks = []
        for name, sweep in study.sweeps.items():
            status = SweepStatus(ledger, sweep, study.seed)
            plans.append((name, plan_of(status, timing)))
            if repeated := status.repeated_runs():
                remarks.append(f"{name}: {repetition_text(repeated)}")
            if warning := clash_warning(sweep.space.names):
                remarks.append(f"{name}: {warning}")
        plans += [
            (name, replace(plan_search(ledger, search, study.seed, timed=True), points=0))
            for name, search in study.searches.items()
        ]
    total = Plan(*map(sum, zip(*(astuple(each) for _, each in plans), strict=True)))
    rows = [_row(name, each) for name, each in [*plans, *[("total", total)] * (len(plans) > 1)]]
    notes = ["Nothing is missing."]
    if total.seconds:
        notes = ["Core time (h:mm:ss) is the computing on one core, estimated from a small sample."]
        if any(sweep.precision for sweep in study.sweeps.values()):
            notes.append("With `precision`, missing runs are a forecast.")
    notes += remarks
    if stale := Counter(job.rule for job in Staleness(study).stale):
        seconds = _START_SECONDS + sum(_JOB_SECONDS[rule] * count for rule, count in stale.items())
        figures = stale["figure"] + 2 * stale["winners"]
        notes.append(
            f"Starting up, the stores, {figures} figure{'s' * (figures != 1)} and the report "
            f"add about {seconds:.0f} s."
        )
    if total.seconds:
        notes.append("The first run on a machine also compiles the kernels, for up to a minute.")
    return _HEADER, rows, "\n".join(notes)


def _row(name: str, planned: Plan) -> list[str]:
    """A search has no points."""
    points, *counts = (f"{count:,}" for count in astuple(planned)[:-1])
    time = duration(planned.seconds) if planned.seconds >= 1 else "under 1 s"
    return [name, points if planned.points else "-", *counts, time if planned.seconds else "-"]
