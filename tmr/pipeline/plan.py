"""`tmr plan`: what a run would compute, and how long it would take."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tmr.config.study import Study
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import Staleness
from tmr.pipeline.terminal import TextTable, counted
from tmr.searches.plan import plan_search
from tmr.storage.opening import open_ledger
from tmr.storage.store_names import clash_warning
from tmr.sweeps.planning.plan import TIMING_SECONDS, Plan, plan_of
from tmr.sweeps.planning.shared_order_advice import shared_order_advice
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
_FIGURES_PER_SEARCH = 2


def plan_table(study: Study) -> TextTable:
    """Return the stored and the missing work of each sweep and search, with its cost."""
    plans: dict[str, Plan] = {}
    warnings = []
    timing_seconds = TIMING_SECONDS / max(1, len(study.sweeps))
    with open_ledger(Results(Path(study.results)).ledger, write=False) as ledger:
        for name, sweep in study.sweeps.items():
            status = SweepStatus(ledger, sweep, study.seed)
            plans[name] = plan_of(status, timing_seconds)
            warnings += [f"{name}: {warning}" for warning in _warnings(status)]
            advice = shared_order_advice(status, plans[name])
            if advice:
                warnings.append(f"{name}: {advice}")
        for name, search in study.searches.items():
            search_plan = plan_search(ledger, search, study.seed, timed=True)
            plans[name] = replace(search_plan, points=0)

    total = _total(list(plans.values()))
    rows = [_row(name, plan) for name, plan in plans.items()]
    if len(plans) > 1:
        rows.append(_row("total", total))
    return TextTable(_HEADER, rows, "\n".join(_notes(study, total, warnings)))


def _warnings(status: SweepStatus) -> list[str]:
    """Return what the user should know about a sweep before it runs."""
    warnings = []
    repeated_runs = status.repeated_runs()
    if repeated_runs:
        warnings.append(repetition_text(repeated_runs))
    clash = clash_warning(status.sweep.space.names)
    if clash:
        warnings.append(clash)
    return warnings


def _total(plans: Sequence[Plan]) -> Plan:
    return Plan(
        points=sum(plan.points for plan in plans),
        stored_runs=sum(plan.stored_runs for plan in plans),
        missing_runs=sum(plan.missing_runs for plan in plans),
        stored_solves=sum(plan.stored_solves for plan in plans),
        missing_solves=sum(plan.missing_solves for plan in plans),
        seconds=sum(plan.seconds for plan in plans),
    )


def _row(name: str, plan: Plan) -> list[str]:
    """Return the cells of the plan's table for one sweep, one search or the total."""
    return [
        name,
        f"{plan.points:,}" if plan.points else "-",  # a search has no points
        f"{plan.stored_runs:,}",
        f"{plan.missing_runs:,}",
        f"{plan.stored_solves:,}",
        f"{plan.missing_solves:,}",
        _core_time(plan.seconds),
    ]


def _core_time(seconds: float) -> str:
    if not seconds:
        return "-"
    return duration(seconds) if seconds >= 1 else "under 1 s"


def _notes(study: Study, total: Plan, warnings: Sequence[str]) -> list[str]:
    """Return the lines below the table."""
    if total.seconds:
        notes = ["Core time (h:mm:ss) is the computing on one core, estimated from a small sample."]
        if any(sweep.precision for sweep in study.sweeps.values()):
            notes.append("With `precision`, missing runs are a forecast.")
    else:
        notes = ["Nothing is missing."]
    notes += warnings

    stale_jobs_by_rule = Counter(job.rule for job in Staleness(study).stale)
    if stale_jobs_by_rule:
        notes.append(_cost_of_outputs(stale_jobs_by_rule))
    if total.seconds:
        notes.append("The first run on a machine also compiles the kernels, for up to a minute.")
    return notes


def _cost_of_outputs(jobs_by_rule: Counter[str]) -> str:
    """Return a sentence on how long the jobs take that do not simulate."""
    job_seconds = sum(_JOB_SECONDS[rule] * count for rule, count in jobs_by_rule.items())
    figures = jobs_by_rule["figure"] + _FIGURES_PER_SEARCH * jobs_by_rule["winners"]
    return (
        f"Starting up, the stores, {counted(figures, 'figure', 'figures')} and the report "
        f"add about {_START_SECONDS + job_seconds:.0f} s."
    )
