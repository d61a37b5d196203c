"""`tmr plan`: what a run would do."""

from dataclasses import astuple
from pathlib import Path

from tmr.config.study import Study
from tmr.pipeline.layout import Results
from tmr.searches.plan import plan_search
from tmr.storage.ledger import open_ledger
from tmr.sweeps.plan import TIMING_SECONDS, Plan, plan
from tmr.sweeps.progress import duration

_HEADER = [
    "sweep",
    "points",
    "runs stored",
    "runs missing",
    "exact stored",
    "exact missing",
    "core time",
]


def plan_table(study: Study) -> tuple[list[str], list[list[str]], str]:
    with open_ledger(Results(Path(study.results)).ledger, write=False) as ledger:
        timing = TIMING_SECONDS / max(1, len(study.sweeps))
        plans = [
            (name, plan(ledger, sweep, study.seed, timing)) for name, sweep in study.sweeps.items()
        ]
        plans += [
            (name, plan_search(ledger, search, study.seed, timed=True))
            for name, search in study.searches.items()
        ]
    total = Plan(*map(sum, zip(*(astuple(each) for _, each in plans), strict=True)))
    rows = [
        [name, *(f"{count:,}" for count in astuple(each)[:-1]), duration(each.seconds)]
        for name, each in [*plans, *[("total", total)] * (len(plans) > 1)]
    ]
    notes = ["Core time (h:mm:ss) is timed on a small sample, and leaves out start-up and figures."]
    if any(sweep.precision for sweep in study.sweeps.values()):
        notes.append("With `precision`, missing runs are a forecast.")
    if study.searches:
        notes.append("A search's points are its winners and the named rules beside them.")
    return _HEADER, rows, "\n".join(notes) if total.seconds else "Nothing is missing."
