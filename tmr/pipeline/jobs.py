"""The jobs that the rules run. Each imports only what it needs, because imports take seconds."""

import argparse
import gc
import json
import logging
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from tmr.config.study import CLAIMS, RUNS_SUFFIX, SELF_CHECK, Study
from tmr.errors import InputError, RunError
from tmr.files import write_text
from tmr.notes import notes_to
from tmr.pipeline import stopping
from tmr.pipeline.environment import do_without_a_home, hide_dask, load_plain_matplotlib
from tmr.pipeline.layout import Results
from tmr.pipeline.receipts import sources_of, write_receipt
from tmr.pipeline.terminal import StandardError

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("tmr")


def _store(spec: Any, results: Results) -> dict[str, Any]:
    from tmr.report.measures import cut_off_note
    from tmr.report.tables import write_tables
    from tmr.storage.ledger import open_ledger
    from tmr.storage.store import write_store
    from tmr.sweeps.dataset import sweep_dataset

    study = Study.parse(spec["study"])
    ((name, sweep),) = study.sweeps.items()
    with open_ledger(results.ledger, write=False) as ledger:
        dataset = sweep_dataset(ledger, sweep, study.seed)
    write_store(dataset, results.store(name))
    write_tables(dataset, *(results.table(name, suffix) for suffix in ("csv", "md", "tex")))
    log.info("Wrote %s and its tables", results.store(name))
    counts = {"runs": int(dataset.samples.sum()), "points": int((dataset.samples > 0).sum())}
    return counts | {"warning": cut_off_note(dataset)}


def _winners(spec: Any, results: Results) -> dict[str, Any]:
    from tmr.pipeline.winners import gather_winners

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
    from tmr.report.page import Section, render_page
    from tmr.report.search_tables import searches_html
    from tmr.report.self_check import self_check, self_check_sentence

    study = Study.parse(spec["study"])
    datasets = {name: _open(results, name) for name in study.sweeps}
    check = self_check(datasets.values())
    write_text(results.table(SELF_CHECK, "csv"), check.to_csv(index=False))
    if datasets:
        log.info(self_check_sentence(check))
    images = {name: results.figure(name, "png") for name in study.all_figures()}
    claims = results.table(CLAIMS, "csv") if study.claims else None
    found = {name: _open(results, name) for name in study.searches}
    drawn = {k: [results.figure(k + end, "png") for end in ("", RUNS_SUFFIX)] for k in found}
    sections = [Section("searches", "Searches", searches_html(found, drawn))] if found else []
    write_text(results.report, render_page(study, datasets, images, claims, check, sections))


def _open(results: Results, sweep: str) -> "xr.Dataset":
    import xarray as xr

    return xr.open_dataset(results.store(sweep), engine="zarr")


class Job(NamedTuple):
    run: Callable[[Any, Results], dict[str, Any] | None]  # returns facts for its receipt
    modules: Sequence[str]  # for a warm worker to load ahead


_DRAWING = (
    "tmr.report.figures",
    *(f"matplotlib.backends.backend_{kind}" for kind in ("agg", "pdf")),
)
JOBS = {
    "store": Job(_store, ["tmr.sweeps.dataset", "tmr.storage.store", "tmr.report.tables"]),
    "winners": Job(_winners, [*_DRAWING, "tmr.pipeline.winners"]),
    "figure": Job(_figure, ["zarr", *_DRAWING]),
    "claims": Job(_claims, ["zarr", "tmr.report.claims"]),
    "page": Job(_page, ["zarr", "tmr.report.page"]),
}


def load_ahead(modules: Iterable[str]) -> None:
    """If one cannot be loaded, the job that needs it will say so."""
    for module in modules:
        with suppress(Exception):
            import_module(module)


def _perform(arguments: argparse.Namespace) -> None:
    order, results = json.loads(arguments.spec.read_bytes()), Results(arguments.results)
    spec = order["spec"]
    if arguments.job == "simulate":
        from tmr.pipeline.simulation import simulate_study

        simulate_study(Study.parse(spec["study"]), spec["marks"], results, arguments.cores)
        return
    hide_dask()
    job, sources = JOBS[arguments.job], sources_of(order["terms"], results)
    load_plain_matplotlib()
    began = monotonic()
    facts = job.run(spec, results) or {}
    write_receipt(
        order["terms"], results, sources=sources, facts=facts, seconds=monotonic() - began
    )


def main(words: Sequence[str], *, is_warm: bool) -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("job", choices=["simulate", *JOBS])
    for name in ("--spec", "--results", "--log"):
        parser.add_argument(name, type=Path, required=True)
    parser.add_argument("--cores", type=int, default=1)
    arguments = parser.parse_args(words)
    logging.raiseExceptions = False  # a full disk is reported once, below
    log.setLevel(logging.INFO)
    log.propagate = False
    log.handlers = [StandardError()]
    try:
        stopping.on_signals(stopping.unwind)
        log.addHandler(logging.FileHandler(arguments.log, "w", encoding="utf-8"))
        with notes_to(lambda text: None):  # they were shown when the config was read
            _perform(arguments)
    except (InputError, RunError, OSError) as error:
        log.error("Error: %s", error)
        return 1
    except KeyboardInterrupt:
        if is_warm:  # `tmr run` has the last word
            del log.handlers[0]
        log.error("Error: " * is_warm + stopping.RESUMABLE)
        return stopping.INTERRUPTED
    except Exception:
        log.error(traceback.format_exc())
        return 1
    finally:
        for handler in log.handlers:
            with suppress(OSError):
                handler.close()
    return 0


if __name__ == "__main__":
    # The collector need not keep rescanning the libraries' objects in a short job.
    gc.set_threshold(100_000)
    do_without_a_home()
    status = main(sys.argv[1:], is_warm=False)
    gc.freeze()
    sys.exit(status)
