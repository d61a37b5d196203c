"""Assemble a sweep's Dataset from the ledger."""

import json
import math

import numpy as np
import xarray as xr

from tmr.config.sweep import Grid, Sweep
from tmr.config.variables import COORDINATES, VARIABLES
from tmr.errors import RunError
from tmr.storage.ledger import SWAPPED, Ledger
from tmr.sweeps import estimates, grid
from tmr.sweeps.exact import chosen_problems, exact_columns
from tmr.sweeps.survey import survey
from tmr.theory.model import model_time
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# Each array has an entry for each point of the flattened grid; a histogram has a row.
Columns = dict[str, np.ndarray]


def sweep_dataset(ledger: Ledger, sweep: Sweep, seed: int) -> xr.Dataset:
    ledger.samplers_read.clear()
    columns = _simulated_columns(ledger, sweep, seed) | _model_columns(sweep)
    columns |= exact_columns(sweep, chosen_problems(sweep), ledger.solution)
    return to_dataset(sweep, columns).assign_attrs(
        seed=seed, sampler_version=SAMPLER_VERSION, samplers_used=sorted(ledger.samplers_read)
    )


def _simulated_columns(ledger: Ledger, sweep: Sweep, seed: int) -> Columns:
    size = math.prod(sweep.sizes.values())
    counted, timed = np.zeros((3, size), np.int64), np.full((4, size), np.nan)
    histogram = np.zeros((size, sweep.histogram or 0), np.int64)
    for standings in survey(ledger, sweep, seed):
        if any(standing.missing_runs for standing in standings):
            raise RunError(f"the ledger lacks batches of this sweep. {SWAPPED}")
        places = [standing.place for standing in standings]
        counted.T[places] = [
            (s.counts.samples, s.counts.correct, s.counts.wrong) for s in standings
        ]
        timed.T[places] = [
            (*estimates.mean_time(s.counts), *estimates.capped_time(s.counts, s.point.max_steps))
            for s in standings
        ]
        if sweep.histogram:
            histogram[places] = [standing.counts.histogram for standing in standings]
    samples, correct, wrong = counted
    runs = np.where(samples > 0, samples, np.nan)
    centre, half_width = estimates.wilson(correct, runs)
    quality = correct / runs
    return {
        "samples": samples,
        "correct": correct,
        "wrong": wrong,
        "undecided": samples - correct - wrong,
        "quality": quality,
        # Rounding must not move an end past the estimate, or out of 0..1.
        "quality_low": np.clip(centre - half_width, 0, quality),
        "quality_high": np.clip(centre + half_width, quality, 1),
        **dict(
            zip(("mean_time", "mean_time_se", "capped_time", "capped_time_se"), timed, strict=True)
        ),
        **({"histogram": histogram} if sweep.histogram else {}),
    }


def _model_columns(sweep: Sweep) -> Columns:
    etas = np.array([rule.eta for rule in sweep.rules()], dtype=float)
    if not sweep.initial.has_ell or np.isnan(etas).all():
        return {}
    ells = grid.ells(sweep)
    minority = np.minimum(ells, sweep.n.values() - ells)
    return {"model_time": model_time(etas[:, None, None], minority).ravel()}


def to_dataset(sweep: Grid, columns: Columns) -> xr.Dataset:
    variables = {}
    for name, values in columns.items():
        dims = (*sweep.sizes, "bin")[: len(sweep.sizes) + values.ndim - 1]
        shaped = values.reshape(*sweep.sizes.values(), *values.shape[1:])
        variables[name] = (dims, shaped, {"long_name": VARIABLES[name]})
    coordinates = {
        name: (dims, values, {"long_name": COORDINATES.get(name, f"parameter {name}")})
        for name, (dims, values) in grid.coordinates(sweep).items()
    }
    attributes = {
        "config": json.dumps(sweep.resolved()),
        "format_version": FORMAT_VERSION,
        "tmr_version": TMR_VERSION,
    }
    return xr.Dataset(variables, coordinates, attributes)
