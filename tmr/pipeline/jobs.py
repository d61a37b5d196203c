"""The jobs that the rules run. Each imports only what it needs, because imports take seconds."""

import json
import logging
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from time import monotonic
from typing import TYPE_CHECKING, Any

from tmr.config.study import CLAIMS, RUNS_SUFFIX, SELF_CHECK, Study
from tmr.errors import InputError, RunError
from tmr.files import write_text
from tmr.notes import notes_to
from tmr.pipeline import interrupts
from tmr.pipeline.job_specs import JobSpec
from tmr.pipeline.layout import SIMULATING_RULES, Results
from tmr.pipeline.process_setup import load_plain_matplotlib
from tmr.pipeline.receipts import read_receipt, sources_of, write_receipt
from tmr.pipeline.terminal import show_log
from tmr.storage.ledger_marks import read_marks
from tmr.storage.store_names import clash_warning, refuse_shared_folders

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("tmr")


def _store(spec: Any, results: Results) -> dict[str, Any]:
    from tmr.analysis.derived import count_points, sweep_warning
    from tmr.report.tables import write_tables
    from tmr.storage.opening import open_ledger
    from tmr.storage.store import write_store
    from tmr.sweeps.estimating.dataset import sweep_dataset

    study = Study.parse(spec["study"])
    ((name, sweep),) = study.sweeps.items()
    with open_ledger(results.ledger, write=False) as ledger:
        dataset = sweep_dataset(ledger, sweep, study.seed)
    write_store(dataset, results.store(name))
    write_tables(dataset, *(results.table(name, suffix) for suffix in ("csv", "md", "tex")))
    log.info("Wrote %s and its tables", results.store(name))
    counts = {"runs": int(dataset.samples.sum()), "points": count_points(dataset)}
    warnings = [sweep_warning(dataset), clash_warning(map(str, dataset.variables))]
    return counts | {"warning": " ".join(filter(None, warnings))}


def _winners(spec: Any, results: Results) -> dict[str, Any]:
    from tmr.pipeline.search_outputs import gather_winners

    return gather_winners(spec, results)


def _figure(spec: Any, results: Results) -> None:
    from tmr.config.figures import parse_figure
    from tmr.report.figures import draw
    from tmr.report.figures.style import save

    figure = parse_figure(spec["figure"])
    drawing = draw(figure, [_open(results, name) for name in figure.sweeps])
    save(drawing, *(results.figure(spec["name"], suffix) for suffix in ("png", "pdf")))
    log.info("Drew %s", results.figure(spec["name"], "png"))


def _claims(spec: Any, results: Results) -> None:
    from tmr.report.claims import check_claims, write_claims

    table = check_claims({name: _open(results, name) for name in spec["sweeps"]})
    write_claims(table, results.table(CLAIMS, "csv"), results.table(CLAIMS, "md"))
    counts = table["verdict"].value_counts().items()
    log.info("Checked the claims: %s", ", ".join(f"{count} × {name}" for name, count in counts))


def _page(spec: Any, results: Results) -> None:
    from tmr.analysis.self_check import self_check, self_check_sentence
    from tmr.report.page import render_page

    study = Study.parse(spec["study"])
    datasets = {name: _open(results, name) for name in study.sweeps}
    check = self_check(datasets.values())
    write_text(results.table(SELF_CHECK, "csv"), check.to_csv(index=False))
    if datasets:
        log.info(self_check_sentence(check, datasets.values()))
    datasets |= {name: _open(results, name) for name in study.searches}
    drawn = [name + ending for name in study.searches for ending in ("", RUNS_SUFFIX)]
    images = {name: results.figure(name, "png") for name in [*study.all_figures(), *drawn]}
    claims = results.table(CLAIMS, "csv") if study.claims else None
    write_text(results.report, render_page(study, datasets, images, claims, check))


def _open(results: Results, sweep: str) -> "xr.Dataset":
    import xarray as xr

    return xr.open_dataset(results.store(sweep), engine="zarr")


# Each returns facts for its receipt.
_MAKERS: dict[str, Callable[[Any, Results], dict[str, Any] | None]] = {
    "store": _store,
    "winners": _winners,
    "figure": _figure,
    "claims": _claims,
    "page": _page,
}
_DRAWING = [
    "tmr.report.figures",
    *(f"matplotlib.backends.backend_{kind}" for kind in ("agg", "pdf")),
]
_IMPORTS = {
    **{rule: ["tmr.pipeline.simulation", "tmr.kernels.dispatch"] for rule in SIMULATING_RULES},
    "store": ["zarr", "tmr.sweeps.estimating.dataset", "tmr.storage.store", "tmr.report.tables"],
    "winners": ["zarr", *_DRAWING, "tmr.pipeline.search_outputs"],
    "figure": ["zarr", *_DRAWING],
    "claims": ["zarr", "tmr.report.claims"],
    "page": ["zarr", "tmr.report.page"],
}


def import_for(rules: Sequence[str]) -> None:
    """If a module cannot be loaded, the job that needs it will say so."""
    if rules[0] not in SIMULATING_RULES:
        load_plain_matplotlib()
    for rule in rules:
        for module in _IMPORTS[rule]:
            with suppress(Exception):
                import_module(module)


def perform(job: JobSpec, results: Results, threads: int) -> bool:
    """Do a job, and say whether it succeeded. Its log and standard error tell the rest."""
    logging.raiseExceptions = False  # a full disk is reported once, below
    show_log()
    try:
        log.addHandler(logging.FileHandler(results.log(job.label), "w", encoding="utf-8"))
        with notes_to(lambda text: None):  # they were shown when the config was read
            if job.rule == "simulate":
                _simulate(job, results, threads)
            elif job.rule == "shard":
                _shard(job, results, threads)
            else:
                _make(job, results)
        return True
    except (InputError, RunError, OSError) as error:
        log.error("Error: %s", error)
    except KeyboardInterrupt:
        del log.handlers[0]  # whoever started the run has the last word
        log.error("Error: %s", interrupts.RESUMABLE)
        raise
    except Exception:
        log.error(traceback.format_exc())
    finally:
        for handler in log.handlers:
            with suppress(OSError):
                handler.close()
    return False


def _simulate(job: JobSpec, results: Results, threads: int) -> None:
    """Only the sweeps and searches that the ledger does not mark as complete are looked at."""
    from tmr.pipeline.simulation import simulate_study

    study, complete = Study.parse(job.config["study"]), read_marks(results.ledger, thoroughly=True)
    for name, sweep in study.sweeps.items():  # before the work, as far as the names are known
        refuse_shared_folders(sweep.space.names, results.store(name))
    marks = {name: key for name, key in job.config["marks"].items() if key not in complete}
    work = {
        kind: {name: each for name, each in getattr(study, kind).items() if name in marks}
        for kind in ("sweeps", "searches")
    }
    simulate_study(study.model_copy(update=work), marks, results, threads)


def _shard(job: JobSpec, results: Results, threads: int) -> None:
    from tmr.pipeline.simulation import simulate_shard

    study = Study.parse(job.config["study"])
    stats = simulate_shard(study, int(job.name), study.shards, results, threads)
    write_text(results.shard_done(job.name), json.dumps(asdict(stats)))


def _make(job: JobSpec, results: Results) -> None:
    marks = read_marks(results.ledger) if job.makes_store else {}
    if job.makes_store and job.key not in marks:
        raise RunError(
            f"the ledger lacks work for {job.name}. If the config or the ledger has changed "
            "during this run, run it again."
        )
    sources = sources_of(
        job, marks, {need.label: read_receipt(results, need) for need in job.needs}
    )
    began = monotonic()
    facts = _MAKERS[job.rule](job.config, results) or {}
    write_receipt(results, job, sources=sources, facts=facts, seconds=monotonic() - began)
