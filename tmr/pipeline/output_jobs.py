"""The jobs that turn the ledger into stores, tables, figures and the report.

Each imports only what it needs, because imports take seconds. Each gets its part of the config,
and returns facts for its receipt, from which the summary of a run is made.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from time import monotonic
from typing import TYPE_CHECKING, Any

from tmr.config.study import CLAIMS, RUNS_SUFFIX, SELF_CHECK, Study
from tmr.errors import RunError
from tmr.files import afresh, write_text
from tmr.pipeline.job_specs import JobSpec
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import read_receipt, sources_of, write_receipt
from tmr.storage.ledger_marks import read_marks
from tmr.storage.opening import open_ledger
from tmr.storage.store_names import clash_warning

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("tmr")

Facts = dict[str, Any]


def make_outputs(job: JobSpec, results: Results) -> None:
    """Write a job's outputs, and then its receipt."""
    marks = read_marks(results.ledger) if job.makes_store else {}
    if job.makes_store and job.key not in marks:
        raise RunError(
            f"the ledger lacks work for {job.name}. If the config or the ledger has changed "
            "during this run, run it again."
        )

    receipts = {}
    for needed in job.needs:
        receipts[needed.label] = read_receipt(results, needed)
        for path in needed.outputs:
            # Snakemake waits only for the receipt. Over NFS, this brings the rest into view.
            afresh(path, lambda output: output.exists())
    sources = sources_of(job, marks, receipts)

    began = monotonic()
    facts = _MAKERS[job.rule](job.config, results)
    write_receipt(results, job, sources=sources, facts=facts, seconds=monotonic() - began)


def _make_store(config: Mapping[str, Any], results: Results) -> Facts:
    """Gather a sweep from the ledger into its store and tables."""
    from tmr.analysis.derived import count_points, sweep_warning
    from tmr.report.tables import write_tables
    from tmr.storage.store import write_store
    from tmr.sweeps.estimating.dataset import sweep_dataset

    study = Study.parse(config["study"])
    [name] = study.sweeps
    with open_ledger(results.ledger, write=False) as ledger:
        dataset = sweep_dataset(ledger, study.sweeps[name], study.seed)
    write_store(dataset, results.store(name))
    write_tables(dataset, *results.table_files(name))
    log.info("Wrote %s and its tables", results.store(name))

    variable_names = [str(variable) for variable in dataset.variables]
    warnings = [sweep_warning(dataset), clash_warning(variable_names)]
    return {
        "runs": int(dataset.samples.sum()),
        "points": count_points(dataset),
        "warning": " ".join(warning for warning in warnings if warning),
    }


def _make_winners(config: Mapping[str, Any], results: Results) -> Facts:
    """Gather a search from the ledger into its store, tables and figures."""
    from tmr.report.figures.style import save
    from tmr.report.search_figures import draw_progress, draw_runs
    from tmr.report.search_tables import known_winners, named_rows, write_winners
    from tmr.searches.winners import search_dataset
    from tmr.storage.store import write_store

    study = Study.parse(config["study"])
    [name] = study.searches
    with open_ledger(results.ledger, write=False) as ledger:
        dataset = search_dataset(ledger, study.searches[name], study.seed)
    write_store(dataset, results.store(name))
    write_winners(dataset, *results.table_files(name))
    save(draw_progress(dataset), *results.figure_files(name))
    save(draw_runs(dataset), *results.figure_files(name + RUNS_SUFFIX))
    log.info("Wrote %s, its tables and its figures", results.store(name))

    best = dataset.isel(rank=0)
    description = f"quality {best.quality.item():.4f}, hex {best.hex.item()}"
    known_name = known_winners(dataset).get(1)
    if known_name:
        description += f", which is {known_name}"
    runs = dataset.runs_spent[-1] + dataset.samples.sum() + named_rows(dataset).samples.sum()
    return {"runs": int(runs), "best": description}


def _make_figure(config: Mapping[str, Any], results: Results) -> Facts:
    """Draw one figure from the stores of its sweeps."""
    from tmr.config.figures import parse_figure
    from tmr.report.figures import draw
    from tmr.report.figures.style import save

    figure = parse_figure(config["figure"])
    datasets = [_open_store(results, sweep) for sweep in figure.sweeps]
    save(draw(figure, datasets), *results.figure_files(config["name"]))
    log.info("Drew %s", results.figure(config["name"], "png"))
    return {}


def _make_claims(config: Mapping[str, Any], results: Results) -> Facts:
    """Write the table that gives each of the paper's claims a verdict."""
    from tmr.report.claims import check_claims, write_claims

    table = check_claims(_open_stores(results, config["sweeps"]))
    write_claims(table, results.table(CLAIMS, "csv"), results.table(CLAIMS, "md"))
    counts = table["verdict"].value_counts()
    tally = ", ".join(f"{count} × {verdict}" for verdict, count in counts.items())
    log.info("Checked the claims: %s", tally)
    return {}


def _make_page(config: Mapping[str, Any], results: Results) -> Facts:
    """Hold the simulation against the exact values, and write the report."""
    from tmr.analysis.self_check import self_check, self_check_sentence
    from tmr.report.page import render_page

    study = Study.parse(config["study"])
    sweep_datasets = _open_stores(results, study.sweeps)
    check = self_check(sweep_datasets.values())
    write_text(results.table(SELF_CHECK, "csv"), check.to_csv(index=False))
    if sweep_datasets:
        log.info(self_check_sentence(check, sweep_datasets.values()))

    datasets = sweep_datasets | _open_stores(results, study.searches)
    figure_names = list(study.all_figures())
    for search in study.searches:
        figure_names += [search, search + RUNS_SUFFIX]
    images = {name: results.figure(name, "png") for name in figure_names}
    claims = results.table(CLAIMS, "csv") if study.claims else None
    write_text(results.report, render_page(study, datasets, images, claims, check))
    return {}


def _open_stores(results: Results, names: Iterable[str]) -> dict[str, "xr.Dataset"]:
    return {name: _open_store(results, name) for name in names}


def _open_store(results: Results, name: str) -> "xr.Dataset":
    import xarray as xr

    return xr.open_dataset(results.store(name), engine="zarr")


_MAKERS: dict[str, Callable[[Mapping[str, Any], Results], Facts]] = {
    "store": _make_store,
    "winners": _make_winners,
    "figure": _make_figure,
    "claims": _make_claims,
    "page": _make_page,
}
