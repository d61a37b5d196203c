"""The job that gathers a search from the ledger into its store, tables and figures."""

import logging
from typing import Any

from tmr.config.study import RUNS_SUFFIX, Study
from tmr.pipeline.layout import Results
from tmr.report.figures.style import save
from tmr.report.search_figures import draw_progress, draw_runs
from tmr.report.search_tables import known_winners, named_rows, write_winners
from tmr.searches.winners import search_dataset
from tmr.storage.opening import open_ledger
from tmr.storage.store import write_store

log = logging.getLogger("tmr")


def gather_winners(spec: Any, results: Results) -> dict[str, Any]:
    study = Study.parse(spec["study"])
    ((name, search),) = study.searches.items()
    with open_ledger(results.ledger, write=False) as ledger:
        found = search_dataset(ledger, search, study.seed)
    write_store(found, results.store(name))
    write_winners(found, *(results.table(name, suffix) for suffix in ("csv", "md", "tex")))
    for figure, draw in ((name, draw_progress), (name + RUNS_SUFFIX, draw_runs)):
        save(draw(found), *(results.figure(figure, suffix) for suffix in ("png", "pdf")))
    log.info("Wrote %s, its tables and its figures", results.store(name))
    best, known = found.isel(rank=0), known_winners(found).get(1)
    which = f", which is {known}" if known else ""
    return {
        "runs": int(found.runs_spent[-1] + found.samples.sum() + named_rows(found).samples.sum()),
        "best": f"quality {best.quality.item():.4f}, hex {best.hex.item()}{which}",
    }
