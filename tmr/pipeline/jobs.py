"""The jobs that the rules run. Each imports only what it needs, because imports take seconds."""

import argparse
import gc
import json
import logging
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmr.config.study import CLAIMS, SELF_CHECK, Study
from tmr.errors import InputError, RunError
from tmr.files import write_text
from tmr.pipeline.layout import Results
from tmr.pipeline.terminal import StandardError

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("tmr")
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _simulate(spec: Any, results: Results, cores: int) -> None:
    from tmr.pipeline.simulation import simulate_study

    simulate_study(Study.parse(spec["study"]), spec["stamps"], results, cores)


def _store(spec: Any, results: Results) -> None:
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
    # Snakemake compares small files by content, so the stamp must change with the store.
    stamp = {"runs": int(dataset.samples.sum()), "points": int((dataset.samples > 0).sum())}
    write_text(results.stored(name), json.dumps(stamp | {"spec": spec}))
    log.info("Wrote %s and its tables", results.store(name))


def _figure(spec: Any, results: Results) -> None:
    from tmr.config.figures import parse_figure
    from tmr.report.figures import draw
    from tmr.report.figures.style import save

    figure = parse_figure(spec["figure"])
    drawing = draw(figure, [_open(results, name) for name in figure.sweeps])
    for suffix in ("png", "pdf"):
        save(drawing, results.figure(spec["name"], suffix))
    log.info("Drew %s", results.figure(spec["name"], "png"))


def _claims(spec: Any, results: Results) -> None:
    from tmr.report.claims import check_claims, write_claims

    table = check_claims({name: _open(results, name) for name in spec["sweeps"]})
    write_claims(table, results.table(CLAIMS, "csv"), results.table(CLAIMS, "md"))
    counts = table["verdict"].value_counts().items()
    log.info("Checked the claims: %s", ", ".join(f"{count} × {name}" for name, count in counts))


def _report(spec: Any, results: Results) -> None:
    from tmr.report.page import render_page
    from tmr.report.self_check import self_check, self_check_sentence

    study = Study.parse(spec["study"])
    datasets = {name: _open(results, name) for name in study.sweeps}
    check = self_check(datasets.values())
    write_text(results.table(SELF_CHECK, "csv"), check.to_csv(index=False))
    log.info(self_check_sentence(check))
    images = {name: results.figure(name, "png") for name in study.all_figures()}
    claims = results.table(CLAIMS, "csv") if study.claims else None
    write_text(results.report, render_page(study, datasets, images, claims, check))


def _open(results: Results, sweep: str) -> "xr.Dataset":
    import xarray as xr

    return xr.open_dataset(results.store(sweep), engine="zarr")


_JOBS = {"store": _store, "figure": _figure, "claims": _claims, "report": _report}


def _stop(number: int, frame: object) -> None:
    """Unwind once, and let no second signal cut the cancelling of jobs short."""
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("job", choices=["simulate", *_JOBS])
    for name in ("--spec", "--results", "--log"):
        parser.add_argument(name, type=Path, required=True)
    parser.add_argument("--cores", type=int, default=1)
    arguments = parser.parse_args()
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    logging.raiseExceptions = False  # a full disk is reported once, below
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(StandardError())
    try:
        log.addHandler(logging.FileHandler(arguments.log, "w", encoding="utf-8"))
        spec, results = json.loads(arguments.spec.read_bytes()), Results(arguments.results)
        if arguments.job == "simulate":
            _simulate(spec, results, arguments.cores)
        else:
            _JOBS[arguments.job](spec, results)
    except (InputError, RunError, OSError) as error:
        log.error("Error: %s", error)
        return 1
    except KeyboardInterrupt:
        log.error("Interrupted. What was finished is stored, and the same command continues.")
        return 130
    return 0


if __name__ == "__main__":
    # The collector need not keep rescanning the libraries' objects in a short job.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)
