"""Assemble a sweep's Dataset from the ledger."""

import json
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from tmr.config.sweep import Grid, Sweep
from tmr.config.variables import COORDINATES, VARIABLES
from tmr.errors import RunError
from tmr.measurements.observing.estimates import drift_warning, observed_columns
from tmr.notes import notes_to
from tmr.storage.ledger import Ledger
from tmr.storage.netcdf import fit_for_netcdf
from tmr.sweeps.estimating.classification_variables import classification_columns, model_columns
from tmr.sweeps.planning import grid
from tmr.sweeps.planning.exact_problems import chosen_problems, exact_columns
from tmr.sweeps.planning.status import SweepStatus
from tmr.theory.exact import ExactProblem
from tmr.versions import FORMAT_VERSION, SAMPLER_VERSION, TMR_VERSION

# Each array has an entry for each point of the flattened grid, or a row along one of these.
Columns = dict[str, np.ndarray]
_INNER_DIMS = {"histogram": "bin", "exact_histogram": "bin", "time_quantile": "quantile"}
_SWAPPED = "Was it replaced? Run again."


def sweep_dataset(ledger: Ledger, sweep: Sweep, seed: int, *, partial: bool = False) -> xr.Dataset:
    """A `partial` one has the runs that are stored so far. Otherwise all must be there."""

    def solution(problem: ExactProblem) -> np.ndarray:
        if (values := ledger.solution(problem.key)) is not None:
            return values.reshape(problem.shape)
        if not partial:
            raise RunError(f"the ledger lacks the exact values for {problem.key}. {_SWAPPED}")
        return np.full(problem.shape, np.nan)

    status = SweepStatus(ledger, sweep, seed)
    if not partial and (len(status.missing.point) or len(status.open_points)):
        raise RunError(f"the ledger lacks runs of this sweep. {_SWAPPED}")
    columns = _simulated_columns(status)
    samplers = np.flatnonzero(np.bincount(status.chosen["sampler"])).tolist()
    del status
    # Values that are only missing so far are no failure of the solver.
    with notes_to(lambda text: None) if partial else nullcontext():
        columns |= exact_columns(sweep, chosen_problems(sweep), solution)
    dataset = to_dataset(
        sweep, columns, seed=seed, sampler_version=SAMPLER_VERSION, samplers_used=samplers
    )
    if sweep.observe and (warning := drift_warning(dataset)):
        dataset.attrs["warning"] = warning
    return dataset


def _simulated_columns(status: SweepStatus) -> Columns:
    sweep, index, rows = status.sweep, status.index, status.chosen
    # A place with no point gets an extra one, which has no runs and NaN for every estimate.
    sums = status.stored.sums(rows, rows["point"], len(index) + 1, details=True)
    if sweep.observe:
        columns = observed_columns(sweep, sums, np.r_[grid.column(sweep, "n")[index.places], 1])
    else:
        columns = classification_columns(status, sums)
    del sums
    for name, values in columns.items():
        columns[name] = values[index.point_at]
    return columns if sweep.observe else columns | model_columns(sweep, index.point_at >= 0)


def to_dataset(sweep: Grid, columns: Columns, **attributes: Any) -> xr.Dataset:
    coordinates = labelled_coordinates(sweep)
    variables = {}
    # A rule's own parameter keeps its name, even where a variable has since been given it.
    for name in (name for name in VARIABLES if name in columns and name not in coordinates):
        values, inner = columns[name], [_INNER_DIMS.get(name, "time")] * (columns[name].ndim - 1)
        shaped = values.reshape(*sweep.sizes.values(), *values.shape[1:])
        variables[name] = ((*sweep.sizes, *inner), shaped, {"long_name": VARIABLES[name]})
    versions = {"format_version": FORMAT_VERSION, "tmr_version": TMR_VERSION}
    attributes = {"config": json.dumps(sweep.resolved()), **versions, **attributes}
    return fit_for_netcdf(xr.Dataset(variables, coordinates, attributes))


def labelled_coordinates(sweep: Grid) -> dict[str, Any]:
    # A rule's parameter that shares its name with a setting does not mean that setting.
    meanings = {k: v for k, v in COORDINATES.items() if k == "eta" or k not in sweep.parameters}
    if sweep.dimensions > 1:
        meanings["n"] = "number of cells n"
    return {
        name: (dims, values, {"long_name": meanings.get(name, f"parameter {name}")})
        for name, (dims, values) in grid.coordinates(sweep).items()
    }
